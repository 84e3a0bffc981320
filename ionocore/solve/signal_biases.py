"""Satellites' biases between two signals on one band, which bring every receiver to the reference pair."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.preprocess.arcs import StationArcs
from ionocore.preprocess.signals import REFERENCE_SIGNALS

# By system and pair on one band, such as ("G", "C1W-C1C"), then by PRN.
SignalBiases = dict[tuple[str, str], dict[str, float]]
SignalSources = dict[tuple[str, str], dict[str, str]]  # likewise, the name of the file that gave a value

P1_C1 = "G", "C1W-C1C"
ESTIMATED = "estimated from the day's receivers"
_FEWEST_RECEIVERS = 2
# Makes of receiver differ, so a sound published value can be over 0.6 ns from the day's. To be overruled, a value
# must miss by more than each of: a floor, a multiple of the median miss of all the values, and a multiple of
# the receivers' median disagreement.
_WRONG_NS, _OVER_OTHERS, _OVER_RECEIVERS = 0.4, 6.0, 3.0
_FEWEST_TO_OVERRULE = 3
_COVERED_SHARE = 0.8  # of a pair's arcs
_NUMBERS = 100  # a satellite's number has two digits


def same_band_pairs(system: str, pair: str) -> list[tuple[str, int]]:
    """The differences, with their signs, that turn a satellite's bias for ``pair`` into the reference pair's."""
    signals = zip(REFERENCE_SIGNALS[system], pair.split("-"), (1, -1), strict=True)
    return [(f"{reference}-{signal}", sign) for reference, signal, sign in signals if signal != reference]


def needed_pairs(stations: Iterable[StationArcs]) -> set[tuple[str, str]]:
    """The differences within a band that these stations need.

    With GPS, P1-C1 is always among them, since the stations' names for their signals are checked with it.
    """
    used = {(arcs.system, arcs.pair) for station in stations for arcs in station.systems}
    used |= {("G", "C1C-C2W") for system, _ in used if system == "G"}
    return {
        (system, pair)
        for system, used_pair in used
        for pair, _ in same_band_pairs(system, used_pair)
        if pair[1] == pair[5]
    }


def complete(published: SignalBiases, stations: Sequence[StationArcs]) -> SignalBiases:
    """The published values, completed and checked by the receivers that track both signals."""
    seen: dict[tuple[str, str], list[Mapping[str, float]]] = defaultdict(list)
    for station in stations:
        for arcs in station.systems:
            for pair, values_ns in arcs.signal_differences_ns.items():
                seen[arcs.system, pair].append(values_ns)
    return {key: _checked(published.get(key, {}), seen[key]) for key in needed_pairs(stations)}


def to_reference_ns(stations: Sequence[StationArcs], biases: SignalBiases) -> dict[tuple[str, str], Floats]:
    """By system and pair, what turns a satellite's bias for that pair into its bias for the reference pair.

    Each array is indexed by the satellite's number, and is NaN where the value is unknown. A pair is missing
    if the values are known for too few of its arcs.
    """
    used: dict[tuple[str, str], list[Ints]] = defaultdict(list)
    for arcs in (arcs for station in stations for arcs in station.systems):
        used[arcs.system, arcs.pair].append(arcs.prn)
    tables: dict[tuple[str, str], Floats] = {}
    for (system, pair), prns in used.items():
        shifts_ns = np.zeros(_NUMBERS)
        for difference, sign in same_band_pairs(system, pair):
            known_ns = biases.get((system, difference), {})
            shifts_ns += [sign * known_ns.get(f"{system}{prn:02d}", np.nan) for prn in range(_NUMBERS)]
        if np.isfinite(shifts_ns[np.concatenate(prns)]).mean() >= _COVERED_SHARE:
            tables[system, pair] = shifts_ns
    return tables


def _checked(given_ns: dict[str, float], receivers: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """The receivers' values, on the datum of the given ones, fill the gaps and replace what is clearly wrong."""
    receivers = [values for values in receivers if values]
    if len(receivers) < _FEWEST_RECEIVERS:
        return dict(given_ns)
    prns = sorted({prn for values in receivers for prn in values})
    table_ns = np.array([[values.get(prn, np.nan) for prn in prns] for values in receivers])
    own_ns, misses_ns = _median_polish(table_ns)
    file_ns = np.array([given_ns.get(prn, np.nan) for prn in prns])
    use_own = np.isnan(file_ns)
    if not use_own.all():
        own_ns += np.nanmedian(file_ns - own_ns)
        gap_ns = np.abs(file_ns - own_ns)
        receivers_ns = np.maximum(np.nanmedian(np.abs(misses_ns), axis=0), np.nanmedian(np.abs(misses_ns)))
        limit_ns = np.maximum(
            _OVER_RECEIVERS * receivers_ns, max(_OVER_OTHERS * np.nanmedian(gap_ns), _WRONG_NS)
        )
        use_own |= (gap_ns > limit_ns) & (np.isfinite(table_ns).sum(axis=0) >= _FEWEST_TO_OVERRULE)
    return given_ns | {prn: float(ns) for prn, ns, use in zip(prns, own_ns, use_own, strict=True) if use}


def _median_polish(table_ns: Floats) -> tuple[Floats, Floats]:
    """Split (receiver, satellite) sums into the satellites' part, whose mean is zero, and what is left over."""
    satellites_ns = np.zeros(table_ns.shape[1])
    for _ in range(5):
        receivers_ns = np.nanmedian(table_ns - satellites_ns, axis=1, keepdims=True)
        satellites_ns = np.nanmedian(table_ns - receivers_ns, axis=0)
    return satellites_ns - satellites_ns.mean(), table_ns - receivers_ns - satellites_ns
