from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pytest
import xarray as xr

from benchmarks.solutions import make_solution
from ionocore import ArchiveError, NoMapError, open_archive
from ionocore.archive.writer import publish
from ionocore.model.interpolation import interpolate
from tests.archive.checks import DAY, ROUNDING_TECU, assert_rounded

FIRST = make_solution()
SECOND = make_solution(date(2020, 1, 2), preset="classic", stations=3, product_class="rapid")
AFTER_GAP = make_solution(date(2020, 1, 5))
METRICS = {"status": "ok", "vtec": {"code": {"rms_tecu": 2.5}}, "stations": {"rejected": {"BAD1": "empty"}}}
L1_HZ, L2_HZ = 1575.42e6, 1227.6e6


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    store = tmp_path_factory.mktemp("archive")
    publish(store, FIRST, METRICS)
    for solution in (SECOND, AFTER_GAP):
        publish(store, solution, {"status": "unvalidated", "vtec": {"code": None}})
    return open_archive(store)


def test_no_archive_is_an_error_and_nothing_is_made(store):
    with pytest.raises(ArchiveError, match="there is no archive"):
        open_archive(store)
    assert not store.exists()


def test_maps_close_each_run_of_days(archive):
    assert_rounded(archive.maps("2020-001").vtec_rms.values, FIRST.maps.rms_tecu)
    maps = archive.maps()
    grids = [FIRST.maps.vtec_tecu[:24], SECOND.maps.vtec_tecu, AFTER_GAP.maps.vtec_tecu]
    assert_rounded(maps.vtec.values, np.concatenate(grids))
    assert (np.diff(maps.time) > np.timedelta64(0, "s")).all()
    xr.testing.assert_identical(maps, archive.maps(date(2019, 1, 1), np.datetime64("2021-01-01")))


@pytest.mark.parametrize("method", ["maps", "coefficients", "biases", "metrics"])
def test_an_empty_range_is_an_error(archive, method):
    with pytest.raises(NoMapError, match="no map from 2020-01-03 to 2020-01-04"):
        getattr(archive, method)("2020-01-03", "2020-01-04")
    with pytest.raises(ValueError, match="before it starts"):
        getattr(archive, method)("2020-01-02", "2020-01-01")


def test_coefficients_of_both_presets_share_a_dataset(archive):
    both = archive.coefficients(DAY, SECOND.day)
    np.testing.assert_array_equal(both.coefficients[0], FIRST.harmonics.coefficients_tecu)
    np.testing.assert_array_equal(both.coefficients[1].dropna("hour"), SECOND.harmonics.coefficients_tecu)
    assert list(both.pole_lat_deg.values) == [80.6, 80.6]
    terms = [f"{c.term.item()}{c.degree.item()}{c.order.item()}" for c in both.coefficient[:7]]
    assert terms == ["a00", "a10", "a11", "b11", "a20", "a21", "b21"]


def test_biases_line_up_although_the_stations_differ(archive):
    biases = archive.biases()
    satellite = biases.sel(bias="G01 C1W-C2W")
    assert list(satellite.value_ns.values) == [day.biases[0].value_ns for day in (FIRST, SECOND, AFTER_GAP)]
    assert list(satellite.svn.values) == ["G041"] * 3
    assert list(biases.sigma_ns.sel(bias="S007 R C1P-C2P").isnull().values) == [False, True, False]
    assert biases.value_ns.sel(bias="S000 R01 C1P-C2P", day="2020-01-01") == FIRST.biases[-1].value_ns


def test_metrics_are_series(archive):
    metrics = archive.metrics()
    assert set(metrics) == {"status", "vtec.code.rms_tecu", "metrics"}
    np.testing.assert_array_equal(metrics["vtec.code.rms_tecu"], [2.5, np.nan, np.nan])
    assert list(metrics.product_class.values) == ["final", "rapid", "final"]
    assert metrics["metrics"].values[0] == METRICS


def test_a_solution_carries_its_stations_and_provenance(archive):
    solution = archive.solution(DAY, FIRST.provenance.solution_id)
    assert solution.attrs["stations"][0]["position_m"] == list(FIRST.stations[0].position_m)
    assert solution.attrs["provenance"]["inputs"][0]["sha256"] == FIRST.provenance.inputs[0].sha256


