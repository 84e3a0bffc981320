"""Solving a set of normal equations, and what the solution leaves unexplained."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ionocore.arrays import Floats, Ints
from ionocore.model.harmonics import SIZE
from ionocore.parallel import each
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.solve import design
from ionocore.solve.linalg import factorise, solve_factored
from ionocore.solve.network import Network, groups
from ionocore.solve.normals import Normals, node_shares
from ionocore.solve.prior import Prior
from ionocore.solve.receivers import bias_estimates
from ionocore.solve.rows import BiasEstimates

# A satellite that nothing ties to the others would make the matrix singular. This much weight, in 1 / ns^2 and as
# a share of its own, keeps it clear of the rounding errors and moves no other bias by a thousandth of a ns.
_LEAST_WEIGHT, _LEAST_SHARE = 1e-3, 1e-5


@dataclass(frozen=True)
class Fit:
    normals: Normals  # its matrix now holds the Cholesky factor
    solution: Floats
    whitening: sparse.csr_array  # of the prior

    @property
    def coefficients_tecu(self) -> Floats:
        return self.solution[self.normals.map].reshape(-1, SIZE)

    def biases(self, network: Network) -> BiasEstimates:
        receivers = [(part.unknowns, part.values_ns(self.solution)) for part in self.normals.receivers]
        return bias_estimates(network, self.solution[self.normals.satellites], receivers)


@dataclass(frozen=True)
class Residuals:
    """Observed minus computed slant TEC, as each arc's weighted mean and each sample's departure from it."""

    level_tecu: Floats
    shape_tecu: Floats
    vertical_tecu: Floats  # the map at each sample


def solve(normals: Normals, network: Network, prior: Prior) -> Fit:
    """Add the prior and the datum, each system's satellite biases summing to zero. This uses the normals up."""
    whitening = prior.whitening(normals)
    information = sparse.triu(whitening.T @ whitening, format="coo")
    normals.matrix[information.row, information.col] += information.data
    block = normals.matrix[normals.satellites, normals.satellites]
    block += np.triu(datum_matrix(network, block.diagonal()))
    factorise(normals.matrix)
    return Fit(normals, solve_factored(normals.matrix, normals.right), whitening)


def datum_matrix(network: Network, weight: Floats) -> Floats:
    """What to add to the satellites' normal equations, whose diagonal is ``weight``, so that they can be solved.

    Observations hold only sums of a satellite's and a receiver's bias. By convention, the satellite biases of
    each system and pair sum to zero. A satellite whose bias steps counts with its first part, so that the
    step moves no other satellite's value.
    """
    first_parts: dict[tuple[str, str], int] = {}
    for number in np.flatnonzero(weight > _LEAST_WEIGHT):
        first_parts.setdefault((network.satellites[number].prn, network.satellites[number].pair), int(number))
    counted = np.isin(np.arange(len(weight)), list(first_parts.values()))
    datum = np.array([" ".join(satellite.datum) for satellite in network.satellites])
    together = (datum[:, None] == datum) & counted[:, None] & counted
    matrix: Floats = together * max(weight.mean(), 1.0) + np.diag(_LEAST_WEIGHT + _LEAST_SHARE * weight)
    return matrix


def map_tecu(network: Network, coefficients_tecu: Floats) -> Floats:
    """The vertical TEC at each sample's pierce point, from the coefficients of evenly spaced nodes."""
    epochs = len(network.window.nodes_s(SAMPLE_S))
    at_epochs = (node_shares(len(coefficients_tecu), epochs) @ coefficients_tecu).astype(np.float32)
    vertical_tecu, unscaled = np.empty(len(network.arc)), np.ones(len(network.arc))

    def evaluate(samples: Ints) -> None:
        for some, table in design.harmonic_tables(samples, network.direction, unscaled, np.float32):
            vertical_tecu[some] = at_epochs[network.epoch[samples[0]]] @ table

    each(evaluate, groups(network.epoch))
    return vertical_tecu


def residuals(network: Network, weight: Floats, fit: Fit) -> Residuals:
    """Of any samples of the arcs that the fit was made from."""
    arc_ns = fit.biases(network).of_arcs_ns(network)
    vertical_tecu = map_tecu(network, fit.coefficients_tecu)
    residual_tecu = (
        network.slant_tecu - network.mapping * vertical_tecu - (network.tecu_per_ns * arc_ns)[network.arc]
    )
    level_tecu = network.per_arc(weight * residual_tecu) / network.per_arc(weight)
    return Residuals(level_tecu, residual_tecu - level_tecu[network.arc], vertical_tecu)
