"""Fields in and around a region: how far their grids must reach, and how they are fitted to rays.

The global prior is a sum of long waves. Here a field is white noise on its own grid, smoothed along each axis, so
it can be as fine as that grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM
from ionocore.extent import Grid, Region
from ionocore.parallel import each
from ionocore.products import Shell
from ionocore.shells.fit import Projection, Weights, conjugate_gradients

_SPARE_DEG = 0.5  # for the Earth's flattening, and for geodetic latitudes


def reached(region: Region, height_km: float, elevation_deg: float = 0.0) -> Region:
    """Where rays that start in the region, at that elevation or above, cross a shell."""
    level = math.cos(math.radians(elevation_deg)) / (1 + height_km / BASE_RADIUS_KM)
    reach_deg = math.degrees(math.acos(level)) - elevation_deg + _SPARE_DEG
    south_deg, north_deg = region.south_deg - reach_deg, region.north_deg + reach_deg
    if max(-south_deg, north_deg) < 90:
        poleward_rad = math.radians(max(-region.south_deg, region.north_deg))
        aside_deg = math.degrees(math.asin(math.sin(math.radians(reach_deg)) / math.cos(poleward_rad)))
        if region.east_deg - region.west_deg + 2 * aside_deg < 360:
            return Region(south_deg, north_deg, region.west_deg - aside_deg, region.east_deg + aside_deg)
    return Region(max(south_deg, -90.0), min(north_deg, 90.0), -180.0, 180.0)


def cut(shell: Shell, region: Region) -> Shell:
    """The part of a global shell that rays from the region can cross, on the same nodes."""
    part = reached(region, shell.height_km)
    down_deg, across_deg = shell.lat_deg[0] - shell.lat_deg[1], shell.lon_deg[1] - shell.lon_deg[0]
    rows = (shell.lat_deg > part.south_deg - down_deg) & (shell.lat_deg < part.north_deg + down_deg)
    around = len(shell.lon_deg) - 1
    first = math.floor((part.west_deg - shell.lon_deg[0]) / across_deg)
    last = min(math.ceil((part.east_deg - shell.lon_deg[0]) / across_deg), first + around)
    columns = np.arange(first, last + 1)
    return replace(
        shell,
        lat_deg=shell.lat_deg[rows],
        lon_deg=shell.lon_deg[0] + across_deg * columns,
        correction_tecu=shell.correction_tecu[:, rows].take(columns % around, axis=2),
    )


class Smoothing:
    """The linear map from white noise to a field over (column, row, epoch), whose correlation is Matérn-3/2.

    Away from its edges the field has a sigma of 1. A ``bounded`` field is zero on its edges, and so beyond them.
    """

    def __init__(self, grid: Grid, length_km: float, bounded: bool = False) -> None:
        lat_rad, lon_rad = np.radians(grid.lat_deg), np.radians(grid.lon_deg)
        chord = 2 * np.abs(np.sin((lon_rad[:, None] - lon_rad) / 2)) * np.cos(lat_rad)[:, None, None]
        self._east = smoother(chord * BASE_RADIUS_KM / length_km)  # (row, column, column)
        self._north = smoother((lat_rad[:, None] - lat_rad) * BASE_RADIUS_KM / length_km)
        if bounded:
            self._north[np.flatnonzero(np.abs(grid.lat_deg[[0, -1]]) < 90) * (grid.rows - 1)] = 0.0
            if not grid.wraps:
                self._east[:, [0, -1]] = 0.0

    def field(self, noise: Floats) -> Floats:
        field = np.empty_like(noise)
        np.matmul(self._east, (self._north @ noise).swapaxes(0, 1), out=field.swapaxes(0, 1))
        return field

    def transposed(self, field: Floats) -> Floats:
        noise: Floats = self._north.T @ (self._east.swapaxes(1, 2) @ field.swapaxes(0, 1)).swapaxes(0, 1)
        return noise


def smoother(lengths: Floats) -> Floats:
    """The matrices that give white noise a Matérn-3/2 correlation, at points so many correlation lengths apart."""
    shares = np.exp(-np.sqrt(3.0) * np.abs(lengths))
    shares[shares < 1e-4] = 0.0  # the tiniest numbers slow the arithmetic
    return np.asarray(shares / np.linalg.norm(shares, axis=-1, keepdims=True), np.float32)


@dataclass(frozen=True)
class LocalField:
    """One shell's prior, and its way onto the rays."""

    projection: Projection
    smoothing: Smoothing
    in_time: Floats  # from noise to TECU, over (epoch, epoch); or each epoch's sigma, if they are independent

    def tecu(self, noise: Floats) -> Floats:
        field = self.smoothing.field(noise.reshape(self.projection.shape))
        return field * self.in_time if self.in_time.ndim == 1 else field @ self.in_time.T

    def onto_noise(self, per_ray: Floats) -> Floats:
        field = self.projection.transposed(per_ray)
        field = field * self.in_time if self.in_time.ndim == 1 else field @ self.in_time
        return self.smoothing.transposed(field).ravel()


def fit_fields(
    fields: Sequence[LocalField], slant_tecu: Floats, weights: Weights, iterations: int
) -> list[Floats]:
    """The likeliest fields whose sum along the rays is ``slant_tecu``. ``fit.py`` explains the equations."""
    ends = np.cumsum([math.prod(field.projection.shape) for field in fields])[:-1]

    def along_rays(noise: Floats) -> Floats:
        parts = zip(fields, np.split(noise, ends), strict=True)
        return np.asarray(sum(each(lambda part: part[0].projection.slant_tecu(part[0].tecu(part[1])), parts)))

    def onto_noise(per_ray: Floats) -> Floats:
        weighed = weights(per_ray)
        return np.concatenate(each(lambda field: field.onto_noise(weighed), fields))

    noise = conjugate_gradients(lambda x: x + onto_noise(along_rays(x)), onto_noise(slant_tecu), iterations)
    return [field.tecu(part) for field, part in zip(fields, np.split(noise, ends), strict=True)]
