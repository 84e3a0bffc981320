"""The vertical TEC over one station as a smooth surface, fitted together with the code biases.

What is left of the levelled phase after the known biases and a map, if there is one, is

    tecu_per_ns * the unknown biases + mapping * vertical TEC + the arc's levelling error + noise.

A bias is the same at every elevation, and the ionosphere's share grows towards the horizon. So the two are
estimated together, the vertical TEC as a smooth surface over the station. With a map that surface is only the
map's error. Where the map is certain the biases follow it, and otherwise the station's own data decide.

Without a map a usual plasmasphere is taken out instead. It lies so high that near the equator its share hardly
grows towards the horizon. It would pass for a bias, and one station cannot measure it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import BASE_RADIUS_KM

_NODE_STEP_S = 3600
_CORRELATION_S = 3 * 3600
_SCALE_RAD = np.radians(10.0)  # of the surface's two coordinates
# The terms beside its level: the powers of the distances to the north and to the east, and the term's expected size.
_TERMS = {
    (1, 0): 1.0,
    (0, 1): 1.0,
    (2, 0): 0.5,
    (1, 1): 0.2,
    (0, 2): 0.1,
    (3, 0): 0.2,
    (4, 0): 0.1,
}
_NOISE_SHARE = 0.1  # of the surface's size: what it cannot follow, at the zenith
_ALONG_ARC = 2.0  # times that, it may miss the level of a whole arc
_MEAN_TO_SIGMA = 1.25  # of the absolute values of a normal distribution
_LEVEL_FLOOR_TECU = 0.8  # multipath that does not average out over an arc
_OUTLIER_SIGMAS = 2.0
_ROUNDS = 3

# Without a map.
USUAL_TECU = 30.0  # the size of the vertical TEC, before the data speak
_NIGHT_TECU, _NIGHT_SIGMA_TECU = 1.0, 0.2  # below the plasmasphere, hardly any night has less
_GROWTH_SIGMA_TECU = (
    1.0  # growth towards the horizon that only looks like vertical TEC, as from a crest nearby
)

# The plasmasphere's density is constant along a dipole's field line, and falls with the line's distance at the
# equator. Distances are in Earth radii, and the path ends at the navigation satellites.
_PATH_RADII = np.geomspace(1.15, 4.16, 25)
_DENSITY_POWER, _PLASMAPAUSE = -1.5, 4.5
_EQUATOR_TECU = 4.5  # straight up from the magnetic equator


@dataclass(frozen=True)
class Samples:
    """A ray every few minutes, sorted by arc. Every arc has some."""

    arc: Ints
    time_s: Floats
    mapping: Floats  # slant over vertical TEC
    offset_rad: Floats  # (n, 2): of the pierce point from the station, towards the magnetic north and east
    left_tecu: Floats


@dataclass(frozen=True)
class Fit:
    bias_ns: Floats
    covariance_ns2: Floats
    miss_tecu: Floats  # of each arc's level
    overhead_tecu: Floats  # the surface above the station, at each sample's time
    rough_tecu: Floats  # what the surface does not follow at about that time, at the zenith


def plasmasphere_tecu(position_m: Floats, sight: Floats, pole: Floats) -> Floats:
    """Each ray's slant TEC in the plasmasphere. ``pole`` is the unit vector of the dipole's axis."""

    def density(line: Floats) -> Floats:
        return np.asarray(line**_DENSITY_POWER / (1 + (line / _PLASMAPAUSE) ** 8))

    start = position_m / (1e3 * BASE_RADIUS_KM)
    behind = (sight @ start)[:, None]
    path = np.sqrt(_PATH_RADII**2 - start @ start + behind**2) - behind
    middle, radius = (path[:, 1:] + path[:, :-1]) / 2, np.sqrt(_PATH_RADII[1:] * _PATH_RADII[:-1])
    sine = (start @ pole + middle * (sight @ pole)[:, None]) / radius  # of the magnetic latitude
    content = (density(radius / np.maximum(1 - sine**2, 1e-3)) * np.diff(path)).sum(axis=1)
    return np.asarray(_EQUATOR_TECU * content / (density(radius) @ np.diff(_PATH_RADII)))


class Surface:
    """The samples, reduced to each arc's mean, which holds the biases, and to its shape about that mean.

    The surface is the whole ionosphere if the station is ``alone``, and otherwise a map's error. For each sample,
    ``size_tecu`` is by how much the surface is expected to change over ten degrees, and ``rough_tecu`` is what an
    earlier fit could not follow at about that time.
    """

    def __init__(
        self,
        samples: Samples,
        level_sigma_tecu: Floats,
        size_tecu: Floats,
        rough_tecu: Floats | float,
        *,
        alone: bool,
    ) -> None:
        node_s = np.arange(samples.time_s.min(), samples.time_s.max() + _NODE_STEP_S, _NODE_STEP_S)
        self._hats = np.maximum(1 - np.abs(samples.time_s[:, None] - node_s) / _NODE_STEP_S, 0)
        correlation = 0.5 + 0.5 * np.exp(-np.abs(node_s[:, None] - node_s) / _CORRELATION_S)
        in_time = self._hats @ np.linalg.cholesky(
            correlation
        )  # its coefficients are independent, of variance 1
        level_tecu = USUAL_TECU if alone else float(size_tecu.mean())
        self._overhead, self._lowest_tecu = level_tecu * in_time, _NIGHT_TECU if alone else -np.inf
        north, east = samples.offset_rad.T / _SCALE_RAD
        terms = [size_tecu * share * north**i * east**j for (i, j), share in _TERMS.items()]
        design = np.column_stack(
            [
                *(in_time * (samples.mapping * term)[:, None] for term in (level_tecu, *terms)),
                alone * _GROWTH_SIGMA_TECU * (samples.mapping - samples.mapping.mean()),
                samples.left_tecu,
            ]
        )
        self._noise_tecu = np.maximum(_NOISE_SHARE * size_tecu, rough_tecu)
        weight = (self._noise_tecu * samples.mapping**2) ** -2
        first = np.flatnonzero(np.diff(samples.arc, prepend=-1))
        total = np.add.reduceat(weight, first)
        self._means = np.add.reduceat(weight[:, None] * design, first) / total[:, None]
        self._shapes = (design - self._means[samples.arc]) * np.sqrt(weight)[:, None]
        self._of_shapes = self._shapes.T @ self._shapes
        slant_noise_tecu = np.add.reduceat(weight * self._noise_tecu * samples.mapping, first) / total
        self.doubt_tecu = _ALONG_ARC * slant_noise_tecu  # how much of each arc's level the surface may miss
        self._sigma_tecu = np.sqrt(level_sigma_tecu**2 + _LEVEL_FLOOR_TECU**2 + self.doubt_tecu**2)

    def fit(self, partials: Floats, prior_sigma_ns: Floats, counts: Bools) -> Fit:
        """Least squares, in which an arc that fits badly loses weight (Huber 1964).

        ``partials`` are each arc's TECU per ns of each bias. ``counts`` marks the arcs whose levels are used.
        """
        count = len(prior_sigma_ns)
        level = slice(count, count + self._overhead.shape[1])
        design, excess = np.column_stack([partials, self._means]), np.ones(len(partials))
        fixed = np.diag(np.append(prior_sigma_ns**-2.0, np.ones(len(self._of_shapes))))
        fixed[count:, count:] += self._of_shapes
        for _ in range(_ROUNDS):
            scaled = design * (np.sqrt(counts / excess) / self._sigma_tecu)[:, None]
            normal = fixed + scaled.T @ scaled
            factor = cho_factor(normal[:-1, :-1], check_finite=False)
            solution = cho_solve(factor, normal[:-1, -1], check_finite=False)
            miss_tecu = design[:, -1] - design[:, :-1] @ solution
            excess = np.maximum(np.abs(miss_tecu) / self._sigma_tecu / _OUTLIER_SIGMAS, 1.0)
            overhead_tecu = self._overhead @ solution[level]
            if overhead_tecu.min() < self._lowest_tecu:  # one more observation holds the surface up there
                held = np.zeros(len(fixed))
                held[level], held[-1] = self._overhead[overhead_tecu.argmin()], self._lowest_tecu
                fixed += np.outer(held, held) / _NIGHT_SIGMA_TECU**2
        covariance_ns2 = cho_solve(factor, np.eye(len(solution), count), check_finite=False)[:count]
        left_tecu = self._noise_tecu * np.abs(self._shapes @ np.append(solution[count:], -1.0))
        rough_tecu = self._hats @ (left_tecu @ self._hats / np.maximum(self._hats.sum(axis=0), 1e-9))
        return Fit(solution[:count], covariance_ns2, miss_tecu, overhead_tecu, _MEAN_TO_SIGMA * rough_tecu)
