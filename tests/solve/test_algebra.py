"""The tuned algebra against plain dense least squares, in which nothing is eliminated."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from ionocore.extent import Window
from ionocore.model.frames import frame_pole
from ionocore.model.harmonics import SIZE, basis
from ionocore.solve.fit import residuals, solve
from ionocore.solve.gridding import nearest_non_negative
from ionocore.solve.network import build_network
from ionocore.solve.normals import Normals, Weights, node_shares
from ionocore.solve.prior import EstimatedPrior
from ionocore.solve.reduction import posterior
from ionocore.solve.stack import informed
from tests.solve.conftest import DAY

STEP_S = 8 * 3600
NODES = 4
POLE = frame_pole("geomagnetic", DAY)


def problem(arcs, stations):
    network = build_network(arcs.products.window, arcs.stations[stations], arcs.published, POLE, 506.7, 1800)
    random = np.random.default_rng(1)
    return network, Weights(
        random.uniform(0.2, 2, len(network.arc)), random.uniform(0.5, 4, len(network.receiver)), 0.3
    )


@pytest.fixture(scope="module")
def small(simulated_arcs):
    return problem(simulated_arcs, slice(0, None, 15))


def accumulated(network, weights, step_s=STEP_S, spare=0):
    normals = Normals(Window.of_day(DAY), step_s, len(network.satellites), spare)
    normals.add(network, weights)
    return normals


def dense(network, weights):
    """Normal equations for the map, satellites, receivers, GLONASS slopes and every arc's level."""
    arc, hats = network.arc, np.maximum(1 - np.abs(network.place(STEP_S)[:, None] - np.arange(NODES)), 0)
    field = hats[:, :, None] * (basis(network.direction.astype(float)) * network.mapping[:, None])[:, None]
    per_ns = network.tecu_per_ns[arc, None]
    receivers = per_ns * np.eye(len(network.receivers))[network.receiver[arc]]
    slopes = receivers * network.channel[arc, None]
    satellites = per_ns * np.eye(len(network.satellites))[network.satellite[arc]]
    design = np.hstack([field.reshape(len(arc), -1), satellites, receivers, slopes, np.eye(arc[-1] + 1)[arc]])
    priors = [np.full(slopes.shape[1], weights.channel_slope_sigma_ns**-2), 1 / weights.level_variance_tecu2]
    prior = np.concatenate([np.zeros(design.shape[1] - sum(map(len, priors))), *priors])
    return design.T * weights.sample @ design + np.diag(prior), design.T * weights.sample @ network.slant_tecu


def test_the_normal_equations_equal_the_dense_ones_reduced(small):
    normals, (matrix, right) = accumulated(*small), dense(*small)
    kept = len(normals.right)
    elimination = matrix[:kept, kept:] @ np.linalg.inv(matrix[kept:, kept:])
    expected = matrix[:kept, :kept] - elimination @ matrix[kept:, :kept]
    np.testing.assert_allclose(normals.matrix, np.triu(expected), atol=1e-8 * expected.max())
    np.testing.assert_allclose(
        normals.right, right[:kept] - elimination @ right[kept:], atol=1e-8 * right.max()
    )


def test_receivers_may_be_added_in_any_groups(small):
    network, weights = small
    normals = Normals(Window.of_day(DAY), STEP_S, len(network.satellites), 0)
    for system in "RG":
        samples = (network.system == system)[network.arc]
        normals.add(network.of_samples(samples), weights.of_samples(network, samples))
    np.testing.assert_allclose(normals.matrix, accumulated(*small).matrix, atol=1e-8)


