"""The shells' prior, as a square root of its covariance: a linear map from white noise to the shells' grids.

The fit solves for that noise. A pattern's covariance is a product over time, magnetic latitude and longitude,
so its root is a few small matrix products, without the modes of negligible variance. The way is

    noise -> each pattern's spectrum -> each shell's spectrum -> magnetic parallels -> the shell's grid.

A spectrum holds waves around the globe over (order, cosine or sine, magnetic parallel, epoch), and a field
holds values over (column, row, epoch). Time comes last, so that the compiled loops work on whole runs of it.
"""

from collections.abc import Sequence

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.extent import Grid, Window
from ionocore.model.frames import Pole
from ionocore.model.geometry import unit_vector
from ionocore.model.rays import cell
from ionocore.parallel import each
from ionocore.shells.recipe import STEP_S, Pattern, Recipe

_PARALLELS_DEG = np.linspace(90.0, -90.0, 73)
_ORDERS = 18  # the shortest wave is about 20 degrees long
_NEGLIGIBLE = 2e-3  # of the strongest mode's variance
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


class Prior:
    """The root of all shells. Each is a weighted sum of the same patterns, which ties the shells together."""

    def __init__(self, recipe: Recipe, window: Window, pole: Pole) -> None:
        self._roots = [PatternRoot(pattern, window) for pattern in recipe.patterns]
        self._sigmas = np.array(recipe.sigmas(), np.float32)  # (shell, pattern)
        self._ends = np.cumsum([np.prod(root.shape) for root in self._roots])
        self.size = int(self._ends[-1])
        self._epochs = len(window.nodes_s(STEP_S))
        orders = np.where(self._sigmas != 0, [root.shape[0] for root in self._roots], 1).max(axis=1)
        self._grids = [
            _MagneticGrid(layer.grid, pole, count) for layer, count in zip(recipe.layers, orders, strict=True)
        ]

    def variances(self, scales: Sequence[float]) -> Floats:
        """Roughly, the variance that each value of the noise adds to the sum of shells with these scales."""
        sizes = np.array(scales, np.float32) @ np.abs(self._sigmas)
        return np.concatenate([size**2 * r.variances() for size, r in zip(sizes, self._roots, strict=True)])

    def spectra(self, noise: Floats) -> list[Floats]:
        """Each pattern's spectrum."""
        parts = np.split(noise, self._ends[:-1])
        return each(lambda index: self._roots[index].spectrum(parts[index]), range(len(parts)))

    def field(self, shell: int, spectra: Sequence[Floats], scale: Floats) -> Floats:
        """One shell's field, multiplied by ``scale``."""
        grid = self._grids[shell]
        total = np.zeros((grid.orders, 2, len(_PARALLELS_DEG), self._epochs), np.float32)
        for root, sigma, spectrum in zip(self._roots, self._sigmas[shell], spectra, strict=True):
            if sigma:
                _add_turned(spectrum, sigma * root.cosine, sigma * root.sine, total)
        return grid.field(total, scale)

    def onto_spectrum(self, shell: int, field: Floats, scale: Floats) -> Floats:
        """The first half of the way back, which is the transpose of the way out."""
        return self._grids[shell].transposed(field, scale)

    def onto_noise(self, shells: Sequence[Floats]) -> Floats:
        """The second half, from all shells' spectra."""

        def of_pattern(index: int) -> Floats:
            root = self._roots[index]
            total = np.zeros((root.shape[0], 2, len(_PARALLELS_DEG), self._epochs), np.float32)
            for sigma, spectrum in zip(self._sigmas[:, index], shells, strict=True):
                if sigma:
                    _add_turned(spectrum, sigma * root.cosine, -sigma * root.sine, total)
            return root.transposed(total)

        return np.concatenate(each(of_pattern, range(len(self._roots))))


class PatternRoot:
    """The root of one pattern, with a sigma of 1, in a frame that drifts with it."""

    def __init__(self, pattern: Pattern, window: Window) -> None:
        north_km = BASE_RADIUS_KM * np.radians(_PARALLELS_DEG)
        same_side = matern((north_km[:, None] - north_km) / pattern.north_km)
        across = (same_side + pattern.mirror * same_side[::-1]) / (1 + pattern.mirror)
        north = _root(across) * _zone_factor(pattern, _PARALLELS_DEG)[:, None]
        self._north = np.ascontiguousarray(_wave_sigmas(pattern)[:, None, :, None] * north, np.float32)
        self._time = _time_root(window, pattern.time_s)
        self.shape = len(self._north), 2, north.shape[1], len(self._time)
        days = (window.offset_s + window.nodes_s(STEP_S)) / DAY_S
        turn_rad = 2 * np.pi * pattern.drift * np.arange(len(self._north))[:, None] * days
        self.cosine, self.sine = np.cos(turn_rad, dtype=np.float32), np.sin(turn_rad, dtype=np.float32)

    def variances(self) -> Floats:
        north, time = np.mean(self._north**2, axis=2), np.mean(self._time**2, axis=1)
        return np.broadcast_to(north[..., None] * time, self.shape).ravel()

    def spectrum(self, noise: Floats) -> Floats:
        on_parallels = self._north @ noise.reshape(self.shape)
        spectrum: Floats = on_parallels.reshape(-1, len(self._time)) @ self._time
        return spectrum.reshape(*on_parallels.shape[:3], -1)

    def transposed(self, spectrum: Floats) -> Floats:
        modes = spectrum.reshape(-1, spectrum.shape[3]) @ self._time.T
        return np.ravel(self._north.swapaxes(2, 3) @ modes.reshape(*spectrum.shape[:3], -1))


