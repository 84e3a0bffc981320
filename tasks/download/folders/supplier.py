"""A day's files from the user's folders, with the reason for each file that is not used."""

import re
from collections.abc import Callable, Collection, Sequence
from datetime import date
from functools import partial

from ionocore.errors import DayError, FormatError, StationError
from ionocore.findings import Finding, Severity, gravest_first
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import day_in_name, station_name
from ionogim.tasks.download.fetch import Downloads
from ionogim.tasks.download.files import (
    Fetched,
    Known,
    Offer,
    Offers,
    Products,
    ReferenceFiles,
    bare,
    best_first,
    covers,
    in_place,
    is_code_bias,
    is_daily_name,
    is_monthly_p1p2,
    is_predicted_map,
    is_reference_map,
    looks_like_observations,
    mismatch,
    orbit_class,
    refuse_future,
    station_file_rank,
)
from ionogim.tasks.download.folders.inspection import Sighting
from ionogim.tasks.download.folders.scan import look_through, walk_local, with_earlier_files
from ionogim.tasks.download.stations import StationFile, by_station
from ionogim.tasks.download.transport.addresses import is_local, name_of
from ionogim.tasks.download.transport.transfer import DownloadError, out_of_reach
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.runtime.logs import log

_MOST_WARNINGS = 100
_MADE_THE_DAY_BEFORE = re.compile(r"^C2PG|P1D_", re.IGNORECASE)
_DOCUMENT = re.compile(r"README|LICEN[CS]E|SUMS$|\.(MD|PDF|HTML?|PNG|LOG|MD5|SHA\d+)$", re.IGNORECASE)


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
        seen = look_through(self.folders, day, self.downloads)
        orbits, navigation = _files(seen, day, "orbit"), _files(seen, day, "navigation")
        if not orbits and not navigation:
            error = OutOfReachError if _out_of_reach(seen) else DayError
            raise error(why_no_orbit(self.folders, seen, day))
        return Products(
            orbits=bare(orbits),
            navigation=bare(navigation),
            code_biases=bare(_files(seen, day, "bias", is_code_bias)),
            stations=bare(_files(seen, day, "stations")),
            metadata=bare(_files(seen, day, "metadata")),
            orbit_class=orbit_class(orbits, systems),
            out_of_reach=_out_of_reach(seen),
        )

    def for_one_station(self, day: date, systems: str) -> tuple[Fetched, ...]:
        """Every file with biases, of any kind, and the orbits if any ``systems`` are asked for."""
        seen = look_through(self.folders, day, self.downloads)
        kinds = ("orbit", "navigation", "bias", "ionex") if systems else ("bias", "ionex")
        return bare([known for kind in kinds for known in _files(seen, day, kind)])

    def station_lists(self, day: date) -> tuple[Fetched, ...]:
        return bare(_files(look_through(self.folders, day, self.downloads), day, "stations"))

    def offers(self, day: date) -> Offers:
        """Every station with a file for the day, those whose files are useless, and the unused files."""
        seen = with_earlier_files(look_through(self.folders, day, self.downloads), day)
        usable = sorted((s for s in seen if s.holds_observations(day)), key=partial(_rank, day=day))
        files = {s.url: StationFile((s.url,), s.info, s.copy) for s in usable}
        offers = by_station(list(files.values()), day)
        rejected, unused = unused_files(seen, day, {file.letters for file in files.values()})
        return Offers(offers.stations, rejected, (*offers.warnings, *unused), _out_of_reach(seen))

    def fetch(self, urls: Sequence[str], offer: Offer, downloads: Downloads) -> Fetched:
        url, day = urls[0], offer.day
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
            seen = look_through(self.folders, day, self.downloads)
        except DayError as error:
            log.warning("no references: %s", error)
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

    def predicted_map(self, day: date) -> Fetched | None:
        """CODE's prediction; that of the day before rather than that of the day's own morning."""
        try:
            maps = bare(
                _files(look_through(self.folders, day, self.downloads), day, "ionex", is_predicted_map)
            )
        except DayError:
            return None
        return max(maps, key=lambda file: bool(_MADE_THE_DAY_BEFORE.search(file.origin.name)), default=None)

    def _glance(self, day: date) -> list[Sighting] | None:
        """The files, where they can be seen at once: None if that needs a server, or a bundle to be opened."""
        if not all(map(is_local, self.folders)):
            return None
        seen = look_through(self.folders, day, self.downloads, bundles=False)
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


