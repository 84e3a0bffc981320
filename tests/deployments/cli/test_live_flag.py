"""With ``--live``, every output says what is forecast, when it was issued, and whether that is too long ago."""

import json
from datetime import date, datetime

import pytest

from benchmarks.solutions import make_solution
from ionocore import times
from ionocore.archive.live import publish_update
from ionocore.archive.writer import publish
from ionogim.deployments.cli.main import main
from tests.archive.updates import make_update

ISSUED = "2020-01-03T12:00:00Z"
SERIES = "--lat 50 --lon 10 --time 2020-01-02T18:00 --end 2020-01-04T06:00 --step 12h"


@pytest.fixture(scope="module")
def live_url(tmp_path_factory):
    url = tmp_path_factory.mktemp("live")
    publish(url, make_solution(date(2020, 1, 2), stations=2, degree=2), {})
    publish_update(url, make_update(datetime(2020, 1, 3, 12)))
    return url


@pytest.fixture
def run(live_url, capsys, monkeypatch):
    def printed(command, *more, hour=13):
        monkeypatch.setattr(times, "now", lambda: datetime(2020, 1, 3, hour))
        main([*command.split(), *map(str, more), "--store", str(live_url), "--live"])
        return capsys.readouterr()

    return printed


def test_text_csv_and_json(run):
    assert run("vtec --lat 50 --lon 10 --time now").out.endswith(f" TECU  forecast, issued {ISSUED}\n")
    rows = json.loads(run(f"vtec {SERIES} --format json").out)
    labels = [(row["product_class"], row["issued"], row["stale"]) for row in rows]
    assert labels == [
        ("final", None, None),
        ("live", ISSUED, False),
        ("forecast", ISSUED, False),
        (None,) * 3,
    ]
    lines = run(f"slant {SERIES} --azimuth 0 --elevation 30 --model harmonic --format csv").out.splitlines()
    assert lines[0].endswith(",product_class,issued,stale") and lines[3].endswith(f",forecast,{ISSUED},false")


def test_a_stale_update_says_so_beside_the_value_and_in_one_warning(run):
    printed, warned = run("vtec --lat 50 --lon 10 --time now --rms", hour=15)
    assert printed.endswith(f"forecast, issued {ISSUED}, STALE\n")
    assert warned.count("\n") == 1 and warned.startswith("ionogim: ") and "that update is stale" in warned


def test_a_table_of_rays(run, tmp_path):
    (tmp_path / "in.csv").write_text("time,lat,lon,az,el\n2020-01-03T18:00,0,0,0,30\nsoon,0,0,0,30\n")
    run("slant --model harmonic --rays", tmp_path / "in.csv", "--to", tmp_path / "out.csv", hour=15)
    header, forecast, bad = (tmp_path / "out.csv").read_text().splitlines()
    assert header.endswith("stec_tecu,stec_rms_tecu,product_class,issued,stale")
    assert forecast.endswith(f",forecast,{ISSUED},true") and bad.endswith("30,,,,,")


def test_pictures(run, tmp_path):
    picture = tmp_path / "picture.svg"
    run("plot now --to", picture, hour=15)
    assert "FORECAST, issued 2020-01-03 12:00 UTC, STALE" in picture.read_text()
    assert "2020-01-03 15:00 UTC" in picture.read_text()
    run("plot 2020-01-02 2020-01-03 --lat 50 --lon 10 --to", picture)
    assert "<!-- Forecast -->" in picture.read_text() and "issued 2020-01-03 12:00 UTC" in picture.read_text()
