"""Says which systems and satellites lack an orbit for all or part of a day, and why, or have a doubtful one."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import SYSTEM_NAMES
from ionocore.findings import Finding
from ionocore.formats.navigation import Navigation
from ionocore.formats.sp3 import Sp3
from ionocore.orbits.vote import SAME_ORBIT_M


def without_orbit(day: date, system: str, precise: Sequence[Sp3], broadcast: Sequence[Navigation]) -> Finding:
    """Why no file gave a position for any satellite of a system."""
    causes = [_precise_cause(day, system, orbit) for orbit in precise] or ["there is no precise orbit file"]
    causes += [_broadcast_cause(day, system, file) for file in broadcast] or ["there is no navigation file"]
    return Finding(
        SYSTEM_NAMES.get(system, system),
        f"it has no orbit, so none of its observations is used: {'; '.join(causes)}",
        "missing_system",
        "grave" if system == "G" else "notice",
    )


def gaps(
    system: str, position_m: Mapping[str, Floats], unhealthy: frozenset[str], files: str, step_s: int
) -> Iterator[Finding]:
    """A finding for each of a system's satellites that the ``files`` name but do not cover.

    If most satellites have gaps the fault is the files', and one finding about the system says so.
    """
    missing = {prn: np.isnan(track_m[:, 0]) for prn, track_m in position_m.items() if prn[0] == system}
    partial = {prn: unknown for prn, unknown in missing.items() if unknown.any() and prn not in unhealthy}
    if most := len(partial) > max(1, len(missing) / 2):
        minutes = np.median([unknown.sum() for unknown in partial.values()]) * step_s / 60
        yield Finding(
            SYSTEM_NAMES.get(system, system),
            f"{len(partial)} of its {len(missing)} satellites have no position in {files} for part of the "
            f"day, typically for {minutes:.0f} minutes; their observations of those times are not used",
            "orbit",
            "notice",
        )
    for prn, unknown in sorted(missing.items()):
        if unknown.any() and not (most and prn in partial):
            when = "the whole day" if unknown.all() else f"{unknown.sum() * step_s / 60:.0f} minutes"
            cause = "is flagged unhealthy" if prn in unhealthy else "has no usable position"
            yield Finding(
                prn, f"it {cause} in {files}, so its observations are not used for {when}", "orbit", "routine"
            )


def disagreements(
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
        far_km = {SYSTEM_NAMES[system]: max(far_km.values())}
    for subject, distance_km in far_km.items():
        yield Finding(
            subject,
            f"its precise orbit is up to {distance_km:.0f} km from the broadcast one in {file}; "
            "the precise orbit is used, but one of the two is wrong",
            "orbit",
            "grave" if most else "notice",
        )


def _precise_cause(day: date, system: str, orbit: Sp3) -> str:
    first, last = orbit.header.first_day, orbit.header.last_day
    if not first <= day <= last:
        return _other_days(orbit.name, first, last)
    if not any(prn[0] == system for prn in orbit.prns):
        return f"{orbit.name} has none of its satellites"
    return f"the positions in {orbit.name} are too few, too far apart in time, or not those of an orbit"


def _broadcast_cause(day: date, system: str, navigation: Navigation) -> str:
    first, last = navigation.header.first_day, navigation.header.last_day
    if not first <= day <= last:
        return _other_days(navigation.name, first, last)
    if system not in navigation.systems:
        return f"{navigation.name} has none of its satellites"
    return f"its records in {navigation.name} are unhealthy, of other days, or at odds with each other"


def _other_days(name: str, first: date, last: date) -> str:
    return f"{name} is for {first}" + (f" to {last}" if last != first else "")
