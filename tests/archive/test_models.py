"""The three models through the public calls, in an archive where one day has no layers and one is missing."""

from datetime import date, datetime
from inspect import signature

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from benchmarks.solutions import make_solution
from ionocore import NoMapError, open_archive
from ionocore.archive.models import MODELS
from ionocore.archive.writer import publish
from ionocore.model import rays
from tests.archive.checks import DAY, ROUNDING_TECU, assert_rounded

FIRST, SECOND = (make_solution(date(2020, 1, day), layers=True) for day in (1, 2))
PLAIN = make_solution(date(2020, 1, 4))
NOON = "2020-01-01T12:00"
SOUTH = {"azimuth_deg": 180, "elevation_deg": 25}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    store = tmp_path_factory.mktemp("models")
    for solution in (FIRST, SECOND, PLAIN):
        publish(store, solution, {})
    return open_archive(store)


@pytest.mark.parametrize("model", MODELS)
def test_rays_are_those_of_the_published_solution(archive, model):
    rng = np.random.default_rng(0)
    lat, lon, azimuth, elevation, height = rng.uniform(
        [-90, -180, 0, 0, 0], [90, 360, 360, 90, 4e3], (300, 5)
    ).T
    times = np.datetime64(DAY, "s") + rng.integers(0, 86400, 300).astype("timedelta64[s]")
    maps = FIRST.refinement.fine if model == "fine" else FIRST.maps
    shells = FIRST.refinement.shells if model == "layered" else ()
    ray = {"azimuth_deg": azimuth, "elevation_deg": elevation, "height_m": height, "model": model}
    tecu = archive.slant_tec(lat, lon, times, **ray)
    expected = rays.slant_tec(maps, FIRST.geometry, shells, times, lat, lon, azimuth, elevation, height)
    np.testing.assert_allclose(tecu, expected, atol=3 * ROUNDING_TECU)
    delay_m = archive.slant_delay_m(lat, lon, times, frequency_hz=1e9, **ray)
    np.testing.assert_allclose(delay_m, 0.403 * tecu)


def test_many_points_in_any_order_get_the_values_of_few(archive):
    rng = np.random.default_rng(1)
    times = np.datetime64(DAY, "s") + rng.integers(0, 2 * 86400, 40_000).astype("timedelta64[s]")
    lat, lon = rng.uniform(-90, 90, (2, times.size))
    few = archive.slant_tec(lat[::997], lon[::997], times[::997], **SOUTH)
    np.testing.assert_allclose(archive.slant_tec(lat, lon, times, **SOUTH)[::997], few, rtol=1e-6)


def test_only_slant_tec_is_layered_by_default(archive):
    layered, harmonic = (
        archive.slant_tec(47, 8, NOON, **SOUTH, model=name) for name in ("layered", "harmonic")
    )
    assert archive.slant_tec(47, 8, NOON, **SOUTH) == layered != harmonic
    assert isinstance(layered, float)
    assert archive.slant_delay_m(47, 8, NOON, **SOUTH, frequency_hz=1e9) == pytest.approx(0.403 * harmonic)


@pytest.mark.parametrize("model", MODELS)
def test_maps_points_and_the_zenith_agree(archive, model):
    maps = archive.maps(DAY, SECOND.day, model=model)
    assert maps.sizes["time"] == (49 if model == "harmonic" else 193)
    equator = maps.vtec.sel(lat=0, lon=30)
    np.testing.assert_allclose(archive.vtec(0, 30, maps.time, model=model), equator, atol=1e-6)
    upward = archive.slant_tec(0, 30, maps.time, azimuth_deg=0, elevation_deg=90, model=model)
    np.testing.assert_allclose(upward, equator, atol=1e-3)
    assert maps.vtec_rms.isnull().all() == (model == "layered")


def test_the_fine_maps_and_the_refitted_biases_are_those_published(archive):
    assert_rounded(archive.maps(DAY, model="fine").vtec_rms.values, FIRST.refinement.fine.rms_tecu)
    harmonic, layered = (archive.biases(DAY, SECOND.day, model=name) for name in ("harmonic", "layered"))
    np.testing.assert_allclose(layered.value_ns, harmonic.value_ns + 0.125)
    xr.testing.assert_identical(archive.biases(DAY, SECOND.day, model="fine"), layered)


@pytest.mark.parametrize("name", ["vtec", "slant_tec"])
def test_an_rms_takes_the_arguments_and_defaults_of_its_value(archive, name):
    assert signature(getattr(archive, f"{name}_rms")) == signature(getattr(archive, name))


@pytest.mark.parametrize("model", MODELS)
def test_the_rms_at_the_zenith_is_the_vertical_one_and_gaps_give_nan(archive, model):
    times = [NOON, "2020-01-03T12", "2020-01-04T12", None]
    vertical = archive.vtec_rms(0, 30, times, model=model, missing="nan")
    upward = archive.slant_tec_rms(0, 30, times, azimuth_deg=0, elevation_deg=90, model=model, missing="nan")
    assert (vertical > 0).tolist() == [True, False, model == "harmonic", False]
    np.testing.assert_allclose(upward, vertical, atol=1e-3)


