"""Downloads files into the cache. A file enters it only if it is whole, and is the one that was asked for."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime

from pydantic import BaseModel, ValidationError

from ionocore.errors import FormatError
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import day_in_name
from ionocore.products import InputFile
from ionogim.tasks.download.cache import UNDATED, Cache, Shelf
from ionogim.tasks.download.client import Client
from ionogim.tasks.download.contents import content_digest, identify_whole, is_web_page, observed_span_s
from ionogim.tasks.download.failures import DownloadError, Outcome, out_of_reach
from ionogim.tasks.download.files import Fetched, in_place
from ionogim.tasks.download.folders import ListedFolder
from ionogim.tasks.download.preference import Known, covers
from ionogim.tasks.download.settings import DownloadSettings
from ionogim.tasks.download.transfer import Wanted
from ionogim.tasks.download.urls import is_local, name_of

Objection = Callable[[FileInfo], str]  # why a file is not the one asked for; empty where it is
Tried = dict[str, DownloadError]  # by URL

_NEARLY_A_DAY_S = 23 * 3600.0


class _Copy(BaseModel, frozen=True):
    """The cache's record of a download. ``stamp`` is the server's mark of the version, such as an ETag."""

    url: str
    sha256: str
    stamp: str
    checked_s: float
    info: FileInfo | None = None
    problem: str = ""
    web_page: bool = False
    content: str = ""  # as in Fetched

    @property
    def key(self) -> str:
        """With the digest in the key, a rewritten file never changes under a running day."""
        return f"{self.sha256}/{name_of(self.url)}"


@dataclass(frozen=True)
class Downloads:
    settings: DownloadSettings
    cache: Cache
    client: Client
    digests_only: bool = False  # the files will not be read, so the record of an evicted one is enough

    def is_settled(self, day: date, at_s: float) -> bool:
        """Whether by that time the archives had stopped adding to the day and rewriting its files."""
        return (datetime.fromtimestamp(at_s, UTC).date() - day).days > self.settings.settled_days

    def obtain(
        self,
        day: date,
        shelf: Shelf,
        key: str,
        urls: Sequence[str],
        objection: Objection,
        tried: Tried,
        *,
        sliding: bool = False,
        mirrors: Sequence[str] = (),
    ) -> Known | None:
        """The cached copy, checked again if it may have been rewritten; else the first URL that serves.

        A ``sliding`` file is rewritten every day, so the first copy that holds the day is kept for good.
        Those URLs that are ``mirrors`` come last, and among them the quickest comes first.
        """
        copy = self._record(shelf, key)
        if copy and copy.info and not objection(copy.info) and self._is_intact(shelf, copy):
            final = self.is_settled(day, copy.checked_s) or (sliding and covers(copy.info, day))
            if copy.url in urls and self._is_due(copy) and not final:
                copy = self._recheck(shelf, key, copy, objection)
            return self._known(shelf, copy)
        # An evicted file is asked for where it came from, in case the mirrors' copies differ.
        leading = [url for url in urls if url not in mirrors] + [u for u in mirrors if copy and u == copy.url]
        with self.client.quickest_first([url for url in mirrors if url not in leading]) as others:
            found = self._fullest([*leading, *others], mirrors, objection, tried)
        if found is None:
            return None
        copy, data = found
        if is_local(copy.url) and copy.info:
            return in_place(copy.url, copy.info.kind, copy.info.product_class), copy.info
        self._keep(shelf, key, copy, data)
        return self._known(shelf, copy)

    def look(self, url: str, day: date) -> Known | FileInfo:
        """A file on the user's own server: its copy if it is for the day, and otherwise only its facts.

        The user may replace it at any time, so each use asks the server whether it has changed.
        """
        shelf = day if day_in_name(name_of(url)) == day else UNDATED
        copy = self._record(shelf, url)
        in_use = bool(copy and copy.info and covers(copy.info, day))
        if copy and in_use and not self._is_intact(day, copy):
            copy = None
        if copy is None or self._is_due(copy) or (copy.stamp and (in_use or copy.problem)):
            copy, data = self._download(url, copy)
            if data and copy.info and covers(copy.info, day):
                self.cache.store(day, copy.key, data)
            self._keep(shelf, url, copy, None)
        if copy.info is None:
            raise FormatError(copy.problem)
        return self._known(day, copy) if covers(copy.info, day) else copy.info

    def local(self, path: str, day: date) -> Fetched:
        """A station's file in the user's folder. For its digest alone, an unchanged file is not read again."""
        if not self.digests_only:
            return in_place(path, "observations")
        folder, _, name = path.rpartition("/")
        key = f"{ListedFolder(folder).stamp(name)} {path}.sha256"
        if digest := self.cache.get(day, key):
            return Fetched(InputFile("observations", name, path, digest.decode()), path)
        fetched = in_place(path, "observations")
        self.cache.put(day, key, fetched.origin.sha256.encode())
        return fetched

    def _fullest(
        self, urls: Sequence[str], mirrors: Sequence[str], objection: Objection, tried: Tried
    ) -> tuple[_Copy, bytes | None] | None:
        """The first sound copy. If a mirror's is short, it may be an early upload, and the longest is taken."""
        best, best_s = None, -1.0
        for url in urls:
            try:
                copy, data = self._download(url, None, mirrored=True)
                _require(copy, objection)
            except DownloadError as error:
                tried[url] = error
                continue
            if url not in mirrors or len(mirrors) == 1:
                return copy, data
            if (length_s := observed_span_s(data or b"", name_of(url))) > best_s:
                best, best_s = (copy, data), length_s
            if best_s >= _NEARLY_A_DAY_S:
                break
        return best

    def _download(
        self, url: str, copy: _Copy | None, *, mirrored: bool = False
    ) -> tuple[_Copy, bytes | None]:
        body = self.client.get(Wanted(url, unless=copy.stamp if copy else ""))
        if copy and body.data is None:
            return copy.model_copy(update={"checked_s": time.time()}), None
        data, info, problem = body.data or b"", None, ""
        try:
            info = identify_whole(data, name_of(url))
        except FormatError as error:
            problem = str(error)
        is_station = info is not None and info.kind == "observations"
        copy = _Copy(
            url=url,
            sha256=hashlib.sha256(data).hexdigest(),
            stamp=body.stamp,
            checked_s=time.time(),
            info=info,
            problem=problem,
            web_page=info is None and is_web_page(data),
            content=content_digest(data, name_of(url)) if mirrored and is_station else "",
        )
        return copy, data

    def _recheck(self, shelf: Shelf, key: str, copy: _Copy, objection: Objection) -> _Copy:
        """The newer version, if any. Ours is kept if the server has dropped the file or has a wrong one."""
        try:
            newer, data = self._download(copy.url, copy, mirrored=bool(copy.content))
            _require(newer, objection)
        except DownloadError as error:
            if out_of_reach([error]):
                return copy
            newer, data = copy.model_copy(update={"checked_s": time.time()}), None
        self._keep(shelf, key, newer, data)
        return newer

    def _is_due(self, copy: _Copy) -> bool:
        """A check that seems to lie in the future was noted by a clock that has since been set back."""
        return not 0 <= time.time() - copy.checked_s < self.settings.recheck_s

    def _is_intact(self, shelf: Shelf, copy: _Copy) -> bool:
        if self.digests_only:
            return True
        return hashlib.sha256(self.cache.load(shelf, copy.key) or b"").hexdigest() == copy.sha256

    def _record(self, shelf: Shelf, key: str) -> _Copy | None:
        try:
            return _Copy.model_validate_json(self.cache.get(shelf, f"{key}.json") or b"")
        except ValidationError:
            return None

    def _keep(self, shelf: Shelf, key: str, copy: _Copy, data: bytes | None) -> None:
        if data is not None:
            self.cache.store(shelf, copy.key, data)
        self.cache.put(shelf, f"{key}.json", copy.model_dump_json().encode())

    def _known(self, shelf: Shelf, copy: _Copy) -> Known:
        assert copy.info is not None
        origin = InputFile(copy.info.kind, name_of(copy.url), copy.url, copy.sha256, copy.info.product_class)
        return Fetched(origin, self.cache.location(shelf, copy.key), copy.content), copy.info


def unreadable(problem: str, web_page: bool) -> DownloadError:
    return DownloadError(Outcome.LOGIN if web_page else Outcome.WRONG, problem)


def _require(copy: _Copy, objection: Objection) -> None:
    if copy.info is None:
        raise unreadable(copy.problem, copy.web_page)
    if reason := objection(copy.info):
        raise DownloadError(Outcome.WRONG, f"{name_of(copy.url)}: {reason}")
