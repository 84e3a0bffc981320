"""Solving a set of normal equations, and what the solution leaves unexplained."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Floats
from ionocore.model.harmonics import SIZE
from ionocore.solve import design
from ionocore.solve.linalg import factorise, solve_factored
from ionocore.solve.network import Network
from ionocore.solve.normals import Normals, ReceiverEquations
from ionocore.solve.prior import Prior

_LOOSE_BIAS_SIGMA_NS = (
    1e4  # keeps a satellite that nothing ties to the others from making the matrix singular
)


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
    prior.add_to(normals)
    datum = np.array([f"{prn[0]} {pair}" for prn, pair in network.satellites])
    together = (datum[:, None] == datum) & normals.observed[:, None] & normals.observed
    block = normals.matrix[normals.satellites, normals.satellites]
    block += (
        np.triu(together) * max(block.diagonal().mean(), 1.0) + np.eye(len(datum)) / _LOOSE_BIAS_SIGMA_NS**2
    )
    factorise(normals.matrix)
    return Fit(normals, solve_factored(normals.matrix, normals.right))


def residuals(network: Network, weight: Floats, fit: Fit, receivers: ReceiverEquations) -> Residuals:
    values_ns = receivers.values_ns(fit.solution)
    bias_ns, slope_ns = np.zeros((2, len(network.receivers)))
    bias_ns[receivers.receiver[: receivers.biases]] = values_ns[: receivers.biases]
    slope_ns[receivers.receiver[receivers.biases :]] = values_ns[receivers.biases :]
    receiver = network.receiver
    arc_ns = fit.solution[fit.normals.satellites][network.satellite] + bias_ns[receiver]
    arc_ns += slope_ns[receiver] * (network.channel - receivers.mean_channel[receiver])
    vertical_tecu = design.vertical_tecu(
        fit.coefficients_tecu, network.direction, network.place(fit.normals.node_step_s)
    )
    residual_tecu = (
        network.slant_tecu - network.mapping * vertical_tecu - (network.tecu_per_ns * arc_ns)[network.arc]
    )
    level_tecu = network.per_arc(weight * residual_tecu) / network.per_arc(weight)
    return Residuals(level_tecu, residual_tecu - level_tecu[network.arc], vertical_tecu)
