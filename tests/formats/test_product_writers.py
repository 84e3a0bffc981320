import gzip
import shutil
import subprocess
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ionocore.formats import text
from ionocore.formats.bias_writers import format_bias_sinex
from ionocore.formats.biases import parse_biases
from ionocore.formats.compression import unpack
from ionocore.formats.identify import identify
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import format_ionex
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Bias, Maps
from tests.formats.product_files import DAY, read

CREATED = datetime(2021, 3, 12, 1, 2, 3)
DESCRIPTION = ["SIMULATED in Zürich\n-FILE/COMMENT " + "x" * 100 + " END OF HEADER"]
BIASES = (
    Bias("G", "C1W-C2W", -7.125, 0.01, prn="G01", svn="G063"),
    Bias("R", "C1P-C2P", 3.5, 0.02, prn="R24"),
    Bias("E", "C1C-C5Q", 1.0, 0.03, prn="E11"),
    Bias("C", "C2I-C6I", 2.0, 0.03, prn="C20"),
    Bias("G", "C1C-C2W", -120.25, 0.04, station="ABCD"),
    Bias("R", "C1P-C2C", 12.0, 0.05, station="ABCD"),
)
NOT_FOR_IONEX = (Bias("G", "C1W-C1C", 1, 0.1, prn="G01"), Bias("R", "C1P-C2P", 1, 0.1, "R24", "ABCD"))


def ionex_of(maps, biases):
    return format_ionex(maps, biases, description=DESCRIPTION, cutoff_deg=10, stations=1, created=CREATED)


@pytest.fixture
def maps():
    vtec_tecu = np.random.default_rng(0).uniform(0, 200, (3, 71, 73))
    epochs = np.datetime64(DAY, "s") + np.arange(3) * 43200
    return Maps(epochs, GRID_LAT_DEG, GRID_LON_DEG, vtec_tecu, vtec_tecu / 20)


def test_ionex_round_trip(maps):
    data = ionex_of(maps, NOT_FOR_IONEX + BIASES[::-1])
    found = parse_ionex(data, "x")
    np.testing.assert_array_equal(found.maps.epochs, maps.epochs)
    np.testing.assert_allclose(found.maps.vtec_tecu, maps.vtec_tecu, rtol=0, atol=0.05)
    np.testing.assert_allclose(found.maps.rms_tecu, maps.rms_tecu, rtol=0, atol=0.05)
    assert found.biases == tuple(replace(bias, svn="") for bias in BIASES)
    assert (found.agency, found.warnings, identify(data, "x").simulated) == ("IGM", (), True)
    assert data.isascii() and max(map(len, data.splitlines())) == 80


def test_ionex_values_never_leave_their_columns_or_pass_for_missing(maps):
    maps.vtec_tecu[0, 0, :5] = np.nan, np.inf, 999.9, 1e7, -1e7
    found = parse_ionex(ionex_of(replace(maps, rms_tecu=None), ()), "x")
    np.testing.assert_array_equal(found.maps.vtec_tecu[0, 0, :5], [np.nan, np.nan, 999.8, 9999.9, -999.9])
    assert found.maps.rms_tecu is None


def test_codes_maps_and_biases_are_written_again_as_code_wrote_them(real_days):
    path = real_days / "2020-001" / "codg0010.20i.Z"
    found = read(parse_ionex, path)
    theirs, ours = read(text.lines, path), ionex_of(found.maps, found.biases).decode().splitlines()

    def body(lines):
        return [line.rstrip() for line in lines[lines.index(f"{'':60}{'END OF HEADER':20}") :]]

    assert body(ours) == body(theirs)
    assert [line for line in ours if "PRN / BIAS" in line] == [
        line for line in theirs if "PRN / BIAS" in line
    ]


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")
def test_rtklib_positions_alike_with_codes_file_and_with_our_copy(real_days, tmp_path):
    folder = real_days / "2020-001"
    inputs = ["bjfs0010.20o", "brdc0010.20n"]
    for name in inputs:
        (tmp_path / name).write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
    (tmp_path / "options").write_text("pos1-ionoopt=ionex-tec\nfile-ionofile=maps0010.20i\n")

    def positions(ionex):
        (tmp_path / "maps0010.20i").write_bytes(ionex)
        command = ["rnx2rtkp", "-k", "options", "-p", "0", "-ti", "3600", *inputs]
        output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        return [line for line in output.splitlines() if not line.startswith("%")]

    original = read(unpack, folder / "codg0010.20i.Z")
    found = parse_ionex(original, "x")
    expected = positions(original)
    assert len(expected) >= 20
    assert positions(ionex_of(found.maps, found.biases + BIASES[1:])) == expected


def test_bias_sinex_round_trip():
    data = format_bias_sinex(DAY, BIASES + NOT_FOR_IONEX, description=DESCRIPTION, created=CREATED)
    found = parse_biases(data, "x")
    assert set(found.biases) == set(BIASES + NOT_FOR_IONEX)
    assert (found.first_day, found.last_day, identify(data, "x").simulated) == (DAY, DAY, True)
    lines = data.decode("ascii").splitlines()
    assert lines[0] == "%=BIA 1.00 IGM 2021:071:03723 IGM 2021:069:00000 2021:070:00000 R 00000008"
    blocks = ["FILE/REFERENCE", "FILE/COMMENT", "BIAS/DESCRIPTION", "BIAS/SOLUTION"]
    marks = [line for line in lines[1:] if line[0] not in " *"]
    assert marks == [*(sign + block for block in blocks for sign in "+-"), "%=ENDBIA"]


def test_a_reader_that_keeps_the_last_row_of_an_owner_never_keeps_a_link():
    links = [Bias("R", "C1P-C2C", 99, 0.1, prn, "ABCD") for prn in ("R01", "R24")] + [NOT_FOR_IONEX[1]]
    data = format_bias_sinex(DAY, [*BIASES, *links], description=[], created=CREATED)
    rows = [line for line in data.decode().splitlines() if line.startswith(" DSB")]
    by_station = {(row[15:24].strip(), row[11], row[25:33]): float(row[70:91]) for row in rows}
    by_satellite = {(row[11:14], row[25:33]): float(row[70:91]) for row in rows}
    assert (by_station["ABCD", "R", "C1P  C2C"], by_satellite["R24", "C1P  C2P"]) == (12.0, 3.5)


def test_pygnss_tec_reads_our_bias_sinex(tmp_path):
    gnss_tec = pytest.importorskip("gnss_tec")
    path = tmp_path / "ours.BIA"
    path.write_bytes(format_bias_sinex(DAY, BIASES, description=DESCRIPTION, created=CREATED))
    table = gnss_tec.read_bias(path).collect()
    assert set(table.select("prn", "station", "obs1", "obs2", "estimated_value", "std_dev").rows()) == {
        (bias.prn or bias.system, bias.station or None, *bias.pair.split("-"), bias.value_ns, bias.sigma_ns)
        for bias in BIASES
    }
