import json
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from ionocore.archive import records, writer
from ionocore.extent import IGS_GRID
from ionocore.formats.ionex import parse_ionex
from ionocore.weather import indices
from ionocore.weather.conditions import assess, read_history
from ionocore.weather.page import live_files
from tests.archive.regions import PACIFIC, make_regional
from tests.weather.updates import (
    DAY,
    FIJI,
    NOON,
    TODAY,
    bubbles,
    conditions_of,
    maps_of,
    solution_of,
    update_of,
)

SHARES = indices.area_shares(IGS_GRID.lat_deg, IGS_GRID.lon_deg)


def test_the_w_index_changes_at_the_published_percentages():
    percent = np.array([-51, -49, -31, -29, -11, -9, 0, 10, 12, 42, 44, 99, 101, np.nan])
    np.testing.assert_equal(indices.w_index(percent), [-4, -3, -3, -2, -2, -1, 0, 1, 2, 2, 3, 3, 4, np.nan])


def test_the_electron_content_is_the_integral_over_the_sphere():
    assert np.sum(SHARES * np.sin(np.radians(IGS_GRID.lat_deg))[:, None] ** 2) == pytest.approx(
        1 / 3, abs=1e-3
    )
    assert conditions_of().latest.content_gecu == pytest.approx(4 * np.pi * 6821e3**2 * 20e16 / 1e32)


def test_a_deviation_counts_only_if_it_is_wide_and_clear_of_the_error():
    def deviation(median_tecu, factor, from_deg, rms_tecu=0.5):
        median = np.full(SHARES.shape, median_tecu)
        vtec = median * np.where(IGS_GRID.lat_deg[:, None] > from_deg, factor, 1)
        return indices.map_deviation_percent(vtec, np.full_like(vtec, rms_tecu), median, SHARES)

    assert deviation(20.0, 2, 45) == 100  # 14 % of the globe
    assert deviation(20.0, 0.5, 45) == -50
    assert deviation(20.0, 2, 60) == 0  # 6 %
    assert deviation(20.0, 2, 45, rms_tecu=11) == 0
    assert deviation(2.0, 2, 45) == 0


def test_each_day_has_the_median_of_the_27_days_before_it():
    factors = {1: 9.0, 2: 1.0, 3: 1.25, 27: 1.25, 28: 0.1, 29: 0.1}
    conditions = assess(
        update_of(measured=1.5), {TODAY - n * DAY: maps_of(TODAY - n * DAY, f) for n, f in factors.items()}
    )
    assert list(conditions.median_days.values()) == [4, 4, 3]
    latest = conditions.latest
    assert (latest.median_days, latest.w_index) == (4, 2)
    assert [latest.deviation_percent, latest.mean_deviation_percent] == pytest.approx([20, 20])
    assert conditions.hours[12].mean_deviation_percent == pytest.approx(100 * (1.5 / 1.125 - 1))


def test_the_history_is_the_sound_days_that_ended_before_the_update(tmp_path):
    store, update = tmp_path / "gim.zarr", update_of()
    assert read_history(store, update) == {}
    for back in (0, 1, 2):
        writer.publish(store, solution_of(TODAY - back * DAY, 1 + back), {})
    next((store / records.current(store, TODAY - DAY).folder).glob("vtec/c.*")).write_bytes(b"damaged")
    ((day, maps),) = read_history(store, update).items()
    assert day == TODAY - 2 * DAY
    np.testing.assert_allclose(maps.vtec_tecu, maps_of(day, 3).vtec_tecu, atol=0.051)


def test_a_regional_update_is_held_against_the_stored_maps_of_its_region(tmp_path):
    earlier = make_regional(PACIFIC, TODAY - DAY)
    writer.publish(tmp_path / "gim.zarr", earlier, {})
    doubled = replace(
        earlier.regional, epochs=earlier.regional.epochs + 86400, vtec_tecu=2 * earlier.regional.vtec_tecu
    )
    update = replace(update_of(), days=(replace(make_regional(PACIFIC, TODAY), regional=doubled),))
    latest = assess(update, read_history(tmp_path / "gim.zarr", update)).latest
    assert latest.mean_deviation_percent == pytest.approx(100, abs=0.5)
    assert latest.content_gecu is None


def latest_json(conditions):
    return json.loads(live_files(conditions, ["a.INX.gz"])["latest.json"])


def test_latest_json_tells_measurement_from_forecast():
    told = latest_json(conditions_of(measured=1.5, forecast=1.0, roti=bubbles(11, 2.0)))
    times = [told[key] for key in ("data_end", "issued", "stale_after")]
    assert times == ["2020-01-10T12:00:00Z", "2020-01-10T12:20:00Z", "2020-01-10T14:20:00Z"]
    assert [hour["product_class"] for hour in told["hours"]] == ["live"] * 37 + ["forecast"] * 36
    assert told["latest"] == told["hours"][36]
    assert [told["latest"][key] for key in ("w_index", "max_tecu", "max_lon_deg")] == [3, 45, 0]
    assert (told["roti"]["max_tecu_min"], told["roti"]["irregular_cells"]) == (2, 3)
    assert [station["reports"] for station in told["stations"]] == [True, True, True, False]
    assert (told["files"], told["content_radius_km"]) == (["a.INX.gz"], 6821)


def test_what_is_not_known_is_null():
    told = latest_json(conditions_of(days=0, region=FIJI, roti=bubbles(11, 2.0)))
    assert told["roti"] is told["latest"]["w_index"] is told["latest"]["content_gecu"] is None
    assert latest_json(conditions_of(roti=bubbles(10, 2.0)))["roti"] is None  # older than the last hour
    assert latest_json(assess(replace(update_of(), data_end=NOON - 3 * DAY), {}))["latest"] is None


def test_the_storm_of_may_2024_is_intense_and_the_day_before_it_is_not(real_days):
    paths = sorted((real_days.parent / "series/2024").glob("*.INX.gz"))[:5]
    if not paths:
        pytest.skip("the IGS's maps are not at ../shared/data/series")
    maps = {date(2024, 5, 8) + n * DAY: parse_ionex(p.read_bytes(), p.name).maps for n, p in enumerate(paths)}
    update = update_of(datetime(2024, 5, 10, 22))
    conditions = assess(
        replace(update, days=tuple(replace(day, maps=maps[day.day]) for day in update.days)), maps
    )
    assert max(abs(hour.w_index) for hour in conditions.hours[:40]) == 2  # the shock came at 17:05
    assert conditions.latest.w_index == 4 and conditions.latest.mean_deviation_percent > 20
    after = conditions.at(update.data_end + timedelta(hours=18))
    assert after.w_index == -4 and after.mean_deviation_percent < -20
