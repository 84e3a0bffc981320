"""Memory and cache size over a backfill of SIMULATED days, through the real command.

python benchmarks/backfill.py [--days 30] [--preset classic] [--cache-mb 150]

The files come over HTTP from loopback, so downloads fill the cache too. It exits 1 if the cache passes its limit,
or if the memory of the last third of the days is over 10 % above that of the middle third.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import median

import psutil

from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario

FIRST_DAY = date(2020, 1, 1)
GROWTH_LIMIT = 1.10


@dataclass(frozen=True)
class Sample:
    days_done: int
    command_mb: float
    server_mb: float  # Prefect's temporary one
    cache_mb: float


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def folder_mb(folder: Path) -> float:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size * path.is_file()
    return total / 1e6


def watch(process: psutil.Popen, folder: Path) -> list[Sample]:
    samples = []
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            done = len(list(folder.glob("out/*/metrics.json")))
            server_mb = sum(child.memory_info().rss for child in process.children()) / 1e6
            samples.append(
                Sample(done, process.memory_info().rss / 1e6, server_mb, folder_mb(folder / "cache"))
            )
        time.sleep(0.25)
    return samples


def backfill(folder: Path, days: list[date], preset: str, cache_mb: float) -> list[Sample]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("IONOGIM_", "PREFECT_"))}
    own = {"PREFECT_HOME": str(folder / "prefect"), "IONOGIM_DOWNLOAD__CACHE_LIMIT_GB": str(cache_mb / 1000)}
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=folder / "source")) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        command = [sys.executable, "-m", "ionogim.deployments.cli", "backfill", str(days[0]), str(days[-1])]
        command += [f"--source=http://127.0.0.1:{web.server_port}/", f"--preset={preset}"]
        command += [f"--{name}={folder / name}" for name in ("store", "out", "cache")]
        process = psutil.Popen(command, env=inherited | own, stdout=subprocess.DEVNULL)
        samples = watch(process, folder)
        web.shutdown()
    if process.returncode:
        sys.exit("the backfill failed")
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--preset", default="classic")
    parser.add_argument("--cache-mb", type=float, default=150)
    options = parser.parse_args()
    days = [FIRST_DAY + timedelta(days=offset) for offset in range(options.days)]
    with tempfile.TemporaryDirectory() as name:
        for day in days:
            simulate_day(Path(name, "source"), day, Scenario(stations=16, interval_s=300))
        samples = backfill(Path(name), days, options.preset, options.cache_mb)

    print("days done  median MB  peak MB  server peak MB  cache peak MB")
    medians = []
    for third in range(3):
        part = [sample for sample in samples if sample.days_done * 3 // len(days) == third]
        medians.append(median(sample.command_mb for sample in part))
        peaks = [max(getattr(s, field) for s in part) for field in ("command_mb", "server_mb", "cache_mb")]
        span = f"{part[0].days_done} to {part[-1].days_done}"
        print(f"{span:9}  {medians[-1]:9.0f}  {peaks[0]:7.0f}  {peaks[1]:14.0f}  {peaks[2]:13.1f}")
    peak_mb = max(sample.cache_mb for sample in samples)
    print(
        f"Cache: {samples[-1].cache_mb:.1f} MB at the end, {peak_mb:.1f} at most, limit {options.cache_mb:g}"
    )
    sys.exit(peak_mb > options.cache_mb or medians[2] > GROWTH_LIMIT * medians[1])


if __name__ == "__main__":
    main()
