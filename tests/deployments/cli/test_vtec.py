import json
import subprocess
import sys
from dataclasses import replace

import pytest

from ionocore import IonogimError, NoMapError, open_archive
from ionocore.formats.published import ionex_text
from ionogim.deployments.cli.vtec import vtec
from ionogim.tasks.runtime.errors import UsageError
from tests.deployments.cli.days import AT_NODE, FINAL, PLACE


@pytest.mark.parametrize(
    ("time", "hour"),
    [("2020-01-01", 0), ("2020-001 12:00", 12), ("2020-01-01T14:00+02:00", 12), ("2020-01-01T24:00:00Z", 24)],
)
def test_vtec_prints_one_value(url, capsys, time, hour):
    vtec(**PLACE, time=time, store=url)
    assert capsys.readouterr().out == f"{AT_NODE[hour]:.2f} TECU\n"


def test_a_series_is_the_same_from_the_archive_and_from_ionex(url, ionex, capsys):
    outputs = []
    for source in ({"store": url}, {"ionex": ionex}, {"store": ionex}):
        vtec(**PLACE, time="2020-01-01", end="2020-01-02", step="20min", format="json", **source)
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1] == outputs[2]
    assert [row["vtec_tecu"] for row in outputs[0][::3]] == AT_NODE


def test_csv_from_the_configured_store(url, capsys, monkeypatch):
    monkeypatch.setenv("IONOGIM_STORE", url)
    vtec(**PLACE, time="2020-01-01T01:00", format="csv")
    assert capsys.readouterr().out == f"time,lat,lon,vtec_tecu\n2020-01-01T01:00:00Z,50.0,10.0,{AT_NODE[1]}\n"


def test_a_series_without_any_value_prints_nothing(url, ionex, capsys):
    for source in (url, ionex):
        with pytest.raises(NoMapError, match="for 2020-01-02T01:00:00"):
            vtec(**PLACE, time="2020-01-02T01:00", end="2020-01-02T03:00", store=source)
    with pytest.raises(IonogimError, match=r"absent\.inx: No such file"):
        vtec(**PLACE, time="2020-01-01", ionex="absent.inx")
    assert capsys.readouterr().out == ""


def test_a_series_goes_on_past_missing_days_and_names_them(url, capsys):
    printed = {}
    for format in ("json", "csv", "text"):
        vtec(**PLACE, time="2020-01-01T12:00", end="2020-01-04T12:00", step="1d", store=url, format=format)
        printed[format], warning = capsys.readouterr()
        assert "no value from 2020-01-02T12:00:00 to 2020-01-03T12:00:00" in warning
    first, *gap, last = (row["vtec_tecu"] for row in json.loads(printed["json"]))
    assert (first, gap) == (AT_NODE[12], [None, None]) and last > 0
    assert printed["csv"].splitlines()[2] == "2020-01-02T12:00:00Z,50.0,10.0,"
    assert printed["text"].splitlines()[1] == "2020-01-02T12:00:00Z  no value"


def test_the_fine_map_is_read_where_a_day_has_one(url, capsys):
    vtec(**PLACE, time="2020-01-01T00:15", store=url, model="fine")
    assert capsys.readouterr().out == f"{FINAL.refinement.fine.vtec_tecu[1, 15, 38]:.1f}0 TECU\n"
    with pytest.raises(NoMapError, match="ionogim backfill 2020-01-04 2020-01-04"):
        vtec(**PLACE, time="2020-01-04T12:00", store=url, model="fine")


@pytest.mark.parametrize(
    "wrong",
    [
        {"lat": 91.0},
        {"lon": float("nan")},
        {"time": "noon"},
        {"time": "2020-01-01T24:30"},
        {"time": "0001-01-01T00:00+05:00"},
        {"end": "2019-12-31"},
        {"step": "0"},
        {"step": "1 fortnight"},
        {"step": "1s", "end": "2030-01-01"},
        {"ionex": "also.inx"},
        {"store": None, "ionex": "one.inx", "model": "fine"},
    ],
)
def test_wrong_calls_of_vtec(url, wrong):
    with pytest.raises(UsageError):
        vtec(**PLACE | {"time": "2020-01-01", "store": url} | wrong)


def test_vtec_imports_nothing_heavy(url, ionex):
    script = f"""
import sys
from ionogim.deployments.cli import export, plot, slant, status, vtec
assert "numpy" not in sys.modules
for store in sys.argv[1:]:
    vtec.vtec(**{PLACE}, time="2020-01-01", store=store)
print(sorted({{"xarray", "pandas", "zarr", "numba", "scipy", "prefect", "s3fs"}} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script, url, ionex], check=True, capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "[]"


def test_rms_adds_the_expected_error_from_the_archive_or_the_files_own(url, ionex, capsys):
    in_file_tecu = round(FINAL.maps.rms_tecu[12, 15, 38], 1)
    for source, rms_tecu in ((url, open_archive(url).vtec_rms(50, 10, "2020-001T12")), (ionex, in_file_tecu)):
        vtec(**PLACE, time="2020-001T12", store=source, rms=True)
        assert capsys.readouterr().out == f"{AT_NODE[12]:.2f} TECU  {rms_tecu:.2f} TECU RMS\n"


def test_rms_is_refused_for_a_file_that_has_none(tmp_path):
    path = tmp_path / "plain.inx"
    path.write_bytes(ionex_text(replace(FINAL, maps=replace(FINAL.maps, rms_tecu=None))))
    with pytest.raises(NoMapError, match=r"plain\.inx has no RMS maps"):
        vtec(**PLACE, time="2020-001T12", ionex=str(path), rms=True)
