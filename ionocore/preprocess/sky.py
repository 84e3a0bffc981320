"""The orbits and settings that all stations share, and one station's view of the satellites."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.model.geometry import zenith
from ionocore.orbits.positions import Orbits
from ionocore.preprocess.columns import PRN_LIMIT

# BeiDou's geosynchronous satellites, at 42,000 km, are left out: their slowly changing geometry cannot
# tell a code error from TEC, and their multipath does not average out.
_HIGHEST_ORBIT_M = 35e6
_SAME_TIME_S = 0.1  # in which a line of sight turns by a thousandth of a degree


@dataclass(frozen=True)
class DayContext:
    """A GLONASS channel comes from the first of these that has it: the station's own data,
    ``glonass_channels``, ``network_glonass_channels``, the station's header, ``spare_glonass_channels``."""

    orbits: Orbits
    cutoff_deg: float
    systems: str
    glonass_channels: Mapping[str, int] = field(default_factory=dict)  # as broadcast
    spare_glonass_channels: Mapping[str, int] = field(default_factory=dict)  # from the satellite metadata
    listed_positions_m: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)
    reader: Literal["native", "georinex"] = "native"
    network_glonass_channels: Mapping[str, int] = field(default_factory=dict)  # by the stations' majority


class Sky:
    """Lines of sight at a station's epochs, which are given in seconds of GPS time since the window's start.

    Each epoch has the geometry of its true time, and counts for the nearest row of the orbit table, its
    ``slot``. The slot is -1 for an epoch outside the window, and for all but the nearest epoch to one row.
    """

    def __init__(self, orbits: Orbits, position_m: tuple[float, float, float], time_s: Floats) -> None:
        self.orbits, self.position_m, self.time_s = orbits, np.array(position_m), time_s
        self.up = zenith(position_m)
        slot = np.floor(time_s / orbits.step_s + 0.5).astype(np.int64)
        off_s = np.abs(time_s - slot * orbits.step_s)
        by_distance = np.argsort(off_s, kind="stable")
        nearest = by_distance[np.unique(slot[by_distance], return_index=True)[1]]
        nearest = nearest[(slot[nearest] >= 0) & (slot[nearest] < len(orbits.position_m))]
        self.slot = np.full(len(slot), -1)
        self.slot[nearest] = slot[nearest]
        self._is_on_grid = bool((off_s < _SAME_TIME_S).all())

    def sines(self, system: str, epoch: Ints, prn: Ints, without: Collection[str] = ()) -> Floats:
        """The sine of each record's elevation; NaN outside the window and for a satellite without an orbit."""
        column = orbit_columns(self.orbits, system, without)
        if self._is_on_grid:  # as nearly always, and then the table needs no interpolation
            return _sines(self.orbits.position_m, self.slot, epoch, column, prn, self.position_m, self.up)
        return np.where(column[prn] < 0, np.nan, self.sights(system, epoch, prn) @ self.up)

    def sights(self, system: str, epoch: Ints, prn: Ints) -> Floats:
        """The Earth-fixed unit vector to each record's satellite, for records that have an elevation."""
        column = np.maximum(orbit_columns(self.orbits, system), 0)[prn]
        if self._is_on_grid:
            offset_m = self.orbits.position_m[self.slot[epoch], column] - self.position_m
        else:
            offset_m = positions_m(self.orbits, self.time_s[epoch], column) - self.position_m
        sight: Floats = offset_m / np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))[:, None]
        return sight


def orbit_columns(orbits: Orbits, system: str, without: Collection[str] = ()) -> Ints:
    """By satellite number, its column in the orbit table; -1 where it has none or is not used."""
    column = np.full(PRN_LIMIT, -1)
    is_high = (np.square(orbits.position_m[::240]).sum(axis=-1) > _HIGHEST_ORBIT_M**2).any(axis=0)
    for index, prn in enumerate(orbits.prns):
        if prn[0] == system and prn not in without and not is_high[index]:
            column[int(prn[1:])] = index
    return column


def positions_m(orbits: Orbits, time_s: Floats, column: Ints) -> Floats:
    """Positions between the rows of the orbit table, to some hundred metres; NaN outside the window."""
    place, rows = time_s / orbits.step_s, len(orbits.position_m)
    before = np.clip(place, 0, rows - 2).astype(np.intp)
    share = np.where((place > -1) & (place < rows), place - before, np.nan)[..., None]
    table_m, index = orbits.position_m.reshape(-1, 3), before * len(orbits.prns) + column
    before_m = table_m.take(index, axis=0)
    result_m: Floats = before_m + share * (table_m.take(index + len(orbits.prns), axis=0) - before_m)
    return result_m


@kernel
def _sines(
    table_m: Floats, table_row: Ints, epoch: Ints, column: Ints, prn: Ints, position_m: Floats, up: Floats
) -> Floats:
    sine = np.full(len(epoch), np.nan)
    for row in range(len(epoch)):
        at, of = table_row[epoch[row]], column[prn[row]]
        if at >= 0 and of >= 0:
            x, y = table_m[at, of, 0] - position_m[0], table_m[at, of, 1] - position_m[1]
            z = table_m[at, of, 2] - position_m[2]
            sine[row] = (x * up[0] + y * up[1] + z * up[2]) / np.sqrt(x * x + y * y + z * z)
    return sine
