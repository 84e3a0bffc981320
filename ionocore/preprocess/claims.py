"""Which code a GPS receiver really has on its first band, checked against the rest of the network.

Files may hold C1 with the satellites' P1-C1 biases added and not say so, or say so wrongly. The fractions of
the wide-lane cycles tell. They are the sum of a receiver's and a satellite's part, the ionosphere does not
touch them, and 1 ns in the first code moves them by a fifth of a cycle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ionocore.constants import carrier_hz
from ionocore.findings import Finding
from ionocore.preprocess.arcs import StationArcs, SystemArcs
from ionocore.preprocess.columns import PRN_LIMIT

_F1_HZ, _F2_HZ = carrier_hz("G", "1"), carrier_hz("G", "2")
_CYCLES_PER_NS = 1e-9 * (_F1_HZ - _F2_HZ) * _F1_HZ / (_F1_HZ + _F2_HZ)
_FEWEST_SATELLITES = 12
_FEWEST_RECEIVERS = 5
# Agreement with the network runs from 0 to 1. Real receivers reach 0.6 to 0.97 under the right name, and at
# most 0.5 under the wrong one.
_AGREES = 0.6
_BETTER_BY = 0.25


def checked_pairs(stations: Sequence[StationArcs], p1_c1_ns: Mapping[str, float]) -> list[StationArcs]:
    """The stations, with C1C and C1W exchanged and a warning wherever the network shows the name is wrong."""
    gps = [
        (index, arcs)
        for index, station in enumerate(stations)
        for arcs in station.systems
        if arcs.system == "G" and arcs.wide_lane_cycles is not None
    ]
    checked = list(stations)
    if len(gps) < _FEWEST_RECEIVERS:
        return checked
    bias_ns = np.array([p1_c1_ns.get(f"G{number:02d}", np.nan) for number in range(PRN_LIMIT)])
    c1_to_p1 = np.nan_to_num(np.exp(-2j * np.pi * _CYCLES_PER_NS * bias_ns))
    fractions = np.array([_fractions(arcs) for _, arcs in gps]) * np.isfinite(bias_ns)
    is_c1 = np.array([[arcs.pair.startswith("C1C")] for _, arcs in gps])
    as_named = np.where(is_c1, fractions * c1_to_p1, fractions)
    as_other = np.where(is_c1, fractions, fractions * c1_to_p1)

    # The leading singular vector is the satellites' part that fits all the receivers best.
    satellites = np.exp(-1j * np.angle(np.linalg.svd(as_named, full_matrices=False)[2][0]))
    seen = np.count_nonzero(fractions, axis=1)
    named, other = (np.abs(table @ satellites) / np.maximum(seen, 1) for table in (as_named, as_other))
    for row in np.flatnonzero(
        (seen >= _FEWEST_SATELLITES) & (other > _AGREES) & (other > named + _BETTER_BY)
    ):
        index, arcs = gps[row]
        checked[index] = _renamed(checked[index], arcs)
    return checked


def _fractions(arcs: SystemArcs) -> np.typing.NDArray[np.complex128]:
    """By satellite number, the mean fraction as a point on the unit circle; zero where there is no arc."""
    total = np.zeros(PRN_LIMIT, complex)
    np.add.at(total, arcs.prn, np.bincount(arcs.arc) * np.exp(2j * np.pi * np.asarray(arcs.wide_lane_cycles)))
    return np.where(total != 0, np.exp(1j * np.angle(total)), 0)


def _renamed(station: StationArcs, wrong: SystemArcs) -> StationArcs:
    named, true = ("C1C", "C1W") if wrong.pair.startswith("C1C") else ("C1W", "C1C")
    right = replace(wrong, pair=true + wrong.pair[3:], signal_differences_ns={})
    doubt = f"the network shows that its GPS {named} has the satellite biases of {true}"
    if any((arcs.system, arcs.pair) == ("G", right.pair) for arcs in station.systems):
        systems, outcome = tuple(arcs for arcs in station.systems if arcs is not wrong), "it is left out"
    else:
        systems = tuple(right if arcs is wrong else arcs for arcs in station.systems)
        outcome = "it is taken as that"
    finding = Finding(station.name, f"{doubt}, so {outcome}", "signal_bias", "notice")
    return replace(station, systems=systems, warnings=(*station.warnings, finding))
