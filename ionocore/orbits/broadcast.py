"""Positions from broadcast ephemerides: which record serves at which time."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S
from ionocore.formats.navigation import Navigation
from ionocore.orbits.dynamics import glonass_position_m, gps_position_m
from ionocore.times import gps_minus_utc_s, gps_week

_WEEK_S = 7 * DAY_S
_AGREEMENT_M = 1000.0
_RADIUS_RANGE_M = (2.4e7, 2.8e7)


class _Model(NamedTuple):
    position_m: Callable[[Mapping[str, Floats], Floats], Floats]
    reach_s: float  # how far from its epoch a record is used


_MODELS = {"G": _Model(gps_position_m, 9000.0), "R": _Model(glonass_position_m, 1800.0)}


def broadcast_positions(day: date, navigation: Navigation, system: str, time_s: Floats) -> dict[str, Floats]:
    """Positions (time, 3) from each time's nearest record; NaN where that is unhealthy or too far away."""
    header = navigation.header
    if system not in navigation.systems or not header.first_day <= day <= header.last_day:
        return {}
    table = navigation.ephemerides(system, day)
    epoch_s = (table["time"].values - np.datetime64(day)) / np.timedelta64(1, "s")
    columns = {str(name): variable.values for name, variable in table.items()}
    positions = {}
    for column, prn in enumerate(table["sv"].values):
        rows = np.flatnonzero(np.isfinite(columns["health"][:, column]))
        elements = {name: values[rows, column] for name, values in columns.items()}
        if system == "G":
            reference_s = _time_of_ephemeris_s(day, epoch_s[rows], elements["Toe"])
        else:
            reference_s = epoch_s[rows] + gps_minus_utc_s(day)
        with np.errstate(all="ignore"):  # a damaged record gives NaN, and is dropped for that
            positions[str(prn)] = _track(_MODELS[system], elements, reference_s, time_s)
    return positions


def _time_of_ephemeris_s(day: date, clock_epoch_s: Floats, second_of_week: Floats) -> Floats:
    """In the week that puts it nearest to the record's date, since files write the week modulo 1024 too."""
    ahead_s = second_of_week - gps_week(day)[1] * DAY_S - clock_epoch_s
    return clock_epoch_s + (ahead_s + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2


def _track(model: _Model, elements: dict[str, Floats], reference_s: Floats, time_s: Floats) -> Floats:
    def at(records: Ints, when_s: Floats) -> Floats:
        chosen = {name: values[records] for name, values in elements.items()}
        return model.position_m(chosen, when_s - reference_s[records])

    records = np.argsort(reference_s)
    healthy = elements["health"] == 0
    records = records[_confirmed(at, records, reference_s[records], model.reach_s) | ~healthy[records]]
    position_m = np.full((len(time_s), 3), np.nan)
    if len(records):
        nearest = records[np.searchsorted(_midway(reference_s[records]), time_s)]
        usable = healthy[nearest] & (np.abs(time_s - reference_s[nearest]) <= model.reach_s)
        position_m[usable] = at(nearest[usable], time_s[usable])
    return position_m


def _confirmed(at: Callable[[Ints, Floats], Floats], records: Ints, when_s: Floats, reach_s: float) -> Bools:
    """False for a record that is off the orbit's sphere, or at odds with every neighbour within reach.

    Merged files carry the odd record that is corrupt or filed under another satellite.
    """
    radius_m = np.linalg.norm(at(records, when_s), axis=1)
    midway_s = _midway(when_s)
    compared = np.diff(when_s) <= 2 * reach_s
    apart_m = np.linalg.norm(at(records[1:], midway_s) - at(records[:-1], midway_s), axis=1)
    opposed, backed = np.zeros((2, len(records)), bool)
    for side in (slice(1, None), slice(None, -1)):
        opposed[side] |= compared
        backed[side] |= compared & (apart_m < _AGREEMENT_M)
    confirmed: Bools = (radius_m > _RADIUS_RANGE_M[0]) & (radius_m < _RADIUS_RANGE_M[1]) & (backed | ~opposed)
    return confirmed


def _midway(when_s: Floats) -> Floats:
    return (when_s[1:] + when_s[:-1]) / 2
