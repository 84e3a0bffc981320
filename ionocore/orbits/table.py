"""A day's satellite positions at the observations' epochs, computed once for all stations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.formats.navigation import Navigation
from ionocore.formats.sp3 import Sp3
from ionocore.orbits.broadcast import broadcast_positions
from ionocore.orbits.precise import precise_positions

STEP_S = 30


@dataclass(frozen=True)
class Orbits:
    day: date
    step_s: int
    prns: tuple[str, ...]  # sorted
    position_m: Floats  # (epoch, satellite, 3), Earth-fixed, from 00:00 GPS time; NaN if unknown or unhealthy
    broadcast: frozenset[str]  # the satellites that have no precise orbit


def day_orbits(day: date, precise: Sequence[Sp3], broadcast: Sequence[Navigation], systems: str) -> Orbits:
    """Earlier files win, and later ones fill their gaps. Files of other days give no satellites.

    Broadcast orbits serve only the systems that no precise file has on the day.
    """
    time_s = np.arange(0.0, DAY_S, STEP_S)
    from_precise = _merged(
        precise_positions(day, orbit, [other for other in precise if other is not orbit], systems, time_s)
        for orbit in precise
    )
    lacking = sorted(set(systems) - {prn[0] for prn in from_precise})
    from_broadcast = _merged(
        broadcast_positions(day, navigation, system, time_s) for system in lacking for navigation in broadcast
    )
    tracks = from_precise | from_broadcast
    prns = tuple(sorted(tracks))
    position_m = np.empty((len(time_s), len(prns), 3))
    for column, prn in enumerate(prns):
        position_m[:, column] = tracks[prn]
    return Orbits(day, STEP_S, prns, position_m, frozenset(from_broadcast))


def _merged(sources: Iterable[dict[str, Floats]]) -> dict[str, Floats]:
    tracks: dict[str, Floats] = {}
    for source in sources:
        for prn, track_m in source.items():
            if np.isfinite(track_m).any():
                known_m = tracks.get(prn, track_m)
                tracks[prn] = np.where(np.isnan(known_m), track_m, known_m)
    return tracks
