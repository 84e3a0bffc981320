"""Real stations, held to their own GPS rays, to CODE's biases and to pygnss-tec."""

import csv
import gzip
import re
import zipfile
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest
import xarray

from benchmarks import tec as benchmark
from benchmarks.days import arcs_of, rms
from ionocore import open_archive, station_tec
from ionocore.archive.writer import publish
from ionocore.products import Provenance
from ionocore.tec.supplies import Supplier
from ionogim.deployments.cli.main import main
from tests.solve.support import QUICK
from tests.tasks.download.mirrors import Mirrors
from tests.tec.conftest import DAY
from tests.tec.support import with_bands


@pytest.fixture(scope="module")
def folder(real_days):
    return real_days / "2020-001"


@pytest.fixture(scope="module")
def files(folder):
    return benchmark.observation_files(folder)


@pytest.fixture(scope="module")
def archived(folder, files, tmp_path_factory):
    """From a station's name to its table, with an archive that was solved from all the stations."""
    store = tmp_path_factory.mktemp("real") / "gim.zarr"
    provenance = Provenance("0123456789abcdef", "final", (), {"preset": "operational", "systems": "GREC"}, "")
    publish(store, replace(arcs_of(folder, DAY, QUICK).solved(QUICK), provenance=provenance), {})
    return cache(lambda name, **options: station_tec(files[name], open_archive(store), **options))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["BRST", "ABPO"])
def test_beidou2_agrees_with_gps(archived, name):
    table = archived(name)
    assert abs(benchmark.from_gps_tecu(table)[["C11", "C12", "C14"]].mean()) < 3
    assert "BeiDou-2 C2I-C6I" in table.receiver_biases
    assert "BeiDou-3 C2I-C6I" in table.receiver_biases


@pytest.mark.slow
def test_an_archived_bias_that_does_not_hold_for_one_satellite_is_replaced(archived):
    table = archived("BAKE")
    assert (table.stec_tecu[table.sv == "R14"] > 0).all()
    assert abs(benchmark.from_gps_tecu(table)["R14"]) < 4
    assert "R14 by -1" in table.warnings


@pytest.mark.slow
def test_wild_arcs_are_left_out_by_name(archived):
    assert archived("ARUC").stec_tecu.min() > -5
    assert any("G20" in line and "are left out" in line for line in archived("ARUC").warnings.splitlines())


@pytest.mark.slow
def test_thinning_changes_no_value(archived):
    whole = archived("BOGT")
    on_step = whole.time.values.astype("M8[s]").astype(int) % 600 == 0
    xarray.testing.assert_equal(archived("BOGT", step_s=600), whole.isel(row=on_step))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ABPO", "AMC4", "ARUC", "BAKE", "BOGT", "BRST"])
def test_every_satellite_is_near_gps_or_named(archived, name):
    assert not benchmark.unnamed(archived(name), benchmark.from_gps_tecu(archived(name)))


@pytest.mark.slow
def test_alone_the_level_is_near_that_of_codes_biases(folder, files):
    code_ns, source = benchmark.code_biases_ns(folder), [*folder.glob("*EPH*"), *folder.glob("P1C1*")]
    tables = (
        station_tec(files[name], source=source, step_s=600) for name in files.keys() & code_ns[0].keys()
    )
    levels_tecu = [benchmark.from_code_tecu(table, *code_ns).mean() for table in tables]
    assert len(levels_tecu) > 15
    assert rms(levels_tecu) < 2.5


