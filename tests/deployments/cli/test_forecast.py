import gzip
import json
import os
import shutil
import subprocess
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks.positioning import plain_copy, positions_m
from ionocore import read_ionex
from ionocore.forecast import forecast
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import format_ionex
from ionogim.deployments.cli.main import main
from ionogim.deployments.cli.models import IonexSource
from tests.test_forecast import EUROPE, day


def written(path, maps, agency="ABC", title="Final maps"):
    header = {"cutoff_deg": 10.0, "stations": 9, "created": datetime(2021, 4, 1)}
    data = format_ionex(maps, (), description=[title], agency=agency, **header)
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


def run(*arguments):
    main([str(argument) for argument in arguments])


@pytest.fixture
def files(tmp_path):
    return [written(tmp_path / f"{n}.inx{'.gz' * (n % 2)}", day(n, noise_tecu=1)) for n in range(5)]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "next.21i"


def test_the_file_holds_the_forecast_and_says_what_it_is(files, out, capsys):
    before = datetime.now(UTC).replace(microsecond=0)
    run("forecast", *files[::-1], files[2], "--to", out, "--days", 2)
    assert capsys.readouterr().err == ""
    expected = forecast([parse_ionex(path.read_bytes(), "").maps for path in files], 2).maps
    maps = read_ionex(out)
    np.testing.assert_array_equal(maps.time, expected.epochs)
    np.testing.assert_allclose(maps.vtec, expected.vtec_tecu, atol=0.051)
    np.testing.assert_allclose(maps.vtec_rms, expected.rms_tecu, atol=0.051)
    assert maps.product_class == "predicted"
    header = " ".join(parse_ionex(out.read_bytes(), "").comments)
    assert "maps by ABC of 5 days from 2021-03-01 to 2021-03-05" in header
    assert "Carrier phase" not in out.read_text()

    run("inspect", out, "--json")
    notice = json.loads(capsys.readouterr().out)[0]["notice"]
    assert notice.startswith("a forecast, not a measurement, issued ")
    assert before <= datetime.fromisoformat(notice.split()[-1]) <= datetime.now(UTC)
    run("vtec", "--ionex", out, "--lat", 0, "--lon", 0, "--time", "2021-03-06T12:00")
    assert notice in capsys.readouterr().err
    assert IonexSource(str(out)).title() == "FORECAST next.21i"
    assert IonexSource(str(files[0])).title() == "0.inx"


def test_a_joined_file_gives_the_same_and_gz_is_compressed(files, out, tmp_path):
    joined = tmp_path / "joined"
    joined.write_bytes(b"".join(plain_copy(path, tmp_path / "plain").read_bytes() for path in files))
    run("forecast", *files, "--to", out)
    run("forecast", joined, "--to", tmp_path / "new" / "next.gz")
    assert (tmp_path / "new" / "next.gz").read_bytes()[:2] == b"\x1f\x8b"
    assert read_ionex(tmp_path / "new" / "next.gz").equals(read_ionex(out))


def test_a_regional_grid_of_quarter_degrees_keeps_its_nodes_and_height(tmp_path, out):
    grid = np.linspace(50.25, 49, 6), np.linspace(-1.25, 2.5, 4)
    run("forecast", written(tmp_path / "a", replace(day(0, grid=grid), height_km=350.0)), "--to", out)
    maps = read_ionex(out)
    assert (maps.lat.values.tolist(), maps.lon.values.tolist()) == (grid[0].tolist(), grid[1].tolist())
    assert maps.height_km == 350


def test_warnings_reach_the_terminal_and_the_header(files, out, tmp_path, capsys):
    rapid = written(tmp_path / "0-rapid", day(4, level=2), "XYZ", "Rapid maps, SIMULATED")
    run("forecast", files[0], files[4], "--to", tmp_path / "without")
    run("forecast", rapid, files[0], files[4], "--to", out)
    assert read_ionex(out).equals(read_ionex(tmp_path / "without"))
    said, header = capsys.readouterr().err, " ".join(parse_ionex(out.read_bytes(), "").comments)
    for words in (
        "no maps of 2021-03-02 to 2021-03-04",
        "mixes maps of ABC and XYZ",
        "0-rapid overlaps 4.inx",
    ):
        assert words in said
        assert words in header
    assert "SIMULATED" in header


def test_a_forecast_never_feeds_another(files, out, capsys):
    run("forecast", *files, "--to", out)
    first = read_ionex(out)
    run("forecast", *files, out, "--to", out)
    assert read_ionex(out).equals(first)
    assert f"left out {out}: it is itself a forecast" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("0.inx absent", 1, "absent: No such file"),
        ("0.inx cut", 1, "cut: "),
        ("2.inx europe", 1, "europe: its grid or height is not that of 2.inx"),
        ("morning", 1, "morning: no recent day has a map for 04:00"),
        ("predicted", 1, "predicted: it is itself a forecast"),
        ("", 2, "at least one"),
        ("0.inx --days 0", 2, "--days"),
        ("0.inx 2.inx --to 0.inx", 2, "would overwrite 0.inx"),
        ("0.inx --to next.Z", 2, ".Z"),
        ("0.inx --to .", 1, "is a folder"),
        ("0.inx --to 2.inx/next", 1, "2.inx"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(
    files, tmp_path, monkeypatch, capsys, arguments, status, words
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cut").write_bytes(files[0].read_bytes()[:9000])
    written(tmp_path / "europe", day(1, grid=EUROPE))
    written(tmp_path / "morning", day(1, hours=[0, 2]))
    written(tmp_path / "predicted", day(1), title="1-DAY PREDICTED MAPS")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(SystemExit) as stop:
        run("forecast", *arguments.split(), *([] if "--to" in arguments else ["--to", "next"]))
    assert stop.value.code == status
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture
def new_year(real_days, tmp_path):
    """The forecast for 2020-001 and 002, from the IGS's last three days of 2019."""
    run(
        "forecast",
        *(real_days.parent / "series/2019").glob("igsg36[345]*"),
        "--to",
        tmp_path / "f.20i",
        "--days",
        2,
    )
    return tmp_path / "f.20i"


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_rtklib_positions_with_it_nearly_as_with_the_final_map(new_year, real_days, tmp_path):
    folder = real_days / "2020-001"
    observations = plain_copy(folder / "bjfs0010.20o.gz", tmp_path / "bjfs.obs")
    navigation = plain_copy(folder / "brdc0010.20n.gz", tmp_path / "brdc.nav")
    final = plain_copy(folder / "codg0010.20i.Z", tmp_path / "code.20i")
    ours_m, final_m, broadcast_m = (
        positions_m(observations, navigation, ionex, "-ti", "1800") for ionex in (new_year, final, None)
    )
    assert len(ours_m) == 48
    assert np.linalg.norm(ours_m - final_m) < np.linalg.norm(broadcast_m - final_m)


@pytest.mark.slow
@pytest.mark.skipif("GNSSANALYSIS_PYTHON" not in os.environ, reason="GNSSANALYSIS_PYTHON is not set")
def test_gnssanalysis_reads_the_same_values(new_year):
    script = (
        "import sys; from gnssanalysis.gn_io import ionex; table = ionex.read_ionex(sys.argv[1]); "
        "print([table.xs(kind, level='Type').to_numpy(float).ravel().tolist() for kind in ('TEC', 'RMS')])"
    )
    command = [os.environ["GNSSANALYSIS_PYTHON"], "-I", "-c", script, new_year]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = read_ionex(new_year)
    np.testing.assert_allclose(theirs, [ours.vtec.values.ravel(), ours.vtec_rms.values.ravel()], atol=1e-6)
