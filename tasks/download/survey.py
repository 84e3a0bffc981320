"""Finds out what the files of a ``--source`` hold, reading as little of them as it can."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache, partial
from pathlib import Path

from ionocore.errors import FormatError
from ionocore.formats.identify import FileInfo, identify
from ionocore.formats.text import normalised
from ionogim.tasks.download.downloads import Downloads
from ionogim.tasks.download.failures import DownloadError
from ionogim.tasks.download.files import Fetched, read_local
from ionogim.tasks.download.preference import covers, is_daily_name
from ionogim.tasks.download.urls import child_url, is_local, name_of
from ionogim.tasks.download.walk import Listed, walk_local, walk_remote

_HEAD_BYTES = 32 << 10
_LARGEST_WHOLE_BYTES = 256 << 20  # of a file whose head tells nothing
_FEW_FILES = 1000


@dataclass(frozen=True)
class Sighting:
    """A file with its facts, or with its problem, or with neither where it is left for later."""

    url: str
    info: FileInfo | None = None
    problem: str = ""
    size: int = 0
    copy: Fetched | None = None
    among_the_days: bool = False  # its folder's observations are mostly this day's


def survey(sources: Sequence[str], day: date, downloads: Downloads) -> list[Sighting]:
    """Every file that may be this day's.

    A file named for another day is opened where it is an exception in its folder, or in a small local source.
    """
    sightings: list[Sighting] = []
    for source in sources:
        folders = list(walk_local(source) if is_local(source) else walk_remote(downloads.client, source, day))
        small = is_local(source) and sum(_named_otherwise(folder, day) for folder in folders) <= _FEW_FILES
        for folder in folders:
            whole = small or _named_otherwise(folder, day) <= len(folder.names.get(day, ()))
            claims = folder.names if whole else (day, None)
            urls = [child_url(folder.url, name) for claim in claims for name in folder.names.get(claim, ())]
            found = _look_at(urls, day, downloads)
            ours = whole and _mostly_of(day, found)
            sightings += [replace(sighting, among_the_days=True) for sighting in found] if ours else found
    return sightings


def _named_otherwise(folder: Listed, day: date) -> int:
    return sum(len(names) for claim, names in folder.names.items() if claim not in (day, None))


def _mostly_of(day: date, sightings: Sequence[Sighting]) -> bool:
    votes = [
        s.info is None or covers(s.info, day)
        for s in sightings
        if not s.problem and (s.info is None or s.info.kind == "observations")
    ]
    return 3 * sum(votes) >= 2 * len(votes) > 0


def _look_at(urls: Sequence[str], day: date, downloads: Downloads) -> list[Sighting]:
    if all(map(is_local, urls)):
        return list(map(_local, urls))
    with ThreadPoolExecutor(downloads.settings.connections_per_host) as pool:
        return list(pool.map(partial(_remote, day=day, downloads=downloads), urls))


def _remote(url: str, day: date, downloads: Downloads) -> Sighting:
    if is_daily_name(name_of(url), day):  # its own task fetches and checks it, while others are at work
        return Sighting(url)
    try:
        seen = downloads.look(url, day)
    except FormatError as error:
        return Sighting(url, problem=str(error))
    except DownloadError as error:
        return Sighting(url, problem=f"{name_of(url)}: {error}")
    return Sighting(url, seen) if isinstance(seen, FileInfo) else Sighting(url, seen[1], copy=seen[0])


def _local(path: str) -> Sighting:
    try:
        stat = Path(path).stat()
    except OSError as error:
        return Sighting(path, problem=f"{name_of(path)}: cannot be read ({error.strerror})")
    return _identified(path, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)


@lru_cache(maxsize=20_000)
def _identified(path: str, size: int, *_times_ns: int) -> Sighting:
    """An observation file is judged by its head. A product is small, and counts only if it unpacks whole."""
    name, info = name_of(path), None
    try:
        try:
            info = identify(read_local(path, _HEAD_BYTES), name)
        except FormatError:  # the header may be longer, and zip and bzip2 tell nothing from a head
            if not _HEAD_BYTES < size <= _LARGEST_WHOLE_BYTES:
                raise
        if info is None or info.kind != "observations" or info.first_day is None:
            info = identify(normalised(read_local(path), name), name)
    except FormatError as error:
        return Sighting(path, problem=str(error))
    return Sighting(path, info, size=size)
