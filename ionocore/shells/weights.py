"""How far each ray is trusted, judged from the day's own data before anything is fitted."""

import numpy as np
from scipy.ndimage import convolve1d
from scipy.spatial.distance import cdist

from ionocore.arrays import Floats
from ionocore.shells.recipe import EPOCH_S, STEP_S, Noise, activity
from ionocore.shells.sights import Sights

_WINDOW = (1.0, 2.0, 3.0, 2.0, 1.0)  # over the epochs around a ray's own
_CROWD_M = 400e3
_USUAL_RAYS = 12 * (len(EPOCH_S) - 1)  # a day of twelve satellites in view


def ray_weights(
    noise: Noise, factor: Floats, vtec_tecu: Floats, roughness_tecu2: Floats, crowd: Floats
) -> Floats:
    """One over each ray's variance. ``factor`` is its slant factor, and ``vtec_tecu`` the map's value for it."""
    vertical_tecu2 = noise.floor_tecu**2 * activity(vtec_tecu) ** noise.growth
    vertical_tecu2 += noise.roughness**2 * roughness_tecu2
    weight: Floats = 1 / (vertical_tecu2 * factor**noise.slant_power * crowd**noise.crowd_power)
    return weight


def roughness_tecu2(rays: Sights, vertical_tecu: Floats) -> Floats:
    """For each ray, the variance of the quick changes in all its station's arcs, within half an hour of it.

    Plasma bubbles and short waves are finer than any shell. They show in the second differences along the
    arcs, and so a station loses weight for as long as it sees them.
    """
    order = np.argsort(rays.arc, kind="stable")
    arc, time_s = rays.arc[order], rays.time_s[order]
    unbroken = (arc[2:] == arc[:-2]) & (time_s[2:] - time_s[:-2] == 2 * STEP_S)
    squares_tecu2 = np.diff(vertical_tecu[order], 2)[unbroken] ** 2 / 6  # white noise has its own variance
    slot = rays.station * len(EPOCH_S) + (rays.time_s / STEP_S).astype(np.intp)
    middle = slot[order[1:-1][unbroken]]
    slots = (rays.station.max() + 1) * len(EPOCH_S)

    def nearby(values: Floats | None) -> Floats:
        sums = np.bincount(middle, values, slots).astype(float).reshape(-1, len(EPOCH_S))
        return np.ravel(convolve1d(sums, _WINDOW, mode="constant"))

    variance_tecu2: Floats = (nearby(squares_tecu2) / (nearby(None) + 1)).astype(np.float32)[slot]
    return variance_tecu2


def crowding(rays: Sights) -> Floats:
    """For each ray, how many rays start within some 400 km of it, counted in stations of twelve satellites.

    Rays that run close together miss the same small structures, so each says less than it would alone.
    """
    count = np.bincount(rays.station)
    position_m = np.zeros((len(count), 3))
    position_m[rays.station] = rays.start_m
    nearness = np.exp(-cdist(position_m, position_m, "sqeuclidean") / _CROWD_M**2)
    crowd: Floats = (nearness @ count / _USUAL_RAYS).astype(np.float32)[rays.station]
    return crowd
