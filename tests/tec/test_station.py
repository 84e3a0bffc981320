"""A simulated station's calibrated TEC, held to the simulator's truth."""

import csv
import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest
import xarray

from benchmarks.days import rms, true_slant_tecu
from ionocore import FormatError, IonogimError, NoMapError, open_archive, station_tec
from ionocore.archive.live import publish_update
from ionocore.archive.writer import publish
from ionocore.model.geometry import earth_fixed, mapping, pierce_point
from ionocore.products import Bias, Update
from ionocore.simulate import faults
from ionocore.simulate.files import simulate_day
from ionocore.simulate.recording import day_copy, station_files
from ionocore.tec.biases import satellite_biases_ns
from ionocore.tec.orbits import orbit_files, orbit_nodes, orbits_between, orbits_from_files
from ionogim.deployments.cli.main import main
from tests.tec.conftest import DAY, SCENARIO

COLUMNS = [
    "time",
    "sv",
    "arc",
    "stec_tecu",
    "vtec_tecu",
    "elevation_deg",
    "azimuth_deg",
    "pierce_lat",
    "pierce_lon",
]


def error_tecu(table):
    return rms(table.stec_tecu - true_slant_tecu(SCENARIO, DAY, table))


@pytest.fixture(scope="module")
def path(network):
    return network.files[network.left_out[0]]


@pytest.fixture(scope="module")
def table(network, path):
    return station_tec(path, open_archive(network.store))


def spoiled(network, tmp_path, fault, **sizes):
    name = network.left_out[0]
    with day_copy(network.folder, tmp_path / "day", DAY) as copy:
        fault(copy, name, **sizes)
    return sorted(copy.folder.glob(f"{name}*"))


def test_stations_outside_the_network_get_their_true_tec_and_bias(network):
    true_ns = {(b.station, b.pair): b.value_ns for b in network.truth.biases}
    tables = [station_tec(network.files[name], network.store) for name in network.left_out]
    assert rms([error_tecu(table) for table in tables]) < 1.5
    for table in tables:
        assert "estimated" in table.receiver_biases
        assert not table.warnings
        gps = table.isel(row=np.char.startswith(table.sv.values, "G"))
        assert abs(gps.receiver_bias_ns[0] - true_ns[table.station, gps.pair.item(0)]) < 0.7


def test_a_station_of_the_network_gets_its_archived_biases(network):
    name = min(network.files)
    table = station_tec(network.files[name], network.store)
    rows = (*network.solution.biases, *network.solution.further_biases)
    archived_ns = [bias.value_ns for bias in rows if bias.station == name]
    assert all(np.isclose(archived_ns, value, atol=1e-3).any() for value in np.unique(table.receiver_bias_ns))
    assert "estimated" not in table.receiver_biases
    assert error_tecu(table) < 1.5


def test_the_geometry_columns_agree(table):
    position_m = earth_fixed(table.station_lat, table.station_lon, table.station_height_m)
    elevation_rad = np.radians(table.elevation_deg.values)
    lat_deg, lon_deg = pierce_point(position_m, np.radians(table.azimuth_deg.values), elevation_rad, 450.0)
    np.testing.assert_allclose([table.pierce_lat, table.pierce_lon], [lat_deg, lon_deg], atol=1e-3)
    np.testing.assert_allclose(table.vtec_tecu * mapping(elevation_rad, 506.7), table.stec_tecu)
    assert 10 <= table.elevation_deg.min() < 10.1
    assert (table.to_dataframe().groupby("arc").sv.nunique() == 1).all()


@pytest.mark.parametrize(
    ("fault", "sizes", "warning"),
    [
        (faults.pieces, {"minutes": 180}, ""),
        (faults.two_days, {"hours": 3}, "2019-12-31 is left out"),
        (faults.wrong_position, {}, "stated position"),
        (faults.mixed_l2, {}, "other signals"),
        (faults.receiver_swap, {}, ""),
        (faults.receiver_swap, {"announced": False, "step_ns": 10, "at_h": 7, "gap_s": 0}, "steps by"),
    ],
)
def test_faults_do_not_bend_the_tec(network, table, tmp_path, fault, sizes, warning):
    mended = station_tec(spoiled(network, tmp_path, fault, **sizes), network.store)
    assert warning in mended.warnings
    assert mended.sizes["row"] > 0.97 * table.sizes["row"]
    assert error_tecu(mended) < error_tecu(table) + 0.7


def test_a_file_without_a_position_is_placed_by_its_codes(network, table, tmp_path):
    def forget(copy, name):
        copy[name].header = [record for record in copy[name].header if record[1] != "APPROX POSITION XYZ"]

    placed = station_tec(spoiled(network, tmp_path, forget), network.store)
    assert abs(placed.station_lat - table.station_lat) < 0.01
    assert "no position" in placed.warnings


def test_a_day_without_orbits_takes_them_from_a_source(network, path, table):
    with pytest.raises(NoMapError, match=r"archived without its orbits.*--source"):
        station_tec(path, network.old_store)
    other = station_tec(path, network.old_store, source=network.folder)
    assert abs(other.sizes["row"] - table.sizes["row"]) < 3
    assert abs(error_tecu(other) - error_tecu(table)) < 0.01


