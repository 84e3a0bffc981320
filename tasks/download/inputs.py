"""A day's input files, from the public data centres or from the user's folders."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from ionocore.errors import ArchiveError, DayError, FormatError, StationError
from ionocore.extent import Region, Window
from ionocore.findings import Finding
from ionocore.formats.metadata import parse_stations
from ionocore.solve.method import Method
from ionogim.tasks.download.fetch import Downloads, holds_whole_day
from ionogim.tasks.download.files import (
    Fetched,
    Offer,
    Offers,
    Position,
    Products,
    ReferenceFiles,
    StationFiles,
    StationPlan,
)
from ionogim.tasks.download.folders.recent import RecentFolders
from ionogim.tasks.download.folders.supplier import GivenFolders
from ionogim.tasks.download.public import catalogue
from ionogim.tasks.download.public.centres import DataCentres
from ionogim.tasks.download.public.hourly import HourlyCentres
from ionogim.tasks.download.renewals import Renewals
from ionogim.tasks.download.stations import letters, nearest, plan_stations, unmatched
from ionogim.tasks.download.transport.addresses import Logins, folder_url, is_local
from ionogim.tasks.download.transport.client import Client
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.runtime.tables import DownloadSettings
from ionogim.tasks.state.cache import LIVE_FOLDER_NAME, Cache


@dataclass(frozen=True)
class Needs:
    """What a day's files are chosen and read by."""

    day: date
    method: Method
    excluded_stations: tuple[str, ...]
    reader: Literal["native", "georinex"]
    span: Window | None = None  # of a live update, which starts on the day but is no calendar day

    @property
    def window(self) -> Window:
        return self.span or Window.of_day(self.day)


