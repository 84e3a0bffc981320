"""The forecast's rule, on made-up series whose future is known and on the IGS's maps."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.forecast import read_series, scores
from ionocore import NoMapError
from ionocore.forecast import forecast
from ionocore.products import Maps
from tests.conftest import SHARED_DATA

START = np.datetime64("2021-03-01T00:00:00")
GLOBE = np.linspace(80, -80, 9), np.linspace(-180, 180, 25)
EUROPE = np.linspace(60, 35, 6), np.linspace(-10, 30, 9)


def day(number, *, hours=range(0, 25, 2), grid=GLOBE, level=1.0, noise_tecu=0.0):
    """A bulge that follows the Sun, and is the same each day."""
    hours, (lat, lon) = np.array(hours), grid
    by_day = 1 + np.cos(np.radians(15 * (hours[:, None, None] - 14) + lon))
    vtec = level * (8 + 15 * by_day * np.cos(np.radians(lat))[:, None])
    vtec += np.random.default_rng(number).normal(0, noise_tecu, vtec.shape)
    return Maps(START + (3600 * (24 * number + hours)).astype("timedelta64[s]"), lat, lon, vtec)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"grid": EUROPE},
        {"grid": (np.array([50.0]), np.array([10.0]))},
        {"hours": range(1, 24, 2)},
        {"hours": np.arange(0, 24.1, 0.25)},
        {"hours": [12]},
    ],
)
def test_days_that_repeat_are_forecast_exactly(layout):
    made, truth = forecast([day(number, **layout) for number in range(5)]), day(5, **layout)
    np.testing.assert_array_equal(made.maps.epochs, truth.epochs)
    np.testing.assert_allclose(made.maps.vtec_tecu, truth.vtec_tecu, atol=1e-9)
    assert made.warnings == ()


def test_days_without_a_closing_map_or_with_one_just_before_midnight_get_one():
    early = [day(number, hours=[*range(0, 24, 2), 23.99]) for number in range(5)]
    for history in (early, [day(number, hours=range(0, 24, 2)) for number in range(5)]):
        made = forecast(history)
        np.testing.assert_array_equal(made.maps.epochs, day(5).epochs)
        np.testing.assert_allclose(made.maps.vtec_tecu, day(5).vtec_tecu, atol=0.05)
        assert made.warnings == ()


def test_order_repeats_and_one_long_piece_change_nothing():
    days = [day(number, hours=range(0, 24, 2), noise_tecu=1) for number in range(6)]
    epochs, vtec = (np.concatenate([getattr(x, name) for x in days]) for name in ("epochs", "vtec_tecu"))
    expected = forecast(days, 3).maps
    assert len(expected.epochs) == 37
    for history in (days[::-1] + days[2:4], [replace(days[0], epochs=epochs, vtec_tecu=vtec)]):
        maps = forecast(history, 3).maps
        np.testing.assert_allclose(maps.vtec_tecu, expected.vtec_tecu)
        np.testing.assert_allclose(maps.rms_tecu, expected.rms_tecu)


def test_the_newest_step_counts_and_coarser_days_are_interpolated():
    made = forecast([*map(day, range(4)), day(4, hours=range(25))])
    np.testing.assert_allclose(made.maps.vtec_tecu, day(5, hours=range(25)).vtec_tecu, atol=1e-6)
    assert made.warnings == ()


def test_a_producer_whose_closing_maps_are_always_off_does_not_spoil_the_morning():
    history = [day(number) for number in range(5)]
    for maps in history:
        maps.vtec_tecu[-1] += 3
    np.testing.assert_allclose(forecast(history).maps.vtec_tecu, history[0].vtec_tecu, atol=1e-9)


def test_a_storm_three_days_ago_is_all_but_forgotten():
    history = [day(number, noise_tecu=0.5) for number in range(8)]
    history[-3].vtec_tecu[:, :4] *= 3
    assert rms(forecast(history).maps.vtec_tecu - day(8).vtec_tecu) < 0.4


def test_the_level_follows_the_last_day():
    made = forecast([*map(day, range(7)), day(7, level=1.5)])
    assert 1.44 < made.maps.vtec_tecu.mean() / day(8).vtec_tecu.mean() <= 1.5


def test_a_hole_in_the_last_map_drifts_west_and_fades_and_nothing_is_negative():
    history = [day(number) for number in range(5)]
    history[-1].vtec_tecu[-1, :, 20:23] = -5
    history[-1].vtec_tecu[-1, 0, 0] = 1
    share = (
        forecast(history, 2).maps.vtec_tecu[:, 4]
        / np.concatenate([day(5).vtec_tecu, day(6).vtec_tecu[1:]])[:, 4]
    )
    assert 0 < share[0, 21] < 0.4
    assert share[2, 19] < share[2, 23]
    assert share[-1].min() > 0.95


STEADY = pytest.mark.xfail(
    strict=True, reason="days that differ by only 3 % get an RMS that is a little small"
)


@pytest.mark.parametrize("noise_tecu", [pytest.param(0.5, marks=STEADY), 1.5, 4.0])
def test_the_rms_is_learnt_from_the_series(noise_tecu):
    *history, first, second = [day(number, noise_tecu=noise_tecu) for number in range(14)]
    maps = forecast(history, 2).maps
    truth = np.concatenate([first.vtec_tecu, second.vtec_tecu[1:]])
    within = (np.abs(maps.vtec_tecu - truth) <= maps.rms_tecu).mean(axis=(1, 2))
    assert within.min() > 0.6
    assert within.max() < 0.85


def test_gaps_are_named_and_bridged():
    history = [day(0), day(1, hours=[0, 2, 4, 20, 22, 24]), day(4), day(5), day(6, hours=range(0, 9, 2))]
    made = forecast(history)
    assert made.warnings[:2] == (
        "the series has a gap: there are no maps of 2021-03-03 to 2021-03-04",
        "the series has a gap: some maps are missing on 2021-03-02, 2021-03-07",
    )
    assert made.last_map == history[-1].epochs[-1]
    np.testing.assert_allclose(made.maps.vtec_tecu, day(7).vtec_tecu, atol=1e-9)


def test_one_day_is_repeated_with_a_warning():
    made = forecast([day(0)])
    np.testing.assert_allclose(made.maps.vtec_tecu, day(1).vtec_tecu, atol=1e-9)
    assert "only one day" in made.warnings[0]
    assert "rough guess" in made.warnings[1]
    assert (np.diff(made.maps.rms_tecu.mean(axis=(1, 2))) > 0).all()


def test_a_node_is_missing_only_where_no_day_has_it():
    history = [day(number) for number in range(5)]
    for maps in history:
        maps.vtec_tecu[:, 0, 3] = np.nan
    history[-1].vtec_tecu[:, 3:6] = np.nan
    made, expected = forecast(history), history[0].vtec_tecu
    np.testing.assert_allclose(made.maps.vtec_tecu, expected, atol=1e-9)
    np.testing.assert_array_equal(np.isnan(made.maps.rms_tecu), np.isnan(expected))
    assert made.warnings == ("13 of 2925 values are left missing, since no recent day has them",)


@pytest.mark.parametrize(
    ("history", "cause"),
    [
        ([day(0, hours=[0, 2, 4])], "no recent day has a map for 06:00"),
        ([day(0, hours=[0])], "only one map"),
        ([day(0, hours=[0, 7, 14, 21])], "same times each day"),
        ([day(0, level=0)], "above zero"),
    ],
)
def test_maps_that_make_no_day_are_refused(history, cause):
    with pytest.raises(NoMapError, match=cause):
        forecast(history)


@pytest.mark.parametrize("year", ["2019", "2024"])
def test_the_igs_series_are_forecast_better_than_by_repeating_and_with_honest_errors(year):
    folder = SHARED_DATA / "series" / year
    if not folder.is_dir():
        pytest.skip("the real samples are not at ../shared/data/series")
    thinned = [
        Maps(maps.epochs, maps.lat_deg[1::4], maps.lon_deg[::3], maps.vtec_tecu[:, 1::4, ::3])
        for maps in read_series(folder)
    ]
    for score, most in zip(scores(thinned, range(7, len(thinned)), 28, 2), (0.87, 0.9), strict=True):
        assert score.over_repeating <= most
        assert score.within_rms.min() >= 0.6
        assert score.within_rms.max() <= 0.85
