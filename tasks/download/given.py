"""A day's files from the folders that the user gave with ``--source``."""

import logging
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial

from ionocore.errors import DayError, FormatError, StationError
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import station_name
from ionogim.tasks.download.downloads import Downloads
from ionogim.tasks.download.failures import DownloadError, OutOfReachError, out_of_reach
from ionogim.tasks.download.files import Fetched, Offers, Products, ReferenceFiles, in_place
from ionogim.tasks.download.naming import StationFile, by_station
from ionogim.tasks.download.preference import (
    Known,
    bare,
    best_first,
    covers,
    is_code_bias,
    is_daily_name,
    is_monthly_p1p2,
    is_reference_map,
    mismatch,
    orbit_class,
    station_file_rank,
)
from ionogim.tasks.download.report import refuse_future
from ionogim.tasks.download.sightings import Sighting
from ionogim.tasks.download.survey import survey, with_earlier_files
from ionogim.tasks.download.unused import unused_files, why_no_orbit
from ionogim.tasks.download.urls import is_local, name_of

_log = logging.getLogger(__name__)


class GivenFolders:
    def __init__(self, folders: Sequence[str], downloads: Downloads) -> None:
        self.folders, self.downloads = folders, downloads

    def check(self, day: date) -> None:
        seen = self._glance(day)
        if seen is not None and not _holds(seen, day, "orbit", "navigation"):
            refuse_future(day)
            raise DayError(why_no_orbit(self.folders, seen, day))

    def stations_at_a_glance(self, day: date) -> Offers | None:
        """Each station that has a file, be it unreadable or of another day. None where a glance cannot tell."""
        if (seen := self._glance(day)) is None:
            return None
        files = [StationFile((s.url,), s.info) for s in seen if s.info and s.info.kind == "observations"]
        unreadable = {station_name(name_of(s.url), ""): s.problem for s in seen if s.problem}
        return Offers(by_station(files, day).stations, unreadable)

    def products(self, day: date, systems: str) -> Products:
        seen = survey(self.folders, day, self.downloads)
        orbits, navigation = _files(seen, day, "orbit"), _files(seen, day, "navigation")
        if not orbits and not navigation:
            raise (OutOfReachError if _out_of_reach(seen) else DayError)(
                why_no_orbit(self.folders, seen, day)
            )
        return Products(
            orbits=bare(orbits),
            navigation=bare(navigation),
            code_biases=bare(_files(seen, day, "bias", is_code_bias)),
            stations=bare(_files(seen, day, "stations")),
            metadata=bare(_files(seen, day, "metadata")),
            orbit_class=orbit_class(orbits, systems),
            out_of_reach=_out_of_reach(seen),
        )

    def station_lists(self, day: date) -> tuple[Fetched, ...]:
        return bare(_files(survey(self.folders, day, self.downloads), day, "stations"))

    def offers(self, day: date) -> Offers:
        """Every station with a file for the day, those whose files are useless, and the unused files."""
        seen = with_earlier_files(survey(self.folders, day, self.downloads), day)
        usable = sorted((s for s in seen if s.holds_observations(day)), key=partial(_rank, day=day))
        files = {s.url: StationFile((s.url,), s.info, s.copy) for s in usable}
        offers = by_station(list(files.values()), day)
        rejected, unused = unused_files(seen, day, {file.letters for file in files.values()})
        return Offers(offers.stations, rejected, (*offers.warnings, *unused), _out_of_reach(seen))

    def fetch(self, urls: Sequence[str], day: date, downloads: Downloads) -> Fetched:
        url = urls[0]
        try:
            if is_local(url):
                return downloads.local(url, day)
            seen = downloads.look(url, day)
        except FormatError as error:
            raise StationError(str(error)) from None
        except DownloadError as error:
            raise (OutOfReachError if out_of_reach([error]) else StationError)(f"{url}: {error}") from None
        reason = mismatch(seen if isinstance(seen, FileInfo) else seen[1], "observations", day)
        if reason or isinstance(seen, FileInfo):
            raise StationError(f"{name_of(url)}: {reason}")
        return seen[0]

    def references(self, day: date) -> ReferenceFiles:
        try:
            seen = survey(self.folders, day, self.downloads)
        except DayError as error:
            _log.warning("no references: %s", error)
            return ReferenceFiles(None, None, None, out_of_reach=True)
        maps = _files(seen, day, "ionex", is_reference_map)
        monthly = sorted(_files(seen, day, "bias", is_monthly_p1p2), key=lambda known: -len(known[0].read()))
        return ReferenceFiles(
            code_map=next((fetched for fetched, info in maps if info.agency == "COD"), None),
            igs_map=next((fetched for fetched, info in maps if info.agency == "IGS"), None),
            code_monthly_biases=max(
                bare(monthly), key=lambda f: "_ALL" in f.origin.name.upper(), default=None
            ),
            out_of_reach=_out_of_reach(seen),
        )

    def _glance(self, day: date) -> list[Sighting] | None:
        """The files, where they can be seen at once: None if that needs a server, or a bundle to be opened."""
        if not all(map(is_local, self.folders)):
            return None
        seen = survey(self.folders, day, self.downloads, bundles=False)
        return None if _holds(seen, day, "bundle") else seen


def _holds(seen: Sequence[Sighting], day: date, *kinds: str) -> bool:
    return any(s.info and s.info.kind in kinds and covers(s.info, day) for s in seen)


def _out_of_reach(seen: Sequence[Sighting]) -> bool:
    return any(sighting.out_of_reach for sighting in seen)


def _files(
    seen: Sequence[Sighting], day: date, kind: str, fits: Callable[[FileInfo], bool] = lambda _: True
) -> list[Known]:
    return best_first(
        (s.copy or in_place(s.url, kind, s.info.product_class), s.info)
        for s in seen
        if s.info and s.info.kind == kind and covers(s.info, day) and fits(s.info)
    )


def _rank(sighting: Sighting, day: date) -> tuple[object, ...]:
    name = name_of(sighting.url)
    return not is_daily_name(name, day), station_file_rank(name), -sighting.size, name
