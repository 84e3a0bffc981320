"""The biases, fitted again to the arcs' levels once a better model of the slant TEC is known."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ionocore.arrays import Floats
from ionocore.products import Bias, Solution
from ionocore.solve.fit import datum_matrix
from ionocore.solve.network import Network
from ionocore.solve.receivers import bias_estimates, receiver_unknowns
from ionocore.solve.rows import BiasEstimates, bias_rows
from ionocore.solve.weights import CHANNEL_SLOPE_SIGMA_NS, level_variances_tecu2

_ROUNDS = 4
_OUTLIER_SIGMAS = 2.0  # a level that misses by more than this loses weight in proportion (Huber 1964)


def refit_biases(
    solution: Solution, network: Network, model_tecu: Floats
) -> tuple[tuple[Bias, ...], tuple[Bias, ...]]:
    """The solution's ``biases`` and ``further_biases``, row for row, with new values and sigmas.

    ``network`` holds the observations that the solution was made from, and ``model_tecu`` is the model's slant
    TEC for each of its samples. The rows with a ``source`` were not estimated by the solve, and stay as they are.
    """
    # The code was levelled with these weights, and the model too is best on steep rays.
    weight = np.sin(network.elevation_rad) ** 2
    level_tecu = network.per_arc(weight * (network.slant_tecu - model_tecu)) / network.per_arc(weight)
    has_slopes = any(bias.prn and bias.station for bias in solution.further_biases)
    slope_sigma_ns = CHANNEL_SLOPE_SIGMA_NS if has_slopes else 0.0

    estimates = _fitted(network, level_tecu, 1 / (1 + network.level_sigma_tecu**2), slope_sigma_ns)
    for _ in range(_ROUNDS):
        left_tecu = level_tecu - network.tecu_per_ns * estimates.of_arcs_ns(network)
        variance_tecu2 = (
            level_variances_tecu2(network, left_tecu)[network.receiver] + network.level_sigma_tecu**2
        )
        excess = np.maximum(np.abs(left_tecu) / np.sqrt(variance_tecu2) / _OUTLIER_SIGMAS, 1.0)
        estimates = _fitted(network, level_tecu, 1 / (variance_tecu2 * excess), slope_sigma_ns)

    rows = bias_rows(network, estimates)
    refitted = {_name(row): row for row in (*rows.main, *rows.further)}

    def renewed(bias: Bias) -> Bias:
        row = bias if bias.source else refitted[_name(bias)]
        return replace(bias, value_ns=row.value_ns, sigma_ns=row.sigma_ns)

    return tuple(map(renewed, solution.biases)), tuple(map(renewed, solution.further_biases))


def _name(bias: Bias) -> tuple[str, str, str, str, int]:
    return bias.system, bias.pair, bias.prn, bias.station, bias.start_s


def _fitted(network: Network, level_tecu: Floats, weight: Floats, slope_sigma_ns: float) -> BiasEstimates:
    """Weighted least squares. The receivers' unknowns are independent of one another, and are eliminated."""
    receivers = receiver_unknowns(network, weight, slope_sigma_ns)
    satellites = network.satellite_partials()
    weighted = sparse.diags_array(weight) @ satellites
    cross = (receivers.partials.T @ weighted).toarray()
    gain = cross / receivers.weight[:, None]
    own_ns = receivers.partials.T @ (weight * level_tecu) / receivers.weight
    matrix = (satellites.T @ weighted).toarray() - cross.T @ gain
    covariance = np.linalg.inv(matrix + datum_matrix(network, matrix.diagonal()))
    satellites_ns = covariance @ (weighted.T @ level_tecu - cross.T @ own_ns)
    estimates = bias_estimates(network, satellites_ns, [(receivers, own_ns - gain @ satellites_ns)])
    variances_ns2 = 1 / receivers.weight + np.sum(gain @ covariance * gain, axis=1)
    estimates.sigma_ns[: len(satellites_ns)] = np.sqrt(covariance.diagonal())
    estimates.sigma_ns[len(satellites_ns) + receivers.biased] = np.sqrt(
        variances_ns2[: len(receivers.biased)]
    )
    return estimates