CALLS = {
    "vtec": lambda archive, day, **model: archive.vtec(0, 0, day, **model),
    "slant_tec": lambda archive, day, **model: archive.slant_tec(0, 0, day, **SOUTH, **model),
    "vtec_rms": lambda archive, day, **model: archive.vtec_rms(0, 0, day, **model),
    "slant_tec_rms": lambda archive, day, **model: archive.slant_tec_rms(0, 0, day, **SOUTH, **model),
    "delay": lambda archive, day, **model: archive.slant_delay_m(
        0, 0, day, **SOUTH, frequency_hz=1e9, **model
    ),
    "maps": lambda archive, day, **model: archive.maps(day, **model).vtec[0, 0, 0],
    "biases": lambda archive, day, **model: archive.biases(day, **model).value_ns[0, 0],
}


@pytest.mark.parametrize("call", CALLS)
def test_a_day_without_layers_names_the_command_that_adds_them(archive, call):
    for model in ("fine", "layered"):
        with pytest.raises(NoMapError, match="ionogim backfill 2020-01-04 2020-01-04 --force"):
            CALLS[call](archive, PLAIN.day, model=model)
    with pytest.raises(ValueError, match="one of 'harmonic', 'fine', 'layered', not 'layers'"):
        CALLS[call](archive, DAY, model="layers")


@pytest.mark.parametrize("call", CALLS)
def test_every_form_of_a_day_is_accepted_everywhere(archive, call):
    texts = ["2020-01-02", "2020-002", " 2020-002 ", "20200102", "2020-002T00:00", "2020-001 24:00"]
    texts += ["2020-002t02:00+02:00", "2020-01-02T00:00:00Z", np.str_("2020-002")]
    values = [datetime(2020, 1, 2), np.datetime64("2020-01-02"), pd.Timestamp("2020-01-02T01:00+01:00")]
    assert {float(CALLS[call](archive, day)) for day in texts + values} == {
        float(CALLS[call](archive, SECOND.day))
    }


def test_a_series_can_survive_missing_days(archive):
    times = np.arange("2020-01-02T12", "2020-01-05T13", 12, dtype="datetime64[h]")
    for model, known in (("harmonic", [1, 1, 0, 1, 1, 1, 0]), ("layered", [1, 1, 0, 0, 0, 0, 0])):
        values = archive.vtec(0, 0, times, model=model, missing="nan")
        assert np.isfinite(values).tolist() == known
        np.testing.assert_array_equal(values[:2], archive.vtec(0, 0, times[:2], model=model))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["lat", "lon", "azimuth_deg", "elevation_deg", "height_m", "frequency_hz"])
def test_one_nan_gives_one_nan(archive, name, model):
    given = {"lat": 47, "lon": 8, "height_m": 0, "frequency_hz": 1e9, **SOUTH}
    whole = archive.slant_delay_m(time=NOON, model=model, **given)
    for values in ([given[name], np.nan], np.ma.array([given[name]] * 2, mask=[0, 1])):
        found = archive.slant_delay_m(time=NOON, model=model, **given | {name: values})
        np.testing.assert_array_equal(found, [whole, np.nan])


@pytest.mark.parametrize(
    "times",
    [
        np.array([NOON, "NaT"], "datetime64[ns]"),
        np.ma.array(np.array([NOON, NOON], "datetime64[s]"), mask=[0, 1]),
        pd.to_datetime([NOON, None], utc=True),
        pd.Series([NOON, None]),
        [NOON, "NaT"],
        [NOON, None],
        [NOON, np.nan],
    ],
)
def test_one_missing_time_gives_one_nan(archive, times):
    np.testing.assert_array_equal(archive.vtec(0, 0, times), [archive.vtec(0, 0, NOON), np.nan])
    assert np.isnan(archive.vtec(0, 0, times[1:])).all()


@pytest.mark.parametrize(
    ("start", "end", "first_hour", "last_hour"),
    [
        (NOON, None, 12, 12),
        ("2020-001T12:30", None, 12, 13),
        ("2020-01-01T06", "2020-01-02T03:00", 6, 27),
        ("2020-01-01", NOON, 0, 12),
        (NOON, "2020-01-01", 12, 24),
        (None, NOON, 0, 12),
        ("2020-01-02T24:00", None, 48, 48),
        (datetime(2020, 1, 1, 12), None, 0, 24),
    ],
)
def test_maps_take_a_time_of_day(archive, start, end, first_hour, last_hour):
    hours = (archive.maps(start, end).time.values - np.datetime64(DAY)) / np.timedelta64(1, "h")
    assert hours.tolist() == list(range(first_hour, last_hour + 1))


def test_a_span_that_ends_before_it_starts_is_refused(archive):
    with pytest.raises(ValueError, match="before it starts"):
        archive.maps(NOON, "2020-01-01T06:00")
