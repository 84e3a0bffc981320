"""Walks a ``--source`` and finds out what its files hold, reading as little of them as it can."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import lru_cache, partial
from pathlib import Path
from time import time_ns

from ionogim.tasks.download.fetch import Downloads
from ionogim.tasks.download.files import covers, is_daily_name, only_day_in_name
from ionogim.tasks.download.folders import inspection
from ionogim.tasks.download.folders.inspection import Sighting
from ionogim.tasks.download.transport.addresses import child_url, is_local, name_of
from ionogim.tasks.download.transport.client import Client
from ionogim.tasks.download.transport.transfer import DownloadError, Outcome, out_of_reach
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.state.cache import FOLDER_NAME, LIVE_FOLDER_NAME

_CACHES = (FOLDER_NAME, LIVE_FOLDER_NAME)
_FEW_FILES = 1000
_DAY_BEGUN = time(0, 1)  # a file that starts by then lacks nothing of the day's beginning
_DAY_FOLDER = re.compile(r"(?:^|/)((?:19|20)\d\d)[-_/]?(\d{3}|\d\d[-_/]\d\d)$")
_MAX_DEPTH = 10
_FEW_FOLDERS = 10


@dataclass(frozen=True)
class Listed:
    url: str  # ends in "/"
    names: dict[date | None, list[str]]  # None: the name does not say
    problem: str = ""  # why the folder could not be listed
    out_of_reach: bool = False  # it may hold files all the same


def look_through(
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
            found = look_at(urls, day, downloads)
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
        return replace(sighting, info=inspection.local(sighting.url, to_the_end=True).info or sighting.info)

    return [read_through(sighting) if may_run_on(sighting) else sighting for sighting in seen]


def _named_otherwise(folder: Listed, day: date) -> int:
    return sum(len(names) for claim, names in folder.names.items() if claim not in (day, None))


def look_at(urls: Sequence[str], day: date, downloads: Downloads) -> list[Sighting]:
    if all(map(is_local, urls)):
        return list(map(inspection.local, urls))
    with ThreadPoolExecutor(downloads.settings.connections_per_host) as pool:
        return list(pool.map(partial(inspection.remote, day=day, downloads=downloads), urls))


def _with_bundles_opened(found: Sequence[Sighting], day: date, downloads: Downloads) -> Iterator[Sighting]:
    for sighting in found:
        if sighting.info and sighting.info.kind == "bundle" and covers(sighting.info, day):
            yield from inspection.inside(sighting, day, downloads.cache)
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


def walk_local(root: str) -> Iterator[Listed]:
    waiting, seen = [root], set()
    while waiting:
        folder = waiting.pop()
        try:
            stat = Path(folder).stat()
            if (stat.st_dev, stat.st_ino) in seen:  # a symbolic link led back
                continue
            seen.add((stat.st_dev, stat.st_ino))
            # A folder that has just changed may change again within the same tick of its clock.
            scan = _scan if time_ns() - stat.st_ctime_ns > 3e9 else _scan.__wrapped__
            listed, folders = scan(folder, stat.st_mtime_ns, stat.st_ctime_ns)
        except OSError as error:
            if folder == root:
                cause = "there is no such folder" if isinstance(error, FileNotFoundError) else error.strerror
                raise OutOfReachError(f"cannot read the source {root.rstrip('/')}: {cause}") from None
            yield Listed(folder, {}, f"cannot be listed ({error.strerror})", out_of_reach=True)
            continue
        waiting += folders
        yield listed


@lru_cache(maxsize=20_000)
def _scan(folder: str, *_times_ns: int) -> tuple[Listed, list[str]]:
    with os.scandir(folder) as items:
        visible = sorted((item for item in items if not item.name.startswith(".")), key=lambda i: i.name)
    if _is_ours(item.name for item in visible):
        return Listed(folder, {}), []
    folders = [f"{folder}{item.name}/" for item in visible if item.is_dir() and item.name not in _CACHES]
    files = (i.name for i in visible if i.is_file() or (i.is_symlink() and not Path(i.path).exists()))
    return Listed(folder, _by_day(files)), folders


def walk_remote(client: Client, folder: str, day: date, depth: int = 0) -> Iterator[Listed]:
    """Each listing costs a request, so of many folders named after days only this day's is entered."""
    try:
        entries = client.entries(folder)
    except DownloadError as error:
        if depth and error.outcome in (Outcome.MISSING, Outcome.LOGIN):
            yield Listed(folder, {}, f"cannot be listed: {error}", out_of_reach([error]))
            return
        raise OutOfReachError(f"cannot list the source {folder}: {error}") from None
    if not entries and not depth:
        raise OutOfReachError(f"cannot list the source {folder}: it does not exist or shows no files")
    if _is_ours(entry.name for entry in entries):
        return
    yield Listed(folder, _by_day(entry.name for entry in entries if not entry.is_folder))
    folders = [entry.name for entry in entries if entry.is_folder and entry.name not in _CACHES]
    for name in folders:
        url = child_url(folder, f"{name}/")
        if depth == _MAX_DEPTH:
            yield Listed(url, {}, f"lies deeper than the limit of {_MAX_DEPTH} folders")
        elif len(folders) <= _FEW_FOLDERS or not _is_of_another_day(url, day):
            yield from walk_remote(client, url, day, depth + 1)


def _is_of_another_day(folder: str, day: date) -> bool:
    match = _DAY_FOLDER.search(folder.rstrip("/"))
    return match is not None and re.sub(r"\D", "", match[0]) not in (f"{day:%Y%j}", f"{day:%Y%m%d}")


def _is_ours(names: Iterable[str]) -> bool:
    """Whether a folder is an archive or our output, which the user may keep among the sources."""
    found = set(names)
    return (
        "zarr.json" in found
        or {"metrics.json", "report.html"} <= found
        or {"latest.json", "index.html"} <= found
    )


def _by_day(names: Iterable[str]) -> dict[date | None, list[str]]:
    grouped = defaultdict(list)
    for name in names:
        grouped[only_day_in_name(name)].append(name)
    return dict(grouped)
