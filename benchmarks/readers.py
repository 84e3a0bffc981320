"""Times the readers of observation files on one multi-GNSS ``.crx.gz`` day, or ours on each of a folder's.

    python benchmarks/readers.py [FILE] [--skip-georinex]
    python benchmarks/readers.py FOLDER

Each reader starts from the file on disk, except ``crx2rnx``, which is given it already inflated and
whose output is thrown away. The medians of calls in a row are reported, the first left out. A pause lets
a virtual machine hand freed memory back to its host, which makes the next large array dearer.
"""

import argparse
import gzip
import resource
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import georinex
import gnss_tec
import numpy as np
import xarray as xr

from ionocore import read_observations
from ionocore.formats.compression import unpack
from ionocore.formats.observations.reader import parse_observations

DEFAULT = (
    Path(__file__).resolve().parents[2]
    / "shared/data/days/2020-001/AMC400USA_R_20200010000_01D_30S_MO.crx.gz"
)


def cpu_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(call: Callable[[], object], pause_s: float = 0) -> tuple[float, float]:
    time.sleep(pause_s)
    wall, cpu = time.perf_counter(), cpu_s()
    call()
    return time.perf_counter() - wall, cpu_s() - cpu


def crx2rnx(path: Path) -> None:
    program = str(files("hatanaka.bin") / "crx2rnx")
    subprocess.run([program, str(path), "-"], stdout=subprocess.DEVNULL, check=True)


def by_georinex(path: Path) -> None:
    with warnings.catch_warnings(action="ignore"), xr.set_options(use_new_combine_kwarg_defaults=False):
        georinex.load(path)


def inflate(path: Path) -> None:
    unpack(path.read_bytes(), path.name)


def records(path: Path) -> None:
    parse_observations(path.read_bytes(), path.name, keep=code_and_phase, step_s=30)


def code_and_phase(system: str, code: str) -> bool:
    return system in "GREC" and code[0] in "CL" and code[1] in "125"


def each_file(folder: Path, repeats: int) -> None:
    """The two programs take turns, so that a change in the machine's load meets both alike."""
    print(
        "| File | crx2rnx, CPU s | Inflating | Records of code and phase | Everything |"
        + "\n"
        + "|---" * 5
        + "|"
    )
    rows = []
    for path in sorted(folder.glob("*.crx.gz")):
        with tempfile.TemporaryDirectory() as scratch:
            inflated = Path(scratch) / "day.crx"
            inflated.write_bytes(gzip.decompress(path.read_bytes()))
            calls = [
                partial(crx2rnx, inflated),
                *(partial(f, path) for f in (inflate, records, read_observations)),
            ]
            rounds = [[timed(call)[1] for call in calls] for _ in range(repeats + 1)][1:]
        rows.append(np.median(rounds, axis=0))
        print(f"| {path.name[:9]} | {rows[-1][0]:.3f} |", *(f"{s / rows[-1][0]:.3f} |" for s in rows[-1][1:]))
    total_s, ratios = np.sum(rows, axis=0), [row[-1] / row[0] for row in rows]
    print(f"| All | {total_s[0]:.3f} |", *(f"{s / total_s[0]:.3f} |" for s in total_s[1:]))
    print(f"\nEverything takes {min(ratios):.2f} to {max(ratios):.2f} of crx2rnx's time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path, default=DEFAULT)
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--skip-georinex", action="store_true", help="it needs minutes")
    options = parser.parse_args()
    path = options.file
    if path.is_dir():
        each_file(path, options.repeats)
        return
    with tempfile.TemporaryDirectory() as folder:
        inflated = Path(folder) / "day.crx"
        inflated.write_bytes(gzip.decompress(path.read_bytes()))
        readers: dict[str, Callable[[], object]] = {
            "crx2rnx, unpacking only": lambda: crx2rnx(inflated),
            "read_observations, everything": lambda: read_observations(path),
            "records of code and phase, bands 1, 2, 5": lambda: records(path),
            "pygnss-tec": lambda: gnss_tec.read_rinex_obs(path)[1].collect(),
        }
        times = {
            name: [timed(call) for _ in range(options.repeats + 1)][1:] for name, call in readers.items()
        }
    times["read_observations, after a pause"] = [timed(lambda: read_observations(path), 3) for _ in range(3)]
    if not options.skip_georinex:
        times["georinex, once"] = [timed(lambda: by_georinex(path))]
    medians = {
        name: [statistics.median(column) for column in zip(*rows, strict=True)]
        for name, rows in times.items()
    }
    base_wall, base_cpu = medians["crx2rnx, unpacking only"]
    print(f"{path.name}, {path.stat().st_size / 1e6:.1f} MB\n")
    print("| Reader | Wall, s | CPU, s | Wall / crx2rnx | CPU / crx2rnx |\n|---|---|---|---|---|")
    for name, (wall, cpu) in medians.items():
        print(f"| {name} | {wall:.3f} | {cpu:.3f} | {wall / base_wall:.2f} | {cpu / base_cpu:.2f} |")


if __name__ == "__main__":
    main()
