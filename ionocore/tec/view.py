"""Where a station stands on each of its days, and in which direction it sees each satellite."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, Times
from ionocore.constants import DAY_S
from ionocore.findings import Note
from ionocore.formats.observations.types import Observations
from ionocore.model.geometry import zenith
from ionocore.orbits.positions import Orbits
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.preprocess.place import Place
from ionocore.preprocess.sky import positions_m

_EARLY_TAG = np.timedelta64(20, "ms")  # a receiver's clock may put a day's first tag just before midnight
_SHORTEST_DAY = np.timedelta64(2, "m")
_ROWS_AT_ONCE = 100_000


def observed_days(observations: Observations, notes: list[Note]) -> list[date]:
    """The days with observations. Many daily files end with one epoch of the next day, which does not count."""
    epochs = np.sort(observations.epochs) + _EARLY_TAG
    days, first, count = np.unique(epochs.astype("M8[D]"), return_index=True, return_counts=True)
    span = epochs[first + count - 1] - epochs[first]
    is_day = (span >= _SHORTEST_DAY) | (span == span.max())
    for day, few in zip(days[~is_day], count[~is_day], strict=True):
        notes.append(Note(f"{day} is left out: the files hold only {few} of its epochs", "file", "routine"))
    chosen: list[date] = days[is_day].tolist()
    return chosen


@dataclass(frozen=True)
class Site:
    """The station on one day. Without orbits nothing is seen, and only the phases' changes are of use."""

    day: date
    orbits: Orbits | None
    place: Place


class View:
    """Times count from the first day's midnight, so that an arc can run from one day into the next."""

    def __init__(self, observations: Observations, sites: Sequence[Site]) -> None:
        self.sites, self.start = sites, np.datetime64(sites[0].day, "ns")
        self.time_s: Floats = (observations.epochs - self.start) / np.timedelta64(1, "s")
        self.site: Ints = np.full(len(self.time_s), -1, np.int32)  # of each epoch; -1 where it is not used
        days = (observations.epochs + _EARLY_TAG).astype("M8[D]")
        for index, site in enumerate(sites):
            own, of_day_s = days == site.day, self.time_s - self.midnight_s(index)
            for start_s, end_s in site.place.elsewhere_s:
                own &= (of_day_s <= start_s) | (of_day_s >= end_s)
            self.site[own] = index
            self.time_s[own] += site.place.delay_s
        self.is_blind: Bools = np.array([*(not site.orbits for site in sites), False])[self.site]

    def midnight_s(self, index: int) -> float:
        return float((self.sites[index].day - self.sites[0].day).days * DAY_S)

    def times(self, epoch: Ints) -> Times:
        times: Times = self.start + np.round(self.time_s[epoch] * 1e9).astype("m8[ns]")
        return times

    def sights(self, system: str, prn: Ints, epoch: Ints) -> Floats:
        """The Earth-fixed unit vectors to the satellites; NaN where there is no orbit."""
        sight, of_rows = np.full((len(prn), 3), np.nan), self.site[epoch]
        for index, site in enumerate(self.sites):
            if site.orbits:
                column = _columns(site.orbits, system, site.place.misfits)[prn]
                rows = np.flatnonzero((of_rows == index) & (column >= 0))
                time_s = self.time_s[epoch[rows]] - self.midnight_s(index)
                offset_m = positions_m(site.orbits, time_s, column[rows]) - site.place.position_m
                sight[rows] = offset_m / np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))[:, None]
        return sight

    def sines(self, system: str, prn: Ints, epoch: Ints) -> Floats:
        """The sines of the elevations. On a day without orbits every satellite counts as overhead."""
        up, sine = zenith([site.place.position_m for site in self.sites]), np.empty(len(prn))
        for first in range(0, len(prn), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            sight = self.sights(system, prn[rows], epoch[rows])
            sine[rows] = np.einsum("ij,ij->i", sight, up[self.site[epoch[rows]]])
        sine[self.is_blind[epoch]] = 1.0
        return sine


def direction_deg(position_m: Floats, sight: Floats) -> tuple[Floats, Floats]:
    """The azimuth, from north to east, and the elevation of lines of sight."""
    up = zenith(position_m)
    lon_rad = math.atan2(up[1], up[0])
    east = np.array([-math.sin(lon_rad), math.cos(lon_rad), 0.0])
    azimuth_rad = np.arctan2(sight @ east, sight @ np.cross(up, east))
    return np.degrees(azimuth_rad) % 360, np.degrees(np.arcsin(np.minimum(sight @ up, 1)))


def _columns(orbits: Orbits, system: str, without: Sequence[str]) -> Ints:
    """By satellite number, its column in the orbit table, or -1."""
    column = np.full(PRN_LIMIT, -1)
    for index, prn in enumerate(orbits.prns):
        if prn[0] == system and prn not in without:
            column[int(prn[1:])] = index
    return column
