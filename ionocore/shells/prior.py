"""A shell's prior, as a square root of its covariance: a linear map from white noise to the shell's grid.

The fit solves for that noise. Each pattern's covariance is a product over time, magnetic latitude and
longitude, so its root is three small matrix products. Modes of negligible variance are left out.
"""

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.extent import Grid, Window
from ionocore.model.frames import Pole
from ionocore.model.geometry import unit_vector
from ionocore.model.rays import cell, grid_cell
from ionocore.products import Maps
from ionocore.shells.recipe import STEP_S, Layer, Pattern, activity

_NEGLIGIBLE = 1e-3  # of the strongest mode's variance
_TROPICS_DEG = 25.0
_AURORA_DEG, _AURORA_WIDTH_DEG = 60.0, 8.0
# Where the field is level at a height of 450 km: geocentric latitude, every 15 degrees east from 180 west.
# From IGRF-14 for 2022. The line moves by a quarter of a degree a year over Brazil, and less elsewhere.
_DIP_EQUATOR_DEG = np.ravel(
    [
        [3.1, 0.6, -1.3, -3.3, -5.4, -7.7, -10.4, -11.0, -6.3, 1.9, 8.2, 10.8],
        [11.1, 10.3, 8.6, 6.9, 6.6, 6.9, 7.2, 7.0, 7.0, 7.6, 7.5, 5.8],
    ]
)
_BLEND_DEG = 40.0  # farther than this from the equator, the dipole alone describes the field well


class ShellPrior:
    """The root of a whole shell: the sum of its patterns, each with its own part of the noise."""

    def __init__(self, layer: Layer, pole: Pole, maps: Maps) -> None:
        """``maps`` is the degree-15 map at the shell's epochs, which span the window."""
        window, vtec_tecu = Window.spanning(maps.epochs), _on_grid(maps, layer.grid)
        self._roots = [
            PatternRoot(pattern, layer.grid, window, pole, vtec_tecu) for pattern in layer.patterns
        ]
        self._ends = np.cumsum([np.prod(root.shape) for root in self._roots])
        self._shape = len(maps.epochs), layer.grid.rows * layer.grid.columns
        self.size = int(self._ends[-1])

    def field_tecu(self, noise: Floats) -> Floats:
        """The shell's values over (epoch, node)."""
        field_tecu = np.zeros(self._shape, np.float32)
        for root, part in zip(self._roots, np.split(noise, self._ends[:-1]), strict=True):
            root.add_field(part, field_tecu)
        return field_tecu

    def transposed(self, field: Floats) -> Floats:
        """The transpose of ``field_tecu``."""
        return np.concatenate([root.transposed(field) for root in self._roots])


class PatternRoot:
    """The root of one pattern. It is built on magnetic parallels, and then moved along the meridians."""

    def __init__(self, pattern: Pattern, grid: Grid, window: Window, pole: Pole, vtec_tecu: Floats) -> None:
        epoch_s = window.nodes_s(STEP_S)
        count = (
            round(175.0 * (grid.rows - 1) / (grid.north_deg - grid.south_deg)) + 3
        )  # about as close as the rows
        parallels_deg = np.linspace(90.0, -90.0, count)
        north_km = BASE_RADIUS_KM * np.radians(parallels_deg)
        same_side = matern((north_km[:, None] - north_km) / pattern.north_km)
        across = (same_side + pattern.mirror * same_side[::-1]) / (1 + pattern.mirror)
        self._north = _root(across) * _zone_factor(pattern, parallels_deg)[:, None].astype(np.float32)
        self._time = _root(matern((epoch_s[:, None] - epoch_s) / pattern.time_s))
        self._amplitude, self._waves = _along_parallels(
            pattern, parallels_deg, grid, window.offset_s + epoch_s
        )
        self.shape = self._time.shape[1], self._north.shape[1], self._amplitude.shape[1]

        magnetic_deg = magnetic_lat_deg(pole, grid.lat_deg[:, None], grid.lon_deg)
        row, self._south = cell((90.0 - magnetic_deg.ravel()) / 180.0 * (count - 1), count)
        self._node = (row * grid.columns + np.arange(row.size) % grid.columns).astype(np.uint32)
        sigma_tecu = pattern.sigma_tecu * activity(vtec_tecu) ** pattern.growth
        self._sigma_tecu = sigma_tecu.astype(np.float32).reshape(len(epoch_s), -1)

    def add_field(self, noise: Floats, field_tecu: Floats) -> None:
        """Add the pattern that this noise stands for to a field over (epoch, node)."""
        spectra = (self._north @ noise.reshape(self.shape)) * self._amplitude
        magnetic = np.tensordot(self._time, spectra, 1) @ self._waves
        _from_magnetic(magnetic, self._node, self._south, self._sigma_tecu, field_tecu)

    def transposed(self, field: Floats) -> Floats:
        """The transpose of ``add_field``."""
        magnetic = np.zeros((len(field), len(self._north), self._waves.shape[2]), np.float32)
        _to_magnetic(magnetic, self._node, self._south, self._sigma_tecu, field)
        spectra = np.tensordot(self._time.T, magnetic @ self._waves.swapaxes(1, 2), 1)
        return np.ravel(self._north.T @ (spectra * self._amplitude))


