"""A live update held against the days before it. The live page and the alerts both speak from this."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from ionocore.archive import parts, records
from ionocore.archive.models import read_model
from ionocore.arrays import Floats
from ionocore.errors import ArchiveError
from ionocore.extent import HOUR_S, Region, Window
from ionocore.model.geometry import geocentric_deg
from ionocore.preprocess.roti import joined_roti
from ionocore.products import Maps, Roti, Update
from ionocore.storage import Folder, Url
from ionocore.times import days_between
from ionocore.validate.drawn import best_maps, every, on_nodes, roti_within
from ionocore.weather import indices

MEDIAN_DAYS = 27  # one rotation of the Sun
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)


@dataclass(frozen=True)
class Moment:
    """The whole map at one time. What needs a median is None without one, and a region has no electron content."""

    time: datetime
    product_class: Literal["live", "forecast"]
    mean_tecu: float  # by area
    max_tecu: float
    max_lat_deg: float
    max_lon_deg: float
    content_gecu: float | None
    median_days: int
    mean_deviation_percent: float | None  # of the mean, and so of the electron content
    deviation_percent: float | None  # that which a tenth of the area reaches
    w_index: int | None  # of that deviation


@dataclass(frozen=True)
class Station:
    name: str
    lat_deg: float
    lon_deg: float
    data_end: datetime | None
    reports: bool  # whether it has data in the update's last hour


@dataclass(frozen=True)
class Conditions:
    update: Update
    maps: Maps  # hourly, over all the update's days
    median_tecu: Floats  # at the same nodes; NaN on a day that has no archived day before it
    median_days: dict[date, int]

    @property
    def region(self) -> Region | None:
        return self.update.days[0].region

    @property
    def simulated(self) -> bool:
        return any(day.provenance.simulated for day in self.update.days)

    @property
    def window(self) -> Window:
        return Window.spanning(self.maps.epochs)

    @cached_property
    def hours(self) -> list[Moment]:
        return [self.at(time) for time in self.maps.epochs.tolist()]

    @cached_property
    def latest(self) -> Moment | None:
        """At the end of the observations. None if that lies before the update's days, which are then all forecast."""
        return self.at(self.update.data_end) if self.update.data_end >= self.window.start else None

    @cached_property
    def roti(self) -> Roti | None:
        """Over all the update's days."""
        parts = [(day.window, day.roti) for day in self.update.days]
        return roti_within(joined_roti(self.window, parts), self.region)

    @cached_property
    def latest_roti(self) -> Roti | None:
        """Of the last hour of the observations."""
        last_hour = Window(self.update.data_end - _HOUR, HOUR_S)
        return joined_roti(last_hour, [(self.window, self.roti)])

    @cached_property
    def stations(self) -> list[Station]:
        """Those that gave data to the update's last fit, by name."""
        days = self.update.days
        ends = {name: end for day in days for name, end in day.diagnostics.get("station_ends", {}).items()}
        positions_m = {fit.name: fit.position_m for day in days for fit in day.stations}

        def station(name: str) -> Station:
            end = datetime.fromisoformat(ends[name]) if name in ends else None
            lat_deg, lon_deg = geocentric_deg(positions_m[name])
            reports = end is not None and end > self.update.data_end - _HOUR / 2
            return Station(name, round(float(lat_deg), 1), round(float(lon_deg), 1), end, reports)

        return [station(name) for name in sorted(positions_m)]

    def at(self, time: datetime) -> Moment:
        maps, epochs = self.maps, np.array([time], "datetime64[s]")

        def sampled(values: Floats) -> Floats:
            return np.asarray(
                on_nodes(replace(maps, vtec_tecu=values), epochs, maps.lat_deg, maps.lon_deg)[0]
            )

        vtec_tecu, median_tecu = sampled(maps.vtec_tecu), sampled(self.median_tecu)
        rms_tecu = np.zeros_like(vtec_tecu) if maps.rms_tecu is None else sampled(maps.rms_tecu)
        shares = indices.area_shares(maps.lat_deg, maps.lon_deg)
        mean_tecu, usual_tecu = (np.asarray(np.sum(shares * tecu)) for tecu in (vtec_tecu, median_tecu))
        row, column = np.unravel_index(vtec_tecu.argmax(), vtec_tecu.shape)
        plain = Moment(
            time=time,
            product_class="live" if time <= self.update.data_end else "forecast",
            mean_tecu=float(mean_tecu),
            max_tecu=float(vtec_tecu[row, column]),
            max_lat_deg=float(maps.lat_deg[row]),
            max_lon_deg=float(maps.lon_deg[column]),
            content_gecu=None if self.region else float(indices.content_gecu(mean_tecu)),
            median_days=0,
            mean_deviation_percent=None,
            deviation_percent=None,
            w_index=None,
        )
        if np.isnan(usual_tecu):
            return plain
        percent = indices.map_deviation_percent(vtec_tecu, rms_tecu, median_tecu, shares)
        return replace(
            plain,
            median_days=self.median_days[min(time.date(), self.update.days[-1].day)],
            mean_deviation_percent=float(indices.deviation_percent(mean_tecu, usual_tecu)),
            deviation_percent=percent,
            w_index=int(indices.w_index(np.asarray(percent))),
        )


def assess(update: Update, history: Mapping[date, Maps]) -> Conditions:
    """Each of the update's days gets the median of those of the 27 days before it that ``history`` has."""
    days = [every(HOUR_S, best_maps(solution)) for solution in update.days]
    medians, counts = [], {}
    for solution, maps in zip(update.days, days, strict=True):
        earlier = [
            tecu
            for day, past in history.items()
            if 0 < (back := (solution.day - day).days) <= MEDIAN_DAYS
            for tecu in [on_nodes(past, maps.epochs - np.timedelta64(back, "D"), maps.lat_deg, maps.lon_deg)]
            if np.isfinite(tecu).all()
        ]
        counts[solution.day] = len(earlier)
        medians.append(np.median(earlier, axis=0) if earlier else np.full_like(maps.vtec_tecu, np.nan))

    def joined(parts: list[Floats]) -> Floats:
        """A day's 24:00 map gives way to the next day's 00:00 map."""
        return np.concatenate([*(part[:-1] for part in parts), parts[-1][-1:]])

    rms_tecu = [maps.rms_tecu for maps in days if maps.rms_tecu is not None]
    whole = replace(
        days[0],
        epochs=np.unique([maps.epochs for maps in days]),
        vtec_tecu=joined([maps.vtec_tecu for maps in days]),
        rms_tecu=joined(rms_tecu) if len(rms_tecu) == len(days) else None,
    )
    return Conditions(update, whole, joined(medians), counts)


def read_history(url: Url, update: Update) -> dict[date, Maps]:
    """The archived days that the update's medians need. None of them ends after the update was issued."""
    return archived_maps(url, update.days[0].day - MEDIAN_DAYS * _DAY, update.issued.date() - _DAY)


def archived_maps(url: Url, first: date, last: date) -> dict[date, Maps]:
    """Each stored day's best map, by the hour. A damaged day is passed over, as the daily flows report and mend it."""
    store = Folder(url)

    def read(day: date) -> Maps | None:
        with suppress(ArchiveError):
            record = records.read_current(store, day)
            if record and record.region:
                return every(HOUR_S, parts.read_regional(store, record.folder, with_rms=False))
            if record:
                return every(HOUR_S, read_model(record, "fine" if record.layers else "harmonic").maps)
        return None

    days = days_between(first, last)
    return {day: maps for day, maps in zip(days, store.each(read, days), strict=True) if maps}
