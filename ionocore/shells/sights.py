"""Observations as straight lines through space, which can be followed to a shell of any height, and their weights.

How far each ray is trusted is judged from the data themselves, before anything is fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.ndimage import convolve1d
from scipy.spatial.distance import cdist

from ionocore.arrays import Bools, Floats, Ints, Times
from ionocore.constants import BASE_RADIUS_KM, SHELL_HEIGHT_KM
from ionocore.extent import Window
from ionocore.model.frames import sun_fixed_axes
from ionocore.model.geometry import unit_vector
from ionocore.model.rays import along
from ionocore.parallel import each, pieces
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.products import Geometry, HeldOut, Maps, Shell, Solution
from ionocore.shells.recipe import STEP_S, Noise, activity
from ionocore.solve.network import Network
from ionocore.solve.reduction import Reduction

_RAYS_PER_PIECE = 16_384
_SHARES = (1.0, 2.0, 3.0, 2.0, 1.0)  # of the epochs around a ray's own
_CROWD_M = 400e3
_USUAL_SATELLITES = 12


@dataclass(frozen=True)
class Sights:
    """One row for each ray."""

    station: Ints
    arc: Ints
    time_s: Floats  # since the window's start
    start_m: Floats  # the station's Earth-fixed position, (n, 3)
    sight: Floats  # the unit vector towards the satellite, (n, 3)
    elevation_rad: Floats
    slant_tecu: Floats  # as observed, and so with a constant for each arc

    def take(self, rows: Ints | Bools | slice) -> "Sights":
        return Sights(*(getattr(self, field.name)[rows] for field in fields(self)))

    def modelled_tecu(self, maps: Maps, geometry: Geometry, shells: Sequence[Shell] = ()) -> Floats:
        """What a day's maps and shells give for each ray, negative values included."""

        def some(rows: slice) -> Floats:
            part = self.take(rows)
            times: Times = maps.epochs[0] + np.rint(part.time_s * 1e3).astype("timedelta64[ms]")
            return along(maps, geometry, shells, times, part.start_m, part.sight, part.elevation_rad)

        return np.concatenate([np.empty(0), *each(some, pieces(len(self.arc), _RAYS_PER_PIECE))])


def network_sights(solution: Solution | Reduction, network: Network) -> Sights:
    """The rays of the network from which a solution was made, in its order."""
    pole = solution.harmonics.pole_lat_deg, solution.harmonics.pole_lon_deg
    window = Window.spanning(solution.harmonics.epochs)
    axes = sun_fixed_axes(pole, window.offset_s + window.nodes_s(SAMPLE_S)).astype(np.float32)
    pierce = np.einsum("nji,nj->ni", axes[network.epoch], network.direction)
    known_m = {station.name: station.position_m for station in solution.stations}
    positions_m = np.array([known_m.get(name, (np.nan,) * 3) for name in network.stations], np.float32)
    station = network.station[network.arc]
    start_m = positions_m[station]
    sight = _towards(pierce, start_m, SHELL_HEIGHT_KM)
    return Sights(
        station, network.arc, network.place(1), start_m, sight, network.elevation_rad, network.slant_tecu
    )


def held_out_sights(held: HeldOut, positions_m: Floats, shell_height_km: float) -> Sights:
    """The rays of held-out arcs, in their order. ``positions_m`` has a row for each of their stations."""
    start_m = positions_m[held.station]
    sight = _towards(unit_vector(held.lat_deg, held.lon_deg), start_m, shell_height_km)
    return Sights(held.station, held.arc, held.time_s, start_m, sight, held.elevation_rad, held.slant_tecu)


def joined_sights(first: Sights, second: Sights) -> Sights:
    """The rays of both. The second's stations and arcs are numbered on from the first's."""
    second = replace(
        second,
        station=second.station + first.station.max(initial=-1) + 1,
        arc=second.arc + first.arc.max(initial=-1) + 1,
    )
    return Sights(
        *(np.concatenate([getattr(first, f.name), getattr(second, f.name)]) for f in fields(Sights))
    )


def _towards(pierce: Floats, start_m: Floats, shell_height_km: float) -> Floats:
    line_m = 1e3 * (BASE_RADIUS_KM + shell_height_km) * pierce - start_m
    sight: Floats = line_m / np.sqrt(np.einsum("ni,ni->n", line_m, line_m))[:, None]
    return sight


def ray_weights(
    noise: Noise, factor: Floats, vtec_tecu: Floats, roughness_tecu2: Floats, crowd: Floats
) -> Floats:
    """One over each ray's variance. ``factor`` is its slant factor, and ``vtec_tecu`` the map's value for it."""
    vertical_tecu2 = noise.floor_tecu**2 * activity(vtec_tecu) ** noise.growth
    vertical_tecu2 += noise.roughness**2 * roughness_tecu2
    weight: Floats = 1 / (vertical_tecu2 * factor**noise.slant_power * crowd**noise.crowd_power)
    return weight


def roughness_tecu2(window: Window, rays: Sights, vertical_tecu: Floats) -> Floats:
    """For each ray, the variance of the quick changes in all its station's arcs, within half an hour of it.

    Plasma bubbles and short waves are finer than any shell. They show in the second differences along the
    arcs, and so a station loses weight for as long as it sees them.
    """
    epochs = len(window.nodes_s(STEP_S))
    order = np.argsort(rays.arc, kind="stable")
    arc, time_s = rays.arc[order], rays.time_s[order]
    unbroken = (arc[2:] == arc[:-2]) & (time_s[2:] - time_s[:-2] == 2 * STEP_S)
    squares_tecu2 = np.diff(vertical_tecu[order], 2)[unbroken] ** 2 / 6  # white noise has its own variance
    slot = rays.station * epochs + (rays.time_s / STEP_S).astype(np.intp)
    middle = slot[order[1:-1][unbroken]]
    slots = (rays.station.max() + 1) * epochs

    def nearby(values: Floats | None) -> Floats:
        sums = np.bincount(middle, values, slots).astype(float).reshape(-1, epochs)
        return np.ravel(convolve1d(sums, _SHARES, mode="constant"))

    variance_tecu2: Floats = (nearby(squares_tecu2) / (nearby(None) + 1)).astype(np.float32)[slot]
    return variance_tecu2


def crowding(window: Window, rays: Sights) -> Floats:
    """For each ray, how many rays start within some 400 km of it, counted in stations of twelve satellites.

    Rays that run close together miss the same small structures, so each says less than it would alone.
    """
    count = np.bincount(rays.station)
    position_m = np.zeros((len(count), 3))
    position_m[rays.station] = rays.start_m
    nearness = np.exp(-cdist(position_m, position_m, "sqeuclidean") / _CROWD_M**2)
    crowd: Floats = (nearness @ count / (_USUAL_SATELLITES * window.length_s / STEP_S)).astype(np.float32)[
        rays.station
    ]
    return crowd
