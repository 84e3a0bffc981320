"""A window's normal equations, solved and reduced to what stacking with its neighbours still needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.json_types import Diagnostics
from ionocore.model.harmonics import SIZE
from ionocore.parallel import pieces
from ionocore.products import Bias, Harmonics, HeldOut, Roti, StationFit
from ionocore.solve.fit import Fit
from ionocore.solve.linalg import inverse, invert_triangle, over_triangle, row_products, times_triangle
from ionocore.solve.network import Network, Receiver, Satellite, Step
from ionocore.solve.normals import Normals, node_columns, node_shares
from ionocore.solve.prior import EstimatedPrior, Prior

_RECEIVERS_PER_BLOCK = 1024


@dataclass(frozen=True)
class Shared:
    """The unknowns z that reach into the neighbouring windows: the first node, the last, and the prior's constants.

    Neighbours inform the window through z alone: if its mean moves by dz, all else moves by gain @ dz.
    """

    mean: Floats
    covariance: Floats
    prior_covariance: Floats
    map_gain: Floats  # (node, SIZE, z)
    bias_gain: Floats  # (unknown bias, z)


@dataclass(frozen=True)
class Reduction:
    harmonics: Harmonics
    hourly_covariance: Floats  # (hour, SIZE, SIZE), for both ends of the window too
    unresolved_share: float  # of the VTEC: the RMS of what the harmonics cannot hold
    variance_factors: Floats  # (hour,): by how much thin coverage raises the formal variance of the maps
    biases: tuple[Bias, ...]
    shared: Shared | None
    stations: tuple[StationFit, ...]
    rejected: dict[str, str]
    pierce_points: Ints
    gps_only_change_tecu: Floats | None  # of the coefficients, when the other systems are left out
    held_out: HeldOut | None
    simulated: bool
    diagnostics: Diagnostics
    # The row of ``Shared.bias_gain`` for each of ``biases``, and then for each of ``further_biases`` up to the
    # first that has a source. Stacking does not move the rest.
    bias_unknown: Ints
    further_biases: tuple[Bias, ...] = ()
    warnings: tuple[Finding, ...] = ()
    network: Network | None = None  # the screened observations of the final fit; stacking does not need them
    roti: Roti | None = None

    @property
    def day(self) -> date:
        return self.window.day

    @property
    def window(self) -> Window:
        return Window.spanning(self.harmonics.epochs)


CLASSES = (
    Reduction,
    Shared,
    Harmonics,
    HeldOut,
    Roti,
    Bias,
    StationFit,
    Finding,
    Network,
    Receiver,
    Satellite,
    Step,
    Window,
)


@dataclass(frozen=True)
class Posterior:
    hourly_covariance: Floats
    bias_variance_ns2: Floats  # of every satellite, and then of every receiver
    shared: Shared | None


def at_hours(window: Window, nodes: Floats) -> Floats:
    """Anything given per node, linearly interpolated to the window's full hours."""
    hours = window.hours + 1
    return nodes if len(nodes) == hours else np.tensordot(node_shares(len(nodes), hours), nodes, axes=1)


def posterior(fit: Fit, network: Network, prior: Prior) -> Posterior:
    """The parts of the covariance V V' that are published or stacked, V being the inverse of the factor.

    V is formed in single precision, which is twice as fast and good to five digits. This uses the fit up.
    """
    normals, satellites = fit.normals, fit.normals.satellites
    index = np.r_[node_columns(0), node_columns(normals.nodes - 1), satellites.stop : len(fit.solution)]
    shared_root = _root_rows(normals, index) if isinstance(prior, EstimatedPrior) else np.empty((0, 0))
    root, normals.matrix = normals.matrix.astype(np.float32, copy=False), np.empty((0, 0))
    invert_triangle(root)
    count = len(network.satellites)
    variances_ns2 = np.zeros(count + len(network.receivers))
    variances_ns2[:count] = (root[satellites] ** 2).sum(axis=1)
    for receivers, rows, weight in _receiver_blocks(normals, len(root)):
        times_triangle(rows, root)
        variances_ns2[count + receivers] = 1 / weight + np.einsum("ij,ij->i", rows, rows)

    shared = None
    if isinstance(prior, EstimatedPrior):
        covariance = row_products(shared_root)
        gain = (inverse(covariance) @ shared_root).astype(np.float32)
        times_triangle(gain, root, transposed=True)
        bias_gain = np.zeros((len(variances_ns2), len(gain)), np.float32)
        bias_gain[:count] = gain.T[satellites]
        for receivers, rows, _ in _receiver_blocks(normals, len(root)):
            bias_gain[count + receivers] = rows @ gain.T
        shared = Shared(
            mean=fit.solution[index],
            covariance=covariance,
            prior_covariance=prior.shared_covariance(),
            map_gain=np.ascontiguousarray(gain.T[normals.map]).reshape(normals.nodes, SIZE, -1),
            bias_gain=bias_gain,
        )
    return Posterior(
        _hourly_covariance(root, normals.window.hours + 1, normals.node_step_s), variances_ns2, shared
    )


def _root_rows(factored: Normals, index: Ints) -> Floats:
    """Those rows of V, which is zero left of its diagonal. Stacking subtracts their products, hence the doubles."""
    rows = np.zeros((len(index), len(factored.right)), factored.matrix.dtype)
    rows[np.arange(len(index)), index] = 1.0
    last = slice(index[SIZE], None)
    over_triangle(rows[:SIZE], factored.matrix)
    over_triangle(rows[SIZE:, last], factored.matrix[last, last])
    return rows.astype(float)


def _receiver_blocks(normals: Normals, size: int) -> Iterator[tuple[Ints, Floats, Floats]]:
    """How the receivers' biases depend on the other unknowns, and their own weights."""
    for part in normals.receivers:
        for block in pieces(len(part.unknowns.biased), _RECEIVERS_PER_BLOCK):
            rows = np.zeros((block.stop - block.start, size), np.float32)
            np.divide(
                part.rows[block], -part.unknowns.weight[block, None], out=rows[:, : normals.satellites.stop]
            )
            yield part.unknowns.biased[block], rows, part.unknowns.weight[block]


def _hourly_covariance(root: Floats, hours: int, node_step_s: int) -> Floats:
    covariance = np.empty((hours, SIZE, SIZE), np.float32)
    for hour in range(hours):
        node, rest_s = divmod(hour * 3600, node_step_s)
        rows = root[node_columns(node), node * SIZE :]
        if share := rest_s / node_step_s:
            rows = (1 - share) * rows + share * root[node_columns(node + 1), node * SIZE :]
        covariance[hour] = row_products(rows)
    return covariance
