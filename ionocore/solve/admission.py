"""The stations that must stay out of a day's solve although their files are sound.

Those are simulated stations among real ones, or the reverse, and copies of another station's observations.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ionocore.arrays import Bools, Floats, Ints
from ionocore.findings import Note
from ionocore.preprocess.arcs import StationArcs, SystemArcs

_NEAR_M = 10e3  # the codes correct a stated position that is wrong by more than some 3 km
# RINEX gives a phase to 0.002 TECU, and two receivers on one antenna differ by more than that.
_SAME_TECU = 3e-4
_FEWEST_SAMPLES = 24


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
    for first, second in sorted(KDTree([station.position_m for station in ranked]).query_pairs(_NEAR_M)):
        if not copies & {first, second} and _is_copy(ranked[second], ranked[first]):
            copies.add(second)
            cause = f"it is a duplicate: its observations are those of {ranked[first].name}"
            yield ranked[second].name, Note(cause, "duplicate")


def _is_copy(station: StationArcs, other: StationArcs) -> bool:
    """Whether most of the station's phases change as the other's do, down to their noise."""
    same: list[Bools] = []
    for one, two in product(station.systems, other.systems):
        if one.system == two.system:
            (keys, changes_tecu), (other_keys, other_changes_tecu) = _changes(one), _changes(two)
            _, rows, other_rows = np.intersect1d(keys, other_keys, return_indices=True)
            same.append(np.abs(changes_tecu[rows] - other_changes_tecu[other_rows]) < _SAME_TECU)
    return sum(int(alike.sum()) for alike in same) > max(_samples(station) / 2, _FEWEST_SAMPLES)


def _changes(arcs: SystemArcs) -> tuple[Ints, Floats]:
    """A number for each sample's satellite and epoch, and the change of the phase since the arc's last sample."""
    rows = np.flatnonzero(np.diff(arcs.arc) == 0) + 1
    keys = arcs.prn[arcs.arc[rows]].astype(np.int64) * 2**32 + arcs.epoch[rows]
    return keys, arcs.slant_tecu[rows] - arcs.slant_tecu[rows - 1]


def _samples(station: StationArcs) -> int:
    return sum(len(arcs.arc) for arcs in station.systems)
