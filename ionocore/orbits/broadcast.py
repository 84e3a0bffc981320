"""Positions from broadcast ephemerides: which records are believed, and which serves at which time.

Merged navigation files carry records that are doubled, damaged, or filed under another satellite.
They are published by the day, so the records are judged day by day, each at that day's noon.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from itertools import compress
from typing import NamedTuple

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.formats.navigation import Navigation
from ionocore.orbits import dynamics, vote
from ionocore.orbits.vote import Tracks
from ionocore.times import gps_minus_utc_s, gps_week

_WEEK_S = 7 * DAY_S
_NOON_S = 12 * 3600
_AGREEMENT_M = 10_000.0  # between neighbours; a record dated 1 s early is 3.6 km off, and harmless for TEC
_SAME_EPOCH_S = 60.0  # copies of one record lie within this, and count as one vote
_FOREIGN = -1.0  # the score of a record that is another satellite's
_BEIDOU_BEHIND_GPS_S = 14.0
_QZSS_L1_HEALTH_BIT = 32  # the highest of six


class _Model(NamedTuple):
    position_m: Callable[[Mapping[str, Floats], Floats], Floats]
    reach_s: float  # how far from its epoch a record is used
    radius_range_m: tuple[float, float]


_MODELS = {
    "G": _Model(dynamics.gps_position_m, 9000.0, (2.4e7, 2.8e7)),
    "R": _Model(dynamics.glonass_position_m, 1800.0, (2.4e7, 2.8e7)),
    "E": _Model(dynamics.galileo_position_m, 7200.0, (2.2e7, 3.4e7)),  # E14 and E18 fly on ellipses
    "C": _Model(dynamics.beidou_position_m, 7200.0, (2.5e7, 4.4e7)),
    "J": _Model(dynamics.gps_position_m, 7200.0, (3.8e7, 4.7e7)),
}


class _Records:
    """One system's records in the file's order, as arrays."""

    def __init__(self, navigation: Navigation, system: str, day: date) -> None:
        prns, epoch_s, self._elements = navigation.elements(system, day)
        self._model = _MODELS[system]
        self.prn = np.array(prns, str)
        self.reach_s = self._model.reach_s
        self.healthy = self._elements["health"] == 0
        if system == "J":
            # The other bits are for single signals, and one is set for whichever L1 is not sent.
            self.healthy = self._elements["health"] < _QZSS_L1_HEALTH_BIT
        if system == "R":
            self.time_s = epoch_s + gps_minus_utc_s(day)
        else:
            behind_s = _BEIDOU_BEHIND_GPS_S if system == "C" else 0.0
            self.time_s = _time_of_ephemeris_s(day, epoch_s, self._elements["Toe"]) + behind_s
        if system == "E":  # I/NAV and F/NAV each tell the health of their own signals, and TEC needs both
            issues = list(zip(prns, self.time_s, strict=True))
            flagged = set(compress(issues, ~self.healthy))
            self.healthy = np.array([issue not in flagged for issue in issues], bool)

    def position_m(self, rows: Ints, when_s: Floats) -> Floats:
        chosen = {name: values[rows] for name, values in self._elements.items()}
        return self._model.position_m(chosen, when_s - self.time_s[rows])

    def at_noon_m(self) -> Floats:
        """Where each record puts its satellite at noon; NaN for one that is not at a satellite's height."""
        rows = np.arange(len(self.prn))
        before_m, now_m, after_m = (self.position_m(rows, self.time_s + step_s) for step_s in (-0.5, 0, 0.5))
        radius_m = np.linalg.norm(now_m, axis=1)
        lowest_m, highest_m = self._model.radius_range_m
        now_m[(radius_m < lowest_m) | (radius_m > highest_m)] = np.nan
        return vote.carried_m(now_m, after_m - before_m, _NOON_S - self.time_s)


def broadcast_tracks(window: Window, navigation: Navigation, system: str, time_s: Floats) -> Tracks:
    """Positions from each time's nearest believed record; NaN where that is unhealthy or too far away."""
    day_number, of_day_s = np.divmod(window.offset_s + time_s, DAY_S)
    position_m: dict[str, Floats] = defaultdict(lambda: np.full((len(time_s), 3), np.nan))
    warnings: list[Finding] = []
    unhealthy: set[str] = set()
    for number, day in enumerate(window.days):
        found = _day_tracks(day, navigation, system, of_day_s[day_number == number])
        for prn, track_m in found.position_m.items():
            position_m[prn][day_number == number] = track_m
        warnings += found.warnings
        unhealthy |= found.unhealthy
    return Tracks(dict(position_m), tuple(warnings), frozenset(unhealthy))


