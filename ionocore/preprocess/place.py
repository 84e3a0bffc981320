"""A station's position and time tags, checked against its codes and the orbits.

The change of a code between two epochs is the change of the range plus that of the receiver's clock. The
clock is the same for all satellites, and the satellites' own clocks are steady, so the changes give the
position to some hundred metres and the time to a fraction of a second, without any clock product.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import BASE_RADIUS_KM
from ionocore.errors import StationError
from ionocore.findings import Note
from ionocore.formats.observations.types import Observations
from ionocore.model.geometry import geodetic
from ionocore.orbits.positions import Orbits
from ionocore.preprocess.signals import Pair
from ionocore.preprocess.sky import orbit_columns, positions_m

Position = tuple[float, float, float]

_EPOCHS = 48  # spread evenly over the station's data
_FEWEST_CHANGES = 24
# A sound station's changes of range miss the orbits by about 0.003 m/s. An error of 5 km in its position,
# or of 6 s in its time, makes that about 0.2 m/s.
_FITS_M_S = 0.2
_WRONG_SATELLITE_M_S = 10.0
# A part of the day is of another place if so many spans in a row miss by so many times the best quarter's miss.
_FEWEST_SPANS, _ELSEWHERE_OVER_BEST = 2, 10.0
_NEAR_M = 3e3
_LEAST_DELAY_S, _LONGEST_DELAY_S = 1.0, 100.0  # errors of the time tags that are mended
_GPS_GAIN_S = 245.0  # the GPS satellites repeat their tracks this much earlier each day
_ROUNDS = 12


@dataclass(frozen=True)
class Place:
    position_m: Position
    delay_s: float = 0.0  # add it to the time tags
    misfits: tuple[str, ...] = ()  # the satellites whose codes do not fit their orbits
    confirmed: bool = True  # by the codes
    elsewhere_s: tuple[tuple[float, float], ...] = ()  # from when to when the codes do not fit this place


@dataclass(frozen=True)
class _Changes:
    """One system's changes of code between pairs of epochs. Rows are sorted by ``span``."""

    orbits: Orbits
    span: Ints  # the same for all changes between the same two epochs
    column: Ints  # of the orbit table
    time_s: Floats  # (2, n): before and after
    rate_m_s: Floats

    def of_rows(self, rows: Bools) -> "_Changes":
        return _Changes(
            self.orbits, self.span[rows], self.column[rows], self.time_s[:, rows], self.rate_m_s[rows]
        )

    def during(self, start_s: float, end_s: float) -> Bools:
        return np.asarray((self.time_s[1] > start_s) & (self.time_s[0] < end_s))

    def satellites_m(self, delay_s: float) -> Floats:
        return positions_m(self.orbits, self.time_s + delay_s, self.column)

    def misses_m_s(self, state: Floats) -> Floats:
        """The rates less those that the orbits give, for a state of x, y, z and the tags' delay."""
        before_m, after_m = np.linalg.norm(self.satellites_m(state[3]) - state[:3], axis=-1)
        expected_m_s: Floats = (after_m - before_m) / (self.time_s[1] - self.time_s[0])
        return self.rate_m_s - expected_m_s

    def without_clock(self, misses_m_s: Floats) -> Floats:
        """Less the median of each span; NaN where a span has fewer than three satellites."""
        return misses_m_s - _medians(self.span, misses_m_s, 3)[self.span]

    def misfit_m_s(self, state: Floats) -> float:
        """The typical miss; NaN if there are too few changes to tell."""
        sizes = np.abs(self.without_clock(self.misses_m_s(state)))
        return float(_medians(np.zeros(len(sizes), np.int64), sizes, _FEWEST_CHANGES)[0])


