"""A station's view of the day's satellites."""

from collections.abc import Collection

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.constants import DAY_S
from ionocore.model.geometry import zenith
from ionocore.orbits.table import Orbits
from ionocore.preprocess.columns import PRN_LIMIT

# BeiDou's geosynchronous satellites, at 42,000 km, are left out: their slowly changing geometry cannot
# tell a code error from TEC, and their multipath does not average out.
_HIGHEST_ORBIT_M = 35e6
_SAME_TIME_S = 0.1  # in which a line of sight turns by a thousandth of a degree


class Sky:
    """Lines of sight at a station's epochs, which are given in seconds of GPS time since midnight.

    Each epoch counts for the nearest row of the orbit table, its ``slot``, but has the geometry of its true
    time. The slot is -1 for an epoch of another day, and for all but the first in one slot.
    """

    def __init__(self, orbits: Orbits, position_m: tuple[float, float, float], time_s: Floats) -> None:
        self.orbits, self.position_m, self.time_s = orbits, np.array(position_m), time_s
        self._up = zenith(position_m)
        slot = np.floor(time_s / orbits.step_s + 0.5).astype(np.int64)
        self.slot = np.full(len(slot), -1)
        first = np.unique(slot, return_index=True)[1]
        first = first[(slot[first] >= 0) & (slot[first] * orbits.step_s < DAY_S)]
        self.slot[first] = slot[first]
        self._table_m, self._row = orbits.position_m, self.slot
        if (np.abs(time_s - slot * orbits.step_s)[first] > _SAME_TIME_S).any():
            self._table_m = positions_m(orbits, time_s[:, None], np.arange(len(orbits.prns)))
            self._row = np.where(self.slot < 0, -1, np.arange(len(slot)))

    def sines(self, system: str, epoch: Ints, prn: Ints, without: Collection[str] = ()) -> Floats:
        """The sine of each record's elevation; NaN for an unused epoch or a satellite without an orbit."""
        column = orbit_columns(self.orbits, system, without)
        return _sines(self._table_m, self._row, epoch, column, prn, self.position_m, self._up)

    def sights(self, system: str, epoch: Ints, prn: Ints) -> Floats:
        """The Earth-fixed unit vector to each record's satellite, for records that have an elevation."""
        offset_m = self._table_m[self._row[epoch], orbit_columns(self.orbits, system)[prn]] - self.position_m
        sight: Floats = offset_m / np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))[:, None]
        return sight


def orbit_columns(orbits: Orbits, system: str, without: Collection[str] = ()) -> Ints:
    """By satellite number, its column in the orbit table; -1 where it has none."""
    column = np.full(PRN_LIMIT, -1)
    for index, prn in enumerate(orbits.prns):
        if prn[0] == system and prn not in without:
            column[int(prn[1:])] = index
    return column


def positions_m(orbits: Orbits, time_s: Floats, column: Ints) -> Floats:
    """Positions between the rows of the orbit table, to some hundred metres; NaN outside the day."""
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
        if at < 0 or of < 0:
            continue
        x, y, z = table_m[at, of, 0], table_m[at, of, 1], table_m[at, of, 2]
        if x * x + y * y + z * z < _HIGHEST_ORBIT_M**2:
            x, y, z = x - position_m[0], y - position_m[1], z - position_m[2]
            sine[row] = (x * up[0] + y * up[1] + z * up[2]) / np.sqrt(x * x + y * y + z * z)
    return sine
