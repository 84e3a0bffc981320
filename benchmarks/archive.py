"""What publishing and reading cost with one day stored and with ten years: ``python -m benchmarks.archive``.

The days are synthetic, with 238 stations and layers. The ten years are hard links to one day's files, so
the store has the true number of files and folders, but their bytes come from the page cache. The timed
days are published in earnest, in turn into the large store and into a fresh one that holds one day.
"""

import os
import shutil
import statistics
import tempfile
import time
from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.s3 import has_rclone, serve_rclone
from benchmarks.solutions import make_solution
from ionocore import open_archive
from ionocore.archive import chunks, layout, records
from ionocore.archive.models import MODELS
from ionocore.archive.writer import publish
from ionocore.storage import Folder
from ionocore.times import days_between

DAYS = days_between(date(2010, 1, 1), date(2019, 12, 31))
REPEATS = 7
STATIONS = 238


def seconds(function, *arguments):
    """This process's processor time, which leaves out the waits for the disk and the server."""
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def day_files(day, group):
    """A day's files and folders, in the same order for every day."""
    number = (day - layout.FIRST_DAY).days
    return [
        layout.key("record", day=day, product_class="final"),
        *(layout.key(kind, day=day, group=group) for kind in ("metrics", "checks", "group")),
        layout.key("group", day=day, group="zarr.json"),
        *(chunks.chunk_key(name, number) for name in ("vtec", "vtec_rms")),
    ]


def files_under(path):
    return [file for file in (path, *path.rglob("*")) if file.is_file()]


def link_days(store):
    """Repeat the first day over all the others, and return the sizes of its files."""
    group = records.current(store, DAYS[0]).group
    sources = [store / key for key in day_files(DAYS[0], group)]
    for day in DAYS[1:]:
        for source, key in zip(sources, day_files(day, group), strict=True):
            (store / key).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, store / key, copy_function=os.link)
            else:
                os.link(source, store / key)
    records.update_index(Folder(store), DAYS[0].year)
    return [file.stat().st_size for source in sources for file in files_under(source)]


def read_day(url, day):
    archive = open_archive(url)
    return archive.maps(day), archive.coefficients(day), archive.biases(day), archive.metrics(day)


def read_cube(url, day):
    return xr.open_zarr(url).sel(time=day.isoformat()).load()


def measure(place, root, first_day):
    print(f"\n{place:34}{'1 day':>9}{'10 years':>10}{'ratio':>7}")
    large, times_s = f"{root}/large", defaultdict(list)
    for number in range(REPEATS):
        solution = make_solution(first_day - timedelta(days=number), stations=STATIONS, layers=True)
        for size, url in (("small", f"{root}/small{number}"), ("large", large)):
            times_s["publish a day", size].append(seconds(publish, url, solution, {}))
            times_s["read a day, open_archive", size].append(seconds(read_day, url, DAYS[0]))
            times_s["read a day, xarray.open_zarr", size].append(seconds(read_cube, url, DAYS[0]))
    for name in dict.fromkeys(name for name, _ in times_s):
        small_s, large_s = (statistics.median(times_s[name, size]) for size in ("small", "large"))
        print(f"{name:34}{small_s:8.3f}s{large_s:9.3f}s{large_s / small_s:7.2f}")
    hours = np.arange("2015", "2016", dtype="datetime64[h]")
    year_s = seconds(open_archive(large).vtec, 46.9, 7.5, hours)
    print(f"{'one point, hourly for a year':43}{year_s:9.3f}s")
    history_s = seconds(records.history, large, date(2016, 1, 1), date(2016, 12, 31))
    print(f"{'records and metrics of a year':43}{history_s:9.3f}s", flush=True)


def measure_rays(url):
    """Random rays all over the globe and the day, through the public call. Reading the day is included."""
    rng, count = np.random.default_rng(0), 1_000_000
    lat, lon, azimuth, elevation = rng.uniform([-90, -180, 0, 5], [90, 180, 360, 90], (count, 4)).T
    times = np.datetime64(DAYS[0], "s") + rng.integers(0, 86400, count).astype("timedelta64[s]")
    for model in MODELS:
        start_s, start_cpu_s = time.perf_counter(), time.process_time()
        open_archive(url).slant_tec(
            lat, lon, times, azimuth_deg=azimuth, elevation_deg=elevation, model=model
        )
        wall_s, cpu_s = time.perf_counter() - start_s, time.process_time() - start_cpu_s
        print(
            f"A million rays of the {model} model take {wall_s:.2f} s, and {cpu_s:.2f} s of processor time."
        )


def main():
    with tempfile.TemporaryDirectory() as scratch:
        bucket = Path(scratch) / "bucket"
        publish(bucket / "large", make_solution(DAYS[0], stations=STATIONS, layers=True), {})
        for root in (bucket, Path(scratch) / "disk"):
            for number in range(REPEATS):
                shutil.copytree(bucket / "large", root / f"small{number}")
        sizes = link_days(bucket / "large")
        print(f"A day is {len(sizes)} files and {sum(sizes) / 1e3:.0f} kB.")
        measure_rays(bucket / "large")
        (Path(scratch) / "disk" / "large").symlink_to(bucket / "large")
        measure("Local disk", f"{scratch}/disk", date(2009, 12, 31))
        if not has_rclone():
            print("\nS3 is not measured: that needs rclone 1.65 or newer on PATH.")
            return
        with serve_rclone(scratch) as server:
            os.environ.update(server.environment)
            measure("rclone serve s3 on loopback", "s3://bucket", date(2009, 11, 30))


if __name__ == "__main__":
    main()
