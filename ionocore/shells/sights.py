"""Observations as straight lines through space, which can be followed to a shell of any height."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, Times
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.model.frames import sun_fixed_axes
from ionocore.model.geometry import unit_vector
from ionocore.parallel import each, pieces
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.products import Geometry, HeldOut, Maps, Shell, Solution
from ionocore.shells.rays import along
from ionocore.solve.network import Network

_RAYS_PER_PIECE = 16_384


@dataclass(frozen=True)
class Sights:
    """One row for each ray."""

    station: Ints
    arc: Ints
    time_s: Floats  # since the day's start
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


def network_sights(solution: Solution, network: Network) -> Sights:
    """The rays of the network from which a solution was made, in its order."""
    pole = solution.harmonics.pole_lat_deg, solution.harmonics.pole_lon_deg
    axes = sun_fixed_axes(pole, np.arange(0, DAY_S, SAMPLE_S)).astype(np.float32)
    pierce = np.einsum("nji,nj->ni", axes[network.epoch], network.direction)
    known_m = {station.name: station.position_m for station in solution.stations}
    positions_m = np.array([known_m.get(name, (np.nan,) * 3) for name in network.stations], np.float32)
    station = network.station[network.arc]
    start_m = positions_m[station]
    sight = _towards(pierce, start_m, solution.geometry.shell_height_km)
    return Sights(
        station, network.arc, network.place(1), start_m, sight, network.elevation_rad, network.slant_tecu
    )


def held_out_sights(held: HeldOut, positions_m: Floats, shell_height_km: float) -> Sights:
    """The rays of held-out arcs, in their order. ``positions_m`` has a row for each of their stations."""
    start_m = positions_m[held.station]
    sight = _towards(unit_vector(held.lat_deg, held.lon_deg), start_m, shell_height_km)
    return Sights(held.station, held.arc, held.time_s, start_m, sight, held.elevation_rad, held.slant_tecu)


def _towards(pierce: Floats, start_m: Floats, shell_height_km: float) -> Floats:
    line_m = 1e3 * (BASE_RADIUS_KM + shell_height_km) * pierce - start_m
    sight: Floats = line_m / np.sqrt(np.einsum("ni,ni->n", line_m, line_m))[:, None]
    return sight