class _MagneticGrid:
    """From a spectrum to a grid: the waves are summed on the magnetic parallels, and read between those."""

    def __init__(self, grid: Grid, pole: Pole, orders: int) -> None:
        self.orders = min(orders, round(180.0 * (grid.columns - 1) / (grid.east_deg - grid.west_deg)))
        phase_rad = np.radians(grid.lon_deg)[:, None] * np.arange(self.orders)
        waves = np.stack([np.cos(phase_rad), np.sin(phase_rad)], axis=-1)
        self._waves = waves.reshape(grid.columns, -1).astype(np.float32)
        magnetic_deg = magnetic_lat_deg(pole, grid.lat_deg, grid.lon_deg[:, None])
        step_deg = _PARALLELS_DEG[0] - _PARALLELS_DEG[1]
        self._parallel, self._south = cell((90.0 - magnetic_deg) / step_deg, len(_PARALLELS_DEG))

    def field(self, spectrum: Floats, scale: Floats) -> Floats:
        magnetic = (self._waves @ spectrum.reshape(2 * self.orders, -1)).reshape(-1, *spectrum.shape[2:])
        field = np.empty_like(scale)
        _from_magnetic(magnetic, self._parallel, self._south, scale, field)
        return field

    def transposed(self, field: Floats, scale: Floats) -> Floats:
        magnetic = np.zeros((len(field), len(_PARALLELS_DEG), field.shape[2]), np.float32)
        _to_magnetic(magnetic, self._parallel, self._south, scale, field)
        spectrum: Floats = self._waves.T @ magnetic.reshape(len(field), -1)
        return spectrum.reshape(self.orders, 2, *magnetic.shape[1:])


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


def _time_root(window: Window, time_s: float) -> Floats:
    """The root over (mode, epoch) of a Matérn-3/2 process with that correlation time."""
    epoch_s = window.nodes_s(STEP_S)
    return np.ascontiguousarray(_root(matern((epoch_s[:, None] - epoch_s) / time_s)).T, np.float32)


def _root(correlation: Floats) -> Floats:
    variance, modes = np.linalg.eigh(correlation)
    kept = variance > _NEGLIGIBLE * variance[-1]
    root: Floats = modes[:, kept] * np.sqrt(variance[kept])
    return root


def _zone_factor(pattern: Pattern, magnetic_deg: Floats) -> Floats:
    tropical = np.exp(-((magnetic_deg / _TROPICS_DEG) ** 4))
    polar = (1 + np.tanh((np.abs(magnetic_deg) - _AURORA_DEG) / _AURORA_WIDTH_DEG)) / 2
    factor: Floats = pattern.tropics**tropical * pattern.poles**polar
    return factor


def _wave_sigmas(pattern: Pattern, points: int = 72) -> Floats:
    """The sigmas over (order, parallel) of the waves that add up to the pattern's correlation along the parallels."""
    radius_km = BASE_RADIUS_KM * np.cos(np.radians(_PARALLELS_DEG))
    chord_km = 2 * radius_km * np.sin(np.pi * np.arange(points) / points)[:, None]
    variance = np.fft.rfft(matern(chord_km / pattern.east_km), axis=0).real[:_ORDERS].clip(0.0) / points
    equator = variance[:, len(radius_km) // 2].copy()
    variance[1:] *= 2
    sigmas: Floats = np.sqrt(variance[equator > _NEGLIGIBLE * equator[0]])
    return sigmas


@kernel
def _add_turned(source: Floats, cosine: Floats, sine: Floats, target: Floats) -> None:
    """Add a spectrum to another, with each order turned westward by an angle for each epoch."""
    for order in range(min(len(source), len(target))):
        cos, sin = cosine[order], sine[order]
        for parallel in range(source.shape[2]):
            even, odd = source[order, 0, parallel], source[order, 1, parallel]
            to_even, to_odd = target[order, 0, parallel], target[order, 1, parallel]
            for epoch in range(len(cos)):
                to_even[epoch] += cos[epoch] * even[epoch] + sin[epoch] * odd[epoch]
            for epoch in range(len(cos)):
                to_odd[epoch] += cos[epoch] * odd[epoch] - sin[epoch] * even[epoch]


@kernel
def _from_magnetic(magnetic: Floats, parallel: Ints, south: Floats, scale: Floats, field: Floats) -> None:
    """Read each node of the field between two magnetic parallels, and scale it."""
    for column in range(field.shape[0]):
        for row in range(field.shape[1]):
            upper, lower = (
                magnetic[column, parallel[column, row]],
                magnetic[column, parallel[column, row] + 1],
            )
            share, factor, values = south[column, row], scale[column, row], field[column, row]
            for epoch in range(len(values)):
                values[epoch] = factor[epoch] * (upper[epoch] + share * (lower[epoch] - upper[epoch]))


@kernel
def _to_magnetic(magnetic: Floats, parallel: Ints, south: Floats, scale: Floats, field: Floats) -> None:
    for column in range(field.shape[0]):
        for row in range(field.shape[1]):
            upper, lower = (
                magnetic[column, parallel[column, row]],
                magnetic[column, parallel[column, row] + 1],
            )
            share, factor, values = south[column, row], scale[column, row], field[column, row]
            for epoch in range(len(values)):
                value = factor[epoch] * values[epoch]
                upper[epoch] += value - share * value
                lower[epoch] += share * value
