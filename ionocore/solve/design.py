"""Compiled loops over the design matrix. It has a row for each sample, and is never held whole."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ionocore.arrays import Floats, Ints, kernel
from ionocore.model.harmonics import DEGREE, SIZE, recurrence
from ionocore.parallel import pieces

_A, _B = recurrence(DEGREE)
_TABLE = 496  # samples in one table of harmonics; a power of two would make its rows compete for the cache
_BLOCK = 48  # so many samples' harmonics fit the processor's first cache


@kernel
def fill_harmonics(table: Floats, samples: Ints, direction: Floats, scale: Floats) -> None:
    """Fill the first columns of ``table`` with those samples' harmonics, each times its scale.

    This is the recurrence of ``model.harmonics.basis``. It runs along the samples, several in each instruction.
    """
    count, real = len(samples), table.dtype.type
    x, y, z = np.empty(count, real), np.empty(count, real), np.empty(count, real)
    for i, sample in enumerate(samples):
        x[i], y[i], z[i] = direction[sample, 0], direction[sample, 1], direction[sample, 2]
        table[0, i] = scale[sample]
    for n in range(1, DEGREE + 1):
        for place in range(2 * n - 1):
            a, b = real(_A[n, (place + 1) // 2]), real(_B[n, (place + 1) // 2])
            # Where the degree before the last lacks this order, b is zero and any finished row will do.
            before = table[(n - 2) ** 2 + place if place < 2 * n - 3 else 0]
            new, last = table[n * n + place], table[(n - 1) ** 2 + place]
            for i in range(count):
                new[i] = a * z[i] * last[i] - b * before[i]
        # The order n comes from the order n - 1 of the last degree. For n = 1 that has no sine.
        a = real(_A[n, n] / _A[n - 1, n - 1])
        b = real(a if n > 1 else 0)
        cosine, sine = table[max(n * n - 2, 0)], table[n * n - 1]
        new_cosine, new_sine = table[n * n + 2 * n - 1], table[n * n + 2 * n]
        for i in range(count):
            new_cosine[i] = a * cosine[i] * x[i] - b * sine[i] * y[i]
        for i in range(count):
            new_sine[i] = a * cosine[i] * y[i] + b * sine[i] * x[i]


def harmonic_tables(
    samples: Ints, direction: Floats, scale: Floats, precision: DTypeLike
) -> Iterator[tuple[Ints, Floats]]:
    """Some of the samples at a time, with their scaled harmonics (SIZE, sample). Each table overwrites the last."""
    table = np.empty((SIZE, _TABLE), precision)
    for block in pieces(len(samples), _TABLE):
        fill_harmonics(table, samples[block], direction, scale)
        yield samples[block], table[:, : block.stop - block.start]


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
    nodes, table, row = rows.shape[1], np.empty((SIZE, _BLOCK), rows.dtype), np.empty(SIZE, rows.dtype)
    arc = np.repeat(np.arange(len(first)), end - first)
    samples = np.arange(len(arc)) + (end - np.cumsum(end - first))[arc]
    rows[:] = 0.0
    for start in range(0, len(samples), _BLOCK):
        block = samples[start : start + _BLOCK]
        fill_harmonics(table, block, direction, scale)
        for i, sample in enumerate(block):
            node = min(int(place[sample]) - low, nodes - 2)
            share = rows.dtype.type(place[sample] - low - node)
            earlier, later = rows[arc[start + i], node], rows[arc[start + i], node + 1]
            for column in range(SIZE):
                row[column] = table[column, i]
            for column in range(SIZE):
                earlier[column] += row[column] - share * row[column]
            for column in range(SIZE):
                later[column] += share * row[column]


@kernel
def add_rows(
    target: Floats, offset: int, arcs: Ints, bounds: Ints, unknown: Ints, factor: Floats, rows: Floats
) -> None:
    """target[:, offset:] += links[arcs]' rows, where the sparse matrix links is (factor, unknown, bounds)."""
    for index, arc in enumerate(arcs):
        for link in range(bounds[arc], bounds[arc + 1]):
            into, row, scale = target[unknown[link], offset:], rows[index], rows.dtype.type(factor[link])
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