def test_an_ionex_file_calibrates_a_station_that_it_does_not_list(folder, files, tmp_path):
    path = with_bands(files["BRUX"], tmp_path / "copy.rnx", {"G": "12"})
    table = station_tec(path, source=next(folder.glob("*EPH*")), ionex=next(folder.glob("codg*")))
    assert "the receiver's estimated against the IONEX file of COD" in table.calibration
    assert (
        rms(benchmark.from_code_tecu(table.assign_attrs(station="BRUX"), *benchmark.code_biases_ns(folder)))
        < 1.5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bands"), [("CCJ2", {"G": "15", "J": "15"}), ("BRUX", {"E": "18", "G": "25"})]
)
def test_any_two_bands_give_the_tec_of_the_usual_ones(folder, files, tmp_path, name, bands):
    source = next(folder.glob("WUM*"))
    usual = station_tec(files[name], source=source).to_dataframe()
    other = station_tec(with_bands(files[name], tmp_path / "other.rnx", bands), source=source)
    both = other.to_dataframe().merge(usual, on=["time", "sv"])
    assert {(sv[0], pair[1::4]) for sv, pair in zip(both.sv, both.pair_x, strict=True)} == set(bands.items())
    assert rms(both.stec_tecu_x - both.stec_tecu_y) < 3


def test_qzss_has_broadcast_orbits(samples):
    day = date(2024, 1, 10)
    text = gzip.decompress(benchmark.bele(samples.parent)[1].read_bytes())
    only_qzss = re.sub(rb"(?m)^[A-IK-Z]\d\d 20.*\n(?:    .*\n)*", b"", text)
    orbits = Supplier().supplies(day, [(only_qzss, "nav")], "J", False, []).orbits
    assert orbits.prns == ("J02", "J03", "J04", "J07")
    x, y, _ = orbits.position_m[:, -1].T
    np.testing.assert_allclose(
        np.degrees(np.arctan2(y, x)), 127, atol=0.2
    )  # where the geostationary one is kept


@pytest.mark.slow
def test_a_zip_with_observations_navigation_and_biases_agrees_with_pygnss_tec(samples, tmp_path):
    pytest.importorskip("gnss_tec")
    files = benchmark.bele(samples.parent)
    files[1] = samples / "nav" / "brdc0100.24n.gz"  # of GPS alone
    with zipfile.ZipFile(tmp_path / "BELE.zip", "w") as bundle:
        for path in files:
            bundle.write(path, path.name)
        bundle.writestr("README", "From the roof.")
    table = station_tec(tmp_path / "BELE.zip")
    assert "GPS C1C-C2W: satellite and receiver biases from CAS0OPSRAP" in table.calibration
    assert "README" in table.warnings
    assert rms(benchmark.from_pygnss_tec_tecu(table, files)) < 2.7


def test_the_command_finds_orbits_and_biases_at_the_data_centres(
    folder, files, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    path = with_bands(files["ALIC"], tmp_path / "copy.rnx", {"G": "12"})
    with Mirrors(tmp_path / "mirrors", only=("aiub",)) as mirrors:
        (tmp_path / "mirrors.toml").write_text('cache = "cache"\n' + mirrors.toml())
        call = ["tec", str(path), "--config", "mirrors.toml", "--to", "tec.csv"]
        with pytest.raises(SystemExit):
            main(call)
        assert "no orbit for 2020-01-01 could be downloaded" in capsys.readouterr().err
        for name in ("COD20863.EPH.Z", "P1C12001.DCB.Z", "P1P22001_ALL.DCB.Z"):
            mirrors["aiub"].put(f"CODE/2020/{name}", (folder / name).read_bytes())
        main(call)
    assert "satellite biases from P1P22001_ALL.DCB.Z" in capsys.readouterr().out


def test_a_file_at_1_hz_without_orbits_gives_roti(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = next(samples.glob("obs/GRAS*"))
    main(["tec", str(path), "--source", str(tmp_path), "--indices", "--step", "10", "--to", "roti.csv"])
    rows = list(csv.DictReader((tmp_path / "roti.csv").read_text().splitlines()))
    assert {row["sv"][0] for row in rows} == set("GREC")
    assert {row["stec_tecu"] for row in rows} == {""}
    assert 0.005 < np.median([float(row["roti_tecu_min"]) for row in rows if row["roti_tecu_min"]]) < 0.1
