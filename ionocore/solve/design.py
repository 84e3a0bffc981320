"""Compiled loops over the rows of the design matrix, which is never held whole."""

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.model.harmonics import DEGREE, SIZE, recurrence

_A, _B = recurrence(DEGREE)


@kernel
def _fill(direction: Floats, scale: float, work: Floats, row: Floats) -> None:
    """One point's harmonics times a scale: the recurrence of ``model.harmonics.basis``."""
    x, y, z = direction[0], direction[1], direction[2]
    cosine, sine, current, before = work[0], work[1], work[2], work[3]
    cosine[0], sine[0], current[0], before[0], row[0] = scale, 0.0, 1.0, 0.0, scale
    for n in range(1, DEGREE + 1):
        cosine[n] = cosine[n - 1] * x - sine[n - 1] * y
        sine[n] = sine[n - 1] * x + cosine[n - 1] * y
        for m in range(n):
            before[m], current[m] = current[m], _A[n, m] * z * current[m] - _B[n, m] * before[m]
        before[n], current[n] = 0.0, _A[n, n]
        row[n * n] = current[0] * scale
        for m in range(1, n + 1):
            row[n * n + 2 * m - 1] = current[m] * cosine[m]
            row[n * n + 2 * m] = current[m] * sine[m]


@kernel
def epoch_rows(samples: Ints, direction: Floats, scale: Floats, value: Floats, right: Floats) -> Floats:
    """The harmonics at those samples, each times its scale. Their products with the values go to ``right``."""
    rows, work = np.empty((len(samples), SIZE)), np.empty((4, DEGREE + 1))
    for index, sample in enumerate(samples):
        row, observed = rows[index], value[sample]
        _fill(direction[sample], scale[sample], work, row)
        for column in range(SIZE):
            right[column] += observed * row[column]
    return rows


@kernel
def share_epoch(blocks: Floats, gram: Floats, share: float) -> None:
    """Add one epoch's matrix to the blocks of its earlier node, of both, and of its later node; upper triangles."""
    for i in range(SIZE):
        row = gram[i, i:]
        for block, factor in enumerate(((1 - share) ** 2, share * (1 - share), share**2)):
            into = blocks[block, i, i:]
            for j in range(len(row)):
                into[j] += factor * row[j]


@kernel
def arc_rows(
    first: Ints, end: Ints, direction: Floats, scale: Floats, place: Floats, low: int, rows: Floats
) -> None:
    """Fill (arc, node, SIZE) with the sum of each arc's scaled rows, from node ``low``; ``place`` is time in nodes."""
    nodes, work, row = rows.shape[1], np.empty((4, DEGREE + 1)), np.empty(SIZE)
    for arc in range(len(first)):
        rows[arc] = 0.0
        for sample in range(first[arc], end[arc]):
            _fill(direction[sample], scale[sample], work, row)
            node = min(int(place[sample]) - low, nodes - 2)
            share = place[sample] - low - node
            earlier, later = rows[arc, node], rows[arc, node + 1]
            for column in range(SIZE):
                earlier[column] += (1 - share) * row[column]
            for column in range(SIZE):
                later[column] += share * row[column]


@kernel
def add_rows(
    target: Floats, offset: int, arcs: Ints, bounds: Ints, unknown: Ints, factor: Floats, rows: Floats
) -> None:
    """target[:, offset:] += links[arcs]' rows, where the sparse matrix links is (factor, unknown, bounds)."""
    for index, arc in enumerate(arcs):
        for link in range(bounds[arc], bounds[arc + 1]):
            into, row, scale = target[unknown[link], offset:], rows[index], factor[link]
            for column in range(len(row)):
                into[column] += scale * row[column]


@kernel
def add_coarsened(coarse: Floats, fine: Floats, shares: Floats, k: int) -> None:
    """Node k's rows of P' fine P, where P interpolates by ``shares`` (fine node, coarse node); upper triangles."""
    fine_nodes, nodes = shares.shape
    others = len(fine) - fine_nodes * SIZE
    for a in np.flatnonzero(shares[:, k]):
        for i in range(SIZE):
            into, row = coarse[k * SIZE + i, nodes * SIZE :], fine[a * SIZE + i, fine_nodes * SIZE :]
            for j in range(others):
                into[j] += shares[a, k] * row[j]
        for b in range(fine_nodes):
            for m in np.flatnonzero(shares[b, k:]) + k:
                share = shares[a, k] * shares[b, m]
                for i in range(SIZE):
                    start = i if m == k else 0
                    mirrored_end = 0 if a < b else SIZE if a > b else i
                    for j in range(start, mirrored_end):
                        coarse[k * SIZE + i, m * SIZE + j] += share * fine[b * SIZE + j, a * SIZE + i]
                    start = max(start, mirrored_end)
                    into = coarse[k * SIZE + i, m * SIZE + start : (m + 1) * SIZE]
                    row = fine[a * SIZE + i, b * SIZE + start :]
                    for j in range(len(into)):
                        into[j] += share * row[j]


@kernel
def vertical_tecu(coefficients: Floats, direction: Floats, place: Floats) -> Floats:
    """The map at each sample."""
    values, work, row = np.empty(len(place)), np.empty((4, DEGREE + 1)), np.empty(SIZE)
    for sample in range(len(place)):
        _fill(direction[sample], 1.0, work, row)
        node = int(place[sample])
        share = place[sample] - node
        values[sample] = (1 - share) * np.dot(row, coefficients[node]) + share * np.dot(
            row, coefficients[node + 1]
        )
    return values
