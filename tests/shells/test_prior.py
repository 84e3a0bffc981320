from datetime import datetime

import numpy as np
import pytest

from ionocore.extent import Grid, Window
from ionocore.shells.prior import ShellPrior, magnetic_lat_deg, matern
from ionocore.shells.recipe import FINE, LAYERED, Layer, Pattern
from tests.shells.made import POLE, make_maps

LEVEL_TECU = np.full((97, 71, 73), 10.0)


def covariance(pattern, node, vtec_tecu=LEVEL_TECU):
    """Of one (epoch, row, column) with all others."""
    prior, one = (
        ShellPrior(Layer(450.0, (pattern,)), POLE, make_maps(vtec_tecu)),
        np.zeros((97, 71, 73), np.float32),
    )
    one[node] = 1.0
    return prior.field_tecu(prior.transposed(one.reshape(97, -1))).reshape(one.shape)


@pytest.mark.parametrize("layer", [*LAYERED.layers, *FINE.layers], ids=lambda layer: str(layer.height_km))
def test_the_root_and_its_transpose_agree_and_the_field_closes_around_the_globe(layer):
    rng = np.random.default_rng(0)
    prior = ShellPrior(layer, POLE, make_maps(rng.uniform(0, 50, (97, 71, 1))))
    noise = rng.standard_normal(prior.size, np.float32)
    field = prior.field_tecu(noise)
    other = field + rng.standard_normal(field.shape, np.float32)
    assert np.sum(field * other, dtype=float) == pytest.approx(noise @ prior.transposed(other), rel=1e-4)
    grid = field.reshape(97, layer.grid.rows, layer.grid.columns)
    np.testing.assert_allclose(grid[..., 0], grid[..., -1], atol=1e-3)


def test_a_pattern_has_the_variance_and_the_correlations_that_it_states():
    # At 90 east the dip equator is level, and lies at 7 north: row 32 and column 54.
    found = covariance(Pattern(2.0, 1.0, 1500, 2500, 7200), (48, 32, 54), 2 * LEVEL_TECU)
    assert found[48, 32, 54] == pytest.approx(16.0, rel=0.05)
    found /= found[48, 32, 54]
    assert found[56, 32, 54] == pytest.approx(matern(1.0), abs=0.02)
    assert found[48, 28, 54] == pytest.approx(matern(1112 / 1500), abs=0.03)
    assert found[48, 32, 52] == pytest.approx(matern(1112 / 2500), abs=0.03)


def test_a_drifting_pattern_moves_west_with_the_sun_and_a_mirrored_one_crosses_the_equator():
    found = covariance(Pattern(1.0, 0.0, 800, 2000, 40000, drift=1.0, mirror=0.6), (48, 24, 54))
    assert found[52].max(axis=0).argmax() == 54 - 3  # 15 degrees in an hour
    assert found[48, 40, 54] / found[48, 24, 54] == pytest.approx(0.6, abs=0.1)


def test_a_few_hours_over_a_region_have_the_covariance_that_the_day_over_the_globe_has_there():
    pattern = Pattern(2.0, 1.0, 1500, 2500, 7200, drift=0.5)
    europe, morning = Grid(65.0, 30.0, -15.0, 40.0, 15, 12), Window(datetime(2020, 1, 1, 9), 4 * 3600)
    prior = ShellPrior(Layer(450.0, (pattern,), europe), POLE, make_maps(10.0, morning))
    one = np.zeros((17, 15, 12), np.float32)
    one[8, 6, 5] = 1.0
    found = prior.field_tecu(prior.transposed(one.reshape(17, -1))).reshape(one.shape)
    np.testing.assert_allclose(found, covariance(pattern, (44, 15, 38))[36:53, 9:24, 33:45], atol=0.05)


def test_magnetic_latitude_is_zero_where_the_reference_field_is_level():
    ppigrf = pytest.importorskip("ppigrf")
    lat, lon = np.arange(-20, 20, 0.25), np.arange(-177.0, 180, 11)
    upward, _, _ = ppigrf.igrf_gc(6821, 90 - lat[:, None], lon, datetime(2022, 1, 1))
    assert np.abs(magnetic_lat_deg(POLE, lat[np.abs(upward[0]).argmin(axis=0)], lon)).max() < 1.0
