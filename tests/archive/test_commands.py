import json
import subprocess
import sys
from datetime import date

import pytest

from ionocore import IonogimError, NoMapError
from ionocore.archive.files import product_files
from ionocore.archive.writer import publish
from ionogim.deployments.cli.export import export
from ionogim.deployments.cli.status import status
from ionogim.deployments.cli.vtec import vtec
from ionogim.tasks.runtime.errors import UsageError
from tests.solutions import make_solution

RAPID, FINAL = make_solution(product_class="rapid", seed=1), make_solution()
METRICS = {"status": "alert", "vtec": {"code": {"rms_tecu": 3.456}}, "stations": {"used": ["A", "B"]}}
AT_NODE = [round(float(value), 1) for value in FINAL.maps.vtec_tecu[:, 15, 38]]
PLACE = {"lat": 50.0, "lon": 10.0}


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    url = str(tmp_path_factory.mktemp("commands"))
    publish(url, RAPID, {})
    publish(url, FINAL, METRICS)
    publish(
        url, make_solution(date(2020, 1, 4), product_class="rapid"), {"status": "unvalidated", "vtec": None}
    )
    return url


@pytest.fixture(scope="module")
def ionex(tmp_path_factory):
    name, data = next(iter(product_files(FINAL).items()))
    path = tmp_path_factory.mktemp("ionex") / name
    path.write_bytes(data)
    return str(path)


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


def test_a_series_that_leaves_the_maps_prints_nothing(url, ionex, capsys):
    for source in (url, ionex):
        with pytest.raises(NoMapError, match="for 2020-01-02T01:00:00"):
            vtec(**PLACE, time="2020-01-01T22:00", end="2020-01-02T03:00", store=source)
    with pytest.raises(IonogimError, match=r"absent\.inx: No such file"):
        vtec(**PLACE, time="2020-01-01", ionex="absent.inx")
    assert capsys.readouterr().out == ""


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
    ],
)
def test_wrong_calls_of_vtec(url, wrong):
    with pytest.raises(UsageError):
        vtec(**PLACE | {"time": "2020-01-01", "store": url} | wrong)


def test_vtec_imports_nothing_heavy(url, ionex):
    script = f"""
import sys
from ionogim.deployments.cli import export, status, vtec
assert "numpy" not in sys.modules
for store in sys.argv[1:]:
    vtec.vtec(**{PLACE}, time="2020-01-01", store=store)
print(sorted({{"xarray", "pandas", "zarr", "numba", "scipy", "prefect", "s3fs"}} & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script, url, ionex], check=True, capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "[]"


def test_status_shows_days_and_gaps(url, capsys):
    status("2019-12-31", "2020-01-05", store=url)
    _, before, first, gap, second, after, total = capsys.readouterr().out.splitlines()
    assert first.split()[:6] == ["2020-01-01", "final", "operational", "alert", "2", "3.46"]
    assert second.split()[:6] == ["2020-01-04", "rapid", "operational", "unvalidated", "-", "-"]
    assert (before, gap, after) == (
        "2019-12-31  no map",
        "2020-01-02  to 2020-01-03: no map",
        "2020-01-05  no map",
    )
    assert total == f"2 simulated days in {url}"
    status(store=url)
    assert capsys.readouterr().out.splitlines()[1:-1] == [first, gap, second]


def test_status_refuses_a_wrong_range_and_a_wrong_place(url, tmp_path):
    for days in (("2020-01-02", "2020-01-01"), ("soon",)):
        with pytest.raises(UsageError):
            status(*days, store=url)
    with pytest.raises(IonogimError, match="there is no archive"):
        status(store=str(tmp_path / "typo"))


def test_export_writes_the_current_or_an_earlier_solution(url, tmp_path):
    export("2020-001", store=url, out=str(tmp_path))
    export("2020-001", store=url, out=str(tmp_path), solution=RAPID.provenance.solution_id)
    written = {path.name: path.read_bytes() for path in (tmp_path / "2020-01-01").iterdir()}
    assert written == product_files(FINAL) | product_files(RAPID)
    with pytest.raises(NoMapError, match="no map for 2020-01-02"):
        export("2020-01-02", store=url, out=str(tmp_path))