def check_place(
    observations: Observations,
    pairs: Sequence[Pair],
    orbits: Orbits,
    claimed_m: Position | None,
    warnings: list[Note],
) -> Place:
    """Where and when the station observed. Raises StationError if its data are of another day or time."""
    time_s = orbits.window.time_s(observations.epochs)
    systems = sorted({pair.system for pair in pairs}, key="GECR".index)
    changes = [_changes(observations, [p for p in pairs if p.system == s], orbits, time_s) for s in systems]
    claim = np.array([*(claimed_m or (0.0, 0.0, 0.0)), 0.0])
    judge = next((some for some in changes if np.isfinite(some.misfit_m_s(claim))), None)
    state = _main_state(judge, claim) if judge else None
    if state is None or not judge:
        if claimed_m is None:
            raise StationError("no usable position in the header, and its codes give none")
        if judge:
            cause = "its codes do not follow the orbits, so its position and date are not confirmed"
            warnings.append(Note(cause, "position"))
        return Place(claimed_m, confirmed=False)

    found_m, delay_s = (float(state[0]), float(state[1]), float(state[2])), float(state[3])
    if claimed_m is None:
        cause = f"its header has no position, so the one that its codes give is used: {_words(found_m)}"
        warnings.append(Note(cause, "position"))
    elif (off_m := math.dist(found_m, claimed_m)) > _NEAR_M:
        cause = (
            f"its stated position is {off_m / 1e3:.0f} km from the one that its codes give, "
            f"which is used: {_words(found_m)}"
        )
        warnings.append(Note(cause, "position"))
    else:
        found_m = claimed_m
    if abs(delay_s) >= _LEAST_DELAY_S:
        early = "early" if delay_s > 0 else "late"
        cause = f"its codes show that its time tags are {abs(delay_s):.1f} s {early}; they are corrected"
        warnings.append(Note(cause, "observations"))
    elsewhere_s = tuple(_elsewhere_s(judge, state))
    for start_s, end_s in elsewhere_s:
        warnings.append(_why_elsewhere(judge, state, start_s, end_s))
        changes = [some.of_rows(~some.during(start_s, end_s)) for some in changes]
    misfits = tuple(prn for some in changes for prn in _misfits(some, state))
    if misfits:
        cause = f"its codes of {', '.join(misfits)} do not fit the orbits, and are left out"
        warnings.append(Note(cause, "satellite_left_out"))
    return Place(
        found_m, delay_s if abs(delay_s) >= _LEAST_DELAY_S else 0.0, misfits, elsewhere_s=elsewhere_s
    )


def is_on_earth(position_m: Position | Floats) -> bool:
    return bool(abs(geodetic(position_m)[2]) < 10e3)


