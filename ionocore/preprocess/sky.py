"""A station's view of the day's satellites."""

from collections.abc import Mapping

import numpy as np

from ionocore.arrays import Floats, Ints, kernel
from ionocore.constants import DAY_S
from ionocore.formats.observations.types import Observations
from ionocore.model.geometry import zenith
from ionocore.orbits.table import Orbits
from ionocore.preprocess.tracks import PRN_LIMIT

# BeiDou's geosynchronous satellites, at 42,000 km, are left out: their slowly changing geometry cannot
# tell a code error from TEC, and their multipath does not average out.
_HIGHEST_ORBIT_M = 35e6


class Sky:
    """Each epoch is snapped to the nearest one of the orbit table; repeats and other days' epochs are unused."""

    def __init__(
        self,
        observations: Observations,
        position_m: tuple[float, float, float],
        orbits: Orbits,
        channels: Mapping[str, int],
    ) -> None:
        self._observations, self._orbits = observations, orbits
        self.position_m = np.array(position_m)
        self.channels = {int(prn[1:]): channel for prn, channel in channels.items()}
        self.time_s: Floats = (observations.epochs - np.datetime64(orbits.day)) / np.timedelta64(1, "s")
        slot = np.floor(self.time_s / orbits.step_s + 0.5).astype(np.int64)
        self.slot = np.full(len(slot), -1)
        first = np.unique(slot, return_index=True)[1]
        first = first[(slot[first] >= 0) & (slot[first] * orbits.step_s < DAY_S)]
        self.slot[first] = slot[first]

    def view(self, system: str) -> tuple[Floats, Floats]:
        """Per record, the unit vector to the satellite and the sine of its elevation.

        Both are NaN for an unused epoch and for a satellite without an orbit or a GLONASS channel.
        """
        records, table_m = self._observations.systems[system], self._orbits.position_m
        column = np.full(max(PRN_LIMIT, int(records.prn.max(initial=0)) + 1), -1)
        for index, prn in enumerate(self._orbits.prns):
            if prn[0] == system and (system != "R" or int(prn[1:]) in self.channels):
                column[int(prn[1:])] = index
        return _view(
            table_m, self.slot[records.epoch], column[records.prn], self.position_m, zenith(self.position_m)
        )


@kernel
def _view(table_m: Floats, slot: Ints, column: Ints, position_m: Floats, up: Floats) -> tuple[Floats, Floats]:
    sight, sine = np.full((len(slot), 3), np.nan), np.full(len(slot), np.nan)
    for row in range(len(slot)):
        if slot[row] < 0 or column[row] < 0:
            continue
        at, of = slot[row], column[row]
        x, y, z = table_m[at, of, 0], table_m[at, of, 1], table_m[at, of, 2]
        if x * x + y * y + z * z < _HIGHEST_ORBIT_M**2:
            x, y, z = x - position_m[0], y - position_m[1], z - position_m[2]
            scale = 1 / np.sqrt(x * x + y * y + z * z)
            sight[row, 0], sight[row, 1], sight[row, 2] = x * scale, y * scale, z * scale
            sine[row] = (x * up[0] + y * up[1] + z * up[2]) * scale
    return sight, sine