def _day_tracks(day: date, navigation: Navigation, system: str, time_s: Floats) -> Tracks:
    header = navigation.header
    if system not in navigation.systems or not header.first_day <= day <= header.last_day:
        return Tracks()
    records = _Records(navigation, system, day)
    position_m, warnings, unhealthy = {}, [], set()
    with np.errstate(all="ignore"):  # a damaged record gives NaN, and is dropped for that
        noon_m = records.at_noon_m()
        score = _scores(records, noon_m)
        for prn in np.unique(records.prn).tolist():
            rows = np.flatnonzero(records.prn == prn)
            believed = vote.winners(noon_m[rows], score[rows])
            believed[believed] = _fit_their_neighbours(records, rows[believed])
            # An unhealthy flag counts even on a nonsensical orbit, unless that is another satellite's.
            own_flag = ~records.healthy[rows] & (score[rows] != _FOREIGN)
            wrong, flagged = rows[~believed & ~own_flag], rows[~believed & own_flag]
            if wrong.size:
                cause = (
                    f"{wrong.size} of its {rows.size} records in {navigation.name} did not fit the rest of its day "
                    "and went unused; such a record is damaged, or belongs to another satellite"
                )
                warnings.append(Finding(prn, cause, "orbit", "routine"))
            serving = np.concatenate([rows[believed], flagged])
            position_m[prn] = _track(records, serving, time_s)
            if not records.healthy[serving].all():
                unhealthy.add(prn)
    return Tracks(position_m, tuple(warnings), frozenset(unhealthy))


def _time_of_ephemeris_s(day: date, clock_epoch_s: Floats, second_of_week: Floats) -> Floats:
    """In the week that puts it nearest to the record's date, since files write the week modulo 1024 too."""
    ahead_s = second_of_week - gps_week(day)[1] * DAY_S - clock_epoch_s
    return clock_epoch_s + (ahead_s + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2


def _scores(records: _Records, noon_m: Floats) -> Floats:
    """For each record, the number of its satellite's epochs that have a record on the same orbit.

    An orbit that more epochs of another satellite lie on is that satellite's, and cannot win here.
    One that the two share equally loses half a vote, so that an orbit of the satellite's own wins a tie.
    """
    own, foreign = np.zeros((2, len(records.prn)))
    for prn in np.unique(records.prn):
        rows = np.flatnonzero(records.prn == prn)
        rows = rows[np.argsort(records.time_s[rows], kind="stable")]
        epochs = np.flatnonzero(np.diff(records.time_s[rows], prepend=-np.inf) > _SAME_EPOCH_S)
        agreeing = vote.same_orbit(noon_m, noon_m[rows])
        votes = np.logical_or.reduceat(agreeing, epochs, axis=1).sum(axis=1)
        own[rows] = votes[rows]
        votes[rows] = 0
        foreign = np.maximum(foreign, votes)
    return np.where(foreign > own, _FOREIGN, own - 0.5 * (foreign == own))


def _fit_their_neighbours(records: _Records, rows: Ints) -> Bools:
    """False for a record at odds with the one before and the one after: a finer test than the vote."""
    order = np.argsort(records.time_s[rows], kind="stable")
    rows, when_s = rows[order], records.time_s[rows[order]]
    opposed, backed = np.zeros((2, len(rows)), bool)
    before = np.searchsorted(when_s, when_s - _SAME_EPOCH_S) - 1
    for neighbour in (before, np.searchsorted(when_s, when_s + _SAME_EPOCH_S)):
        other = np.clip(neighbour, 0, len(rows) - 1)
        compared = (other == neighbour) & (np.abs(when_s[other] - when_s) <= 2 * records.reach_s)
        midway_s = (when_s + when_s[other]) / 2
        apart_m = records.position_m(rows, midway_s) - records.position_m(rows[other], midway_s)
        agree = compared & (np.linalg.norm(apart_m, axis=1) < _AGREEMENT_M)
        opposed[order] |= compared
        backed[order] |= agree
        backed[order[other[agree]]] = True
    return np.asarray(backed | ~opposed)


def _track(records: _Records, rows: Ints, time_s: Floats) -> Floats:
    """Of several ``rows`` with the same epoch, the first serves."""
    when_s, first = np.unique(records.time_s[rows], return_index=True)
    position_m = np.full((len(time_s), 3), np.nan)
    if len(rows):
        nearest = rows[first][np.searchsorted((when_s[1:] + when_s[:-1]) / 2, time_s)]
        usable = records.healthy[nearest] & (np.abs(time_s - records.time_s[nearest]) <= records.reach_s)
        position_m[usable] = records.position_m(nearest[usable], time_s[usable])
    return position_m
