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
def scaled_rows(direction: Floats, scale: Floats) -> Floats:
    """The harmonics at each point, times that point's scale."""
    rows, work = np.empty((len(scale), SIZE)), np.empty((4, DEGREE + 1))
    for point in range(len(scale)):
        _fill(direction[point], scale[point], work, rows[point])
    return rows


@kernel
def arc_rows(
    first: Ints, end: Ints, direction: Floats, scale: Floats, place: Floats, low: int, nodes: int
) -> Floats:
    """Per arc, the sum of its samples' scaled rows over ``nodes`` nodes from ``low``; ``place`` is time in nodes."""
    rows, work, row = np.zeros((len(first), nodes, SIZE)), np.empty((4, DEGREE + 1)), np.empty(SIZE)
    for arc in range(len(first)):
        for sample in range(first[arc], end[arc]):
            _fill(direction[sample], scale[sample], work, row)
            node = min(int(place[sample]) - low, nodes - 2)
            share = place[sample] - low - node
            earlier, later = rows[arc, node], rows[arc, node + 1]
            for column in range(SIZE):
                earlier[column] += (1 - share) * row[column]
            for column in range(SIZE):
                later[column] += share * row[column]
    return rows.reshape(len(first), nodes * SIZE)


@kernel
def add_rows(target: Floats, index: Ints, offset: int, factor: Floats, rows: Floats) -> None:
    """target[index[i], offset:] += factor[i] * rows[i], repeated indices included."""
    for i in range(len(index)):
        into, row, scale = target[index[i], offset:], rows[i], factor[i]
        for column in range(len(row)):
            into[column] += scale * row[column]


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
