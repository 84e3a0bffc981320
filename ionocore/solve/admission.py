"""The stations that must stay out of a day's solve although their files are sound.

Those are simulated stations among real ones, or the reverse, and copies of another station's observations.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from ionocore.arrays import Floats, Ints
from ionocore.findings import Note
from ionocore.preprocess.arcs import StationArcs

_NEAR_M = 10e3  # the codes correct a stated position that is wrong by more than some 3 km
# RINEX gives a phase to 0.002 TECU, and two receivers on one antenna differ by more than that.
_SAME_TECU = 3e-4
_FEWEST_SAMPLES = 24

_Changes = tuple[Ints, Floats]


def admitted(stations: Sequence[StationArcs]) -> tuple[list[StationArcs], dict[str, Note]]:
    """The stations to solve with, and why each of the others is left out. The majority decides if a day is real."""
    simulated = 2 * sum(station.simulated for station in stations) > len(stations)
    own, usual = ("real", "simulated") if simulated else ("simulated", "real")
    cause = f"its file is {own} and the day's other stations are {usual}"
    left_out = {s.name: Note(cause, "station_left_out") for s in stations if s.simulated != simulated}
    left_out.update(_copies([station for station in stations if station.simulated == simulated]))
    return [station for station in stations if station.name not in left_out], left_out


def _copies(stations: Sequence[StationArcs]) -> Iterator[tuple[str, Note]]:
    """Of stations with the same observations, the fullest stays, and then the one that its header names."""
    if not stations:
        return
    ranked = sorted(stations, key=lambda s: (-_samples(s), not s.marker.upper().startswith(s.name), s.name))
    copies: set[int] = set()
    changes = cache(lambda rank: _changes(ranked[rank]))
    for first, second in sorted(KDTree([station.position_m for station in ranked]).query_pairs(_NEAR_M)):
        enough = max(_samples(ranked[second]) / 2, _FEWEST_SAMPLES)
        if not copies & {first, second} and _count_alike(changes(first), changes(second)) > enough:
            copies.add(second)
            cause = f"it is a duplicate: its observations are those of {ranked[first].name}"
            yield ranked[second].name, Note(cause, "duplicate")


def _changes(station: StationArcs) -> _Changes:
    """The change of the phase since each arc's last sample, in the order of a key for the satellite and the epoch."""
    keys, changes_tecu = [np.empty(0, np.int64)], [np.empty(0)]
    for arcs in station.systems:
        rows = np.flatnonzero(np.diff(arcs.arc) == 0) + 1
        satellite = 256 * ord(arcs.system) + arcs.prn[arcs.arc[rows]].astype(np.int64)
        keys.append(satellite * 2**32 + arcs.epoch[rows])
        changes_tecu.append(arcs.slant_tecu[rows] - arcs.slant_tecu[rows - 1])
    distinct, first = np.unique(np.concatenate(keys), return_index=True)
    return distinct, np.concatenate(changes_tecu)[first]


def _count_alike(one: _Changes, other: _Changes) -> int:
    """How many of two stations' phases change alike, down to their noise."""
    (keys, changes_tecu), (other_keys, other_tecu) = one, other
    if not len(other_keys):
        return 0
    rows = np.searchsorted(other_keys[:-1], keys)
    return int(np.sum((other_keys[rows] == keys) & (np.abs(other_tecu[rows] - changes_tecu) < _SAME_TECU)))


def _samples(station: StationArcs) -> int:
    return sum(len(arcs.arc) for arcs in station.systems)
