"""A shell's prior, as a square root of its covariance: a linear map from white noise to the shell's grid.

The fit solves for that noise. Each pattern's covariance is a product over time, magnetic latitude and
longitude, so its root is three small matrix products. Modes of negligible variance are left out.
"""

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.model.frames import Pole
from ionocore.shells import kernels
from ionocore.shells.magnetic import magnetic_lat_deg
from ionocore.shells.rays import cell
from ionocore.shells.recipe import EPOCH_S, Layer, Pattern, activity

_NEGLIGIBLE = 1e-3  # of the strongest mode's variance
_TROPICS_DEG = 25.0
_AURORA_DEG, _AURORA_WIDTH_DEG = 60.0, 8.0


class ShellPrior:
    """The root of a whole shell: the sum of its patterns, each with its own part of the noise."""

    def __init__(self, layer: Layer, pole: Pole, vtec_tecu: Floats) -> None:
        """``vtec_tecu`` is the degree-15 map at the shell's epochs, on the IGS grid."""
        _, rows, columns = vtec_tecu.shape
        thinned_tecu = vtec_tecu[
            :, :: (rows - 1) // (layer.rows - 1), :: (columns - 1) // (layer.columns - 1)
        ]
        self._roots = [PatternRoot(pattern, layer, pole, thinned_tecu) for pattern in layer.patterns]
        self._ends = np.cumsum([np.prod(root.shape) for root in self._roots])
        self._nodes = layer.rows * layer.columns
        self.size = int(self._ends[-1])

    def field_tecu(self, noise: Floats) -> Floats:
        """The shell's values over (epoch, node)."""
        field_tecu = np.zeros((len(EPOCH_S), self._nodes), np.float32)
        for root, part in zip(self._roots, np.split(noise, self._ends[:-1]), strict=True):
            root.add_field(part, field_tecu)
        return field_tecu

    def transposed(self, field: Floats) -> Floats:
        """The transpose of ``field_tecu``."""
        return np.concatenate([root.transposed(field) for root in self._roots])


class PatternRoot:
    """The root of one pattern. It is built on magnetic parallels, and then moved along the meridians."""

    def __init__(self, pattern: Pattern, layer: Layer, pole: Pole, vtec_tecu: Floats) -> None:
        parallels_deg = np.linspace(90.0, -90.0, layer.rows + 2)
        north_km = BASE_RADIUS_KM * np.radians(parallels_deg)
        same_side = matern((north_km[:, None] - north_km) / pattern.north_km)
        across = (same_side + pattern.mirror * same_side[::-1]) / (1 + pattern.mirror)
        self._north = _root(across) * _zone_factor(pattern, parallels_deg)[:, None].astype(np.float32)
        self._time = _root(matern((EPOCH_S[:, None] - EPOCH_S) / pattern.time_s))
        self._amplitude, self._waves = _along_parallels(pattern, parallels_deg, layer.lon_deg)
        self.shape = self._time.shape[1], self._north.shape[1], self._amplitude.shape[1]

        magnetic_deg = magnetic_lat_deg(pole, layer.lat_deg[:, None], layer.lon_deg)
        row, self._south = cell((90.0 - magnetic_deg.ravel()) / 180.0 * (layer.rows + 1), layer.rows + 2)
        self._node = (row * layer.columns + np.arange(row.size) % layer.columns).astype(np.uint32)
        sigma_tecu = pattern.sigma_tecu * activity(vtec_tecu) ** pattern.growth
        self._sigma_tecu = sigma_tecu.astype(np.float32).reshape(len(EPOCH_S), -1)

    def add_field(self, noise: Floats, field_tecu: Floats) -> None:
        """Add the pattern that this noise stands for to a field over (epoch, node)."""
        spectra = (self._north @ noise.reshape(self.shape)) * self._amplitude
        magnetic = np.tensordot(self._time, spectra, 1) @ self._waves
        kernels.from_magnetic(magnetic, self._node, self._south, self._sigma_tecu, field_tecu)

    def transposed(self, field: Floats) -> Floats:
        """The transpose of ``add_field``."""
        magnetic = np.zeros((len(EPOCH_S), len(self._north), self._waves.shape[2]), np.float32)
        kernels.to_magnetic(magnetic, self._node, self._south, self._sigma_tecu, field)
        spectra = np.tensordot(self._time.T, magnetic @ self._waves.swapaxes(1, 2), 1)
        return np.ravel(self._north.T @ (spectra * self._amplitude))


def matern(lengths: Floats) -> Floats:
    """The Matérn-3/2 correlation of points that are so many correlation lengths apart."""
    scaled = np.sqrt(3.0) * np.abs(lengths)
    correlation: Floats = (1 + scaled) * np.exp(-scaled)
    return correlation


def _root(correlation: Floats) -> Floats:
    variance, modes = np.linalg.eigh(correlation)
    kept = variance > _NEGLIGIBLE * variance[-1]
    return np.ascontiguousarray(modes[:, kept] * np.sqrt(variance[kept]), np.float32)


def _zone_factor(pattern: Pattern, magnetic_deg: Floats) -> Floats:
    tropical = np.exp(-((magnetic_deg / _TROPICS_DEG) ** 4))
    polar = (1 + np.tanh((np.abs(magnetic_deg) - _AURORA_DEG) / _AURORA_WIDTH_DEG)) / 2
    factor: Floats = pattern.tropics**tropical * pattern.poles**polar
    return factor


def _along_parallels(pattern: Pattern, parallels_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
    """Waves around the globe over (epoch, wave, column), and before them their sigmas over (parallel, wave)."""
    count = len(lon_deg) - 1
    radius_km = BASE_RADIUS_KM * np.cos(np.radians(parallels_deg))
    chord_km = 2 * radius_km[:, None] * np.sin(np.pi * np.arange(count) / count)
    variance = np.fft.rfft(matern(chord_km / pattern.east_km)).real[:, : count // 2].clip(0.0) / count
    equator = variance[len(variance) // 2]
    orders = np.flatnonzero(equator > _NEGLIGIBLE * equator[0])[1:]
    amplitude = np.sqrt(np.hstack([variance[:, :1], 2 * variance[:, orders], 2 * variance[:, orders]]))
    turned_rad = np.radians(lon_deg + 360.0 * pattern.drift * EPOCH_S[:, None] / DAY_S)[:, None]
    phase_rad = orders[:, None] * turned_rad
    waves = np.concatenate([np.ones_like(turned_rad), np.cos(phase_rad), np.sin(phase_rad)], axis=1)
    return amplitude.astype(np.float32), waves.astype(np.float32)
