"""How long ``ionogim slant --rays`` takes for a million rows: ``python -m benchmarks.rays [FORM...]``.

The rays are random in place, direction and time, over a synthetic day with layers. Each figure is that of a whole
command in a process of its own, from its start until the table is written.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.solutions import make_solution
from ionocore.archive.writer import publish

ROWS = 1_000_000
FORMS = ("plain", "sky", "german")


def table(form: str) -> str:
    """``sky`` has right ascensions and declinations, and ``german`` has semicolons, decimal commas and such dates."""
    rng = np.random.default_rng(0)
    lat, lon, around, up = rng.uniform([-80, -180, 0, 5], [80, 180, 360, 90], (ROWS, 4)).T
    times = np.datetime64("2020-01-01", "s") + rng.integers(0, 86400, ROWS)
    direction = "azimuth_deg,elevation_deg"
    if form == "sky":  # within 25 degrees of the zenith, so that every row needs its value
        sidereal_deg = 100.1 + 360.9856 * ((times - np.datetime64("2020-01-01")) / np.timedelta64(1, "D"))
        around, up, direction = (sidereal_deg + lon + up / 4) % 360, 0.9 * lat, "ra_deg,dec_deg"
    rows = zip(
        range(ROWS),
        times.astype(str).tolist(),
        *(each.tolist() for each in (lat, lon, around, up)),
        strict=True,
    )
    line = "ray {},{},{:.5f},{:.5f},{:.3f},{:.3f}\n"
    text = f"name,time,lat,lon,{direction}\n" + "".join(line.format(*row) for row in rows)
    if form == "german":
        return text.replace(",", ";").replace(".", ",").replace("2020-01-01T", "01.01.2020 ")
    return text


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        store, rays, out = (Path(name, file) for file in ("gim.zarr", "in.csv", "out.csv"))
        publish(store, make_solution(stations=238, layers=True), {})
        for form in sys.argv[1:] or FORMS:
            rays.write_text(table(form))
            command = [
                "-m",
                "ionogim.deployments.cli",
                "slant",
                "--store",
                store,
                "--rays",
                rays,
                "--to",
                out,
            ]
            start = time.perf_counter()
            _, status, used = os.wait4(subprocess.Popen([sys.executable, *command]).pid, 0)
            if status:
                sys.exit("the command failed")
            print(
                f"{form}: {time.perf_counter() - start:.1f} s, of which {used.ru_utime + used.ru_stime:.1f} s on a "
                f"processor, and {used.ru_maxrss / 1024:.0f} MB"
            )


if __name__ == "__main__":
    main()
