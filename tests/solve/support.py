"""Faults put into arcs that are already levelled, which is quicker than writing and reading files."""

from dataclasses import replace

import numpy as np

from ionocore.solve.method import OPERATIONAL

QUICK = replace(OPERATIONAL, node_step_s=7200)
PER_ARC = ("prn", "channel", "tecu_per_ns", "level_sigma_tecu", "wide_lane_cycles")


def changed(day, change, names=None):
    """The day with ``change`` applied to each system's arcs at the named stations, or at all."""
    stations = [
        replace(s, systems=tuple(map(change, s.systems))) if names is None or s.name in names else s
        for s in day.stations
    ]
    return replace(day, stations=stations)


def step(size_ns, at_s, gap_s=0, only=""):
    """A change for ``changed``: the bias steps for the satellites whose names begin with ``only``.

    Without a gap before it, the arcs run on and are levelled to a blend of both biases.
    """

    def change(arcs):
        time_s = arcs.epoch * 300.0
        hit = np.array([f"{arcs.system}{prn:02d}".startswith(only) for prn in arcs.prn])[arcs.arc]
        rows = ~(hit & (time_s >= at_s - gap_s) & (time_s < at_s))
        labels, arc = np.unique(
            (2 * arcs.arc + (hit & (time_s >= at_s) & (gap_s > 0)))[rows], return_inverse=True
        )
        code_tecu = (hit * np.clip((time_s + 300 - at_s) / 300, 0, 1) * size_ns * arcs.tecu_per_ns[arcs.arc])[
            rows
        ]
        weight = np.sin(arcs.elevation_rad[rows]) ** 2
        level_tecu = (np.bincount(arc, weight * code_tecu) / np.bincount(arc, weight))[arc]
        return replace(
            arcs,
            **{name: getattr(arcs, name)[labels // 2] for name in PER_ARC},
            **{name: getattr(arcs, name)[rows] for name in ("epoch", "elevation_rad", "pierce")},
            arc=arc.astype("i4"),
            slant_tecu=(arcs.slant_tecu[rows] + level_tecu).astype("f4"),
            code_excess_tecu=(arcs.code_excess_tecu[rows] + code_tecu - level_tecu).astype("f4"),
        )

    return change


def causes(solution, subject):
    return " ".join(finding.cause for finding in solution.warnings if finding.subject == subject)


def graves(solution):
    return [finding for finding in solution.warnings if finding.severity == "grave"]


def parts(solution, system, prn="", station=""):
    """The estimated rows of one satellite or receiver, in the order of time."""
    rows = (*solution.biases, *solution.further_biases)
    own = [b for b in rows if (b.system, b.prn, b.station, b.source) == (system, prn, station, "")]
    return sorted(own, key=lambda bias: bias.start_s)


def without(day, names=None, start_h=0, end_h=24, systems="GREC"):
    """The day without those hours of those systems, at the named stations or at all. A gap cuts its arcs in two."""

    def thinned(arcs):
        hour = arcs.epoch / 12
        rows = (hour < start_h) | (hour >= end_h)
        labels, arc = np.unique((2 * arcs.arc + (hour >= end_h))[rows], return_inverse=True)
        per_sample = ("epoch", "elevation_rad", "pierce", "slant_tecu", "code_excess_tecu")
        return replace(
            arcs,
            **{name: getattr(arcs, name)[labels // 2] for name in PER_ARC},
            **{name: getattr(arcs, name)[rows] for name in per_sample},
            arc=arc.astype("i4"),
        )

    stations = changed(day, lambda arcs: thinned(arcs) if arcs.system in systems else arcs, names).stations
    stations = [replace(s, systems=tuple(arcs for arcs in s.systems if len(arcs.arc))) for s in stations]
    return replace(day, stations=[station for station in stations if station.systems])
