from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

from ionocore.extent import Grid
from ionocore.model.geometry import crossings
from ionocore.model.rays import correction_tecu
from ionocore.products import Shell
from ionocore.shells.drifts import Drifts, drift_findings
from ionocore.shells.fit import Fit, Projection, Weights, bent, fit_contents
from ionocore.shells.prior import Prior
from ionocore.shells.recipe import FINE, STEP_S, Layer, Pattern
from ionocore.shells.sights import crowding, roughness_tecu2
from tests.shells.made import POLE, WINDOW, make_rays, ones

LAYERS = tuple(Layer(km, Grid(rows=19, columns=19)) for km in (330.0, 2500.0))
PATTERNS = (
    Pattern((0, 1.0, 0, 0, 0, 0.3, 0), 2000, 4000, 20000, 0.3),
    Pattern((0, 0, 0, 0, 0, 1.0, 0), 4000, 6000, 40000),
)
RAYS = make_rays([(50, 179), (86, 10), (-5, -60)], arcs_each=4)  # over the date line, a pole and the equator
COUNT = len(RAYS.arc)


def fit_of(rays, drifts=None):
    prior = Prior(replace(FINE, layers=LAYERS, patterns=PATTERNS), WINDOW, POLE)
    return Fit(prior, list(map(ones, LAYERS)), [Projection(layer, WINDOW, rays) for layer in LAYERS], drifts)


@pytest.fixture(scope="module")
def fit():
    return fit_of(RAYS, Drifts.of(WINDOW, RAYS, np.zeros(COUNT), 10.0))


def test_the_fit_reads_a_shell_as_a_user_of_the_archive_does():
    layer, epochs = LAYERS[0], WINDOW.epochs(STEP_S)
    values = np.random.default_rng(0).standard_normal(ones(layer).shape, np.float32)
    shell = Shell(layer.height_km, epochs, layer.grid.lat_deg, layer.grid.lon_deg, values.T.copy())
    lat, lon, obliquity = crossings(RAYS.start_m, RAYS.sight)(layer.height_km)
    expected = obliquity * correction_tecu(shell, epochs[0] + RAYS.time_s.astype(int), lat, lon)
    np.testing.assert_allclose(Projection(layer, WINDOW, RAYS).slant_tecu(values), expected, atol=1e-3)


@pytest.mark.parametrize(("level_variance", "memory"), [(1e7, 0.7), (0.5, 0.0), (0.5, 0.7)])
def test_conjugate_gradients_reach_the_gaussian_process_mean_that_scipy_solves_for(
    fit, level_variance, memory
):
    rng = np.random.default_rng(1)
    residual, sigma = rng.normal(size=COUNT) + rng.normal(0, 3, 12)[RAYS.arc], rng.uniform(0.5, 1, COUNT)
    signal = np.array([fit.slant_tecu(fit.transposed(one)) for one in np.eye(COUNT, dtype=np.float32)], float)
    along = np.outer(sigma, sigma) * scipy.linalg.toeplitz(memory ** np.arange(COUNT))
    noise = (along + level_variance) * (RAYS.arc[:, None] == RAYS.arc)
    expected = signal @ scipy.linalg.solve(signal + noise, residual)
    weights = Weights(RAYS.arc, sigma**-2, memory, 1 / level_variance)
    for start in (None, fit.solve(residual, weights, 3)):
        np.testing.assert_allclose(
            fit.slant_tecu(fit.solve(residual, weights, 300, start)), expected, atol=0.02
        )


def test_constants_of_arcs_and_rays_without_weight_change_nothing(fit):
    rng = np.random.default_rng(2)
    residual, weight = rng.normal(size=COUNT), (RAYS.station != 1).astype(float)
    other = residual + rng.normal(0, 50, 12)[RAYS.arc] + (1 - weight) * rng.normal(0, 50, COUNT)
    weights = Weights(RAYS.arc, weight, 0.5)
    first, second = (fit.slant_tecu(fit.solve(values, weights, 100)) for values in (residual, other))
    assert first.std() > 0.05
    np.testing.assert_allclose(first, second, atol=0.01)
    assert not fit.solve(np.zeros(COUNT), weights, 10).any()


def test_a_content_is_the_plain_sum_until_it_nears_zero_and_has_the_slope_that_it_states():
    change = np.linspace(-50, 5, 5501)
    content, slope = bent(np.full_like(change, 2.0), change)
    assert content.min() > 0
    np.testing.assert_allclose(content[change > -1], 2 + change[change > -1])
    np.testing.assert_allclose(np.gradient(content, change), slope, atol=0.02)


def test_rays_that_ask_for_negative_tec_get_positive_contents():
    fit, backgrounds = fit_of(RAYS), list(map(ones, LAYERS))
    slant_tecu, weights = (
        -3 * fit.projections[0].slant_tecu(backgrounds[0]),
        Weights(RAYS.arc, np.ones(COUNT), 0.0, 1e3),
    )
    straight = fit.fields_tecu(fit.solve(slant_tecu, weights, 30))
    assert (backgrounds[0] + straight[0]).min() < 0
    contents = fit_contents(fit, backgrounds, slant_tecu, weights, (10, 10, 10)).contents_tecu
    assert 0 < min(content.min() for content in contents) < 0.2


@pytest.mark.parametrize(
    "drift_tecu",
    [
        lambda hour: 8 * np.sin(hour * np.pi / 12),
        lambda hour: 4 * np.sin(hour * np.pi / 2),
        lambda hour: 3 * hour,
    ],
    ids=["daily swing", "quick swing", "ramp"],
)
def test_a_drift_is_found_at_its_own_station_and_leaves_the_rays_alone(drift_tecu):
    rays, rng = make_rays([(50, 10), (45, 20), (-25, 130)], arcs_each=70), np.random.default_rng(4)
    fit, backgrounds = fit_of(rays), [8 * ones(layer) for layer in LAYERS]

    def along(contents):
        return sum(map(Projection.slant_tecu, fit.projections, contents))

    true_tecu = along(np.add(backgrounds, fit.fields_tecu(rng.standard_normal(fit.size, np.float32))))
    observed_tecu = true_tecu + (rays.station == 2) * drift_tecu(rays.time_s / 3600)
    fit = replace(fit, drifts=Drifts.of(WINDOW, rays, observed_tecu - along(backgrounds), 10.0))
    state = fit_contents(
        fit, backgrounds, observed_tecu, Weights(rays.arc, np.full(len(rays.arc), 10.0), 0.0), (40,) * 4
    )
    (finding,) = drift_findings(
        ["WTZR", "BUCU", "ALIC"], state.drifts.rms_tecu(state.drift_noise), np.full(3, 10.0)
    )
    assert (finding.subject, finding.kind) == ("ALIC", "bias_drift")
    assert np.std((along(state.contents_tecu) - true_tecu)[rays.station == 2]) < 1.0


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
