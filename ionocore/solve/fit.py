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
    observed = block.diagonal() > 1e-9
    datum = np.array([f"{prn[0]} {pair}" for prn, pair in network.satellites])
    block += np.triu((datum[:, None] == datum) & observed[:, None] & observed) * max(
        block.diagonal().mean(), 1.0
    )
    block += np.eye(len(datum)) / _LOOSE_BIAS_SIGMA_NS**2
    factorise(normals.matrix)
    return Fit(normals, solve_factored(normals.matrix, normals.right))


def residuals(network: Network, weight: Floats, fit: Fit) -> Residuals:
    """Of any samples of the arcs that the fit was made from."""
    bias_ns, slope_ns = np.zeros((2, len(network.receivers)))
    for equations in fit.normals.receivers:
        values_ns, count = equations.values_ns(fit.solution), equations.biases
        biased, sloped = equations.receiver[:count], equations.receiver[count:]
        bias_ns[biased], slope_ns[sloped] = values_ns[:count], values_ns[count:]
        bias_ns[sloped] -= slope_ns[sloped] * equations.mean_channel[sloped]
    arc_ns = fit.solution[fit.normals.satellites][network.satellite]
    arc_ns += bias_ns[network.receiver] + slope_ns[network.receiver] * network.channel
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
