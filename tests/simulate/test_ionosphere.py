from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.special import sph_harm_y

from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionocore.simulate.geometry import direction
from ionocore.simulate.ionosphere import hourly_maps, vertical_tec
from ionocore.simulate.scenario import Scenario, StormFront

DAY = date(2020, 1, 1)
QUIET = hourly_maps(Scenario(), DAY)


@pytest.mark.parametrize(("day", "level_tecu"), [(DAY, 10.0), (date(2024, 3, 20), 35.0)])
def test_level_is_the_global_mean_and_the_peak_is_in_the_afternoon(day, level_tecu):
    vtec = hourly_maps(Scenario(level_tecu=level_tecu), day).vtec_tecu
    mean = np.average(vtec.mean(axis=(0, 2)), weights=np.cos(np.radians(GRID_LAT_DEG)))
    assert mean == pytest.approx(level_tecu, rel=0.15)
    assert vtec.min() > 0.2 * level_tecu
    local_h = (np.arange(25) + GRID_LON_DEG[vtec.max(axis=1).argmax(axis=1)] / 15) % 24
    assert np.all((local_h > 13.5) & (local_h < 16))


def test_days_join_at_midnight_and_do_not_repeat():
    following = hourly_maps(Scenario(), DAY + timedelta(days=1)).vtec_tecu
    np.testing.assert_allclose(QUIET.vtec_tecu[24], following[0], atol=1e-9)
    assert np.abs(following - QUIET.vtec_tecu).max() > 1


def test_degree_15_holds_the_field_closely_but_not_exactly():
    lat, lon = np.radians(np.meshgrid(GRID_LAT_DEG, GRID_LON_DEG, indexing="ij")).reshape(2, -1)
    terms = [sph_harm_y(n, m, np.pi / 2 - lat, lon) for n in range(16) for m in range(n + 1)]
    basis = np.column_stack([term.real for term in terms] + [term.imag for term in terms if term.imag.any()])
    values = QUIET.vtec_tecu.reshape(25, -1).T
    residual = values - basis @ np.linalg.lstsq(basis, values)[0]
    assert 0.005 < residual.std() < 0.3


def test_given_maps_move_to_the_day_and_turn_with_the_sun():
    sun_fixed = np.stack([np.roll(QUIET.vtec_tecu[0, :, :72], -3 * hour, axis=1) for hour in range(25)])
    sun_fixed = np.concatenate([sun_fixed, sun_fixed[..., :1]], axis=2)
    odd_hours = replace(QUIET, epochs=QUIET.epochs[1::2], vtec_tecu=sun_fixed[1::2])
    moved = hourly_maps(Scenario(maps=odd_hours), date(2024, 2, 4))
    assert moved.epochs[0] == np.datetime64("2024-02-04")
    np.testing.assert_allclose(moved.vtec_tecu, sun_fixed, atol=1e-9)


def test_given_maps_are_bilinear_between_nodes():
    middle = vertical_tec(Scenario(maps=QUIET), DAY, np.array([3600.0]), direction(86.25, -177.5))
    assert middle == pytest.approx(QUIET.vtec_tecu[1, :2, :2].mean())


def test_maps_with_a_hole_are_refused():
    with pytest.raises(ValueError, match="missing node"):
        Scenario(maps=replace(QUIET, vtec_tecu=np.where(QUIET.vtec_tecu > 30, np.nan, QUIET.vtec_tecu)))


def test_storm_front_keeps_to_its_place_and_hours_and_moves_south():
    storm = StormFront(lat_deg=50, lon_deg=10, start_h=10, end_h=18, amplitude_tecu=20, heading_deg=180)
    added = hourly_maps(Scenario(storm=storm), DAY).vtec_tecu - QUIET.vtec_tecu
    assert added[14, GRID_LAT_DEG == 50, GRID_LON_DEG == 10] == pytest.approx(20)
    assert np.abs(added[np.r_[:11, 18:25]]).max() < 1e-9
    assert np.abs(added[:, :, np.abs(GRID_LON_DEG) > 150]).max() < 1e-9
    crest_deg = GRID_LAT_DEG[added[[12, 14, 16]][:, :, GRID_LON_DEG == 10].argmax(axis=1).ravel()]
    assert crest_deg.tolist() == [55, 50, 45]
