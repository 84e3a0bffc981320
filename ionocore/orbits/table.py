"""A day's satellite positions at the observations' epochs, computed once for all stations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.formats.navigation import Navigation
from ionocore.formats.sp3 import Sp3
from ionocore.orbits import findings
from ionocore.orbits.broadcast import broadcast_tracks
from ionocore.orbits.precise import precise_tracks
from ionocore.orbits.tracks import Tracks
from ionocore.products import Finding

STEP_S = 30


@dataclass(frozen=True)
class Orbits:
    day: date
    step_s: int
    prns: tuple[str, ...]  # sorted
    position_m: Floats  # (epoch, satellite, 3), Earth-fixed, from 00:00 GPS time; NaN if unknown or unhealthy
    broadcast: frozenset[str]  # the satellites that have no precise orbit
    files: tuple[str, ...] = ()  # the names of the files that gave positions
    warnings: tuple[Finding, ...] = ()  # wrong records, and why a system or a satellite lacks positions


def day_orbits(day: date, precise: Sequence[Sp3], broadcast: Sequence[Navigation], systems: str) -> Orbits:
    """Earlier files win, and later ones fill their gaps. Files of other days give no satellites.

    Broadcast orbits serve only the systems that no precise file has on the day.
    """
    time_s = np.arange(0.0, DAY_S, STEP_S)
    sources: list[tuple[Sp3 | Navigation, Tracks]] = [
        (
            orbit,
            precise_tracks(day, orbit, [other for other in precise if other is not orbit], systems, time_s),
        )
        for orbit in precise
    ]
    from_precise = _known(_merged(sources)[0])
    lacking = sorted(set(systems) - {prn[0] for prn in from_precise})
    sources += [
        (file, broadcast_tracks(day, file, system, time_s)) for system in lacking for file in broadcast
    ]
    tracks, files = _merged(sources)
    prns = _known(tracks)
    position_m = np.empty((len(time_s), len(prns), 3))
    for column, prn in enumerate(prns):
        position_m[:, column] = tracks[prn]

    warnings = [finding for _, found in sources for finding in found.warnings]
    warnings += [
        Finding(file.name, cause) for file, found in sources if found.position_m for cause in file.warnings
    ]
    unhealthy = frozenset[str]().union(*(found.unhealthy for _, found in sources))
    for system in systems:
        if any(prn[0] == system for prn in prns):
            names = (
                file.name for file, found in sources if any(prn[0] == system for prn in found.position_m)
            )
            warnings += findings.gaps(system, tracks, unhealthy, " and ".join(names), STEP_S)
        else:
            warnings.append(findings.without_orbit(day, system, precise, broadcast))
    only_broadcast = frozenset(prns).difference(from_precise)
    return Orbits(day, STEP_S, prns, position_m, only_broadcast, files, tuple(dict.fromkeys(warnings)))


def _merged(sources: Iterable[tuple[Sp3 | Navigation, Tracks]]) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """Each satellite's track, and the names of the files that gave any position to one."""
    tracks: dict[str, Floats] = {}
    names = []
    for file, found in sources:
        for prn, track_m in found.position_m.items():
            known_m = tracks.get(prn, np.full_like(track_m, np.nan))
            if (np.isnan(known_m) & np.isfinite(track_m)).any():
                names.append(file.name)
            tracks[prn] = np.where(np.isnan(known_m), track_m, known_m)
    return tracks, tuple(dict.fromkeys(names))


def _known(tracks: dict[str, Floats]) -> tuple[str, ...]:
    return tuple(sorted(prn for prn, track_m in tracks.items() if np.isfinite(track_m).any()))
