"""Exported files, as xarray and the IOOS compliance checker see them, and datasets saved by their users."""

import json
from dataclasses import replace
from datetime import date

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.cf.cf import CF1_10Check
from compliance_checker.suite import CheckSuite

from benchmarks.solutions import make_solution
from ionocore import ArchiveError, NoMapError, open_archive
from ionocore.archive.models import MODELS
from ionocore.archive.netcdf import write_netcdf
from ionocore.archive.writer import publish
from ionocore.products import Producer
from tests.archive.checks import DAY

DAYS = [DAY, date(2020, 1, 2), date(2020, 1, 5)]
PLAIN_DAY = date(2020, 2, 1)
METRICS = {
    "status": "ok",
    "warnings": [{"subject": "Zürich", "cause": 'A "quoted" cause.'}],
    "files": {"a/b.rnx": 1, "-x": 2},
    "vtec": {"code": {"rms_tecu": 2.5, "final": True}},
}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    url = tmp_path_factory.mktemp("netcdf")
    for day in DAYS:
        publish(url, make_solution(day, layers=True), METRICS)
    publish(url, replace(make_solution(PLAIN_DAY, preset="classic", stations=3), rejected={}), {"vtec": None})
    return url


def cf_complaints(path):
    """Everything that the checker finds, down to its suggestions. It brings its own table of standard names."""
    suite = CheckSuite()
    suite.checkers = {"cf": CF1_10Check}
    with netCDF4.Dataset(path) as file:
        assert file.Conventions == "CF-1.10"
        results, crashes = suite.run_all(file, ["cf"])["cf"]
    assert results and not crashes
    return [message for result in results for message in result.msgs]


@pytest.mark.parametrize("model", MODELS)
def test_an_export_holds_the_archives_maps_and_follows_cf(url, tmp_path, model):
    path, last = tmp_path / "new" / "maps.nc", date(2020, 1, 31)
    assert (
        write_netcdf(url, path, DAY, last, model=model, producer=Producer("ABC", "Åbo", "a@b.example"))
        == DAYS
    )
    exported, maps = xr.load_dataset(path), open_archive(url).maps(DAY, last, model=model)
    for name in ("vtec",) if model == "layered" else ("vtec", "vtec_rms"):
        xr.testing.assert_allclose(exported[name], maps[name], rtol=1e-7)
    assert exported.solution_id.values.tolist() == [open_archive(url).solutions(day)[0] for day in DAYS]
    assert (exported.institution, exported.model) == ("Åbo", model)
    assert "SIMULATED" in exported.title
    assert exported.time_system == "GPS" and "GPS time" in exported.time.long_name
    assert cf_complaints(path) == []


def test_the_checker_notices_a_unit_that_cf_does_not_know(url, tmp_path):
    write_netcdf(url, tmp_path / "maps.nc", DAY, DAY)
    with netCDF4.Dataset(tmp_path / "maps.nc", "a") as file:
        file["vtec"].units = "TECU"
    assert "TECU" in " ".join(cf_complaints(tmp_path / "maps.nc"))


def test_a_failed_export_keeps_the_old_file(url, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_netcdf(url, "~/maps.nc", DAY, DAY)
    before = (tmp_path / "maps.nc").read_bytes()
    with pytest.raises(NoMapError, match="classic preset makes no layers"):
        write_netcdf(url, "~/maps.nc", DAY, PLAIN_DAY, model="fine")
    with pytest.raises(ArchiveError, match=r"cannot write .*maps\.nc/inside\.nc"):
        write_netcdf(url, "~/maps.nc/inside.nc", DAY, DAY)
    assert [path.name for path in tmp_path.iterdir()] == ["maps.nc"]
    assert (tmp_path / "maps.nc").read_bytes() == before


DATASETS = {
    "maps": lambda archive: archive.maps(),
    "layered maps": lambda archive: archive.maps("2020-001T12", model="layered"),
    "coefficients": lambda archive: archive.coefficients(),
    "biases": lambda archive: archive.biases(),
    "layered biases": lambda archive: archive.biases(DAY, model="layered"),
    "metrics": lambda archive: archive.metrics(),
    "one day of metrics": lambda archive: archive.metrics().isel(day=0),
    "joined metrics": lambda archive: xr.concat(
        [archive.metrics(day)[["metrics"]] for day in (PLAIN_DAY, DAY)], "day"
    ),
    "solution": lambda archive: archive.solution(DAY),
    "plain solution": lambda archive: archive.solution(PLAIN_DAY),
}


@pytest.mark.parametrize("name", DATASETS)
def test_every_dataset_comes_back_from_netcdf(url, tmp_path, name):
    dataset = DATASETS[name](open_archive(url))
    dataset.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "saved.nc"), dataset)


def test_nested_values_are_dictionaries_in_memory_and_json_in_the_file(url, tmp_path):
    solution, metrics = open_archive(url).solution(DAY), open_archive(url).metrics(DAY)
    assert isinstance(solution.attrs["provenance"], dict)
    assert pd.DataFrame(solution.attrs["stations"]).shape == (8, 6)
    assert solution.attrs["warnings"] == "S007: Its GPS bias stepped at 18:00."
    assert metrics["metrics"].item() == METRICS != {**METRICS, "status": "alert"}
    solution.merge(metrics["metrics"], combine_attrs="override").to_netcdf(tmp_path / "saved.nc")
    saved = xr.load_dataset(tmp_path / "saved.nc")
    assert json.loads(saved["metrics"].item()) == METRICS
    assert json.loads(saved.attrs["provenance"]) == json.loads(json.dumps(solution.attrs["provenance"]))
    np.testing.assert_equal(
        [json.loads(text) for text in saved.attrs["stations"]], solution.attrs["stations"]
    )
