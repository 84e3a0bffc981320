from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ionocore.extent import IGS_GRID, Grid, Window
from ionocore.shells.prior import Prior, magnetic_lat_deg, matern
from ionocore.shells.recipe import FINE, HEIGHTS_KM, LAYERED, Layer, Pattern
from tests.shells.made import POLE, WINDOW, ones


def alike(sigma, *lengths, **more):
    """A pattern with one sigma at all heights."""
    return Pattern((sigma,) * len(HEIGHTS_KM), *lengths, **more)


def covariances(pattern, node, layers=FINE.layers, window=WINDOW):
    """Of one (epoch, row, column) of the first shell with all nodes of each shell."""
    prior = Prior(replace(FINE, layers=layers, patterns=(pattern,)), window, POLE)
    scales = [ones(layer, window) for layer in layers]
    fields = [np.zeros_like(scale) for scale in scales]
    fields[0].T[node] = 1.0
    noise = prior.onto_noise([prior.onto_spectrum(k, fields[k], scales[k]) for k in range(len(layers))])
    return [prior.field(k, prior.spectra(noise), scale).T for k, scale in enumerate(scales)]


@pytest.mark.parametrize("recipe", [LAYERED, FINE], ids=["layers", "fine"])
def test_the_root_and_its_transpose_agree_and_the_fields_close_around_the_globe(recipe):
    rng, prior = np.random.default_rng(0), Prior(recipe, WINDOW, POLE)
    noise = rng.standard_normal(prior.size, np.float32)
    spectra, product, back = prior.spectra(noise), 0.0, []
    for shell, layer in enumerate(recipe.layers):
        scale = ones(layer) * rng.random((layer.grid.rows, 97), np.float32)
        field = prior.field(shell, spectra, scale)
        np.testing.assert_allclose(field[0], field[-1], atol=1e-3)
        other = field + rng.standard_normal(field.shape, np.float32)
        product += np.sum(field * other, dtype=float)
        back.append(prior.onto_spectrum(shell, other, scale))
    assert product == pytest.approx(noise @ prior.onto_noise(back), rel=1e-4)


def test_a_pattern_has_the_variance_and_the_correlations_that_it_states():
    # At 90 east the dip equator is level, and lies at 7 north: row 32 and column 54.
    (found,) = covariances(alike(4.0, 1500, 2500, 7200), (48, 32, 54))
    assert found[48, 32, 54] == pytest.approx(16.0, rel=0.05)
    found /= found[48, 32, 54]
    assert found[56, 32, 54] == pytest.approx(matern(1.0), abs=0.02)
    assert found[48, 28, 54] == pytest.approx(matern(1112 / 1500), abs=0.03)
    assert found[48, 32, 52] == pytest.approx(matern(1112 / 2500), abs=0.03)


def test_a_drifting_pattern_moves_west_with_the_sun_and_a_mirrored_one_crosses_the_equator():
    (found,) = covariances(alike(1.0, 800, 2000, 40000, drift=1.0, mirror=0.6), (48, 24, 54))
    assert found[52].max(axis=0).argmax() == 54 - 3  # 15 degrees in an hour
    assert found[48, 40, 54] / found[48, 24, 54] == pytest.approx(0.6, abs=0.1)


def test_a_pattern_with_opposite_signs_takes_from_one_shell_what_it_gives_to_another():
    lift, layers = (
        Pattern((-1.0, 0, 0, 0.5, 0, 0, 0), 1500, 2500, 7200),
        (Layer(230.0), Layer(450.0), Layer(680.0)),
    )
    low, middle, high = covariances(lift, (48, 32, 54), layers)
    np.testing.assert_allclose(high, -low / 2, atol=1e-5)
    assert low.max() > 0.9
    assert not middle.any()


def test_a_few_hours_over_a_region_have_the_covariance_that_the_day_over_the_globe_has_there():
    pattern = alike(2.0, 1500, 2500, 7200, drift=0.5)
    europe, morning = Grid(65.0, 30.0, -15.0, 40.0, 15, 12), Window(datetime(2020, 1, 1, 9), 4 * 3600)
    (found,) = covariances(pattern, (8, 6, 5), (Layer(450.0, europe),), morning)
    (whole,) = covariances(pattern, (44, 15, 38), (Layer(450.0, IGS_GRID),))
    np.testing.assert_allclose(found, whole[36:53, 9:24, 33:45], atol=0.05)


def test_magnetic_latitude_is_zero_where_the_reference_field_is_level():
    ppigrf = pytest.importorskip("ppigrf")
    lat, lon = np.arange(-20, 20, 0.25), np.arange(-177.0, 180, 11)
    upward, _, _ = ppigrf.igrf_gc(6821, 90 - lat[:, None], lon, datetime(2022, 1, 1))
    assert np.abs(magnetic_lat_deg(POLE, lat[np.abs(upward[0]).argmin(axis=0)], lon)).max() < 1.0
