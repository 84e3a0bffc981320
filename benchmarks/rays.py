"""How long a million rays take: ``python -m benchmarks.rays [FORM...]``.

The rays are random in place, direction and time, over a synthetic day with as many shells as a solved one. The first
figure is that of ``archive.slant_tec``. Each other one is that of a whole ``ionogim slant --rays`` in a process of its
own, from its start until the table is written.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.solutions import make_solution, wave_shell
from ionocore import open_archive
from ionocore.archive.writer import publish
from ionocore.shells.recipe import LAYERED

ROWS = 1_000_000
FORMS = ("plain", "sky", "german")


def random_rays():
    """Their times, latitudes, longitudes, azimuths and elevations."""
    rng = np.random.default_rng(0)
    angles_deg = rng.uniform([-80, -180, 0, 5], [80, 180, 360, 90], (ROWS, 4)).T
    return np.datetime64("2020-01-01", "s") + rng.integers(0, 86400, ROWS), *angles_deg


def seven_shells():
    solution, rng = make_solution(stations=238, layers=True), np.random.default_rng(0)
    shells = tuple(wave_shell(rng, solution.day, layer.height_km, layer.step_s) for layer in LAYERED.layers)
    return replace(solution, refinement=replace(solution.refinement, shells=shells))


def table(form: str) -> str:
    """``sky`` has right ascensions and declinations, and ``german`` has semicolons, decimal commas and such dates."""
    times, lat, lon, around, up = random_rays()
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
        publish(store, seven_shells(), {})
        times, lat, lon, azimuth_deg, elevation_deg = random_rays()
        start = time.perf_counter()
        open_archive(store).slant_tec(lat, lon, times, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)
        print(f"slant_tec: {time.perf_counter() - start:.2f} s")
        for form in sys.argv[1:] or FORMS:
            rays.write_text(table(form))
            command = [
                "-m",
                "ionogim.deployments.cli",
                "slant",
                f"--store={store}",
                f"--rays={rays}",
                f"--to={out}",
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
