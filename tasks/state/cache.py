"""Downloads and intermediate results, on disk or on S3, under one size limit.

Entries lie on shelves: one per day, one per month and one for undated files. Every name ends in a
checksum of itself, which is how eviction tells its own files from anyone else's. Processes coordinate
through leases alone, so they need share nothing but the folder.
"""

import hashlib
import json
import re
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path

from ionocore.errors import ArchiveError
from ionocore.storage import Entry, Folder
from ionocore.times import today
from ionocore.version import __version__
from ionogim.tasks.state.leases import Leases

FOLDER_NAME = "ionogim-cache"
LIVE_FOLDER_NAME = "ionogim-live-cache"
UNDATED = "undated"
_LEASES = "claims"
_RECORD_BYTES = 2048
_STALE_S = 300.0  # a lease or a partial file of this age was left by a killed process

Shelf = date | str


def month_shelf(day: date) -> str:
    return f"{day:%Y-%m}"


class Cache:
    def __init__(self, url: str, limit_bytes: int, settled_days: int = 0, name: str = FOLDER_NAME) -> None:
        self._url, self._folder = url, Folder(url) / name
        self.limit_bytes, self._settled_days = limit_bytes, settled_days

    def get(self, day: Shelf, key: str) -> bytes | None:
        """What ``put`` stored; None where it is missing or damaged."""
        stored = self.load(day, key)
        if not stored or _checksum(stored[:-4]) != stored[-4:]:
            return None
        return stored[:-4]

    def put(self, day: Shelf, key: str, data: bytes) -> None:
        self.store(day, key, data + _checksum(data))

    def load(self, shelf: Shelf, key: str) -> bytes | None:
        return self._folder.read(_path(shelf, key))

    def store(self, shelf: Shelf, key: str, data: bytes) -> None:
        """Keep a file as it is, to be read from its ``location``."""
        self._folder.write(_path(shelf, key), data)

    def has(self, shelf: Shelf, key: str) -> bool:
        return bool(self._folder.stamp(_path(shelf, key)))

    def remove(self, shelf: Shelf, key: str) -> None:
        self._folder.delete(_path(shelf, key))

    def location(self, shelf: Shelf, key: str) -> str:
        return self._folder.url_of(_path(shelf, key))

    def folder_url(self, name: str) -> str:
        """A folder in the cache for another part's own files, which are never evicted."""
        return self._folder.url_of(name)

    @contextmanager
    def holding(self, day: date) -> Iterator[None]:
        """Keep the day's shelves from eviction by any process, and evict to the limit afterwards."""
        try:
            with self._lease("hold", str(day)) as others:
                while _shelves_of(day) & _subjects("evict", others()):
                    time.sleep(0.1)
                for shelf in _shelves_of(day):
                    self.store(shelf, "last-used", b"")
                yield
        finally:
            with suppress(ArchiveError):  # a made day must not fail over tidying up
                self.evict()

    def evict(self) -> None:
        """Delete down to the limit: the shelf unused for longest first, and on it the largest files first.

        The small records of days that are not yet settled go last of all. They tell whether a file on a
        server has changed, which spares downloading it again.
        """
        shelves = {
            folder.name: [entry for entry in self._folder.entries(folder.name) if _is_ours(entry)]
            for folder in self._folder.entries()
            if folder.is_folder and folder.name != _LEASES
        }
        excess = sum(entry.size for entries in shelves.values() for entry in entries) - self.limit_bytes
        by_age = sorted(filter(shelves.get, shelves), key=lambda s: max(e.modified_s for e in shelves[s]))
        recent = {str(today() - timedelta(days=age)) for age in range(self._settled_days + 2)}
        records = {s: [e for e in shelves[s] if s in recent and e.size <= _RECORD_BYTES] for s in by_age}
        rest = {s: [e for e in shelves[s] if s not in recent or e.size > _RECORD_BYTES] for s in by_age}
        for shelf, entries in (*rest.items(), *records.items()):
            if excess > 0 and entries:
                with self._lease("evict", shelf) as others:
                    held = (_shelves_of(date.fromisoformat(day)) for day in _subjects("hold", others()))
                    if shelf not in set[str]().union(*held):
                        excess = self._clear(shelf, entries, excess)

    def clear_before(self, day: date) -> None:
        """Delete the shelves of earlier days and months, whatever the size of the cache."""
        for shelf in self._folder.names():
            if re.fullmatch(r"\d{4}(-\d\d){1,2}", shelf) and shelf < str(day)[: len(shelf)]:
                for entry in filter(_is_ours, self._folder.entries(shelf)):
                    self._folder.delete(f"{shelf}/{entry.name}")
                if self._folder.is_local:
                    with suppress(OSError):  # it holds someone else's files
                        Path(self._folder.url_of(shelf)).rmdir()

    def beside(self, name: str) -> "Cache":
        """A cache in a folder of its own, next to this one, with which it shares neither files nor leases."""
        return Cache(self._url, self.limit_bytes, self._settled_days, name)

    def _clear(self, shelf: str, entries: list[Entry], excess: int) -> int:
        for entry in sorted(entries, key=lambda entry: -entry.size):
            if excess <= 0 < entry.size:
                return excess
            self._folder.delete(f"{shelf}/{entry.name}")
            excess -= entry.size
        return excess

    def _lease(self, purpose: str, subject: str) -> AbstractContextManager[Callable[[], list[str]]]:
        leases = Leases(self._folder / _LEASES, _is_signed, renew_s=30, stale_s=_STALE_S, sweeps=True)
        return leases.taken(_file_name(f"{purpose}_{subject}_{uuid.uuid4().hex}"))


def digest(*parts: object) -> str:
    """Name a result by what it is made from, this version of the software included."""
    text = json.dumps([__version__, *parts], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _subjects(purpose: str, leases: list[str]) -> set[str]:
    return {name.split("_")[1] for name in leases if name.startswith(f"{purpose}_")}


def _shelves_of(day: date) -> set[str]:
    return {str(day), month_shelf(day), UNDATED}


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


def _path(shelf: Shelf, key: str) -> str:
    return f"{shelf}/{_file_name(key)}"


def _file_name(key: str) -> str:
    """Any key becomes one harmless file name: its readable end, its digest, and a checksum of the two."""
    readable = re.sub(r"[^A-Za-z0-9_.-]", "_", key.rpartition("/")[2])[-80:].lstrip(".")
    stem = f"{readable}.{hashlib.sha256(key.encode(errors='backslashreplace')).hexdigest()[:24]}"
    return stem + _checksum(stem.encode()).hex()


def _is_ours(entry: Entry) -> bool:
    name = entry.name
    if partial := re.fullmatch(r"\.(.+)\.[0-9a-f]{32}\.part", name):  # of a writer that may have been killed
        if time.time() - entry.modified_s < _STALE_S:
            return False
        name = partial[1]
    return not entry.is_folder and _is_signed(name)


def _is_signed(name: str) -> bool:
    return name.isascii() and name[-8:] == _checksum(name[:-8].encode()).hex()
