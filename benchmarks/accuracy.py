"""Every accuracy figure of docs/layers.md, docs/live-method.md, docs/method.md and docs/region.md.

python -m benchmarks.accuracy ../shared/data
python -m benchmarks.accuracy ../shared/data --parts real maximum

Solved days are kept, and made again only when the code that made them has changed.
"""

import argparse
from pathlib import Path

from benchmarks import layers_drifts, layers_maximum, layers_real, layers_simulated, live, presets, regional
from benchmarks.solved import Days

LAYERS = {
    "real": ("the layers on the three real days of 2020", layers_real.report),
    "maximum": ("the layers on a real network at solar maximum", layers_maximum.report),
    "equator": ("the layers at two real stations near the equator", layers_maximum.report_equator),
    "drifts": ("the layers beside a sick receiver", layers_drifts.report),
    "positions": ("positions from one frequency", layers_real.report_positions),
    "simulated": ("the layers on a family of simulated ionospheres", layers_simulated.report),
    "variants": ("other heights and more iterations, on that family", layers_simulated.report_variants),
    "region": ("a region's map on a real network", regional.report),
    "dense": ("a region's layers on a dense simulated network", regional.report_dense),
    "live": ("live updates, replayed on the last of the real days", live.report),
    "storm": ("live updates, replayed on a simulated storm", live.report_storm),
}
PARTS = {name: meaning for name, (meaning, _) in LAYERS.items()} | {
    "presets": "what each part of the degree-15 solve contributes"
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds days/, regional/ and formats/")
    listed = "\n".join(f"{name}: {meaning}" for name, meaning in PARTS.items())
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), help=listed)
    parser.add_argument("--rows", type=int, help="of the presets' table, only the first so many rows")
    parser.add_argument(
        "--keep", type=Path, default=Path("build/accuracy"), help="the folder for the solved days"
    )
    arguments = parser.parse_args()
    days = Days(arguments.data, arguments.keep)
    for part in arguments.parts:
        print(f"\n# {PARTS[part][0].upper()}{PARTS[part][1:]}\n", flush=True)
        if part == "presets":
            presets.report(arguments.data, arguments.rows)
        else:
            LAYERS[part][1](days)


if __name__ == "__main__":
    main()
