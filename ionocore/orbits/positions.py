"""The satellites' positions at the observations' epochs, computed once for all stations, and what they lack."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import TEC_SYSTEM_NAMES
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.formats.navigation import Navigation
from ionocore.formats.sp3 import Sp3
from ionocore.orbits.broadcast import broadcast_tracks
from ionocore.orbits.precise import precise_tracks
from ionocore.orbits.vote import SAME_ORBIT_M, Tracks

STEP_S = 30
_CHECK_EVERY = 120  # precise and broadcast orbits are compared once an hour

_Source = tuple[Sp3 | Navigation, Tracks]


@dataclass(frozen=True)
class Orbits:
    window: Window
    step_s: int
    prns: tuple[str, ...]  # sorted
    position_m: Floats  # (epoch, satellite, 3), Earth-fixed, from the start; NaN if unknown or unhealthy
    broadcast: frozenset[str]  # the satellites that have no precise orbit
    files: tuple[str, ...] = ()  # the names of the files that gave positions
    warnings: tuple[Finding, ...] = ()  # wrong records, and why a system or a satellite lacks positions


def window_orbits(
    window: Window, precise: Sequence[Sp3], broadcast: Sequence[Navigation], systems: str
) -> Orbits:
    """Every satellite's positions in the window, with warnings about whatever is wrong or missing.

    Earlier files win, and later ones fill their gaps. Files of other days give no satellites. Broadcast
    orbits serve the systems that no precise file has in the window, and are a check on the other systems.
    In the window of a live update, which is no calendar day, they also serve the hours that no precise file has.
    """
    time_s = np.arange(0.0, window.length_s, STEP_S)
    sources: list[_Source] = []
    for orbit in precise:
        others = [other for other in precise if other is not orbit]
        sources.append((orbit, precise_tracks(window, orbit, others, systems, time_s)))
    precise_m = _merged(sources)[0]
    from_precise = _known(precise_m)

    warnings: list[Finding] = []
    hourly_m = {prn: track_m[::_CHECK_EVERY] for prn, track_m in precise_m.items()}
    for system, file in product(systems, broadcast):
        if _has(from_precise, system):
            check = broadcast_tracks(window, file, system, time_s[::_CHECK_EVERY])
            warnings += _disagreements(system, hourly_m, check.position_m, file.name)
            served = np.any(
                [np.isfinite(m[:, 0]) for prn, m in precise_m.items() if prn[0] == system], axis=0
            )
            if not (window.is_day or served.all()):
                sources.append((file, broadcast_tracks(window, file, system, time_s)))
        else:
            sources.append((file, broadcast_tracks(window, file, system, time_s)))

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
            warnings.append(_without_orbit(window, system, precise, broadcast))
    only_broadcast = frozenset(prns).difference(from_precise)
    return Orbits(window, STEP_S, prns, position_m, only_broadcast, files, tuple(dict.fromkeys(warnings)))


def _about_records(sources: Iterable[_Source]) -> Iterator[Finding]:
    """The records that were outvoted, and those that could not be read in a file that is for the day."""
    for file, found in sources:
        yield from found.warnings
        if found.position_m:
            yield from (Finding(file.name, cause, "file", "notice") for cause in file.warnings)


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


def _without_orbit(
    window: Window, system: str, precise: Sequence[Sp3], broadcast: Sequence[Navigation]
) -> Finding:
    """Why no file gave a position for any satellite of a system."""
    causes = [_why_not_in(file, window, system) for file in precise] or ["there is no precise orbit file"]
    causes += [_why_not_in(file, window, system) for file in broadcast] or ["there is no navigation file"]
    cause = f"it has no orbit, so none of its observations is used: {'; '.join(causes)}"
    return Finding(TEC_SYSTEM_NAMES[system], cause, "missing_system", "grave" if system == "G" else "notice")


def _about_gaps(system: str, sources: Sequence[_Source], position_m: dict[str, Floats]) -> Iterator[Finding]:
    """A finding for each of a system's satellites that the files name but do not cover.

    If most satellites have gaps the fault is the files', and one finding about the system says so.
    """
    unhealthy = frozenset[str]().union(*(found.unhealthy for _, found in sources))
    files = " and ".join(file.name for file, found in sources if _has(found.position_m, system))
    missing = {prn: np.isnan(track_m[:, 0]) for prn, track_m in position_m.items() if prn[0] == system}
    partial = {prn: unknown for prn, unknown in missing.items() if unknown.any() and prn not in unhealthy}
    if most := len(partial) > max(1, len(missing) / 2):
        minutes = np.median([unknown.sum() for unknown in partial.values()]) * STEP_S / 60
        cause = (
            f"{len(partial)} of its {len(missing)} satellites have no position in {files} for part of the "
            f"day, typically for {minutes:.0f} minutes; their observations of those times are not used"
        )
        yield Finding(TEC_SYSTEM_NAMES[system], cause, "orbit", "notice")
    for prn, unknown in sorted(missing.items()):
        if unknown.any() and not (most and prn in partial):
            when = "the whole day" if unknown.all() else f"{unknown.sum() * STEP_S / 60:.0f} minutes"
            cause = "is flagged unhealthy" if prn in unhealthy else "has no usable position"
            yield Finding(
                prn, f"it {cause} in {files}, so its observations are not used for {when}", "orbit", "routine"
            )


def _disagreements(
    system: str, precise_m: Mapping[str, Floats], broadcast_m: Mapping[str, Floats], file: str
) -> Iterator[Finding]:
    """Where a navigation ``file`` puts satellites elsewhere than the precise orbit, at the same times.

    An orbit that is smooth but wrong all day, as when two satellites are swapped, shows only in this way.
    """
    shared = sorted(precise_m.keys() & broadcast_m.keys())
    apart_m = {prn: np.linalg.norm(precise_m[prn] - broadcast_m[prn], axis=1) for prn in shared}
    far_km = {
        prn: np.nanmax(values) / 1e3 for prn, values in apart_m.items() if (values > SAME_ORBIT_M).any()
    }
    if most := len(far_km) > max(2, len(shared) / 2):
        far_km = {TEC_SYSTEM_NAMES[system]: max(far_km.values())}
    for subject, distance_km in far_km.items():
        cause = (
            f"its precise orbit is up to {distance_km:.0f} km from the broadcast one in {file}; "
            "the precise orbit is used, but one of the two is wrong"
        )
        yield Finding(subject, cause, "orbit", "grave" if most else "notice")


def _why_not_in(file: Sp3 | Navigation, window: Window, system: str) -> str:
    first, last = file.header.first_day, file.header.last_day
    if not any(first <= day <= last for day in window.days):
        return f"{file.name} is for {first}" + (f" to {last}" if last != first else "")
    if not _has(file.prns if isinstance(file, Sp3) else file.systems, system):
        return f"{file.name} has none of its satellites"
    if isinstance(file, Sp3):
        return f"the positions in {file.name} are too few, too far apart in time, or not those of an orbit"
    return f"its records in {file.name} are unhealthy, of other days, or at odds with each other"