def magnetic_lat_deg(pole: Pole, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """The latitude about the dipole's pole, shifted near the equator so that it is zero on the dip equator."""

    def dipole_deg(lat: Floats) -> Floats:
        return np.degrees(np.arcsin(np.clip(unit_vector(lat, lon_deg) @ unit_vector(*pole), -1.0, 1.0)))

    equator_deg = np.interp(lon_deg, np.arange(-180.0, 180.0, 15.0), _DIP_EQUATOR_DEG, period=360.0)
    here_deg, shift_deg = dipole_deg(lat_deg), dipole_deg(equator_deg)
    return here_deg - shift_deg * np.exp(-(((here_deg - shift_deg) / _BLEND_DEG) ** 2))


def matern(lengths: Floats) -> Floats:
    """The Matérn-3/2 correlation of points that are so many correlation lengths apart."""
    scaled = np.sqrt(3.0) * np.abs(lengths)
    correlation: Floats = (1 + scaled) * np.exp(-scaled)
    return correlation


def _on_grid(maps: Maps, grid: Grid) -> Floats:
    """The maps' values at a grid's nodes, linear between their own."""
    row, south, column, east = grid_cell(maps.lat_deg, maps.lon_deg, grid.lat_deg, grid.lon_deg)
    rows = (1 - south[:, None]) * maps.vtec_tecu[:, row] + south[:, None] * maps.vtec_tecu[:, row + 1]
    values: Floats = (1 - east) * rows[..., column] + east * rows[..., column + 1]
    return values


def _root(correlation: Floats) -> Floats:
    variance, modes = np.linalg.eigh(correlation)
    kept = variance > _NEGLIGIBLE * variance[-1]
    return np.ascontiguousarray(modes[:, kept] * np.sqrt(variance[kept]), np.float32)


def _zone_factor(pattern: Pattern, magnetic_deg: Floats) -> Floats:
    tropical = np.exp(-((magnetic_deg / _TROPICS_DEG) ** 4))
    polar = (1 + np.tanh((np.abs(magnetic_deg) - _AURORA_DEG) / _AURORA_WIDTH_DEG)) / 2
    factor: Floats = pattern.tropics**tropical * pattern.poles**polar
    return factor


def _along_parallels(
    pattern: Pattern, parallels_deg: Floats, grid: Grid, of_day_s: Ints
) -> tuple[Floats, Floats]:
    """Waves around the globe over (epoch, wave, column), and before them their sigmas over (parallel, wave)."""
    count = round(360.0 * (grid.columns - 1) / (grid.east_deg - grid.west_deg))
    radius_km = BASE_RADIUS_KM * np.cos(np.radians(parallels_deg))
    chord_km = 2 * radius_km[:, None] * np.sin(np.pi * np.arange(count) / count)
    variance = np.fft.rfft(matern(chord_km / pattern.east_km)).real[:, : count // 2].clip(0.0) / count
    equator = variance[len(variance) // 2]
    orders = np.flatnonzero(equator > _NEGLIGIBLE * equator[0])[1:]
    amplitude = np.sqrt(np.hstack([variance[:, :1], 2 * variance[:, orders], 2 * variance[:, orders]]))
    turned_rad = np.radians(grid.lon_deg + 360.0 * pattern.drift * of_day_s[:, None] / DAY_S)[:, None]
    phase_rad = orders[:, None] * turned_rad
    waves = np.concatenate([np.ones_like(turned_rad), np.cos(phase_rad), np.sin(phase_rad)], axis=1)
    return amplitude.astype(np.float32), waves.astype(np.float32)


@kernel
def _from_magnetic(magnetic: Floats, node: Ints, south: Floats, sigma: Floats, field: Floats) -> None:
    """Read each node of the field between two magnetic parallels, and scale it."""
    columns = np.uint32(magnetic.shape[2])
    for epoch in range(len(field)):
        source, scale, target = magnetic[epoch].ravel(), sigma[epoch], field[epoch]
        for i in range(len(node)):
            north = source[node[i]]
            target[i] += scale[i] * (north + south[i] * (source[node[i] + columns] - north))


@kernel
def _to_magnetic(magnetic: Floats, node: Ints, south: Floats, sigma: Floats, field: Floats) -> None:
    columns = np.uint32(magnetic.shape[2])
    for epoch in range(len(field)):
        target, scale, source = magnetic[epoch].ravel(), sigma[epoch], field[epoch]
        for i in range(len(node)):
            value = scale[i] * source[i]
            target[node[i]] += value - south[i] * value
            target[node[i] + columns] += south[i] * value
