"""A day's files from the folders that the user gave with ``--source``."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date

from ionocore.errors import DayError, FormatError, StationError
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import day_in_name, station_name
from ionogim.tasks.download.downloads import Downloads
from ionogim.tasks.download.failures import DownloadError
from ionogim.tasks.download.files import Fetched, Offer, Position, Products, ReferenceFiles, in_place
from ionogim.tasks.download.preference import (
    Known,
    bare,
    best_first,
    covers,
    is_code_bias,
    is_daily_name,
    looks_like_observations,
    mismatch,
    orbit_class,
    station_file_rank,
)
from ionogim.tasks.download.survey import Sighting, survey
from ionogim.tasks.download.urls import is_local, name_of

_log = logging.getLogger(__name__)


class GivenFolders:
    def __init__(self, folders: Sequence[str], downloads: Downloads) -> None:
        self.folders, self.downloads = folders, downloads

    def products(self, day: date, systems: str) -> Products:
        seen = survey(self.folders, day, self.downloads)
        problems = [s.problem for s in seen if s.problem and _is_lost_product(s, day)]
        orbits, navigation = _files(seen, day, "orbit"), _files(seen, day, "navigation")
        if not orbits and not navigation:
            raise DayError(
                f"no orbit for {day} in {', '.join(self.folders)}: add that day's SP3 or navigation file, "
                "or leave out --source to use the public archives"
                + "".join(f"\n  unreadable: {problem}" for problem in problems[:10])
            )
        for problem in problems:
            _log.warning("passing over %s", problem)
        return Products(
            orbits=bare(orbits),
            navigation=bare(navigation),
            code_biases=bare(_files(seen, day, "bias", is_code_bias)),
            stations=bare(_files(seen, day, "stations")),
            metadata=bare(_files(seen, day, "metadata")),
            orbit_class=orbit_class(orbits, systems),
        )

    def station_lists(self, day: date) -> tuple[Fetched, ...]:
        return bare(_files(survey(self.folders, day, self.downloads), day, "stations"))

    def offers(self, day: date) -> tuple[list[Offer], dict[str, str]]:
        """Every station with a file for the day, and those whose files for it are of no use."""
        usable, rejected = defaultdict(list), {}
        for sighting in survey(self.folders, day, self.downloads):
            name, info = name_of(sighting.url), sighting.info
            expected = sighting.among_the_days or day_in_name(name) == day
            station = (info.station if info else "") or station_name(name, "")
            reason = (
                f"{name}: {why}"
                if info and (why := mismatch(info, "observations", day))
                else sighting.problem
            )
            if not reason:
                usable[station].append(sighting)
            elif expected and (looks_like_observations(name) or (info and info.kind == "observations")):
                rejected[station] = reason
        offers = [_offer(station, day, files) for station, files in usable.items()]
        return offers, {station: reason for station, reason in rejected.items() if station not in usable}

    def fetch(self, urls: Sequence[str], day: date) -> Fetched:
        url = urls[0]
        try:
            if is_local(url):
                return in_place(url, "observations")
            seen = self.downloads.look(url, day)
        except FormatError as error:
            raise StationError(str(error)) from None
        except DownloadError as error:
            raise StationError(f"{url}: {error}") from None
        reason = mismatch(seen if isinstance(seen, FileInfo) else seen[1], "observations", day)
        if reason or isinstance(seen, FileInfo):
            raise StationError(f"{name_of(url)}: {reason}")
        return seen[0]

    def references(self, day: date) -> ReferenceFiles:
        try:
            seen = survey(self.folders, day, self.downloads)
        except DayError as error:
            _log.warning("no references: %s", error)
            seen = []
        maps = _files(seen, day, "ionex", lambda info: info.product_class != "predicted")
        monthly = sorted(_files(seen, day, "bias", _is_monthly_p1p2), key=lambda known: -len(known[0].read()))
        return ReferenceFiles(
            code_map=next((fetched for fetched, info in maps if info.agency == "COD"), None),
            igs_map=next((fetched for fetched, info in maps if info.agency == "IGS"), None),
            code_monthly_biases=max(
                bare(monthly), key=lambda f: "_ALL" in f.origin.name.upper(), default=None
            ),
        )


def _files(
    seen: Sequence[Sighting], day: date, kind: str, fits: Callable[[FileInfo], bool] = lambda _: True
) -> list[Known]:
    return best_first(
        (s.copy or in_place(s.url, kind, s.info.product_class), s.info)
        for s in seen
        if s.info and s.info.kind == kind and covers(s.info, day) and fits(s.info)
    )


def _is_lost_product(sighting: Sighting, day: date) -> bool:
    name = name_of(sighting.url)
    return day_in_name(name) == day and not looks_like_observations(name)


def _is_monthly_p1p2(info: FileInfo) -> bool:
    monthly = info.agency == "COD" and info.product_class == "monthly"
    return monthly and "C1W-C2W" in info.pairs and not is_code_bias(info)


def _offer(station: str, day: date, files: Sequence[Sighting]) -> Offer:
    def rank(sighting: Sighting) -> tuple[object, ...]:
        name = name_of(sighting.url)
        return not is_daily_name(name, day), station_file_rank(name), -sighting.size, name

    ranked = sorted(files, key=rank)
    position_m: Position | None = next((s.info.position_m for s in ranked if s.info), None)
    return Offer(station, day, tuple((url,) for url in dict.fromkeys(s.url for s in ranked)), position_m)