class Inputs:
    """The way to all of a day's files. It keeps no state, so threads can share it and it can be pickled.

    Where a ``DayError`` or a ``StationError`` is due to a failing source, it is an ``OutOfReachError``.
    """

    def __init__(
        self,
        settings: DownloadSettings,
        cache: str,
        sources: Sequence[str] = (),
        region: Region | None = None,
    ) -> None:
        self.settings, self.region = settings, region
        self.cache = Cache(cache, int(settings.cache_limit_gb * 1e9), settings.settled_days)
        folders = list(dict.fromkeys(map(_source_folder, sources)))
        listed = catalogue.sources(settings)  # which checks them, even if folders take their place
        centres = [] if folders else listed
        logins = Logins(centres, sources)
        reasons = {s.name: logins.advice(s) if s.enabled else "switched off" for s in centres}
        asked = [source for source in centres if not reasons[source.name]]
        client = Client(settings, logins, [source.base_url for source in asked])
        self._downloads = downloads = Downloads(settings, self.cache, client)
        idle = {name: reason for name, reason in reasons.items() if reason}
        self.supplier = GivenFolders(folders, downloads) if folders else DataCentres(asked, idle, downloads)

    def check(self, day: date) -> None:
        """Raise ``DayError``, with the cause, where a quick look shows that the day cannot be made.

        It asks no server and loads no compiled code, so a command can call it before anything else.
        """
        self.supplier.check(day)

    def misspelt(self, day: date, exclude: Sequence[str]) -> list[Finding]:
        """The excluded names that no station has. As quick as ``check``, so ``stations`` may find more."""
        offers = self.supplier.stations_at_a_glance(day) if exclude else None
        return self._misspelt(exclude, offers, day) if offers else []

    def products(self, day: date, systems: Iterable[str]) -> Products:
        """Orbits, biases and metadata. Raises ``DayError`` where there is no orbit of any kind."""
        return self.supplier.products(day, "".join(systems))

    def stations(self, day: date, exclude: Iterable[str] = ()) -> StationPlan:
        """Which stations to use. Raises ``DayError`` where no data centre lists any."""
        offers, excluded = self.supplier.offers(day), list(exclude)
        public = isinstance(self.supplier, DataCentres)
        target = self.settings.target if public else self.settings.stations
        if self.region or (target is not None and len(offers.stations) > target):
            positions_m = self._positions_m(day)
            placed = [
                replace(o, position_m=positions_m.get(o.station, o.position_m)) for o in offers.stations
            ]
            offers = replace(offers, stations=placed)
            if not any(offer.position_m for offer in placed):
                log.warning("without a station list, the stations of %s are not chosen by position", day)
        plan = plan_stations(
            offers, target=target, pin=self.settings.pin, exclude=excluded, region=self.region, public=public
        )
        return replace(plan, warnings=(*self._misspelt(excluded, offers, day), *plan.warnings))

    def fetch_all(self, offer: Offer) -> StationFiles:
        """The files that hold the station's day. Raises ``StationError`` where none can be had."""
        return self._files(offer, self._downloads)

    def version(self, offer: Offer) -> str:
        """What ``fetch_all(offer).version`` would be now; empty where no file can be had.

        A file that has not changed is neither read nor downloaded again, even if the cache has evicted it.
        """
        with suppress(StationError):
            try:
                return self._files(offer, replace(self._downloads, digests_only=True)).version
            except ArchiveError:  # an evicted file had to be read after all
                return self.fetch_all(offer).version
        return ""

    def references(self, day: date) -> ReferenceFiles:
        return self.supplier.references(day)

    def predicted_map(self, day: date) -> Fetched | None:
        """CODE's prediction for the day, beside which our forecasts are scored."""
        return self.supplier.predicted_map(day)

    def within(self, window: Window) -> "Inputs":
        """The inputs of a live update's window. Ask them for the day on which it starts.

        They have a cache of their own, so a file that is still growing can never be taken for a day's.
        """
        live = copy(self)
        live.cache = self.cache.beside(LIVE_FOLDER_NAME)
        live._downloads = renewals = Renewals(self.settings, live.cache, self._downloads.client)
        if isinstance(self.supplier, DataCentres):
            live.supplier = HourlyCentres(self.supplier, renewals, window)
        else:
            live.supplier = RecentFolders(self.supplier.folders, renewals, window)
        return live

    def _files(self, offer: Offer, downloads: Downloads) -> StationFiles:
        """Nothing more is downloaded once one file holds the whole day. Files at hand cost little."""
        files: list[Fetched] = []
        errors: list[StationError] = []
        for urls in offer.files:
            at_hand = urls[0] in offer.copies or is_local(urls[0])
            if not at_hand and not self._is_live and any(self._holds_whole_day(f, offer.day) for f in files):
                continue
            try:
                files.append(offer.copies.get(urls[0]) or self.supplier.fetch(urls, offer, downloads))
            except StationError as error:
                errors.append(error)
        causes, failing = list(map(str, errors)), any(isinstance(error, OutOfReachError) for error in errors)
        if not files:
            cause = "; ".join(causes) or f"{offer.station} has no other file for {offer.day}"
            raise (OutOfReachError if failing else StationError)(cause)
        distinct = {file.version: file for file in reversed(files)}.values()
        warnings = tuple(
            Finding(offer.station, f"a file is left out: {cause}", "file", "notice") for cause in causes
        )
        return StationFiles(tuple(file for file in files if file in distinct), warnings, failing)

    @property
    def _is_live(self) -> bool:
        return isinstance(self._downloads, Renewals)

    def _holds_whole_day(self, file: Fetched, day: date) -> bool:
        key = f"{file.origin.sha256}/whole"
        if (verdict := self.cache.get(day, key)) is None:
            verdict = bytes([holds_whole_day(file, day)])
            self.cache.put(day, key, verdict)
        return any(verdict)

    def _misspelt(self, excluded: Sequence[str], offers: Offers, day: date) -> list[Finding]:
        """A name that the station list knows is spelt right, though the station has no file today."""
        names = unmatched(excluded, offers)
        listed = self._positions_m(day) if names else {}
        cause = "is excluded, but no station of that name has a file"
        unknown = (name for name in names if letters(name) not in listed)
        return [Finding(name, cause + nearest(name, offers), "excluded", "notice") for name in unknown]

    def _positions_m(self, day: date) -> dict[str, Position]:
        positions_m: dict[str, Position] = {}
        for file in self.supplier.station_lists(day):
            try:
                positions_m = parse_stations(file.read(), file.origin.name) | positions_m
            except FormatError as error:
                log.warning("passing over %s", error)
        return positions_m


def _source_folder(source: str) -> str:
    try:
        folder = folder_url(source)
    except ValueError:
        raise DayError("a --source is not a valid URL") from None
    if not source.strip() or not (is_local(folder) or folder.startswith(("http:", "https:", "ftp:", "s3:"))):
        raise DayError("a --source is a folder, or a URL with https://, http://, ftp:// or s3://")
    return folder
