"""A day's normal equations, solved and reduced to what stacking with its neighbours still needs."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.model.harmonics import SIZE
from ionocore.products import Bias, Harmonics, HeldOut, StationFit
from ionocore.solve.fit import Fit
from ionocore.solve.linalg import add_gram, invert_factor, times_triangle
from ionocore.solve.normals import ReceiverEquations, node_columns
from ionocore.solve.prior import EstimatedPrior, Prior

HOURS = 25
_RECEIVERS_PER_BLOCK = 1024


@dataclass(frozen=True)
class Shared:
    """The unknowns z that reach into the neighbouring days: the first node, the last, and the prior's constants.

    Neighbours inform the day through z alone: if its mean moves by dz, all else moves by gain @ dz.
    """

    mean: Floats
    covariance: Floats
    prior_covariance: Floats
    map_gain: Floats  # (node, SIZE, z)
    bias_gain: Floats  # (bias, z)


@dataclass(frozen=True)
class Reduction:
    day: date
    harmonics: Harmonics
    hourly_covariance: Floats  # (HOURS, SIZE, SIZE)
    unresolved_share: float  # of the VTEC: the RMS of what the harmonics cannot hold
    biases: tuple[Bias, ...]
    shared: Shared | None
    stations: tuple[StationFit, ...]
    rejected: dict[str, str]
    pierce_points: Ints
    gps_only_change_tecu: Floats | None  # of the coefficients, when the other systems are left out
    held_out: HeldOut | None
    simulated: bool
    diagnostics: dict[str, Any]


CLASSES = (Reduction, Shared, Harmonics, HeldOut, Bias, StationFit)


@dataclass(frozen=True)
class Posterior:
    hourly_covariance: Floats
    bias_ns: Floats  # every satellite's, then every receiver's
    bias_variance_ns2: Floats
    shared: Shared | None


def at_hours(nodes: Floats) -> Floats:
    """Anything given per node, linearly interpolated to the 25 hours."""
    if len(nodes) == HOURS:
        return nodes
    place = np.linspace(0, len(nodes) - 1, HOURS)
    shares = np.maximum(1 - np.abs(place[:, None] - np.arange(len(nodes))), 0)
    return np.tensordot(shares, nodes, axes=1)


def posterior(fit: Fit, receivers: ReceiverEquations, prior: Prior) -> Posterior:
    """The parts of the covariance V V' that are published or stacked. This uses the fit's factor up."""
    normals, root = fit.normals, fit.normals.matrix
    invert_factor(root)
    size, satellites = len(root), normals.satellites
    count = receivers.biases
    receiver_rows = receivers.rows[:count]
    receiver_variance = 1 / receivers.weight[:count]
    for start in range(0, count, _RECEIVERS_PER_BLOCK):
        block = slice(start, min(start + _RECEIVERS_PER_BLOCK, count))
        rows = np.zeros((block.stop - start, size))
        rows[:, : satellites.stop] = receiver_rows[block] / receivers.weight[block, None]
        times_triangle(rows, root)
        receiver_variance[block] += np.einsum("ij,ij->i", rows, rows)

    shared = None
    if isinstance(prior, EstimatedPrior):
        index = np.r_[node_columns(0), node_columns(normals.nodes - 1), satellites.stop : size]
        with_all = root[index]
        times_triangle(with_all, root, transposed=True)
        covariance = with_all[:, index]
        gain = with_all.T @ np.linalg.inv(covariance)
        receiver_gain = -(receiver_rows @ gain[: satellites.stop]) / receivers.weight[:count, None]
        shared = Shared(
            mean=fit.solution[index],
            covariance=covariance,
            prior_covariance=prior.shared_covariance(),
            map_gain=gain[normals.map].reshape(normals.nodes, SIZE, -1).astype(np.float32),
            bias_gain=np.vstack([gain[satellites], receiver_gain]).astype(np.float32),
        )
    return Posterior(
        hourly_covariance=_hourly_covariance(root, normals.node_step_s),
        bias_ns=np.concatenate([fit.solution[satellites], receivers.values_ns(fit.solution)[:count]]),
        bias_variance_ns2=np.concatenate([(root[satellites] ** 2).sum(axis=1), receiver_variance]),
        shared=shared,
    )


def _hourly_covariance(root: Floats, node_step_s: int) -> Floats:
    covariance = np.zeros((HOURS, SIZE, SIZE))
    for hour, block in enumerate(covariance):
        node, rest_s = divmod(hour * 3600, node_step_s)
        rows = root[node_columns(node), node * SIZE :]
        if share := rest_s / node_step_s:
            rows = (1 - share) * rows + share * root[node_columns(node + 1), node * SIZE :]
        add_gram(block, np.ascontiguousarray(rows.T))
        block += np.triu(block, 1).T
    return covariance
