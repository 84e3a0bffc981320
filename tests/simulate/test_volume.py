from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionocore.simulate.density import EDGES_KM, HEIGHTS_KM, content_table, mean_profile_tecu
from ionocore.simulate.geometry import direction, unit
from ionocore.simulate.ionosphere import hourly_maps, slant_tec
from ionocore.simulate.scenario import Scenario, StormFront, Volume

pytest.importorskip("PyIRI")

DAY = date(2024, 3, 20)
QUIET = Scenario(volume=Volume(grid_deg=9))
SMOOTH = Scenario(volume=Volume(grid_deg=9, wave_scale=0))


def rays(count):
    rng = np.random.default_rng(0)
    up = unit(rng.normal(size=(count, 3)))
    level = unit(np.cross(up, rng.normal(size=(count, 3))))
    elevation = np.radians(rng.uniform(5, 90, (count, 1)))
    return rng.uniform(0, 86400, count), 6371e3 * up, np.sin(elevation) * up + np.cos(elevation) * level


def test_a_ray_agrees_with_small_steps_through_scipys_interpolation():
    table = content_table(SMOOTH, DAY)
    ends = ((0, 86400), (0, len(HEIGHTS_KM) - 1), (-90, 90), (-180, 180))
    axes = [np.linspace(*pair, size) for pair, size in zip(ends, table.shape, strict=True)]
    per_km = RegularGridInterpolator(axes, table / np.diff(EDGES_KM)[:, None, None])
    steps_km = np.geomspace(50, 26_000, 20_000)
    for time_s, start_m, sight in zip(*rays(12), strict=True):
        x, y, z = (start_m / 1e3 + steps_km[:, None] * sight).T
        radius_km = np.sqrt(x * x + y * y + z * z)
        slab = np.searchsorted(EDGES_KM, radius_km - 6371) - 1
        inside = (slab >= 0) & (slab < len(HEIGHTS_KM))
        place = (time_s, slab * inside, np.degrees(np.arcsin(z / radius_km)), np.degrees(np.arctan2(y, x)))
        expected = np.trapezoid(per_km(place) * inside, steps_km)
        assert slant_tec(SMOOTH, DAY, time_s, start_m, sight) == pytest.approx(expected, rel=0.003)


def test_the_mean_is_as_asked_and_waves_ripple_it_by_a_few_per_cent():
    vtec = hourly_maps(QUIET, DAY).vtec_tecu
    mean = np.average(vtec[:7].mean(axis=(0, 2)), weights=np.cos(np.radians(GRID_LAT_DEG)))
    assert mean == pytest.approx(34, rel=0.02)
    assert vtec.min() > 0
    assert 0.005 < np.std(vtec / hourly_maps(SMOOTH, DAY).vtec_tecu) < 0.04


def test_a_thin_shell_of_the_same_vertical_tec_misses_the_rays_by_some_per_cent():
    shell = Scenario(maps=hourly_maps(SMOOTH, DAY))
    assert 0.02 < np.std(slant_tec(shell, DAY, *rays(3000)) / slant_tec(SMOOTH, DAY, *rays(3000))) < 0.15


def test_a_storm_keeps_to_its_hours_and_its_front_stands_where_it_was_put():
    stormy = Scenario(volume=replace(SMOOTH.volume, stormy=True))
    quiet, storm = (hourly_maps(scenario, DAY).vtec_tecu for scenario in (SMOOTH, stormy))
    np.testing.assert_allclose(storm[:6], quiet[:6], rtol=1e-5)
    assert (storm[15] / quiet[15]).min() < 0.7 and (storm[15] / quiet[15]).max() > 1.3
    front = StormFront(lat_deg=45, lon_deg=0, start_h=8, end_h=16)
    added = hourly_maps(replace(SMOOTH, storm=front), DAY).vtec_tecu - quiet
    assert added[12, GRID_LAT_DEG == 45, GRID_LON_DEG == 0] == pytest.approx(20, rel=0.01)


def test_a_ray_without_a_direction_has_no_value():
    assert np.isnan(slant_tec(QUIET, DAY, np.zeros(1), 6371e3 * direction(0, 0), np.full(3, np.nan)))


def test_the_profile_peaks_where_asked_and_a_thick_topside_holds_more():
    def profile(**choices):
        tecu = mean_profile_tecu(Scenario(volume=Volume(grid_deg=9, **choices)), DAY)
        return HEIGHTS_KM[np.argmax(tecu / np.diff(EDGES_KM))], tecu[HEIGHTS_KM > 700].sum(), tecu.sum()

    thin, thick = profile(peak_height_km=450), profile(peak_height_km=450, topside_scale=1.6)
    assert thin[0] == pytest.approx(450, abs=45)
    assert thick[1] > 1.2 * thin[1]
    assert thick[2] == pytest.approx(34, rel=0.1)


@pytest.mark.parametrize("choice", [{"peak_height_km": 100}, {"topside_scale": 0}])
def test_an_impossible_profile_is_refused(choice):
    with pytest.raises(ValueError, match=next(iter(choice))):
        Volume(**choice)
