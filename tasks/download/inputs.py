"""A day's input files, from the public archives or from the user's folders."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date

from ionocore.errors import DayError, FormatError, StationError
from ionocore.formats.stations import parse_stations
from ionogim.tasks.download import catalogue
from ionogim.tasks.download.cache import Cache
from ionogim.tasks.download.choice import plan_stations
from ionogim.tasks.download.client import Client
from ionogim.tasks.download.downloads import Downloads
from ionogim.tasks.download.files import Fetched, Offer, Position, Products, ReferenceFiles, StationPlan
from ionogim.tasks.download.given import GivenFolders
from ionogim.tasks.download.logins import Logins
from ionogim.tasks.download.public import PublicArchives
from ionogim.tasks.download.settings import DownloadSettings
from ionogim.tasks.download.urls import folder_url, is_local

_log = logging.getLogger(__name__)


class Inputs:
    """Holds only its arguments, so threads may share it and other processes may be sent it."""

    def __init__(self, settings: DownloadSettings, cache: str, sources: Sequence[str] = ()) -> None:
        self.settings = settings
        self.cache = Cache(cache, int(settings.cache_limit_gb * 1e9))
        folders = list(dict.fromkeys(map(_source_folder, sources)))
        archives = [] if folders else catalogue.sources(settings)
        logins = Logins(archives, sources)
        reasons = {s.name: logins.advice(s) if s.enabled else "switched off" for s in archives}
        asked = [source for source in archives if not reasons[source.name]]
        client = Client(settings, logins, [source.base_url for source in asked])
        downloads = Downloads(settings, self.cache, client)
        idle = {name: reason for name, reason in reasons.items() if reason}
        self.supplier = (
            GivenFolders(folders, downloads) if folders else PublicArchives(asked, idle, downloads)
        )

    def products(self, day: date, systems: Iterable[str]) -> Products:
        """Orbits, biases and metadata. Raises ``DayError`` where there is no orbit of any kind."""
        return self.supplier.products(day, "".join(systems))

    def stations(self, day: date, exclude: Iterable[str] = ()) -> StationPlan:
        """Which stations to use. Raises ``DayError`` where no public archive lists any."""
        offers, rejected = self.supplier.offers(day)
        target = self.settings.target if isinstance(self.supplier, PublicArchives) else self.settings.stations
        if target is not None and len(offers) > target:
            positions_m = self._positions_m(day)
            offers = [replace(o, position_m=positions_m.get(o.station, o.position_m)) for o in offers]
            if not any(offer.position_m for offer in offers):
                _log.warning("without a station list, the stations of %s are not chosen by position", day)
        return plan_stations(offers, rejected, target=target, pin=self.settings.pin, exclude=exclude)

    def fetch(self, offer: Offer, skip: int = 0) -> Fetched:
        """The station's best file that can be had, after its first ``skip``; else ``StationError``."""
        causes = []
        for urls in offer.files[skip:]:
            try:
                return self.supplier.fetch(urls, offer.day)
            except StationError as error:
                causes.append(str(error))
        raise StationError("; ".join(causes) or f"{offer.station} has no other file for {offer.day}")

    def references(self, day: date) -> ReferenceFiles:
        return self.supplier.references(day)

    def holding(self, day: date) -> AbstractContextManager[None]:
        """Within this, no process evicts what the day uses; after it, the cache is cut to its limit."""
        return self.cache.holding(day)

    def _positions_m(self, day: date) -> dict[str, Position]:
        positions_m: dict[str, Position] = {}
        for file in self.supplier.station_lists(day):
            try:
                positions_m = parse_stations(file.read(), file.origin.name) | positions_m
            except FormatError as error:
                _log.warning("passing over %s", error)
        return positions_m


def _source_folder(source: str) -> str:
    try:
        folder = folder_url(source)
    except ValueError:
        raise DayError("a --source is not a valid URL") from None
    if not source.strip() or not (is_local(folder) or folder.startswith(("http:", "https:", "ftp:", "s3:"))):
        raise DayError("a --source is a folder, or a URL with https://, http://, ftp:// or s3://")
    return folder
