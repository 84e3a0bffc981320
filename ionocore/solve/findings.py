"""What the solve has split, overruled or dropped, in words for the operator."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ionocore.constants import SYSTEM_NAMES
from ionocore.extent import Window
from ionocore.findings import Finding, Note, gravest_first
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import Bias
from ionocore.solve.first_pass import FirstPass
from ionocore.solve.network import Network
from ionocore.solve.signal_biases import SignalBiases, SignalSources, to_reference_ns

# Of the stations or the arcs. Screening takes under 2 % of a real day's arcs.
_GRAVE_SHARE = 0.25


def step_findings(window: Window, rows: Sequence[Bias]) -> Iterator[Finding]:
    """One for each station or satellite and each time at which a new part of its bias begins."""
    parts: dict[tuple[str, str, str], list[Bias]] = defaultdict(list)
    for row in rows:
        if not row.source and not (row.prn and row.station):
            parts[row.prn or row.station, row.system, row.pair].append(row)
    sizes: dict[tuple[str, int], list[str]] = defaultdict(list)
    for (owner, system, pair), own in parts.items():
        for earlier, later in pairwise(sorted(own, key=lambda row: row.start_s)):
            size = f"{later.value_ns - earlier.value_ns:+.1f} ns for {SYSTEM_NAMES[system]} {pair}"
            sizes[owner, later.start_s].append(size)
    for (owner, time_s), each in sorted(sizes.items()):
        cause = (
            f"its bias steps at {window.clock(time_s)} by {' and '.join(each)}, "
            "so each part of the day has its own value"
        )
        yield Finding(owner, cause, "bias_step", "notice")


def overruled_findings(
    used: SignalBiases, published: SignalBiases, sources: SignalSources
) -> Iterator[Finding]:
    for key, values_ns in sorted(used.items()):
        for prn, given_ns in sorted(published.get(key, {}).items()):
            if values_ns[prn] != given_ns:
                file = sources.get(key, {}).get(prn, "the bias file")
                cause = (
                    f"its {key[1]} bias is {given_ns:.2f} ns in {file}, but the day's receivers measure "
                    f"{values_ns[prn]:.2f} ns, which is used instead"
                )
                yield Finding(prn, cause, "signal_bias", "notice")


def unknown_bias_findings(stations: Sequence[StationArcs], used: SignalBiases) -> Iterator[Finding]:
    """The satellites whose arcs are lost because their signals cannot be brought to the reference pair."""
    tables_ns = to_reference_ns(stations, used)
    lost: Counter[tuple[str, str]] = Counter()
    for arcs in (arcs for station in stations for arcs in station.systems):
        if (table_ns := tables_ns.get((arcs.system, arcs.pair))) is not None:
            lost.update(
                (f"{arcs.system}{prn:02d}", arcs.pair) for prn in arcs.prn[np.isnan(table_ns[arcs.prn])]
            )
    for (prn, pair), count in sorted(lost.items()):
        cause = (
            f"its arcs on {pair} are left out ({count} in all), because neither a file nor the day's receivers "
            "give its bias between those signals and the usual ones"
        )
        yield Finding(prn, cause, "signal_bias", "routine")


def left_out_findings(reasons: Mapping[str, Note]) -> Iterator[Finding]:
    for name, note in reasons.items():
        yield Finding(name, f"left out, because {note.cause}", note.kind, note.severity)


def lost_stations_findings(used: int, lost: int) -> Iterator[Finding]:
    """One grave finding if so many stations are left out that the map suffers."""
    if lost > _GRAVE_SHARE * (used + lost):
        cause = f"{lost} of its {used + lost} stations are left out, so the map is poorer than it should be"
        yield Finding("network", cause, "station_left_out", "grave")


def screening_findings(first: FirstPass) -> Iterator[Finding]:
    """The stations and satellites that were left out whole, and each station that lost some arcs."""
    whole, kept = first.whole, first.kept
    reasons = {name: Note(why, "station_left_out") for name, why in first.rejected.items()}
    yield from left_out_findings(reasons)
    yield from lost_stations_findings(len(whole.stations) - len(first.rejected), len(first.rejected))
    if (lost := len(whole.receiver) - len(kept.receiver)) > _GRAVE_SHARE * len(whole.receiver):
        cause = f"screening left out {lost} of its {len(whole.receiver)} arcs; the orbits or the date may be wrong"
        yield Finding("network", cause, "screening", "grave")
    for prn in sorted(_prns(whole) - _prns(kept)):
        cause = "left out, because none of its arcs fits the map; its orbit may be wrong"
        yield Finding(prn, cause, "satellite_left_out", "notice")
    before, after = (np.bincount(part.station, minlength=len(whole.stations)) for part in (whole, kept))
    for station in np.flatnonzero((after > 0) & (after < before)):
        cause = (
            f"screening left out {before[station] - after[station]} of its {before[station]} arcs, "
            "for missing the map by far more than its others"
        )
        yield Finding(whole.stations[station], cause, "screening", "routine")


def lost_system_findings(
    systems: str, stations: Sequence[StationArcs], kept: Network, orbit_prns: Collection[str]
) -> Iterator[Finding]:
    """A system is lost if it was asked for and has orbits or observations, but is not in the solution."""
    for system in systems:
        if (kept.system == system).any():
            continue
        causes = Counter(s.unused_systems[system] for s in stations if system in s.unused_systems)
        if any(arcs.system == system for station in stations for arcs in station.systems):
            cause = "none of its arcs passed the screening"
        elif causes:
            cause = "; ".join(
                f"at {count} of {len(stations)} stations, {text}" for text, count in causes.most_common(3)
            )
        elif any(prn[0] == system for prn in orbit_prns):
            cause = "no station has usable observations of it"
        else:
            continue
        cause = f"the whole system is missing from the solution: {cause}"
        yield Finding(SYSTEM_NAMES[system], cause, "missing_system", "grave" if system == "G" else "notice")


def rejected_findings(
    reasons: Mapping[str, str], used: int, lost: int, excluded: Collection[str] = ()
) -> Iterator[Finding]:
    """The stations that were left out before the solve. One that the user has excluded is no news."""
    yield from lost_stations_findings(used, lost)
    for name, reason in sorted(reasons.items()):
        if name in excluded:
            yield Finding(name, f"left out: {reason}", "excluded", "routine")
        else:
            yield Finding(name, f"left out: {reason}", "station_left_out", "notice")


def excluded_satellite_findings(
    excluded_prns: Sequence[str], orbit_prns: Collection[str], why: str
) -> Iterator[Finding]:
    for prn in excluded_prns:
        cause = f"left out: {why}" if prn in orbit_prns else f"{why}, but the day has no such satellite"
        yield Finding(prn, cause, "excluded", "routine")


def not_stacked(neighbour: Window, fault: str) -> Finding:
    why = f"which failed: {fault}" if fault else "whose files do not make a day"
    cause = f"the map is made without this neighbouring day, {why}"
    return Finding(str(neighbour), cause, "neighbour", "notice" if fault else "routine")


def each_system_once(findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """Each step that misses a system says so. The first knows the cause, and the gravest sets the severity."""
    merged: dict[object, Finding] = {}
    for finding in findings:
        key = finding.subject if finding.kind == "missing_system" else finding
        first = merged.get(key, finding)
        merged[key] = replace(first, severity=gravest_first([first, finding])[0].severity)
    return tuple(merged.values())


def _prns(network: Network) -> set[str]:
    return {network.satellites[number].prn for number in np.unique(network.satellite)}
