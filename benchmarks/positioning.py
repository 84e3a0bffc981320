"""Single-frequency GPS positions from RTKLIB with our map, CODE's and the broadcast model.

    python -m benchmarks.positioning 2020-01-01 FOLDER COORDINATES

FOLDER holds the day's observations, orbits, GPS navigation file and CODE's map. COORDINATES is a station
list that gives the truth. Our map is made here, without the stations that are then positioned.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ionocore.errors import FormatError
from ionocore.formats.compression import unpack
from ionocore.formats.identify import identify
from ionocore.formats.stations import parse_stations
from ionocore.times import parse_day

STATIONS = "AIRA,ALGO,ALIC,BAKO,BRAZ,BRUX"


def plain_copy(source: Path, target: Path) -> Path:
    target.write_bytes(unpack(source.read_bytes(), source.name))
    return target


def positions_m(observations: Path, navigation: Path, ionex: Path | None, *flags: str) -> np.ndarray:
    """One Earth-fixed position per epoch from L1 code. RTKLIB ignores an IONEX file not named ``*.??i``."""
    options = [
        "pos1-posmode=single",
        "pos1-frequency=l1",
        "pos1-navsys=1",
        "pos1-elmask=15",
        "pos1-tropopt=saas",
        "pos1-sateph=brdc",
        f"pos1-ionoopt={'ionex-tec' if ionex else 'brdc'}",
        f"file-ionofile={ionex or ''}",
        "out-solformat=xyz",
    ]
    configuration = observations.with_suffix(".conf")
    configuration.write_text("\n".join(options) + "\n")
    command = ["rnx2rtkp", "-k", configuration, *flags, observations, navigation]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.split()[2:5] for line in lines if line.strip() and not line.startswith("%")]
    return np.array(rows, dtype=float).reshape(-1, 3)


def _inputs(folder: Path, day) -> dict[str, Path]:
    """The day's files by station, and by kind for the others."""
    found = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        try:
            info = identify(path.read_bytes(), path.name)
        except FormatError:
            continue
        if info.first_day and info.first_day <= day <= (info.last_day or info.first_day):
            found.setdefault(info.station if info.kind == "observations" else info.kind, path)
    return found


def _our_map(arguments: argparse.Namespace, work: Path) -> Path:
    command = [
        sys.executable,
        "-c",
        "from ionogim.deployments.cli.main import main; main()",
        "run",
        str(arguments.day),
    ]
    command += ["--source", arguments.folder, "--exclude", arguments.stations, "--preset", arguments.preset]
    command += ["--store", work / "gim.zarr", "--out", work / "out", "--cache", work / "cache"]
    subprocess.run(command, check=True, stdout=sys.stderr)
    return next((work / "out" / str(arguments.day)).glob("*_GIM.INX.gz"))


def main() -> None:
    import hatanaka

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("day", type=parse_day)
    parser.add_argument("folder", type=Path)
    parser.add_argument("coordinates", type=Path)
    parser.add_argument("--stations", default=STATIONS)
    parser.add_argument("--preset", default="operational")
    arguments = parser.parse_args()
    truth_m = parse_stations(arguments.coordinates.read_bytes(), arguments.coordinates.name)
    files, stations = _inputs(arguments.folder, arguments.day), arguments.stations.split(",")
    lacking = {*stations, "navigation", "ionex"} - set(files) | set(stations) - set(truth_m)
    if lacking:
        parser.error(f"no file or no coordinates for {', '.join(sorted(lacking))}")

    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        navigation = plain_copy(files["navigation"], work / "brdc.nav")
        ours = plain_copy(_our_map(arguments, work), work / "ours.00i")
        code = plain_copy(files["ionex"], work / "code.00i")
        print("3D RMS in m (epochs solved)\n\n| Station | Ours | CODE | Broadcast |\n|---|--:|--:|--:|")
        for station in stations:
            observations = work / "station.obs"
            observations.write_bytes(hatanaka.decompress(files[station].read_bytes()))
            cells = []
            for ionex in (ours, code, None):
                errors_m = positions_m(observations, navigation, ionex) - truth_m[station]
                cells.append(f"{np.sqrt(np.mean(np.sum(errors_m**2, axis=1))):.2f} ({len(errors_m)})")
            print(f"| {station} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