def test_coarsened_equations_equal_those_made_with_fewer_nodes(small):
    coarse, direct = accumulated(*small, STEP_S // 2, spare=3).coarsened(STEP_S), accumulated(*small, spare=3)
    np.testing.assert_allclose(coarse.matrix, direct.matrix, atol=1e-8)
    np.testing.assert_allclose(coarse.right, direct.right, atol=1e-7)


def test_the_datum_the_residuals_and_the_covariances(small):
    network, weights = small
    weights = replace(weights, channel_slope_sigma_ns=1e-6)
    prior = EstimatedPrior.usual(Window.of_day(DAY), POLE, True)
    normals = accumulated(network, weights, spare=prior.spare)
    whitening, kept = prior.whitening(normals).toarray(), normals.satellites.stop
    fit = solve(normals, network, prior)
    left = residuals(network, weights.sample, fit)
    errors = posterior(fit, network, prior)

    matrix, right = dense(network, weights)
    matrix, right = block_diag(matrix, np.zeros((prior.spare,) * 2)), np.append(right, np.zeros(prior.spare))
    ours = np.r_[:kept, -prior.spare : 0]
    matrix[np.ix_(ours, ours)] += whitening.T @ whitening
    datum = np.zeros((2, len(right)))
    datum[:, normals.satellites] = [[s.system == system for s in network.satellites] for system in "GR"]
    covariance = np.linalg.inv(np.block([[matrix, datum.T], [datum, np.zeros((2, 2))]]))[:-2, :-2]
    expected = covariance @ right

    biases = slice(normals.map.stop, kept + len(network.receivers))
    np.testing.assert_allclose(fit.solution, expected[ours], atol=5e-4)
    np.testing.assert_allclose(fit.biases(network).value_ns, expected[biases], atol=5e-4)
    np.testing.assert_allclose(errors.bias_variance_ns2, covariance.diagonal()[biases], rtol=0.01)
    hour = np.kron(node_shares(NODES, 25)[11], np.eye(SIZE))
    at_hour = hour @ covariance[normals.map, normals.map] @ hour.T
    np.testing.assert_allclose(errors.hourly_covariance[11], at_hour, atol=1e-3 * at_hour.max())
    total = network.per_arc(weights.sample)
    shrunk_tecu = left.level_tecu * total / (total + 1 / weights.level_variance_tecu2)
    np.testing.assert_allclose(shrunk_tecu, expected[-prior.spare - len(total) : -prior.spare], atol=1e-3)


def test_stacking_equals_solving_two_days_together(simulated_arcs):
    days = []
    for offset, stations in enumerate((slice(0, None, 15), slice(7, None, 15))):
        network, weights = problem(simulated_arcs, stations)
        prior = EstimatedPrior.usual(Window.of_day(DAY + timedelta(days=offset)), POLE, True)
        fit = solve(accumulated(network, weights, spare=prior.spare), network, prior)
        information = fit.normals.matrix.T @ fit.normals.matrix
        days.append(
            (information, fit.normals.right, fit.solution, posterior(fit, network, prior).shared, prior)
        )
    (first, first_right, alone, shared, prior), (second, second_right, _, later, later_prior) = days

    # The second day's first node and constants are the first day's last node and constants.
    size, spare = len(first), prior.spare
    common = np.r_[(NODES - 1) * SIZE : NODES * SIZE, size - spare : size]
    index = np.r_[common[:SIZE], size : size + len(second) - SIZE - spare, common[SIZE:]]
    matrix, right = np.zeros((index.max() + 1,) * 2), np.zeros(index.max() + 1)
    matrix[:size, :size], right[:size] = first, first_right
    matrix[np.ix_(index, index)] += second
    right[index] += second_right
    ends = (np.r_[SIZE : 2 * SIZE + spare], np.r_[:SIZE, 2 * SIZE : 2 * SIZE + spare])
    for one, end in zip((prior, later_prior), ends, strict=True):  # so that their prior counts once
        matrix[np.ix_(common, common)] -= np.linalg.inv(one.shared_covariance()[np.ix_(end, end)]) / 2
    together = np.linalg.solve(matrix, right)[: NODES * SIZE]

    stacked = (
        alone[: NODES * SIZE] + (shared.map_gain @ (informed(shared, {1: later}).mean - shared.mean)).ravel()
    )
    assert np.abs(together - alone[: NODES * SIZE]).max() > 0.1
    np.testing.assert_allclose(stacked, together, atol=2e-3)


def test_the_priors_two_forms_agree():
    prior = EstimatedPrior.usual(Window.of_day(DAY), POLE, True)
    whitening = prior.whitening(Normals(Window.of_day(DAY), STEP_S, 0, prior.spare)).toarray()
    shared = np.r_[:SIZE, (NODES - 1) * SIZE : len(whitening)]
    covariance = np.linalg.inv(whitening.T @ whitening)[np.ix_(shared, shared)]
    np.testing.assert_allclose(covariance, prior.shared_covariance(), atol=1e-6)


def test_the_constraint_finds_scipys_optimum():
    random = np.random.default_rng(2)
    rows, start, root = random.normal(size=(40, 6)), random.normal(size=6), random.normal(size=(6, 12))
    rows[:, 0], weight = 1.0, np.linalg.inv(root @ root.T)
    expected = minimize(
        lambda x: (x - start) @ weight @ (x - start),
        np.eye(6)[0],
        constraints={"type": "ineq", "fun": lambda x: rows @ x},
        tol=1e-12,
    ).x
    assert (rows @ start).min() < 0
    np.testing.assert_allclose(nearest_non_negative(start, root @ root.T, rows), expected, atol=1e-3)
