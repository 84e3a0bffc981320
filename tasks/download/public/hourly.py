"""A live update's files from the public data centres: hourly observations, and the newest orbits."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial

from ionocore.errors import DayError
from ionocore.extent import Window
from ionocore.formats.names import span_in_name
from ionocore.times import now
from ionogim.tasks.download.fetch import Downloads, Tried
from ionogim.tasks.download.files import (
    Fetched,
    Known,
    Offer,
    Offers,
    Products,
    bare,
    best_first,
    is_hourly_name,
    station_file_rank,
)
from ionogim.tasks.download.public import catalogue
from ionogim.tasks.download.public.catalogue import Product, Source
from ionogim.tasks.download.public.centres import DataCentres, asked_for, objection
from ionogim.tasks.download.renewals import Renewals
from ionogim.tasks.download.stations import StationFile, by_station
from ionogim.tasks.download.transport.addresses import child_url, name_of
from ionogim.tasks.download.transport.hosts import in_background
from ionogim.tasks.download.transport.transfer import DownloadError, Outcome, out_of_reach
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.state.cache import UNDATED, month_shelf

_HOUR = timedelta(hours=1)
_ISSUES_TRIED = 4  # of an ultra-rapid orbit, from the newest that can exist backwards

Marks = dict[str, str]  # what a listing says of each file's size and time, by its name or URL


class HourlyCentres(DataCentres):
    """The data centres, asked for one window. The day that the methods take is the one on which it starts."""

    downloads: Renewals

    def __init__(self, daily: DataCentres, downloads: Renewals, window: Window) -> None:
        super().__init__(daily.sources, daily.idle, downloads)
        self.window = window

    def products(self, day: date, systems: str) -> Products:
        """Broadcast orbits are always taken too. They check the predicted ones, and serve where those end."""
        tried: Tried = {}
        orbits, lacking = [], set(systems)
        for product in catalogue.products().values():
            if product.kind == "orbit" and product.every_h and lacking & set(product.systems):
                known = self._newest_issue(product, tried)
                if known and lacking & set(known[1].systems):
                    orbits.append(known)
                    lacking -= set(known[1].systems)
        days = reversed(self.window.days)
        navigation = [known for one in days for known in self._covering("navigation", systems, one, tried)]
        if not orbits and not navigation:
            raise self._nothing_found("orbit", day, tried)
        return Products(
            orbits=bare(orbits),
            navigation=bare(navigation),
            code_biases=bare(best_first(self._code_biases(day, tried))),
            stations=bare(self._first(day, tried, "station_list")),
            metadata=bare(self._first(day, tried, "satellite_metadata")),
            orbit_class="rapid" if orbits else "broadcast",
            out_of_reach=out_of_reach(tried.values()),
        )

    def offers(self, day: date) -> Offers:
        """For each station, the best of its files for each hour."""
        tried: Tried = {}
        marks = self._listed_files(tried)
        mirrors = defaultdict(list)
        for url in marks:
            mirrors[name_of(url)].append(url)
        if not mirrors:
            raise self._nothing_found("hourly observations", day, tried)
        ranked = sorted(mirrors, key=lambda name: (station_file_rank(name), -len(mirrors[name]), name))
        stations = []
        for offer in by_station([StationFile(tuple(mirrors[name])) for name in ranked], day).stations:
            hours = {str(span_in_name(name_of(urls[0]))): urls for urls in reversed(offer.files)}
            files = tuple(hours[hour] for hour in sorted(hours))
            stations.append(replace(offer, files=files, marks={u: marks[u] for urls in files for u in urls}))
        too_few = len(stations) < self.downloads.settings.target
        return Offers(stations, out_of_reach=too_few and out_of_reach(tried.values()))

    def fetch(self, urls: Sequence[str], offer: Offer, _downloads: Downloads) -> Fetched:
        return self.downloads.observations({url: offer.marks[url] for url in urls}, self._mirrors(urls))

    def _listed_files(self, tried: Tried) -> Marks:
        """The files of the window's hours that have ended. For a mirror that fails, its last listing is used."""
        product = catalogue.products()["hourly_observations"]
        starts = (self.window.start + number * _HOUR for number in range(self.window.hours + 1))
        hours = [start for start in starts if start < self.window.end and start + _HOUR <= now()]
        folders: dict[tuple[str, date], list[datetime]] = defaultdict(
            list
        )  # one may hold a whole day's hours
        asked = {}
        for source in self.sources:
            for hour in hours:
                for folder in source.urls(product, hour.date(), hour.hour):
                    folders[folder, hour.date()].append(hour)
                    if (folder, hour.date()) not in asked:
                        asked[folder, hour.date()] = in_background(partial(marks_in, self, source, folder))
        found: Marks = {}
        for (folder, day), future in asked.items():
            key = f"{folder}listing"
            try:
                marks = future.result()
                self.downloads.cache.put(day, key, json.dumps(marks).encode())
            except DownloadError as error:
                tried[folder], marks = error, json.loads(self.downloads.cache.get(day, key) or "{}")
            wanted = (name for name in sorted(marks) if is_hourly_name(name, folders[folder, day]))
            found |= {child_url(folder, name): marks[name] for name in wanted}
        for source in self.sources:
            errors = (error for url, error in tried.items() if url.startswith(source.base_url))
            if failure := next((error for error in errors if error.outcome is not Outcome.MISSING), None):
                log.info("no listing of the hourly files at %s: %s", source.name, failure)
        return found

    def _newest_issue(self, product: Product, tried: Tried) -> Known | None:
        """An issue must hold the window's last day. An earlier one is taken only where the later are missing."""
        objects = partial(objection, product, self.window.days[-1])
        for urls in issues_of(product, self.sources, self.window.end):
            is_overwritten = any(span_in_name(name_of(url)) is None for url in urls)
            if known := self.downloads.newest(
                dict.fromkeys(urls, ""), objects, tried, growing=is_overwritten
            ):
                return _classed(known, product)
        return None

    def _product(self, product: Product, day: date, tried: Tried, remember: bool) -> Known | None:
        """Nothing is remembered as missing, since what is missing now may be there in an hour."""
        urls = [url for source in self.sources for url in asked_for(source, product, day)]
        known = self.downloads.newest(
            dict.fromkeys(urls, ""),
            partial(objection, product, day),
            tried,
            shelf={"month": month_shelf(day), "all": UNDATED}.get(product.span),
            growing=product.kind == "navigation" and day == self.window.end.date(),
        )
        return _classed(known, product) if known else None

    def _nothing_found(self, what: str, day: date, tried: Tried) -> DayError:
        return super()._nothing_found(what, self.window.days[-1], tried)


def marks_in(centres: DataCentres, source: Source, folder: str) -> Marks:
    entries = centres.downloads.client.entries(folder, source.listing, source.base_url)
    return {entry.name: entry.mark for entry in entries if not entry.is_folder}


def issues_of(product: Product, sources: Sequence[Source], at: datetime) -> list[tuple[str, ...]]:
    """The URLs of the last few files of a product that can exist at that time, the newest file first."""
    latest = at.replace(minute=0, second=0, microsecond=0) - product.delay_h * _HOUR
    latest -= latest.hour % product.every_h * _HOUR
    starts = (latest - number * product.every_h * _HOUR for number in range(_ISSUES_TRIED))
    issues = (
        tuple(u for s in sources for u in s.urls(product, start.date(), start.hour)) for start in starts
    )
    return [urls for urls in dict.fromkeys(issues) if urls]


def _classed(known: Known, product: Product) -> Known:
    fetched, info = known
    return replace(fetched, origin=replace(fetched.origin, product_class=product.product_class)), info
