"""The commands of docs/tutorial.md, run in order and held against the demo's simulated truth."""

import contextlib
import csv
import io
import os
import re
import shlex
import subprocess
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image

import ionocore
from ionocore.simulate.geometry import direction, on_ellipsoid
from ionocore.simulate.ionosphere import slant_tec, vertical_tec
from ionocore.simulate.scenario import Scenario
from ionogim.deployments.cli.main import app
from tests.flows.support import IONOGIM, environment, grave_warnings, metrics_of

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
DAY, HALF_PAST_NOON_S = date(2020, 1, 1), np.array(45_000.0)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The demo's folder, and what each command printed, by the command's name. Installing is left out."""
    blocks = re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)[1:]
    start, printed = tmp_path_factory.mktemp("tutorial"), {}
    with contextlib.chdir(start):
        for program, *words in map(shlex.split, "".join(blocks).splitlines()):
            if program == "cd":
                os.chdir(*words)
            else:
                assert program == "ionogim"
                run = _in_a_process if words[0] in ("demo", "run") else _call
                printed.setdefault(words[0], []).append(run(words))
    return start / "demo", printed


def _in_a_process(words):
    variables = environment(IONOGIM_STORE="precious.zarr", PREFECT_API_URL=None)
    done = subprocess.run([*IONOGIM, *words], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _call(words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app(words, exit_on_error=False)
    return out.getvalue()


def test_the_demo_needs_no_server_and_ignores_the_users_settings(followed):
    folder, printed = followed
    assert "SIMULATED" in printed["demo"][0] and "1 simulated day" in printed["status"][0]
    assert list(folder.parent.iterdir()) == [folder]
    metrics = metrics_of(folder, "2020-01-01")
    assert (metrics["status"], metrics["simulated"], metrics["preset"]) == ("ok", True, "operational")
    assert not metrics["stations"]["rejected"]


def test_the_demo_has_no_grave_warning(followed):
    assert grave_warnings(followed[0], DAY) == []


def test_vertical_tec_is_near_the_truth(followed):
    one, series = followed[1]["vtec"]
    place = direction(46.9, 7.5)
    assert float(one.split()[0]) == pytest.approx(
        vertical_tec(Scenario(), DAY, HALF_PAST_NOON_S, place), abs=1
    )
    values = [float(row["vtec_tecu"]) for row in csv.DictReader(series.splitlines())]
    assert values == pytest.approx(vertical_tec(Scenario(), DAY, 10_800.0 * np.arange(9), place), abs=1)


def test_the_ray_is_near_the_truth(followed):
    tecu, _, delay_m, *_ = followed[1]["slant"][0].split()
    up, north, east = direction(46.9, 7.5), direction(136.9, 7.5), direction(0, 97.5)
    sight = np.sin(np.radians(25)) * up + np.cos(np.radians(25)) * (east - north) / 2**0.5
    true_tecu = slant_tec(Scenario(), DAY, HALF_PAST_NOON_S, on_ellipsoid(direction(46.71, 7.5)), sight)
    assert float(tecu) == pytest.approx(true_tecu, abs=2)
    assert float(delay_m) == pytest.approx(0.16237 * float(tecu), rel=1e-3)


def test_the_stations_tec_is_near_the_truth(followed):
    rows = list(csv.DictReader((followed[0] / "S007.csv").read_text().splitlines()))
    lat, lon, vtec = (
        np.array([float(row[n]) for row in rows]) for n in ("pierce_lat", "pierce_lon", "vtec_tecu")
    )
    times = np.array([row["time"].rstrip("Z") for row in rows], "datetime64[ms]")
    time_s = (times - np.datetime64(DAY)) / np.timedelta64(1, "s")
    assert len(rows) > 10_000
    assert np.sqrt(np.mean((vtec - vertical_tec(Scenario(), DAY, time_s, direction(lat, lon))) ** 2)) < 1


def test_one_station_is_drawn_without_an_archive(followed):
    assert not (followed[0] / "input/gim.zarr").exists()
    assert np.asarray(Image.open(followed[0] / "S007.png")).std() > 0


def test_the_region_is_near_the_truth(followed):
    [ionex] = followed[0].glob("region/2020-01-01/region/*_GIM.INX.gz")
    true_tecu = vertical_tec(Scenario(), DAY, HALF_PAST_NOON_S, direction(40, 0))
    assert followed[1]["run"][0].startswith("2020-01-01: ok")
    assert ionocore.open_ionex(ionex).vtec(40, 0, "2020-01-01T12:30") == pytest.approx(true_tecu, abs=1)


def test_the_demo_writes_the_live_page(followed):
    assert "SIMULATED" in (followed[0] / "out/live/index.html").read_text().upper()
    assert (followed[0] / "out/live/latest.json").exists()


def test_the_files_are_as_described(followed):
    folder, printed = followed
    for name in ("map.png", "difference.png"):
        assert Image.open(folder / name).width == 7.2 * 300
    assert Image.open(folder / "day.gif").n_frames == 13
    assert (folder / "series.pdf").read_bytes().startswith(b"%PDF")
    with xarray.open_dataset(printed["export"][0].strip()) as maps:
        assert maps.vtec.shape == (25, 71, 73)