def why_unused(sighting: Sighting, day: date) -> str:
    """Words that read well after the file's name; empty where the day can use the file."""
    info = sighting.info
    if info is None:
        return sighting.problem.removeprefix(f"{name_of(sighting.url)}: ")
    return mismatch(info, info.kind, day) or _why_no_role(info)


def unused_files(
    seen: Sequence[Sighting], day: date, stations: Collection[str]
) -> tuple[dict[str, str], list[Finding]]:
    """The stations that are lost with their files, each with its reason, and a warning for any other file.

    ``stations`` are those that have a usable file. Files that plainly belong to another day give no warning.
    """
    rejected: dict[str, str] = {}
    warnings: list[Finding] = []
    for sighting in seen:
        name, info, why = name_of(sighting.url), sighting.info, why_unused(sighting, day)
        expected = sighting.among_the_days or day_in_name(name) == day
        if not why or (not expected and _is_of_another_day(sighting, day)):
            continue
        station = (info.station if info else "") or station_name(name, "")
        is_station = info.kind == "observations" if info else looks_like_observations(name)
        if expected and is_station and station not in stations and station not in rejected:
            rejected[station] = f"{name}: {why}"
        else:
            warnings.append(file_finding(sighting, day))
    warnings = gravest_first(warnings)
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        rest = f"{more} more files are not used; `ionogim sources {day} --source ...` lists them all"
        warnings[_MOST_WARNINGS:] = [Finding("source", rest, "file", warnings[_MOST_WARNINGS].severity)]
    return rejected, warnings


def file_finding(sighting: Sighting, day: date) -> Finding:
    cause = f"{why_unused(sighting, day)}; it is not used"
    return Finding(name_of(sighting.url), cause, "file", _severity(sighting, day))


def why_no_orbit(folders: Sequence[str], seen: Sequence[Sighting], day: date) -> str:
    """The true cause where the sources have no orbit for the day. Often more than the orbit is missing."""
    where = ", ".join(folder.rstrip("/") for folder in folders)
    # A monthly bias file says nothing of which days a folder is meant for.
    daily = [s.info for s in seen if s.info and s.info.first_day and s.info.kind != "bias"]
    days = {held for info in daily for held in (info.first_day, info.last_day) if held}
    claims = {claim for f in folders if is_local(f) for listed in walk_local(f) for claim in listed.names}
    days = days or {claim for claim in claims if claim and claim != day and not seen}
    if not seen and not claims:
        return f"the source {where} is empty"
    has_day = any(covers(info, day) for info in daily) or any(s.holds_observations(day) for s in seen)
    if days and not has_day:
        span = f"{min(days)}" if len(days) == 1 else f"days from {min(days)} to {max(days)}"
        cause = f"the source {where} holds {span}, and nothing for {day}"
    elif all(s.problem for s in seen):
        cause = f"the source {where} holds no file that can be read as GNSS data"
    else:
        cause = (
            f"no orbit for {day} in {where}: add that day's SP3 or navigation file, "
            "or leave out --source to use the public data centres"
        )
    unreadable = [s for s in seen if s.problem and not _is_of_another_day(s, day)]
    unreadable.sort(key=lambda sighting: looks_like_observations(name_of(sighting.url)))
    return cause + "".join(f"\n  unreadable: {sighting.problem}" for sighting in unreadable[:10])


def _severity(sighting: Sighting, day: date) -> Severity:
    """A sound file that the day has no use for is no fault, and nor is a document among the data."""
    harmless = covers(sighting.info, day) if sighting.info else _DOCUMENT.search(name_of(sighting.url))
    return "routine" if harmless else "notice"


def _is_of_another_day(sighting: Sighting, day: date) -> bool:
    if sighting.info:
        return not covers(sighting.info, day)
    claim = day_in_name(name_of(sighting.url))
    return claim != day if claim else sighting.among_other_days


def _why_no_role(info: FileInfo) -> str:
    if info.kind == "ionex" and not is_reference_map(info):
        return "only the final and rapid maps of CODE and the IGS serve as references"
    if info.kind == "bias" and not (is_code_bias(info) or is_monthly_p1p2(info)):
        return "holds neither biases within a band from another centre nor CODE's monthly P1-P2"
    return ""