@pytest.mark.parametrize(
    ("time", "solution", "epoch"),
    [
        ("2020-01-01", FIRST, 0),
        ("2020-01-02T00:00", SECOND, 0),
        ("2020-01-03T00:00Z", SECOND, 24),
        (datetime(2020, 1, 1, 14, tzinfo=timezone(timedelta(hours=2))), FIRST, 12),
        (datetime(2020, 1, 6, tzinfo=UTC), AFTER_GAP, 24),
    ],
)
def test_a_node_gives_its_value_and_midnight_follows_the_rule(archive, time, solution, epoch):
    value = archive.vtec(50.0, 10.0, time)
    assert isinstance(value, float)
    assert value == pytest.approx(round(solution.maps.vtec_tecu[epoch, 15, 38], 1))


def test_points_broadcast_in_any_order_of_time(archive):
    times = np.array(["2020-01-05T23:30", "2020-01-01T23:30", "2020-01-05T00:10"], "datetime64[s]")
    lat, lon = np.array([[-90.0], [12.3]]), 359.0
    values = archive.vtec(lat, lon, times)
    for column, solution in enumerate((AFTER_GAP, FIRST, AFTER_GAP)):
        expected = interpolate(solution.maps, times[column], lat[:, 0], lon)
        np.testing.assert_allclose(values[:, column], expected, atol=ROUNDING_TECU)
    assert archive.vtec(0, 0, times[:0]).shape == (0,)


@pytest.mark.parametrize("time", ["2019-12-31T23:59:59", "2020-01-03T00:00:01", "2020-01-04T00:00:00"])
def test_a_time_without_a_map_is_an_error(archive, time):
    with pytest.raises(NoMapError, match=f"no map for {time}"):
        archive.vtec(0, 0, ["2020-01-01T12:00", "2020-01-03T00:00", time])


@pytest.mark.parametrize(
    "arguments",
    [(91, 0, DAY), (0, np.inf, DAY), (0, 0, "noon"), (0, 0, 5)],
)
def test_nonsense_gives_no_number(archive, arguments):
    with pytest.raises((ValueError, TypeError)):
        archive.vtec(*arguments)


def test_the_zenith_delay_on_l1_is_16_cm_per_tecu(archive):
    time = "2020-01-01T12:20"
    delay_m = archive.slant_delay_m(0, 30, time, azimuth_deg=0, elevation_deg=90, frequency_hz=[L1_HZ, L2_HZ])
    assert delay_m[0] == pytest.approx(0.16237 * archive.vtec(0, 30, time), rel=1e-4)
    assert delay_m[1] / delay_m[0] == pytest.approx((77 / 60) ** 2)


@pytest.mark.parametrize(("time", "mapping_km"), [("2020-01-01T06:00", 506.7), ("2020-01-02T06:00", 450.0)])
def test_a_slant_delay_uses_the_pierce_point_and_the_days_mapping(archive, time, mapping_km):
    zenith = np.radians(70.0)  # due east along the equator, the geometry is a plane triangle
    east_deg = np.degrees(zenith - np.arcsin(6378.137 / 6821 * np.sin(zenith)))
    factor = 1 / np.cos(np.arcsin(6371 / (6371 + mapping_km) * np.sin(0.9782 * zenith)))
    delay_m = archive.slant_delay_m(0, 30, time, azimuth_deg=90, elevation_deg=20, frequency_hz=L1_HZ)
    assert delay_m == pytest.approx(40.3e16 / L1_HZ**2 * factor * archive.vtec(0, 30 + east_deg, time))


def test_megahertz_and_directions_below_the_horizon_are_refused(archive):
    with pytest.raises(ValueError, match="frequency_hz"):
        archive.slant_delay_m(0, 0, DAY, azimuth_deg=0, elevation_deg=45, frequency_hz=1575.42)
    with pytest.raises(ValueError, match="elevation_deg"):
        archive.slant_delay_m(0, 0, DAY, azimuth_deg=0, elevation_deg=-1, frequency_hz=L1_HZ)
