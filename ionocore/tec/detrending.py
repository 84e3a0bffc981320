"""The quick changes of an arc's TEC, in which travelling disturbances show.

The trend is a Whittaker smoother (Eilers 2003): a line through a node every minute, which follows the data
while its third differences stay small. Unlike a running mean it has no ripple, needs no even sampling, and
reaches to the arc's ends. What it leaves of a wave of period P is 1 / (1 + (P / 1 h)^6).
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import solveh_banded

from ionocore.arrays import Floats, Ints

_NODE_STEP_S = 60.0
_CUTOFF_PERIOD_S = 3600.0
_SHORTEST_ARC_S = 1800.0  # in a shorter one, the trend would take up much of a wave
_DIFFERENCE = np.array([1.0, -3.0, 3.0, -1.0])


def detrended(arc: Ints, time_s: Floats, tecu: Floats) -> Floats:
    """The values less their arc's trend; NaN in an arc that is too short. Rows are sorted by arc, then by time."""
    left_tecu = np.full(len(arc), np.nan)
    for first, end in pairwise([*np.flatnonzero(np.diff(arc, prepend=-1)), len(arc)]):
        if time_s[end - 1] - time_s[first] >= _SHORTEST_ARC_S and end - first > len(_DIFFERENCE):
            own = slice(first, end)
            left_tecu[own] = tecu[own] - _trend((time_s[own] - time_s[first]) / _NODE_STEP_S, tecu[own])
    return left_tecu


def _trend(place: Floats, values: Floats) -> Floats:
    """``place`` is each value's time, counted in nodes. The normal equations are kept as their lower bands."""
    node, share = place.astype(np.intp), place % 1
    count, size = node[-1] + 2, len(_DIFFERENCE)
    stiffness = (_CUTOFF_PERIOD_S / _NODE_STEP_S / (2 * np.pi)) ** 6 * len(place) / place[-1]
    bands = np.zeros((size, count))
    for lag in range(size):
        products = _DIFFERENCE[lag:] * _DIFFERENCE[: size - lag]
        bands[lag, : count - lag] = stiffness * np.convolve(np.ones(count - size + 1), products)
    bands[0] += np.bincount(node, (1 - share) ** 2, count) + np.bincount(node + 1, share**2, count)
    bands[1] += np.bincount(node, share * (1 - share), count)
    right = np.bincount(node, (1 - share) * values, count) + np.bincount(node + 1, share * values, count)
    return np.asarray(np.interp(place, np.arange(count), solveh_banded(bands, right, lower=True)))
