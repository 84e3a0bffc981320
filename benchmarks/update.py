"""A routine live update of a full network, as a whole process: prints its time and memory by stage.

    python -m benchmarks.update ../shared/data/days/2020-001 [--stations 250] [--keep FOLDER]

The real multi-GNSS files of 2020-001 are cut into hourly Hatanaka files, dated to 2020-01-09 and repeated under
new names, as in benchmarks/day.py. The archive holds the seven days before, which are one solution of those files
under seven dates, and the update of the hour before. The files lie in a folder, so no download is counted.
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
from dataclasses import fields, is_dataclass, replace
from datetime import date, datetime, timedelta
from itertools import groupby
from pathlib import Path

import hatanaka
import numpy as np
from isal import igzip

from benchmarks.day import WITH_COPIES
from benchmarks.repeated import redated, repeated_day
from benchmarks.usage import measured
from ionocore.archive.group import load_solution
from ionocore.archive.writer import publish
from ionocore.formats.rinex_writer import header_time
from ionocore.products import Shell

_EPOCH = re.compile(rb"(?m)^(?=> \d{4} )")
_DAY, _HISTORY_DAYS, _LAST_HOUR = 9, 7, 12


def pieces(text, start_of):
    """A RINEX 3 file's text in parts, each with a true header, by the start that ``start_of`` gives its epochs."""
    header, *blocks = _EPOCH.split(text)
    header = re.sub(rb"(?m)^.{60}(TIME OF LAST OBS|# OF SATELLITES|PRN / # OF OBS).*\n", b"", header)

    def time_of(block):
        *numbers, second = block[1:29].split()
        return datetime(*map(int, numbers)) + timedelta(seconds=float(second))

    for start, group in groupby(blocks, lambda block: start_of(time_of(block))):
        own = list(group)
        first = f"{header_time(time_of(own[0])):60}".encode()
        yield start, re.sub(rb"(?m)^.{60}(?=TIME OF FIRST OBS)", first, header) + b"".join(own)


def hourly_pieces(text):
    return pieces(text, lambda time: time.replace(minute=0, second=0, microsecond=0))


def hourly_folder(real, folder, stations):
    """The hours of the update's day, with that day's orbits."""
    if folder.is_dir():
        return folder
    unfinished = repeated_day(real, folder.with_name(f"{folder.name}-unfinished"), _DAY, 0)
    originals = sorted(real.glob("*.crx.gz"))
    for number, original in enumerate(originals[:stations]):
        for start, text in hourly_pieces(hatanaka.decompress(redated(original, _DAY))):
            if start.hour < _LAST_HOUR:
                first, *copies = (
                    unfinished / f"{index:04X}00XXX_R_{start:%Y%j%H}00_01H_30S_MO.crx.gz"
                    for index in range(number, stations, len(originals))
                )
                first.write_bytes(igzip.compress(hatanaka.rnx2crx(text), 2))
                for copy in copies:
                    copy.hardlink_to(first)
    return unfinished.rename(folder)


def archive_with_history(run, real, folder, stations):
    """The day before the update is solved. The six before it are that solution under other dates."""
    yesterday = date(2020, 1, _DAY - 1)
    source = repeated_day(real, folder.with_name(f"day-{stations}"), yesterday.day, stations)
    run(folder, source, "run", str(yesterday))
    solution = load_solution(folder / "store", yesterday)
    for age in range(1, _HISTORY_DAYS):
        publish(folder / "store", _earlier(solution, timedelta(days=age)), {})


def _earlier(value, by):
    """A solution, or any part of one, with its dates moved back."""
    if is_dataclass(value):
        return replace(
            value, **{field.name: _earlier(getattr(value, field.name), by) for field in fields(value)}
        )
    if isinstance(value, tuple) and value and isinstance(value[0], Shell):
        return tuple(_earlier(item, by) for item in value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        return value - np.timedelta64(by).astype("m8[s]")
    return value - by if isinstance(value, date) else value


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("real", type=Path, help="the folder of 2020-001")
    parser.add_argument("--stations", type=int, default=250)
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps the files and the archive for the next run"
    )
    arguments = parser.parse_args()
    real, stations = arguments.real.absolute(), arguments.stations
    with tempfile.TemporaryDirectory() as scratch:
        keep = Path(arguments.keep or scratch).absolute()

        def run(work, source, *words):
            places = [f"--{name}={work / name}" for name in ("store", "out", "cache")]
            command = [sys.executable, "-c", WITH_COPIES, *words, f"--source={source}", *places]
            return measured(command, scratch, IONOGIM_STACK="false")

        def update(work, hour):
            return run(work, hours, "live", f"--at=2020-01-{_DAY:02d}T{hour:02d}:20")

        hours, before = hourly_folder(real, keep / f"hours-{stations}", stations), keep / f"before-{stations}"
        if not (before / "out/live/latest.json").exists():
            archive_with_history(run, real, before, stations)
            update(before, _LAST_HOUR - 1)
        work = shutil.copytree(before, Path(scratch, "work"), ignore=shutil.ignore_patterns("cache"))
        usage = update(work, _LAST_HOUR)
        used = len(json.loads((work / "out/live/latest.json").read_text())["stations"])
    print("| | Wall, s | CPU, s | Peak, GB |\n|---|--:|--:|--:|")
    rows = {f"**A routine update, {used} stations used**": usage} | {
        f"- {k}": v for k, v in usage.stages.items()
    }
    for label, part in rows.items():
        print(f"| {label} | {part.wall_s:.1f} | {part.cpu_s:.1f} | {part.peak_gb:.2f} |")


if __name__ == "__main__":
    main()
