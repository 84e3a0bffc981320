"""Which of the known code biases apply to a station's arcs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.constants import DAY_S
from ionocore.formats.biases import derive
from ionocore.formats.observations.types import SAME_PLACE_M
from ionocore.preprocess.place import Position
from ionocore.preprocess.signals import REFERENCE_SIGNALS
from ionocore.products import Bias

_NEARLY_ALL = 0.8  # a better table is used if it has this share of the fullest one's arcs


@dataclass(frozen=True)
class BiasTable:
    """One producer's biases. Each table has a zero of its own, so a pair's biases all come from one."""

    name: str
    rows: tuple[Bias, ...]
    is_daily: bool
    places_m: Mapping[str, Position] | None = field(default=None)  # of the stations, which the archive knows

    @property
    def between_bands(self) -> bool:
        return any(not _is_within_band(row) for row in self.rows)


@dataclass(frozen=True)
class Known:
    """The biases of one signal pair's arcs; NaN where there is none."""

    satellite_ns: Floats
    receiver_ns: Floats
    is_exact: bool = True  # whether the satellites' biases are for exactly these two signals
    table: BiasTable | None = None
    steps_s: tuple[int, ...] = ()  # when the receiver's bias takes a new value


def known_biases(
    tables: Sequence[BiasTable],
    station: str,
    position_m: Position,
    system: str,
    pair: str,
    prn: Ints,
    time_s: Floats,
) -> Known:
    """From the first table that has nearly all the satellites. The arcs are sorted by satellite."""
    nothing = np.full(len(prn), np.nan)
    own = [[row for row in table.rows if row.system == system and not row.station] for table in tables]
    within = [row for rows in own for row in rows if _is_within_band(row)]
    offers = []
    for table, rows in zip(tables, own, strict=True):
        if any(not _is_within_band(row) for row in rows):
            chained = _chained(rows, within, system, pair) if table.places_m is None else []
            values_ns, is_exact = satellite_biases_ns([*chained, *rows], system, pair, prn, time_s)
            offers.append(Known(values_ns, nothing, is_exact, table))
    counts = [np.count_nonzero(np.isfinite(offer.satellite_ns)) for offer in offers]
    full = [offer for offer, count in zip(offers, counts, strict=True) if count > _NEARLY_ALL * max(counts)]
    if not full:
        return Known(nothing, nothing)
    best = max(full, key=lambda offer: offer.is_exact or offer.table is tables[0])
    rows = _receiver_rows(best, station, position_m, system, pair)
    # A row for one satellite beats the general one.
    receiver_ns = _values_ns(sorted(rows, key=lambda row: bool(row.prn)), prn, time_s)
    return replace(best, receiver_ns=receiver_ns, steps_s=tuple({row.start_s for row in rows} - {0}))


def _receiver_rows(known: Known, station: str, position_m: Position, system: str, pair: str) -> list[Bias]:
    """A receiver's bias wanders too much for a monthly value to serve."""
    if not (known.table and known.table.is_daily):
        return []
    rows = [row for row in known.table.rows if row.station == station and row.system == system]
    if (places_m := known.table.places_m) is None:
        return derive(rows, system, pair)
    is_here = station in places_m and math.dist(places_m[station], position_m) < SAME_PLACE_M
    return [row for row in rows if row.pair == pair and is_here]


def _chained(rows: Sequence[Bias], within: Sequence[Bias], system: str, pair: str) -> list[Bias]:
    """A file's rows, joined into those of this pair with any file's biases within a band.

    Where that leaves no row, the result is for the first other pair on the same two bands that has some.
    """
    signals = dict.fromkeys(signal for row in rows for signal in row.pair.split("-"))
    others = [f"{one}-{two}" for one in signals for two in signals if one[1] + two[1] == pair[1::4]]
    fullest = max((derive(rows, system, other) for other in others), key=len, default=[])
    return derive([*rows, *within], system, pair) or fullest


def satellite_biases_ns(
    biases: Sequence[Bias], system: str, pair: str, prn: Ints, time_s: Floats
) -> tuple[Floats, bool]:
    """Each arc's satellite bias, NaN where there is none, and whether it is for exactly this pair.

    Without rows for the pair itself, those of another pair on the same two bands serve. They are corrected
    by the biases between the signals of each band, where there are such.
    """
    rows: dict[str, list[Bias]] = {}
    for bias in biases:
        if bias.system == system and not bias.station:
            rows.setdefault(bias.pair, []).append(bias)
    candidates = (pair, "-".join(REFERENCE_SIGNALS.get(system, ())), *rows)
    base = next((one for one in candidates if one in rows and one[1::4] == pair[1::4]), None)
    if base is None:
        return np.full(len(prn), np.nan), True
    values_ns, is_exact = _values_ns(rows[base], prn, time_s), True
    for known, own, sign in zip(base.split("-"), pair.split("-"), (-1, 1), strict=True):
        if own != known:
            within_ns = _values_ns(rows.get(f"{known}-{own}", []), prn, time_s)
            is_exact &= not np.isnan(within_ns[np.isfinite(values_ns)]).any()
            values_ns += sign * np.nan_to_num(within_ns)
    return values_ns, is_exact


def _is_within_band(bias: Bias) -> bool:
    return bias.pair[1:2] == bias.pair[5:6]


def _values_ns(rows: Sequence[Bias], prn: Ints, time_s: Floats) -> Floats:
    """Later rows win. The arcs are sorted by satellite."""
    values_ns, time_s = np.full(len(prn), np.nan), np.clip(time_s, 0, DAY_S - 1)
    for bias in rows:
        own = slice(*np.searchsorted(prn, int(bias.prn[1:]) + np.arange(2))) if bias.prn else slice(None)
        values_ns[own][(time_s[own] >= bias.start_s) & (time_s[own] < bias.end_s)] = bias.value_ns
    return values_ns
