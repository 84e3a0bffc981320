"""Answers from the latest live update, and what they say of themselves."""

import pickle
import shutil
import warnings
from datetime import date, datetime

import numpy as np
import pytest
import xarray as xr

from benchmarks.solutions import make_solution
from ionocore import NoMapError, open_archive, open_ionex, read_ionex, times
from ionocore.archive.files import product_files, update_files
from ionocore.archive.live import publish_update
from ionocore.archive.reader import solution_of
from ionocore.archive.writer import publish
from ionocore.storage import Folder
from tests.archive.bucket_policy import serve_readable
from tests.archive.checks import ROUNDING_TECU
from tests.archive.updates import make_update

NOON = datetime(2020, 1, 3, 12)
UPDATE = make_update(NOON, (-1, 0, 1))
SOLVED = make_solution(date(2020, 1, 2), stations=2, degree=2)
# Solved, its 24:00, measured, the observations' end, forecast, and the forecast's 24:00.
TIMES = ["2020-01-02T06", "2020-01-03", "2020-01-03T06", "2020-01-03T11:50", "2020-01-03T12", "2020-01-05"]
CLASSES = ["final", "final", "live", "live", "forecast", "forecast"]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    url = tmp_path_factory.mktemp("live")
    publish(url, SOLVED, {})
    publish_update(url, UPDATE)
    return url


@pytest.fixture(autouse=True)
def at_one(monkeypatch):
    monkeypatch.setattr(times, "now", lambda: datetime(2020, 1, 3, 13))


def node(solution, hour):
    return pytest.approx(solution.maps.vtec_tecu[hour, 15, 38], abs=ROUNDING_TECU)


def test_a_solved_day_goes_first_and_each_time_says_what_it_is(url):
    archive, (_, today, tomorrow) = open_archive(url, live=True), UPDATE.days
    with warnings.catch_warnings(action="error"):
        values = np.delete(archive.vtec(50, 10, TIMES), 3)
    assert list(values) == [
        node(SOLVED, 6),
        node(SOLVED, 24),
        node(today, 6),
        node(today, 12),
        node(tomorrow, 24),
    ]
    assert archive.product_class(TIMES).tolist() == CLASSES
    assert archive.issued(TIMES).tolist() == [None] * 2 + [NOON] * 4
    assert archive.product_class("now") == "forecast" and archive.vtec(50, 10, "now") == node(today, 13)
    assert archive.notice(TIMES[0]) == ""
    assert archive.notice(TIMES) == (
        "some values are from a live update issued 2020-01-03T12:00:00Z, and a forecast after 2020-01-03T11:50:00Z"
    )
    assert archive.vtec_rms(50, 10, "now") > 0
    assert pickle.loads(pickle.dumps(archive)).vtec(50, 10, "now") == node(today, 13)
    assert archive.days() == [SOLVED.day]
    assert solution_of(archive, today.day).biases == today.biases


def test_what_is_not_answered_says_why(url, tmp_path):
    with pytest.raises(NoMapError, match="no map for 2020-01-03T06:00:00, but has live updates"):
        open_archive(url).product_class(TIMES)
    archive = open_archive(url, live=True)
    with pytest.raises(NoMapError, match="values for 2020-01-02 to 2020-01-04 are from a live update issued"):
        archive.vtec(0, 0, "2020-01-05T00:01")
    with pytest.raises(NoMapError, match=r"live update .* has no fine model"):
        archive.vtec(0, 0, "now", model="fine")
    assert archive.product_class([["2020-01-09", "NaT"]], missing="nan").tolist() == [["", ""]]
    publish(tmp_path, SOLVED, {})
    with pytest.raises(NoMapError, match="and no live update"):
        open_archive(tmp_path, live=True).vtec(0, 0, "now")


def test_a_stale_update_says_so_at_the_callers_line(url, monkeypatch):
    monkeypatch.setattr(times, "now", lambda: datetime(2020, 1, 3, 14, 1))
    archive = open_archive(url, live=True)
    with pytest.warns(UserWarning, match="stale") as caught:
        archive.vtec(0, 0, "now")
        assert "stale" in archive.maps("2020-01-04").attrs["notice"]
    assert [warning.filename for warning in caught] == [__file__] * 2
    with warnings.catch_warnings(action="error"):
        archive.vtec(0, 0, TIMES[0])


def test_datasets_label_each_time_and_can_be_saved(url, tmp_path):
    archive = open_archive(url, live=True)
    maps = archive.maps()
    assert maps.product_class.values.tolist() == ["final"] * 24 + ["live"] * 12 + ["forecast"] * 37
    assert np.isnat(maps.issued[:24]).all() and (maps.issued[24:] == np.datetime64(NOON)).all()
    maps.to_netcdf(tmp_path / "maps.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "maps.nc"), maps)
    assert archive.maps("now").product_class.values.tolist() == ["forecast"]
    assert archive.biases().product_class.values.tolist() == ["final", "live", "forecast"]
    by_hour = archive.coefficients("2020-01-03").product_class.sel(hour=[11, 12])
    assert by_hour.values.tolist() == [["live", "forecast"]]
    assert set(open_archive(url).maps().coords) == {"time", "lat", "lon"}


def test_roti_lies_in_its_cells(url):
    roti = open_archive(url, live=True).roti("2020-01-02", "2020-01-03")
    assert roti.roti_tecu_min.count() == 2 and roti["count"].sum() == 11
    assert roti.roti_tecu_min.sel(time="2020-01-03T00:15", lat=-5, lon=10) == pytest.approx(2.3)
    with pytest.raises(NoMapError, match="no ROTI for 2020-01-02"):
        open_archive(url).roti()


def test_an_open_archive_sees_each_new_update_and_fetches_it_once(anywhere, monkeypatch):
    publish_update(anywhere, make_update(NOON))
    archive, fetched, read = open_archive(anywhere, live=True), [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda folder, key: fetched.append(key) or read(folder, key))
    assert archive.product_class("2020-01-03T12:30") == archive.product_class("now") == "forecast"
    assert sum(key.endswith(".zip") for key in fetched) == 1
    for seed in (7, 8):  # the second has the first one's name
        later = make_update(datetime(2020, 1, 3, 13), seed=seed)
        publish_update(anywhere, later)
        assert archive.product_class("2020-01-03T12:30") == "live"
        assert archive.vtec(50, 10, "now") == node(later.days[0], 13)


def test_a_bucket_that_may_not_be_listed_gives_its_update(url, tmp_path, monkeypatch):
    shutil.copytree(url, tmp_path / "gim.zarr")
    with serve_readable(tmp_path) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "reader")
        assert open_archive("s3://public/gim.zarr", live=True).product_class(TIMES).tolist() == CLASSES


def test_an_updates_ionex_files_give_the_same_answers(url, tmp_path):
    files = update_files(UPDATE) | product_files(SOLVED)
    paths = [tmp_path / name for name in files if ".INX" in name]
    for path in paths:
        path.write_bytes(files[path.name])
    ionex, archive = open_ionex(paths), open_archive(url, live=True)
    assert ionex.product_class(TIMES).tolist() == CLASSES
    assert ionex.notice(TIMES) == archive.notice(TIMES)
    np.testing.assert_allclose(ionex.vtec(47, 8, TIMES), archive.vtec(47, 8, TIMES))
    assert "a forecast after 2020-01-03T11:50:00Z, issued 2020-01-03T12:00:00Z" in read_ionex(paths[1]).notice
