"""A live update's files from the user's folders.

A network leaves thousands of files a day there, so those with IGS names are chosen by their names, and opened
only by the tasks that read them. Any other file is judged by its content, as for a day.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, partial

from ionocore.errors import DayError, FormatError, StationError
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import span_in_name, station_name
from ionogim.tasks.download.fetch import Downloads
from ionogim.tasks.download.files import (
    SLIDING_DAYS,
    Fetched,
    Known,
    Offer,
    Offers,
    Products,
    bare,
    best_first,
    covers,
    in_place,
    is_code_bias,
    looks_like_observations,
    orbit_class,
    station_file_rank,
)
from ionogim.tasks.download.folders import inspection
from ionogim.tasks.download.folders.inspection import Sighting
from ionogim.tasks.download.folders.scan import Listed, look_at, walk_local, walk_remote, with_earlier_files
from ionogim.tasks.download.folders.supplier import GivenFolders, file_finding
from ionogim.tasks.download.renewals import Renewals, time_of_use
from ionogim.tasks.download.stations import StationFile, by_station
from ionogim.tasks.download.transport.addresses import child_url, is_local, name_of
from ionogim.tasks.runtime.errors import OutOfReachError

_LONGEST_USE = timedelta(days=8)  # of a file that is named for one day
_MOST_WARNINGS = 20


class RecentFolders(GivenFolders):
    """The folders, searched for one window. The day that the methods take is the one on which it starts."""

    downloads: Renewals

    def __init__(self, folders: Sequence[str], downloads: Renewals, window: Window) -> None:
        super().__init__(folders, downloads)
        self.window = window

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.folders, self.downloads, self.window)  # without what has been seen

    def products(self, day: date, systems: str) -> Products:
        orbits, navigation = _fewest(self._files("orbit"), self.window), self._files("navigation")
        is_failing = any(sighting.out_of_reach for sighting in self._seen)
        if not orbits and not navigation:
            where = ", ".join(folder.rstrip("/") for folder in self.folders)
            unreadable = "".join(f"\n  unreadable: {s.problem}" for s in self._unreadable[:10])
            cause = f"no orbit for {self.window} in {where}: add an SP3 or navigation file{unreadable}"
            raise (OutOfReachError if is_failing else DayError)(cause)
        # Nobody has published today's biases, so the latest of earlier days follow those that hold the day.
        earlier = self._files("bias", partial(_ended_lately, day=day))
        biases = [*self._files("bias"), *sorted(earlier, key=lambda k: k[1].last_day or day, reverse=True)]
        return Products(
            orbits=bare(orbits),
            navigation=bare(navigation),
            code_biases=tuple(dict.fromkeys(file for file, info in biases if is_code_bias(info))),
            stations=bare(self._files("stations")),
            metadata=bare(self._files("metadata")),
            orbit_class=orbit_class(orbits, systems),
            out_of_reach=is_failing,
        )

    def station_lists(self, _day: date) -> tuple[Fetched, ...]:
        return bare(self._files("stations"))

    def offers(self, day: date) -> Offers:
        """Each station's files in the order of time. Where a better file has the same span, it comes first."""
        seen = [s for s in with_earlier_files(self._seen, day) if self._holds_observations(s)]
        seen.sort(key=lambda s: (station_file_rank(name_of(s.url)), name_of(s.url), s.url))
        # One header of each station is read, for its position.
        heads = {station_name(name_of(s.url), ""): s.url for s in seen if not s.info and is_local(s.url)}
        infos = {url: inspection.local(url).info for url in heads.values()}
        placed = {url: info for url, info in infos.items() if info and info.kind == "observations"}
        offers = by_station([StationFile((s.url,), s.info or placed.get(s.url), s.copy) for s in seen], day)
        unused = [file_finding(sighting, day) for sighting in self._unreadable]
        if (more := len(unused) - _MOST_WARNINGS) > 0:
            unused[_MOST_WARNINGS:] = [Finding("source", f"{more} more files are not used", "file", "notice")]
        is_failing = any(sighting.out_of_reach for sighting in self._seen)
        return replace(offers, warnings=(*offers.warnings, *unused), out_of_reach=is_failing)

    def fetch(self, urls: Sequence[str], _offer: Offer, _downloads: Downloads) -> Fetched:
        if not is_local(urls[0]):
            return self.downloads.observations({urls[0]: ""})
        try:
            return in_place(urls[0], "observations")
        except FormatError as error:
            raise StationError(str(error)) from None

    @cached_property
    def _seen(self) -> list[Sighting]:
        """Every file that may serve the window. It is searched for once, so all steps see the same."""
        day, seen, urls = self.window.day, [], []
        for folder in self._listed():
            if folder.problem:
                problem = f"{name_of(folder.url)}: {folder.problem}"
                seen.append(Sighting(folder.url, problem=problem, out_of_reach=folder.out_of_reach))
            near = (c for c in folder.names if c is None or day - _LONGEST_USE <= c <= self.window.end.date())
            for name in (name for claim in near for name in folder.names[claim]):
                span, is_station = time_of_use(name), looks_like_observations(name)
                if span is None or (not is_station and set(span.days) & set(self.window.days)):
                    urls.append(child_url(folder.url, name))
                elif is_station and span.start < self.window.end and self.window.start < span.end:
                    seen.append(Sighting(child_url(folder.url, name)))
        for sighting in look_at(urls, day, self.downloads):
            if sighting.info and sighting.info.kind == "bundle":
                days = (one for one in self.window.days if covers(sighting.info, one))
                inside = [s for one in days for s in inspection.inside(sighting, one, self.downloads.cache)]
                seen += {s.url: s for s in inside if s.copy or s.problem}.values()
            else:
                seen.append(sighting)
        return seen

    @property
    def _unreadable(self) -> list[Sighting]:
        return [sighting for sighting in self._seen if sighting.problem]

    def _listed(self) -> Iterator[Listed]:
        for source in self.folders:
            if is_local(source):
                yield from walk_local(source)
            else:
                walks = (walk_remote(self.downloads.client, source, day) for day in self.window.days)
                yield from {folder.url: folder for walk in walks for folder in walk}.values()

    def _is_of_window(self, info: FileInfo) -> bool:
        return any(covers(info, day) for day in self.window.days)

    def _holds_observations(self, sighting: Sighting) -> bool:
        if (info := sighting.info) is None:
            return not sighting.problem
        begins_later = info.first_epoch is not None and info.first_epoch >= self.window.end
        return info.kind == "observations" and self._is_of_window(info) and not begins_later

    def _files(self, kind: str, fits: Callable[[FileInfo], bool] | None = None) -> list[Known]:
        return best_first(
            (s.copy or in_place(s.url, kind, s.info.product_class), s.info)
            for s in self._seen
            if s.info and s.info.kind == kind and (fits or self._is_of_window)(s.info)
        )


def _ended_lately(info: FileInfo, day: date) -> bool:
    return info.last_day is not None and 0 < (day - info.last_day).days <= SLIDING_DAYS


def _fewest(orbits: Sequence[Known], window: Window) -> list[Known]:
    """Of each centre's many ultra-rapid orbits, only the newest, and the newest that has the window's start."""
    dated = {known[0]: span for known in orbits if (span := span_in_name(known[0].origin.name))}
    issues = [k for k in orbits if k[1].product_class == "predicted" and k[0] in dated]
    kept: dict[tuple[str, bool], Known] = {}
    for known in sorted(issues, key=lambda known: dated[known[0]].start, reverse=True):
        kept.setdefault((known[1].agency, dated[known[0]].start <= window.start), known)
    others = [known for known in orbits if not any(known is issue for issue in issues)]
    return [*others, *kept.values()]
