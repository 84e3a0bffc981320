"""Finds out what the files of a ``--source`` hold, reading as little of them as it can."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, datetime, time
from functools import partial

from ionogim.tasks.download import sightings
from ionogim.tasks.download.downloads import Downloads
from ionogim.tasks.download.preference import covers, is_daily_name
from ionogim.tasks.download.sightings import Sighting
from ionogim.tasks.download.urls import child_url, is_local, name_of
from ionogim.tasks.download.walk import Listed, walk_local, walk_remote

_FEW_FILES = 1000
_DAY_BEGUN = time(0, 1)  # a file that starts by then lacks nothing of the day's beginning


def survey(
    sources: Sequence[str], day: date, downloads: Downloads, *, bundles: bool = True
) -> list[Sighting]:
    """Every file that may be this day's. With ``bundles``, a bundle is replaced by the files in it.

    A file named for another day is opened where it is an exception in its folder, or in a small local source.
    """
    seen: list[Sighting] = []
    for source in sources:
        folders = list(walk_local(source) if is_local(source) else walk_remote(downloads.client, source, day))
        small = is_local(source) and sum(_named_otherwise(folder, day) for folder in folders) <= _FEW_FILES
        for folder in folders:
            whole = small or _named_otherwise(folder, day) <= len(folder.names.get(day, ()))
            claims = folder.names if whole else (day, None)
            urls = [child_url(folder.url, name) for claim in claims for name in folder.names.get(claim, ())]
            found = _look_at(urls, day, downloads)
            if bundles:
                found = list(_with_bundles_opened(found, day, downloads))
            seen += _placed(found, folder, day, whole)
    return seen


def with_earlier_files(seen: Sequence[Sighting], day: date) -> list[Sighting]:
    """The same sightings, after reading to their end the local files that may run on into the day.

    These are each station's last files before the day. A file named as one earlier day's is read only
    where no other file of the station has the day's beginning, so an ordinary source costs nothing.
    """
    begun, latest = set(), dict[str, date]()
    for info in (s.info for s in seen if s.info and s.info.kind == "observations"):
        if covers(info, day):
            if info.first_epoch and info.first_epoch <= datetime.combine(day, _DAY_BEGUN):
                begun.add((info.station, info.marker))
        elif info.first_day and info.first_day < day:
            latest[info.station] = max(info.first_day, latest.get(info.station, date.min))

    def may_run_on(sighting: Sighting) -> bool:
        info = sighting.info
        if not info or not info.first_day or latest.get(info.station) != info.first_day or covers(info, day):
            return False
        doubtful = not is_daily_name(name_of(sighting.url), info.first_day)
        return sighting.by_its_head and (doubtful or (info.station, info.marker) not in begun)

    def read_through(sighting: Sighting) -> Sighting:
        return replace(sighting, info=sightings.local(sighting.url, to_the_end=True).info or sighting.info)

    return [read_through(sighting) if may_run_on(sighting) else sighting for sighting in seen]


def _named_otherwise(folder: Listed, day: date) -> int:
    return sum(len(names) for claim, names in folder.names.items() if claim not in (day, None))


def _look_at(urls: Sequence[str], day: date, downloads: Downloads) -> list[Sighting]:
    if all(map(is_local, urls)):
        return list(map(sightings.local, urls))
    with ThreadPoolExecutor(downloads.settings.connections_per_host) as pool:
        return list(pool.map(partial(sightings.remote, day=day, downloads=downloads), urls))


def _with_bundles_opened(found: Sequence[Sighting], day: date, downloads: Downloads) -> Iterator[Sighting]:
    for sighting in found:
        if sighting.info and sighting.info.kind == "bundle" and covers(sighting.info, day):
            yield from sightings.inside(sighting, day, downloads.cache)
        else:
            yield sighting


def _placed(found: list[Sighting], folder: Listed, day: date, whole: bool) -> list[Sighting]:
    """The files, marked by whether their folder is this day's. ``whole`` means that all of it was opened."""
    if folder.problem:
        problem = f"{name_of(folder.url)}: {folder.problem}"
        return [Sighting(folder.url, problem=problem, out_of_reach=folder.out_of_reach)]
    readable = [s for s in found if not s.problem]
    stations = [s.holds_observations(day) for s in readable if not s.info or s.info.kind == "observations"]
    dated = [not s.info or covers(s.info, day) for s in readable if not s.info or s.info.first_day]
    ours = whole and 3 * sum(stations) >= 2 * len(stations) > 0
    others = not any(dated) and (bool(dated) or not whole)
    return [replace(s, among_the_days=ours, among_other_days=others) for s in found]