def _changes(observations: Observations, pairs: Sequence[Pair], orbits: Orbits, time_s: Floats) -> _Changes:
    records = observations.systems[pairs[0].system]
    epochs = np.flatnonzero(
        np.bincount(records.epoch, minlength=len(time_s)) * (time_s >= 0) * (time_s < orbits.window.length_s)
    )
    epochs = epochs[np.argsort(time_s[epochs])][:: max(1, len(epochs) // _EPOCHS)]
    number = np.full(len(time_s), -1)
    number[epochs] = np.arange(len(epochs))
    rows = np.flatnonzero((number >= 0).take(records.epoch))
    column = orbit_columns(orbits, pairs[0].system)[records.prn[rows]]
    code_m = np.full((len(epochs), len(orbits.prns) + 1), np.nan)  # the last column takes those without orbit
    for pair in pairs:
        own = pair.serves[rows]
        code_m[number[records.epoch[rows[own]]], column[own]] = pair.signals[0].code_m[rows[own]]
    rate_m_s = np.diff(code_m[:, :-1], axis=0) / np.diff(time_s[epochs])[:, None]
    span, column = np.nonzero(np.isfinite(rate_m_s))
    return _Changes(orbits, span, column, time_s[epochs[[span, span + 1]]], rate_m_s[span, column])


def _main_state(changes: _Changes, claim: Floats) -> Floats | None:
    """The position and the delay of most of the day. If nothing fits most, one end of the day is tried."""
    early, late = np.quantile(changes.span, [1 / 3, 2 / 3])
    for some in changes, changes.of_rows(changes.span <= early), changes.of_rows(changes.span >= late):
        if (misfit_m_s := some.misfit_m_s(claim)) < _FITS_M_S:
            return claim
        if np.isfinite(misfit_m_s) and (state := _fitted(some, claim, misfit_m_s)) is not None:
            return state
    return None


def _elsewhere_s(changes: _Changes, state: Floats) -> Iterator[tuple[float, float]]:
    """The parts of the day in which most satellites miss the state. The day's ends are given as infinite."""
    misses_m_s = _medians(changes.span, np.abs(changes.without_clock(changes.misses_m_s(state))), 4)
    spans = np.flatnonzero(np.isfinite(misses_m_s))
    if not len(spans):
        return
    limit_m_s = max(2 * _FITS_M_S, _ELSEWHERE_OVER_BEST * float(np.quantile(misses_m_s[spans], 0.25)))
    starts_s, ends_s = changes.time_s[:, np.searchsorted(changes.span, spans)].tolist()
    edges = np.flatnonzero(np.diff(misses_m_s[spans] > limit_m_s, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        if end - first >= _FEWEST_SPANS:
            yield ends_s[first - 1] if first else -np.inf, starts_s[end] if end < len(spans) else np.inf


def _why_elsewhere(changes: _Changes, state: Floats, start_s: float, end_s: float) -> Note:
    part = changes.of_rows(changes.during(start_s, end_s))
    window = changes.orbits.window
    hours = f"from {window.clock(max(start_s, 0))} to {window.clock(min(end_s, window.length_s))}"
    with suppress(StationError):  # those hours are of another day
        other = _fitted(part, state, part.misfit_m_s(state))
        if other is not None and (moved_m := math.dist(other[:3], state[:3])) > _NEAR_M:
            cause = f"its receiver was moved: {hours} its codes give a position {moved_m / 1e3:.0f} km away"
            return Note(f"{cause}, so those hours are left out", "position")
    cause = f"{hours} its codes do not fit its position: the receiver was moved, or its time tags jumped"
    return Note(f"{cause}; those hours are left out", "position")


def _fitted(changes: _Changes, claim: Floats, claimed_misfit_m_s: float) -> Floats | None:
    """The position and the delay that fit the codes, or None. The search starts beneath the satellites."""
    centre_m = np.nanmean(changes.satellites_m(0.0), axis=(0, 1))
    beneath = np.append(centre_m / np.linalg.norm(centre_m) * BASE_RADIUS_KM * 1e3, 0.0)
    state = min((_refined(changes, start) for start in (claim, beneath)), key=lambda s: _or_inf(changes, s))
    misfit_m_s = _or_inf(changes, state)
    # Each satellite gains a slightly different time in a day, so another day's data never fit exactly.
    if abs(state[3]) > _LONGEST_DELAY_S and misfit_m_s < claimed_misfit_m_s / 3:
        days = round(state[3] / _GPS_GAIN_S)
        is_gps = changes.orbits.prns[changes.column[0]][0] == "G"
        likely = is_gps and abs(state[3] - days * _GPS_GAIN_S) < 30
        raise StationError(
            f"its date or time is wrong: its codes fit the orbits {abs(state[3]):.0f} s from their time tags"
            + f", as the data of {changes.orbits.window.day + timedelta(days=days)} would" * bool(likely)
        )
    return (
        state if misfit_m_s < min(claimed_misfit_m_s / 2, 5 * _FITS_M_S) and is_on_earth(state[:3]) else None
    )


def _or_inf(changes: _Changes, state: Floats) -> float:
    return float(np.nan_to_num(changes.misfit_m_s(state), nan=np.inf))


def _refined(changes: _Changes, state: Floats) -> Floats:
    """Gauss-Newton steps, with weights that let a few wrong satellites pass."""
    nudges = np.diag([1e3, 1e3, 1e3, 1.0])
    for _ in range(_ROUNDS):
        misses = changes.misses_m_s(state)
        table = np.column_stack([*(misses - changes.misses_m_s(state + nudge) for nudge in nudges), misses])
        sizes = np.abs(changes.without_clock(misses))
        good = np.isfinite(table.sum(axis=1) + sizes)
        if np.count_nonzero(good) < _FEWEST_CHANGES:
            break
        table, sizes, span = table[good], sizes[good], changes.span[good]
        weight = 1 / (1 + (sizes / (3 * np.median(sizes) + 1e-3)) ** 2)
        totals = np.column_stack([np.bincount(span, weight * column) for column in table.T])
        table = (table - totals[span] / np.bincount(span, weight)[span, None]) * np.sqrt(weight)[:, None]
        state = state + nudges @ np.linalg.lstsq(table[:, :4], table[:, 4])[0]
    return state


def _misfits(changes: _Changes, state: Floats) -> list[str]:
    sizes_m_s = np.abs(changes.without_clock(changes.misses_m_s(state)))
    wrong = _medians(changes.column, sizes_m_s, 3) > _WRONG_SATELLITE_M_S
    return [changes.orbits.prns[column] for column in np.flatnonzero(wrong)]


def _medians(group: Ints, values: Floats, fewest: int) -> Floats:
    """Per group, the upper median of the values that are not NaN; NaN where there are too few."""
    counts = np.bincount(group, minlength=1)
    known = np.bincount(group[np.isfinite(values)], minlength=len(counts))
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    return np.where(known >= fewest, ordered[np.cumsum(counts) - counts + known // 2], np.nan)


def _words(position_m: Position) -> str:
    lat_rad, lon_rad, _ = geodetic(position_m)
    return f"latitude {np.degrees(lat_rad):.2f}, longitude {np.degrees(lon_rad):.2f}"
