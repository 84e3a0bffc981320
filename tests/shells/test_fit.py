import numpy as np
import pytest
import scipy.linalg

from ionocore.extent import Grid
from ionocore.model.rays import correction_tecu, crossings
from ionocore.products import Shell
from ionocore.shells.fit import Fit, Projection
from ionocore.shells.prior import ShellPrior
from ionocore.shells.recipe import STEP_S, Layer, Pattern
from ionocore.shells.sights import crowding, roughness_tecu2
from tests.shells.made import POLE, WINDOW, make_maps, make_rays

LAYERS = [
    Layer(km, (Pattern(1.0, 1.0, 2000, 4000, 20000, 0.3),), Grid(rows=36, columns=37))
    for km in (300.0, 3000.0)
]
RAYS = make_rays([(50, 179), (86, 10), (-5, -60)], arcs_each=4)  # over the date line, a pole and the equator
COUNT = len(RAYS.arc)


@pytest.fixture(scope="module")
def fit():
    priors = [ShellPrior(layer, POLE, make_maps(10.0)) for layer in LAYERS]
    return Fit(priors, [Projection(layer, WINDOW, RAYS) for layer in LAYERS], RAYS.arc)


def test_the_fit_reads_a_shell_as_a_user_of_the_archive_does():
    layer, midnight = LAYERS[0], np.datetime64("2020-01-01", "s")
    values = np.random.default_rng(0).standard_normal((97, 36, 37), np.float32)
    shell = Shell(layer.height_km, WINDOW.epochs(STEP_S), layer.grid.lat_deg, layer.grid.lon_deg, values)
    lat, lon, obliquity = crossings(RAYS.start_m, RAYS.sight)(layer.height_km)
    expected = obliquity * correction_tecu(shell, midnight + RAYS.time_s.astype(int), lat, lon)
    np.testing.assert_allclose(Projection(layer, WINDOW, RAYS).slant_tecu(values), expected, atol=1e-3)


@pytest.mark.parametrize("level_variance", [1e7, 0.5])
def test_conjugate_gradients_reach_the_gaussian_process_mean_that_scipy_solves_for(fit, level_variance):
    rng = np.random.default_rng(1)
    residual, variance = rng.normal(size=COUNT) + rng.normal(0, 3, 12)[RAYS.arc], rng.uniform(0.2, 1, COUNT)
    signal = np.array([fit.slant_tecu(fit.transposed(one)) for one in np.eye(COUNT, dtype=np.float32)], float)
    noise = np.diag(variance) + level_variance * (RAYS.arc[:, None] == RAYS.arc)
    expected = signal @ scipy.linalg.solve(signal + noise, residual)
    begun = fit.solve(residual, 1 / variance, 3, None, 1 / level_variance)
    for start in (None, begun):
        found = fit.slant_tecu(fit.solve(residual, 1 / variance, 300, start, 1 / level_variance))
        np.testing.assert_allclose(found, expected, atol=0.02)


def test_constants_of_arcs_and_rays_without_weight_change_nothing(fit):
    rng = np.random.default_rng(2)
    residual, weight = rng.normal(size=COUNT), (RAYS.station != 1).astype(float)
    other = residual + rng.normal(0, 50, 12)[RAYS.arc] + (1 - weight) * rng.normal(0, 50, COUNT)
    first, second = (fit.slant_tecu(fit.solve(values, weight, 100)) for values in (residual, other))
    assert first.std() > 0.05
    np.testing.assert_allclose(first, second, atol=0.01)
    assert not fit.solve(np.zeros(COUNT), weight, 10).any()


def test_roughness_is_the_variance_of_quick_changes_at_that_station_and_time():
    rays, rng = make_rays([(0, 0), (0, 90)], arcs_each=200), np.random.default_rng(3)
    smooth = rng.normal(0, 50, 400)[rays.arc] + rng.normal(0, 1e-3, 400)[rays.arc] * rays.time_s
    bubbles = (rays.station == 1) & (rays.time_s > 43200)
    found = roughness_tecu2(WINDOW, rays, smooth + bubbles * rng.normal(0, 2, len(smooth)))
    assert found[bubbles & (rays.time_s > 48000)].mean() == pytest.approx(4.0, rel=0.2)
    assert found[(rays.station == 0) | (rays.time_s < 40000)].max() < 1e-6


def test_two_stations_at_one_site_are_twice_as_crowded_as_one_alone():
    rays = make_rays([(0, 0), (0, 0.001), (40, 90)], arcs_each=96)
    np.testing.assert_allclose(crowding(WINDOW, rays), np.array([2.0, 2.0, 1.0])[rays.station], rtol=1e-3)
