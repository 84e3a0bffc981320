"""Solving a set of normal equations, and what the solution leaves unexplained."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ionocore.arrays import Floats
from ionocore.model.harmonics import SIZE
from ionocore.parallel import each, pieces
from ionocore.solve import design
from ionocore.solve.linalg import factorise, solve_factored
from ionocore.solve.network import Network
from ionocore.solve.normals import Normals
from ionocore.solve.prior import Prior
from ionocore.solve.receivers import bias_estimates
from ionocore.solve.rows import BiasEstimates

# This keeps a satellite that nothing ties to the others from making the matrix singular.
_LOOSE_BIAS_SIGMA_NS = 1e4
_SAMPLES_PER_PIECE = 20_000


@dataclass(frozen=True)
class Fit:
    normals: Normals  # its matrix now holds the Cholesky factor
    solution: Floats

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
    return Fit(normals, solve_factored(normals.matrix, normals.right))


def datum_matrix(network: Network, weight: Floats) -> Floats:
    """What to add to the satellites' normal equations, whose diagonal is ``weight``, so that they can be solved.

    Observations hold only sums of a satellite's and a receiver's bias. By convention, the satellite biases of
    each system and pair sum to zero. A satellite whose bias steps counts with its first part, so that the
    step moves no other satellite's value.
    """
    first_parts: dict[tuple[str, str], int] = {}
    for number in np.flatnonzero(weight > 1e-9):
        first_parts.setdefault((network.satellites[number].prn, network.satellites[number].pair), int(number))
    counted = np.isin(np.arange(len(weight)), list(first_parts.values()))
    datum = np.array([" ".join(satellite.datum) for satellite in network.satellites])
    together = (datum[:, None] == datum) & counted[:, None] & counted
    matrix: Floats = together * max(weight.mean(), 1.0) + np.eye(len(weight)) / _LOOSE_BIAS_SIGMA_NS**2
    return matrix


def residuals(network: Network, weight: Floats, fit: Fit) -> Residuals:
    """Of any samples of the arcs that the fit was made from."""
    arc_ns = fit.biases(network).of_arcs_ns(network)
    place = network.place(fit.normals.node_step_s)
    vertical_tecu = np.concatenate(
        each(
            lambda part: design.vertical_tecu(fit.coefficients_tecu, network.direction[part], place[part]),
            pieces(len(place), _SAMPLES_PER_PIECE),
        )
    )
    residual_tecu = (
        network.slant_tecu - network.mapping * vertical_tecu - (network.tecu_per_ns * arc_ns)[network.arc]
    )
    level_tecu = network.per_arc(weight * residual_tecu) / network.per_arc(weight)
    return Residuals(level_tecu, residual_tecu - level_tecu[network.arc], vertical_tecu)
