"""Every accuracy figure of docs/layers.md and docs/method.md.

python -m benchmarks.accuracy ../shared/data
python -m benchmarks.accuracy ../shared/data --parts real maximum
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import layers_maximum, layers_real, layers_simulated, presets

PARTS = {
    "real": "the layers on the three real days of 2020",
    "maximum": "the layers at two real stations at solar maximum",
    "simulated": "the layers on dense simulated days",
    "presets": "what each part of the degree-15 solve contributes",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds days/ and formats/")
    listed = "\n".join(f"{name}: {meaning}" for name, meaning in PARTS.items())
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS), help=listed)
    parser.add_argument("--rows", type=int, help="of the presets' table, only the first so many rows")
    parser.add_argument("--keep", type=Path, help="a folder in which the dense simulated days are kept")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        reports = {
            "real": lambda: layers_real.report(arguments.data),
            "maximum": lambda: layers_maximum.report(arguments.data),
            "simulated": lambda: layers_simulated.report(arguments.data, arguments.keep or scratch),
            "presets": lambda: presets.report(arguments.data, arguments.rows),
        }
        for part in arguments.parts:
            print(f"\n# {PARTS[part][0].upper()}{PARTS[part][1:]}\n", flush=True)
            reports[part]()


if __name__ == "__main__":
    main()
