"""Satellites' biases between two signals on one band, which bring every receiver to the reference pair."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ionocore.arrays import Floats
from ionocore.preprocess.arcs import StationArcs, SystemArcs
from ionocore.preprocess.signals import REFERENCE_SIGNALS

# By system and pair on one band, such as ("G", "C1W-C1C"), then by PRN.
SignalBiases = dict[tuple[str, str], dict[str, float]]
SignalSources = dict[
    tuple[str, str], dict[str, str]
]  # in the same way, the name of the file that gave a value

ESTIMATED = "estimated from the day's receivers"
_FEWEST_RECEIVERS = 2
_COVERED_SHARE = 0.8  # of a receiver's arcs


def same_band_pairs(system: str, pair: str) -> list[tuple[str, int]]:
    """The differences, with their signs, that turn a satellite's bias for ``pair`` into the reference pair's."""
    signals = zip(REFERENCE_SIGNALS[system], pair.split("-"), (1, -1), strict=True)
    return [(f"{reference}-{signal}", sign) for reference, signal, sign in signals if signal != reference]


def needed_pairs(stations: Iterable[StationArcs]) -> set[tuple[str, str]]:
    used = {(arcs.system, arcs.pair) for station in stations for arcs in station.systems}
    return {
        (system, pair)
        for system, used_pair in used
        for pair, _ in same_band_pairs(system, used_pair)
        if pair[1] == pair[5]
    }


def complete(published: SignalBiases, stations: Sequence[StationArcs]) -> SignalBiases:
    """The published values, and for whatever they lack, estimates from the receivers that track both signals."""
    seen: dict[tuple[str, str], list[Mapping[str, float]]] = defaultdict(list)
    for station in stations:
        for arcs in station.systems:
            for pair, values_ns in arcs.signal_differences_ns.items():
                seen[arcs.system, pair].append(values_ns)
    biases = {}
    for key in needed_pairs(stations):
        given_ns, own_ns = published.get(key, {}), _estimate(seen[key])
        offsets_ns = [given_ns[prn] - own_ns[prn] for prn in own_ns if prn in given_ns]
        offset_ns = float(np.median(offsets_ns)) if offsets_ns else 0.0
        biases[key] = {prn: value + offset_ns for prn, value in own_ns.items()} | given_ns
    return biases


def to_reference_ns(arcs: SystemArcs, biases: SignalBiases) -> Floats | None:
    """Per arc, what to add to its satellite's bias (NaN where unknown); None if too little is known."""
    prns, index = np.unique(arcs.prn, return_inverse=True)
    shifts_ns = np.zeros(len(prns))
    for pair, sign in same_band_pairs(arcs.system, arcs.pair):
        known_ns = biases.get((arcs.system, pair), {})
        shifts_ns += [sign * known_ns.get(f"{arcs.system}{prn:02d}", np.nan) for prn in prns.tolist()]
    return shifts_ns[index] if np.isfinite(shifts_ns[index]).mean() >= _COVERED_SHARE else None


def _estimate(receivers: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Median polish of satellite plus receiver; the satellites' mean is zero."""
    receivers = [values for values in receivers if values]
    if len(receivers) < _FEWEST_RECEIVERS:
        return {}
    prns = sorted({prn for values in receivers for prn in values})
    table_ns = np.array([[values.get(prn, np.nan) for prn in prns] for values in receivers])
    satellites_ns = np.zeros(len(prns))
    for _ in range(5):
        receivers_ns = np.nanmedian(table_ns - satellites_ns, axis=1, keepdims=True)
        satellites_ns = np.nanmedian(table_ns - receivers_ns, axis=0)
    return dict(zip(prns, (satellites_ns - satellites_ns.mean()).tolist(), strict=True))
