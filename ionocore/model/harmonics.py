"""Real spherical harmonics, in plain NumPy so that reading an archive compiles nothing.

VTEC = sum over n, m of Pnm(sin beta) (a_nm cos ms + b_nm sin ms), where Pnm carries
sqrt((n - m)! (2n + 1) (2 - delta_0m) / (n + m)!) and no Condon-Shortley sign.
"""

from functools import cache, lru_cache
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats, Ints, Times
from ionocore.constants import DAY_S
from ionocore.extent import IGS_GRID, Grid
from ionocore.model.frames import Pole, sun_fixed_axes, to_sun_fixed
from ionocore.model.geometry import unit_vector
from ionocore.products import Harmonics

DEGREE = 15
SIZE = (DEGREE + 1) ** 2
_POINTS_PER_BLOCK = 8192


def degrees_and_orders() -> tuple[Ints, Ints]:
    """The n and m of each column."""
    column = np.arange(SIZE)
    degree = np.sqrt(column).astype(int)
    return degree, (column - degree**2 + 1) // 2


@cache
def recurrence(degree: int) -> tuple[Floats, Floats]:
    """Factors [n, m] of Qnm = a z Q(n-1)m - b Q(n-2)m, where Qnm = Pnm / cos^m; a[m, m] is Qmm itself."""
    a, b = np.zeros((2, degree + 1, degree + 1))
    a[0, 0] = 1.0
    for n in range(1, degree + 1):
        m = np.arange(n)
        a[n, :n] = np.sqrt((4 * n * n - 1) / (n * n - m * m))
        b[n, :n] = a[n, :n] * np.sqrt(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1))
        a[n, n] = a[n - 1, n - 1] * np.sqrt(3.0 if n == 1 else 1 + 0.5 / n)
    return a, b


def basis(direction: Floats, degree: int = DEGREE) -> Floats:
    """Every harmonic at unit vectors (n, 3) given in the frame: shape (n, (degree + 1)^2)."""
    a, b = recurrence(degree)
    x, y, z = np.ascontiguousarray(direction.T)
    values = np.empty(((degree + 1) ** 2, len(z)))
    cosine, sine = np.ones_like(z), np.zeros_like(z)
    for m in range(degree + 1):
        before, current = np.zeros_like(z), np.full_like(z, a[m, m])
        for n in range(m, degree + 1):
            if n > m:
                before, current = current, a[n, m] * z * current - b[n, m] * before
            np.multiply(current, cosine, out=values[n * n + max(2 * m - 1, 0)])
            if m:
                np.multiply(current, sine, out=values[n * n + 2 * m])
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return values.T


def node_weights(node_s: Floats, time_s: Floats) -> tuple[Ints, Floats]:
    """The node before each time, and the share of the node after it."""
    before = np.clip(np.searchsorted(node_s, time_s, side="right") - 1, 0, len(node_s) - 2)
    return before, (time_s - node_s[before]) / (node_s[before + 1] - node_s[before])


def evaluate(harmonics: Harmonics, times: ArrayLike, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """VTEC in TECU, negative values included; NaN outside the nodes' span. The arguments broadcast."""
    midnight = harmonics.epochs[0].astype("datetime64[D]")
    second = np.timedelta64(1, "s")
    node_s = (harmonics.epochs - midnight) / second
    given = np.broadcast_arrays((np.asarray(times, "datetime64[ns]") - midnight) / second, lat_deg, lon_deg)
    time_s, lat, lon = (np.ravel(array).astype(float) for array in given)
    coefficients = harmonics.coefficients_tecu
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    vtec_tecu = np.empty(len(time_s))
    for start in range(0, len(time_s), _POINTS_PER_BLOCK):
        rows = slice(start, start + _POINTS_PER_BLOCK)
        direction = to_sun_fixed(pole, time_s[rows] % DAY_S, unit_vector(lat[rows], lon[rows]))
        at_nodes = basis(direction, isqrt(coefficients.shape[1]) - 1) @ coefficients.T
        before, share = node_weights(node_s, time_s[rows])
        row = np.arange(len(before))
        vtec_tecu[rows] = (1 - share) * at_nodes[row, before] + share * at_nodes[row, before + 1]
    vtec_tecu[(time_s < node_s[0]) | (time_s > node_s[-1])] = np.nan
    return vtec_tecu.reshape(given[0].shape)


def on_grid(harmonics: Harmonics, epochs: Times, grid: Grid = IGS_GRID) -> Floats:
    """VTEC in TECU over (epoch, row, column), negative values included; NaN outside the nodes' span."""
    midnight, second = harmonics.epochs[0].astype("datetime64[D]"), np.timedelta64(1, "s")
    node_s, time_s = (harmonics.epochs - midnight) / second, (epochs - midnight) / second
    before, share = node_weights(node_s, time_s)
    nodes = np.pad(harmonics.coefficients_tecu, ((0, 0), (0, SIZE - harmonics.coefficients_tecu.shape[1])))
    coefficients = (1 - share[:, None]) * nodes[before] + share[:, None] * nodes[before + 1]
    coefficients[(time_s < node_s[0]) | (time_s > node_s[-1])] = np.nan
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    turned = np.array([to_midnight_frame(pole, *pair) for pair in zip(time_s, coefficients, strict=True)])
    return (turned @ grid_basis(pole, grid).T).reshape(-1, grid.rows, grid.columns)


@lru_cache(maxsize=2)
def grid_basis(pole: Pole, grid: Grid) -> Floats:
    """The harmonics at the grid's nodes, row by row, in the frame as it stands at midnight."""
    return basis(to_sun_fixed(pole, 0.0, unit_vector(grid.lat_deg[:, None], grid.lon_deg).reshape(-1, 3)))


def to_midnight_frame(pole: Pole, time_s: float, coefficients: Floats, back: bool = False) -> Floats:
    """The same field, along the last axis, for ``grid_basis``: the frame has only turned about its pole."""
    x, y, _ = sun_fixed_axes(pole, 0.0) @ sun_fixed_axes(pole, time_s)[0]
    degree, order = degrees_and_orders()
    angle = order * np.arctan2(-y if back else y, x)
    is_sine = np.where((np.arange(SIZE) - degree**2) % 2 == 0, 1, -1) * (order > 0)
    partners = coefficients[..., np.arange(SIZE) - is_sine]
    turned: Floats = coefficients * np.cos(angle) + partners * is_sine * np.sin(angle)
    return turned


@cache
def quadrature() -> tuple[Floats, Floats, Floats]:
    """Points on the sphere, the harmonics there, and the matrix that turns values there into coefficients.

    Gauss-Legendre in latitude, so the coefficients are exact for fields up to degree 48.
    """
    sine, weight = np.polynomial.legendre.leggauss(32)
    points = unit_vector(np.degrees(np.arcsin(sine))[:, None], np.arange(64) * 360 / 64).reshape(-1, 3)
    values = basis(points)
    return points, values, values.T * np.repeat(weight, 64) / 128
