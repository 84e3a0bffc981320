"""Normal equations for the map and the satellite biases; arc levels and receiver biases are eliminated.

An arc with weights w, total weight W, mean design row g and level variance v contributes

    sum(w a a') - (W - p) g g'   to the map,   where p = 1 / (1/W + v),

and its mean enters the bias equations with weight p. All samples of an epoch share their two nodes, so one
256-column Gram matrix per epoch gives sum(w a a').
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ionocore.arrays import Bools, Floats, Ints
from ionocore.extent import Window
from ionocore.model.harmonics import SIZE
from ionocore.parallel import each, pieces
from ionocore.solve import design
from ionocore.solve.linalg import add_gram, add_row_products
from ionocore.solve.network import Network, groups
from ionocore.solve.receivers import ReceiverUnknowns, receiver_unknowns

_ROWS_PER_BLOCK = 2048
_ARCS_PER_PIECE = 100


@dataclass(frozen=True)
class Weights:
    sample: Floats  # 1 / TECU^2
    level_variance_tecu2: Floats  # per arc; zero trusts the levelling fully
    channel_slope_sigma_ns: float = 0.0  # of a GLONASS receiver's bias, per channel

    def of_samples(self, network: Network, chosen: Bools) -> "Weights":
        levels = self.level_variance_tecu2[network.arcs_with(chosen)]
        return Weights(self.sample[chosen], levels, self.channel_slope_sigma_ns)


@dataclass(frozen=True)
class ReceiverEquations:
    """What gives the eliminated unknowns back: value = (right - rows @ solution) / weight."""

    unknowns: ReceiverUnknowns
    rows: Floats
    right: Floats

    def values_ns(self, solution: Floats) -> Floats:
        explained: Floats = self.rows @ solution[: self.rows.shape[1]].astype(self.rows.dtype)
        return (self.right - explained) / self.unknowns.weight


class Normals:
    """Unknowns: each node's coefficients in TECU, the satellite biases in ns, then ``spare`` for the prior."""

    def __init__(
        self, window: Window, node_step_s: int, satellites: int, spare: int, precision: DTypeLike = np.float64
    ) -> None:
        self.window, self.node_step_s = window, node_step_s
        self.nodes = len(window.nodes_s(node_step_s))
        self.map = slice(0, self.nodes * SIZE)
        self.satellites = slice(self.map.stop, self.map.stop + satellites)
        size = self.satellites.stop + spare
        self.matrix = np.empty((size, size), precision)  # upper triangle; the lower stays zero
        each(lambda rows: self.matrix[rows].fill(0.0), pieces(size, SIZE))
        self.right = np.zeros(size)
        self.receivers: list[ReceiverEquations] = []  # one for each call of add

    def copy_from(self, other: "Normals") -> None:
        """Of the same size. Using a matrix again costs less than fresh memory."""
        each(lambda rows: np.copyto(self.matrix[rows], other.matrix[rows]), pieces(len(self.matrix), SIZE))
        self.right, self.receivers = other.right.copy(), list(other.receivers)

    def empty_like(self, node_step_s: int) -> "Normals":
        satellites = self.satellites.stop - self.satellites.start
        return Normals(
            self.window, node_step_s, satellites, len(self.right) - self.satellites.stop, self.matrix.dtype
        )

    def coarsened(self, node_step_s: int) -> "Normals":
        """The equations that the same data would give with fewer nodes, without their receivers."""
        coarse = self.empty_like(node_step_s)
        shares = node_shares(coarse.nodes, self.nodes)
        others = len(self.right) - self.map.stop
        each(partial(design.add_coarsened, coarse.matrix, self.matrix, shares), range(coarse.nodes))
        coarse.matrix[-others:, -others:] = self.matrix[-others:, -others:]
        coarse.right[coarse.map] = (shares.T @ self.right[self.map].reshape(-1, SIZE)).ravel()
        coarse.right[-others:] = self.right[-others:]
        return coarse

    def add(self, network: Network, weights: Weights) -> None:
        """Add whole receivers: none may have been added before."""
        place = network.place(self.node_step_s)
        self._add_epochs(network, weights.sample, place)

        total = network.per_arc(weights.sample)
        mean_tecu = network.per_arc(weights.sample * network.slant_tecu) / total
        level_weight = 1 / (1 / total + weights.level_variance_tecu2)
        receivers = receiver_unknowns(network, level_weight, weights.channel_slope_sigma_ns)
        satellites, used = network.satellite_partials(), slice(0, self.satellites.stop)
        links = sparse.diags_array(level_weight) @ sparse.hstack([satellites, receivers.partials], "csr")

        # The rows of the normal equations for the satellites' unknowns, and below them those for the receivers'.
        rows, right = np.zeros((links.shape[1], used.stop), self.matrix.dtype), links.T @ mean_tecu
        rows[:, self.satellites] = (links.T @ satellites).toarray()
        scale = weights.sample * network.mapping / total[network.arc]
        self._add_arcs(network, scale, place, total - level_weight, level_weight, mean_tecu, links, rows)
        count = len(network.satellites)
        self.matrix[used, self.satellites] += rows[:count].T
        self.right[self.satellites] += right[:count]

        rows, right = rows[count:], right[count:]
        for block in pieces(len(rows), _ROWS_PER_BLOCK):
            root = np.sqrt(receivers.weight[block, None], dtype=rows.dtype)
            add_gram(self.matrix[used, used], rows[block] / root, -1.0)
        self.right[used] -= (right / receivers.weight).astype(rows.dtype) @ rows
        self.receivers.append(ReceiverEquations(receivers, rows, right))

    def _add_epochs(self, network: Network, weight: Floats, place: Floats) -> None:
        root, kind = np.sqrt(weight), self.matrix.dtype
        scale, scaled_tecu = root * network.mapping, (root * network.slant_tecu).astype(kind)

        def between_nodes(samples: Ints) -> tuple[int, Floats, Floats]:
            node = int(place[samples[0]])
            blocks, rights = np.zeros((3, SIZE, SIZE), kind), np.zeros((2, SIZE))
            gram, right = np.empty((SIZE, SIZE), kind), np.empty(SIZE)
            for epoch in (samples[group] for group in groups(network.epoch[samples])):
                gram[:], right[:] = 0.0, 0.0
                for some, table in design.harmonic_tables(epoch, network.direction, scale, kind):
                    add_row_products(gram, table)
                    right += table @ scaled_tecu[some]
                share = float(place[epoch[0]]) - node
                design.share_epoch(blocks, gram, share)
                rights += np.outer([1 - share, share], right)
            blocks[1] += np.triu(blocks[1], 1).T
            return node, blocks, rights

        for node, blocks, rights in each(between_nodes, groups(place.astype(np.int16))):
            earlier, later = node_columns(node), node_columns(node + 1)
            self.matrix[earlier, earlier] += blocks[0]
            self.matrix[earlier, later] += blocks[1]
            self.matrix[later, later] += blocks[2]
            self.right[node_columns(node, 2)] += rights.ravel()

    def _add_arcs(
        self,
        network: Network,
        scale: Floats,
        place: Floats,
        forgone: Floats,
        level_weight: Floats,
        mean_tecu: Floats,
        links: sparse.csr_array,
        bias_rows: Floats,
    ) -> None:
        """Arcs that span the same nodes are taken together."""
        first, end = network.bounds[:-1], network.bounds[1:]
        low = place[first].astype(int)
        span = np.maximum(np.ceil(place[end - 1]).astype(int) - low, 1) + 1

        def mean_rows(arcs: Ints, node: int, nodes: int) -> Floats:
            rows = np.empty((len(arcs), nodes, SIZE), self.matrix.dtype)
            shared = network.direction, scale, place, node
            each(
                lambda part: design.arc_rows(first[arcs[part]], end[arcs[part]], *shared, rows[part]),
                pieces(len(arcs), _ARCS_PER_PIECE),
            )
            return rows.reshape(len(arcs), -1)

        for arcs in groups(low * (self.nodes + 1) + span):
            node, nodes = int(low[arcs[0]]), int(span[arcs[0]])
            columns = node_columns(node, nodes)
            rows = mean_rows(arcs, node, nodes)
            design.add_rows(bias_rows, columns.start, arcs, links.indptr, links.indices, links.data, rows)
            if (forgone[arcs] > 1e-9 * level_weight[arcs]).any():
                self.right[columns] -= (forgone[arcs] * mean_tecu[arcs]).astype(rows.dtype) @ rows
                rows *= np.sqrt(np.maximum(forgone[arcs], 0), dtype=rows.dtype)[:, None]
                add_gram(self.matrix[columns, columns], rows, -1.0)


def node_columns(node: int, nodes: int = 1) -> slice:
    return slice(node * SIZE, (node + nodes) * SIZE)


def node_shares(nodes: int, times: int) -> Floats:
    """Linear interpolation (time, node) from a window's nodes to evenly spaced times."""
    shares: Floats = np.maximum(1 - np.abs(np.linspace(0, nodes - 1, times)[:, None] - np.arange(nodes)), 0)
    return shares
