"""A day's satellite positions at the observations' epochs, computed once for all stations."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.findings import Finding
from ionocore.formats.navigation import Navigation
from ionocore.formats.sp3 import Sp3
from ionocore.orbits import findings
from ionocore.orbits.broadcast import broadcast_tracks
from ionocore.orbits.precise import precise_tracks
from ionocore.orbits.tracks import Tracks

STEP_S = 30
_CHECK_EVERY = 120  # precise and broadcast orbits are compared once an hour

_Source = tuple[Sp3 | Navigation, Tracks]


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
    """Every satellite's positions on the day, with warnings about whatever is wrong or missing.

    Earlier files win, and later ones fill their gaps. Files of other days give no satellites. Broadcast
    orbits serve the systems that no precise file has on the day, and are a check on the other systems.
    """
    time_s = np.arange(0.0, DAY_S, STEP_S)
    sources: list[_Source] = []
    for orbit in precise:
        others = [other for other in precise if other is not orbit]
        sources.append((orbit, precise_tracks(day, orbit, others, systems, time_s)))
    precise_m = _merged(sources)[0]
    from_precise = _known(precise_m)

    warnings: list[Finding] = []
    hourly_m = {prn: track_m[::_CHECK_EVERY] for prn, track_m in precise_m.items()}
    for system, file in product(systems, broadcast):
        if _has(from_precise, system):
            check = broadcast_tracks(day, file, system, time_s[::_CHECK_EVERY])
            warnings += findings.disagreements(system, hourly_m, check.position_m, file.name)
        else:
            sources.append((file, broadcast_tracks(day, file, system, time_s)))

    tracks, files = _merged(sources)
    prns = _known(tracks)
    position_m = np.empty((len(time_s), len(prns), 3))
    for column, prn in enumerate(prns):
        position_m[:, column] = tracks[prn]
    warnings += _about_records(sources)
    for system in systems:
        if _has(prns, system):
            warnings += _about_gaps(system, sources, tracks)
        else:
            warnings.append(findings.without_orbit(day, system, precise, broadcast))
    only_broadcast = frozenset(prns).difference(from_precise)
    return Orbits(day, STEP_S, prns, position_m, only_broadcast, files, tuple(dict.fromkeys(warnings)))


def _about_records(sources: Iterable[_Source]) -> Iterator[Finding]:
    """The records that were outvoted, and those that could not be read in a file that is for the day."""
    for file, found in sources:
        yield from found.warnings
        if found.position_m:
            yield from (Finding(file.name, cause, "file", "notice") for cause in file.warnings)


def _about_gaps(system: str, sources: Sequence[_Source], tracks: dict[str, Floats]) -> Iterator[Finding]:
    unhealthy = frozenset[str]().union(*(found.unhealthy for _, found in sources))
    names = (file.name for file, found in sources if _has(found.position_m, system))
    return findings.gaps(system, tracks, unhealthy, " and ".join(names), STEP_S)


def _has(prns: Iterable[str], system: str) -> bool:
    return any(prn[0] == system for prn in prns)


def _merged(sources: Iterable[_Source]) -> tuple[dict[str, Floats], tuple[str, ...]]:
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