def test_archived_orbits_are_close_to_the_real_ones_and_keep_their_gaps(real_days):
    day = date(2020, 1, 1)
    orbits = orbits_from_files(day, orbit_files(next((real_days / "2020-001").glob("WUM*")), day))
    orbits.position_m[1000:1300, 0] = np.nan
    error_m = np.linalg.norm(orbits_between(day, orbit_nodes(orbits)).position_m - orbits.position_m, axis=-1)
    assert np.isnan(orbits_between(day, orbit_nodes(orbits)).position_m[1000:1300, 0]).all()
    assert np.isfinite(error_m).mean() > 0.97
    assert np.nanpercentile(error_m, 99) < 300


def test_satellite_biases_follow_the_signals_and_the_time():
    rows = [
        Bias("G", "C1W-C2W", 1.0, 0, "G01", end_s=50),
        Bias("G", "C1W-C2W", 9.0, 0, "G01", start_s=50),
        Bias("G", "C1W-C1C", 0.25, 0, "G01"),
        Bias("G", "C2W-C2L", 0.5, 0, "G01"),
    ]
    prn, time_s = np.array([1, 1, 2]), np.array([0.0, 60.0, 0.0])
    values_ns, is_exact = satellite_biases_ns(rows, "G", "C1C-C2L", prn, time_s)
    np.testing.assert_array_equal(values_ns, [1.25, 9.25, np.nan])
    assert is_exact
    assert not satellite_biases_ns(rows, "G", "C1W-C2X", prn, time_s)[1]


def test_wrong_input_is_refused_with_its_cause(network, path, tmp_path):
    simulate_day(tmp_path, date(2020, 2, 2), replace(SCENARIO, stations=1, interval_s=300))
    for paths, error, cause in (
        (tmp_path / "absent.rnx", FormatError, "absent.rnx: No such file"),
        (next(network.folder.glob("*SP3*")), FormatError, "not an observation file"),
        ([path, network.files[network.left_out[1]]], IonogimError, "different stations"),
        (station_files(tmp_path).values(), NoMapError, "no map for 2020-02-02"),
    ):
        with pytest.raises(error, match=cause):
            station_tec(paths, network.store)


def test_the_table_survives_netcdf(network, path, table, tmp_path):
    main(["tec", str(path), "--store", str(network.store), "--to", str(tmp_path / "new" / "tec.nc")])
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "new" / "tec.nc"), table)


def test_the_command_writes_csv_without_prefect_or_text_from_the_file(network, table, tmp_path):
    def rename(copy, name):
        copy[name].header = [
            ("=1+1\x1b[2J" if label == "MARKER NAME" else text, label) for text, label in copy[name].header
        ]

    (path,) = spoiled(network, tmp_path, rename)
    code = "import sys; from ionogim.deployments.cli.main import main; main(); assert 'prefect' not in sys.modules"
    options = ["--store", network.old_store, "--source", network.folder, "--to", tmp_path / "tec.csv"]
    output = subprocess.run(
        [sys.executable, "-c", code, "tec", path, *options], capture_output=True, check=True
    )
    assert b"estimated" in output.stdout
    assert b"\x1b" not in output.stdout + output.stderr
    text = (tmp_path / "tec.csv").read_text()
    header, first, *_ = csv.reader(text.splitlines())
    assert header == COLUMNS
    assert first[:2] == ["2020-01-01T00:00:00", table.sv.item(0)]
    assert float(first[3]) == pytest.approx(table.stec_tecu.item(0), abs=0.01)
    assert "=" not in text


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--to", "tec.txt"], 2, ".csv or .nc"),
        (["--to", "tec.csv", "--cutoff", "91"], 2, "--cutoff"),
        (["absent.rnx", "--to", "tec.csv"], 1, "absent.rnx: there is no such file"),
        (["--to", f"{__file__}/tec.csv"], 1, "no writable folder"),
    ],
)
def test_a_wrong_call_is_answered_before_any_work(capsys, options, status, cause):
    with pytest.raises(SystemExit) as stop:
        main(["tec", __file__, *options])
    assert stop.value.code == status
    assert cause in capsys.readouterr().err


def test_a_day_that_the_archive_lacks_is_calibrated_without_it(network, tmp_path):
    simulate_day(tmp_path, date(2020, 2, 2), replace(SCENARIO, stations=1, interval_s=300))
    table = station_tec(station_files(tmp_path).values(), network.store, source=tmp_path)
    assert "no map for 2020-02-02" in table.warnings
    assert "biases from COD0OPSFIN" in table.calibration


def test_a_simulated_archive_does_not_calibrate_a_real_station(network, tmp_path):
    def as_real(copy, name):
        copy[name].header = [record for record in copy[name].header if record[1] != "COMMENT"]

    provenance = replace(network.solution.provenance, simulated=True)
    publish(tmp_path / "demo.zarr", replace(network.solution, provenance=provenance), {})
    with pytest.raises(NoMapError, match="is simulated, and cannot calibrate a real station"):
        station_tec(spoiled(network, tmp_path, as_real), tmp_path / "demo.zarr")


def test_a_live_update_calibrates_and_is_named(network, path, table, tmp_path, capsys):
    issued = datetime(2020, 1, 1, 18)
    publish_update(tmp_path / "live.zarr", Update(issued, issued, (network.solution,)))
    main(
        ["tec", str(path), "--store", str(tmp_path / "live.zarr"), "--live", "--to", str(tmp_path / "tec.nc")]
    )
    assert "against the degree-15 map of the live update" in capsys.readouterr().out
    live = xarray.load_dataset(tmp_path / "tec.nc")
    assert "forecast" in live.warnings.lower()
    np.testing.assert_allclose(live.stec_tecu, table.stec_tecu, atol=0.01)
