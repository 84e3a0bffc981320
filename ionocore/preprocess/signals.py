"""Which pairs of signals a station contributes, judged by what its files really hold."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import BANDS, carrier_hz
from ionocore.preprocess.columns import NEARLY_AS_FULL, PRN_LIMIT, WORTH_ADDING, Columns

# Code signals for the first and the second frequency, best first, by their RINEX 3.04 names.
_PREFERRED = {
    "G": (("C1W", "C1C"), ("C2W", "C2C", "C2L", "C2X", "C2S")),
    "R": (("C1P", "C1C"), ("C2P", "C2C")),
    "E": (("C1C", "C1X", "C1B"), ("C5Q", "C5X", "C5I", "C7Q", "C7X", "C7I")),
    "C": (("C2I", "C2X", "C2Q"), ("C6I", "C6X", "C6Q", "C7I", "C7X", "C7Q")),
}
# The pair that satellite biases are given for.
REFERENCE_SIGNALS = {system: (first[0], second[0]) for system, (first, second) in _PREFERRED.items()}

MAIN_SHARE = 0.15  # a pair with less of a system's data is a minor one

# Receivers treat the signals of BeiDou's two generations differently, and so have a bias for each.
LAST_BEIDOU2_PRN = 18
GENERATION_SIGMA_NS = 3.0  # the usual difference between the two

_BANDS_READ = {"G": "12", "R": "12", "E": "157", "C": "1267"}


@dataclass(frozen=True)
class Signal:
    """One frequency's code and phase for each record of a system, NaN where missing."""

    name: str
    code_m: Floats
    phase_cycles: Floats
    lost_lock: Bools

    @property
    def band(self) -> str:
        return self.name[1]


@dataclass(frozen=True)
class Pair:
    system: str
    signals: tuple[Signal, Signal]
    serves: Bools  # the records that it is used for; both signals are whole in them

    @property
    def name(self) -> str:
        return "-".join(signal.name for signal in self.signals)


def is_wanted(system: str, code: str) -> bool:
    """Whether the reader has to decode an observable at all."""
    return code[0] in "CPL" and code[1] in _BANDS_READ.get(system, "")


def choose_pairs(system: str, columns: Columns) -> list[Pair]:
    """The best pair, then further ones for the records that it lacks. No record serves twice.

    The list is empty where the records lack code and phase on two frequencies.
    """
    first, second = (_whole_records(columns, names) for names in _PREFERRED[system])
    if not first or not second:
        return []
    left = np.logical_or.reduce(list(first.values())) & np.logical_or.reduce(list(second.values()))
    total = np.count_nonzero(left)
    pairs: list[Pair] = []
    while np.count_nonzero(left) > WORTH_ADDING * total:
        two = _best(second, left)
        one = _best(first, left & second[two])
        serves = left & first[one] & second[two]
        # Other bands have other satellite biases, which a few records would not be enough to estimate.
        other_bands = bool(pairs) and (one[1], two[1]) != tuple(signal.band for signal in pairs[0].signals)
        if np.count_nonzero(serves) > (MAIN_SHARE if other_bands else WORTH_ADDING) * total:
            pairs.append(Pair(system, (_signal(columns, one), _signal(columns, two)), serves))
        left &= ~serves
    return pairs


def any_pairs(system: str, columns: Columns, prn: Ints) -> list[Pair]:
    """The network's pairs, and then any two bands for the satellites that those hardly serve.

    Of bands that are about equally full, the two that lie farthest apart give the least noise.
    """
    pairs = choose_pairs(system, columns) if system in _PREFERRED else []
    bands = sorted(BANDS[system], key=lambda band: -carrier_hz(system, band))
    codes = {b: _whole_records(columns, tuple(n for n in columns.codes_m if n[1] == b)) for b in bands}
    whole = {band: np.logical_or.reduce(list(rows.values())) for band, rows in codes.items() if rows}
    widest_first = sorted(
        combinations(whole, 2), key=lambda two: carrier_hz(system, two[1]) / carrier_hz(system, two[0])
    )
    both = {one + two: whole[one] & whole[two] for one, two in widest_first}
    left = np.logical_or.reduce([np.zeros(len(prn), np.bool_), *both.values()])
    possible = np.bincount(prn[left], minlength=PRN_LIMIT)
    for pair in pairs:
        left &= ~pair.serves
    while (wanted := left & (np.bincount(prn[left], minlength=PRN_LIMIT) > possible / 2)[prn]).any():
        best = _best(both, wanted)
        second = _best(codes[best[1]], wanted & both[best])
        first = _best(codes[best[0]], wanted & both[best] & codes[best[1]][second])
        serves = wanted & codes[best[0]][first] & codes[best[1]][second]
        signals, left = (_signal(columns, first), _signal(columns, second)), left & ~serves
        same = [pair for pair in pairs if pair.name == f"{first}-{second}"]
        pairs = [pair for pair in pairs if pair.name != f"{first}-{second}"]
        pairs.append(Pair(system, signals, np.logical_or.reduce([serves, *(pair.serves for pair in same)])))
    return pairs


def preference(system: str, pair: str) -> tuple[int, int]:
    """A key that sorts a system's pairs, the reference pair first."""
    first, second = _PREFERRED[system]
    return second.index(pair[4:]), first.index(pair[:3])


def _whole_records(columns: Columns, names: tuple[str, ...]) -> dict[str, Bools]:
    return {
        name: np.isfinite(columns.codes_m[name]) & np.isfinite(columns.phases[name[1]].cycles)
        for name in names
        if name in columns.codes_m and name[1] in columns.phases
    }


def _best(whole: dict[str, Bools], records: Bools) -> str:
    counts = {name: np.count_nonzero(rows & records) for name, rows in whole.items()}
    return next(name for name, count in counts.items() if count >= NEARLY_AS_FULL * max(counts.values()))


def _signal(columns: Columns, name: str) -> Signal:
    phase = columns.phases[name[1]]
    return Signal(name, columns.codes_m[name], phase.cycles, phase.lost_lock)
