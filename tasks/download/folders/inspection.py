"""A look at one file of a ``--source``: in a folder, on a server, or inside a bundle."""

import hashlib
import io
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import IO

from pydantic import TypeAdapter, ValidationError

from ionocore.errors import FormatError
from ionocore.formats.bundles import is_bundle, members
from ionocore.formats.identify import FileInfo, identify, identify_joined, with_true_days
from ionocore.products import InputFile
from ionogim.tasks.download.fetch import Downloads, identify_member
from ionogim.tasks.download.files import Fetched, covers, is_daily_name, read_local
from ionogim.tasks.download.transport.addresses import child_url, name_of
from ionogim.tasks.download.transport.transfer import DownloadError, out_of_reach
from ionogim.tasks.state.cache import UNDATED, Cache

_HEAD_BYTES = 32 << 10
_LARGEST_WHOLE_BYTES = 256 << 20  # of a file whose head tells nothing


@dataclass(frozen=True)
class Sighting:
    """A file with its facts, or with its problem, or with neither where it is left for later."""

    url: str
    info: FileInfo | None = None
    problem: str = ""  # begins with the file's name
    size: int = 0
    copy: Fetched | None = None  # in the cache
    by_its_head: bool = False  # only the start of the file was read, so its last day is the header's claim
    among_the_days: bool = False  # its folder's observations are mostly this day's
    among_other_days: bool = False  # its folder has dated files, and none of them is for this day
    out_of_reach: bool = False  # the problem is its server's, so the file may be sound

    def holds_observations(self, day: date) -> bool:
        if self.info is None:
            return not self.problem
        return self.info.kind == "observations" and covers(self.info, day)


@dataclass(frozen=True)
class _Entry:
    """A line in the index of a bundle, which spares reading the bundle again."""

    name: str
    sha256: str
    size: int
    info: FileInfo | None
    problem: str


def remote(url: str, day: date, downloads: Downloads) -> Sighting:
    if is_daily_name(name_of(url), day):  # its own task fetches and checks it, while others are at work
        return Sighting(url)
    try:
        seen = downloads.look(url, day)
    except FormatError as error:
        return Sighting(url, problem=str(error))
    except DownloadError as error:
        return Sighting(url, problem=f"{name_of(url)}: {error}", out_of_reach=out_of_reach([error]))
    return Sighting(url, seen) if isinstance(seen, FileInfo) else Sighting(url, seen[1], copy=seen[0])


def local(path: str, *, to_the_end: bool = False) -> Sighting:
    """``to_the_end`` finds the days of observations from all their epochs, and not from the header."""
    try:
        return _identified(path, to_the_end, *_stamp(path))
    except OSError as error:
        return Sighting(path, problem=f"{name_of(path)}: cannot be read ({error.strerror})")


def inside(bundle: Sighting, day: date, cache: Cache) -> list[Sighting]:
    """The files of a bundle. Those for the day are put into the cache, under the digest of their content."""
    try:
        index = _index(bundle, day, cache)
    except OSError as error:
        return [Sighting(bundle.url, problem=f"{name_of(bundle.url)}: cannot be read ({error.strerror})")]
    if isinstance(index, str):
        return [Sighting(bundle.url, problem=index)]
    found = []
    for number, entry in enumerate(index, 1):
        url, info = child_url(f"{bundle.url}#{number}/", entry.name), entry.info
        problem = entry.problem and f"{entry.problem} (in {name_of(bundle.url)})"
        copy = None
        if info and covers(info, day):
            origin = InputFile(info.kind, entry.name, url, entry.sha256, info.product_class)
            copy = Fetched(origin, cache.location(day, entry.sha256))
        found.append(Sighting(url, info, problem, entry.size, copy))
    return found or [Sighting(bundle.url, problem=f"{name_of(bundle.url)}: the bundle holds no files")]


def _index(bundle: Sighting, day: date, cache: Cache) -> list[_Entry] | str:
    """The bundle's files, or else why it is refused. The cache remembers either until the bundle changes."""
    key = f"{bundle.copy.origin.sha256 if bundle.copy else _stamp(bundle.url)} {bundle.url}.index"
    json: TypeAdapter[list[_Entry] | str] = TypeAdapter(list[_Entry] | str)
    with suppress(ValidationError):
        index = json.validate_json(cache.get(UNDATED, key) or b"")
        if isinstance(index, str):
            return index
        if all(cache.has(day, entry.sha256) for entry in index if entry.info and covers(entry.info, day)):
            return index
    with io.BytesIO(bundle.copy.read()) if bundle.copy else Path(bundle.url).open("rb") as file:
        try:
            index = _unpacked(file, name_of(bundle.url), day, cache)
        except FormatError as error:
            index = str(error)
    cache.put(UNDATED, key, json.dump_json(index))
    return index


def _unpacked(file: IO[bytes], name: str, day: date, cache: Cache) -> list[_Entry]:
    entries = []
    for member in members(file, name):
        digest, info, problem = hashlib.sha256(member.data).hexdigest(), None, ""
        try:
            info = identify_member(member)
        except FormatError as error:
            problem = str(error)
        if info and covers(info, day):
            cache.store(day, digest, member.data)
        entries.append(_Entry(member.name, digest, len(member.data), info, problem))
    return entries


def _stamp(path: str) -> tuple[int, int, int]:
    stat = Path(path).stat()
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


@lru_cache(maxsize=50_000)
def _identified(path: str, to_the_end: bool, size: int, *_times_ns: int) -> Sighting:
    try:
        seen = Sighting(path, _info(path, size), size=size, by_its_head=not to_the_end)
        if to_the_end and seen.info:
            return replace(seen, info=with_true_days(seen.info, read_local(path), name_of(path)))
    except FormatError as error:
        return Sighting(path, problem=str(error))
    return seen


def _info(path: str, size: int) -> FileInfo:
    """An observation file is judged by its head. A product is small, and counts only if it unpacks whole."""
    name = name_of(path)
    with Path(path).open("rb") as file:
        if is_bundle(file):
            return FileInfo("bundle")
    try:
        info = identify(read_local(path, _HEAD_BYTES), name)
        if info.kind == "observations" and info.first_day:
            return info
    except FormatError:  # the header may be longer, and zip and bzip2 tell nothing from a head
        if not _HEAD_BYTES < size <= _LARGEST_WHOLE_BYTES:
            raise
    return identify_joined(read_local(path), name)
