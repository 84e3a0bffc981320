"""Fetches files into the cache. A file enters it only if it is whole, and is the one that was asked for."""

import hashlib
import io
import re
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np
from pydantic import BaseModel, ValidationError

from ionocore.constants import DAY_S
from ionocore.errors import FormatError, StationError
from ionocore.formats.bundles import Member, is_bundle, members
from ionocore.formats.compression import LZW, unpack_head
from ionocore.formats.identify import FileInfo, identify, identify_joined, with_true_days
from ionocore.formats.names import day_in_name
from ionocore.formats.text import normalised
from ionocore.products import InputFile
from ionocore.storage import Folder
from ionogim.tasks.download.files import Fetched, Known, covers, in_place, is_daily_name
from ionogim.tasks.download.transport.addresses import host_of, is_local, name_of
from ionogim.tasks.download.transport.client import Client
from ionogim.tasks.download.transport.transfer import DownloadError, Outcome, Wanted, out_of_reach
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.runtime.tables import DownloadSettings
from ionogim.tasks.state.cache import UNDATED, Cache, Shelf

Objection = Callable[[FileInfo], str]  # why a file is not the one asked for; empty where it is
Tried = dict[str, DownloadError]  # by URL

_NEARLY_A_DAY_S = 23 * 3600.0
_MISSING_S = 300.0  # a day that lacks no more than this is not worth a second download
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*<")
_PACKERS_STAMP = re.compile(rb"^.{60}(CRINEX PROG / DATE|PGM / RUN BY / DATE).*\n", re.MULTILINE)
_OPENING_BYTES = 4096


class Copy(BaseModel, frozen=True):
    """The cache's record of a download. ``stamp`` is the server's mark of the version, such as an ETag."""

    url: str
    sha256: str
    stamp: str
    checked_s: float
    info: FileInfo | None = None
    problem: str = ""
    web_page: bool = False
    content: str = ""  # as in Fetched
    mark: str = ""  # what the folder's listing said of the file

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
        """Whether by that time the data centres had stopped adding to the day and rewriting its files."""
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
        key = f"{Folder(folder).stamp(name)} {path}.sha256"
        if digest := self.cache.get(day, key):
            return Fetched(InputFile("observations", name, path, digest.decode()), path)
        fetched = in_place(path, "observations")
        self.cache.put(day, key, fetched.origin.sha256.encode())
        return fetched

    def _fullest(
        self, urls: Sequence[str], mirrors: Sequence[str], objection: Objection, tried: Tried
    ) -> tuple[Copy, bytes | None] | None:
        """The first sound copy. If a mirror's is short, it may be an early upload, and the longest is taken."""
        best, best_s = None, -1.0
        for url in urls:
            try:
                copy, data = self._download(url, None, mirrored=True)
                require(copy, objection)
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

    def _download(self, url: str, copy: Copy | None, *, mirrored: bool = False) -> tuple[Copy, bytes | None]:
        body = self.client.get(Wanted(url, unless=copy.stamp if copy else ""))
        if copy and body.data is None:
            return copy.model_copy(update={"checked_s": time.time()}), None
        data, info, problem = body.data or b"", None, ""
        try:
            info = identify_whole(data, name_of(url))
        except FormatError as error:
            problem = str(error)
        is_station = info is not None and info.kind == "observations"
        copy = Copy(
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

    def _recheck(self, shelf: Shelf, key: str, copy: Copy, objection: Objection) -> Copy:
        """The newer version, if any. Ours is kept if the server has dropped the file or has a wrong one."""
        try:
            newer, data = self._download(copy.url, copy, mirrored=bool(copy.content))
            require(newer, objection)
        except DownloadError as error:
            if out_of_reach([error]):
                return copy
            newer, data = copy.model_copy(update={"checked_s": time.time()}), None
        self._keep(shelf, key, newer, data)
        return newer

    def _is_due(self, copy: Copy) -> bool:
        """A check that seems to lie in the future was noted by a clock that has since been set back."""
        return not 0 <= time.time() - copy.checked_s < self.settings.recheck_s

    def _is_intact(self, shelf: Shelf, copy: Copy) -> bool:
        if self.digests_only:
            return True
        return hashlib.sha256(self.cache.load(shelf, copy.key) or b"").hexdigest() == copy.sha256

    def _record(self, shelf: Shelf, key: str) -> Copy | None:
        try:
            return Copy.model_validate_json(self.cache.get(shelf, f"{key}.json") or b"")
        except ValidationError:
            return None

    def _keep(self, shelf: Shelf, key: str, copy: Copy, data: bytes | None) -> None:
        if data is not None:
            self.cache.store(shelf, copy.key, data)
        self.cache.put(shelf, f"{key}.json", copy.model_dump_json().encode())

    def _known(self, shelf: Shelf, copy: Copy) -> Known:
        assert copy.info is not None
        origin = InputFile(copy.info.kind, name_of(copy.url), copy.url, copy.sha256, copy.info.product_class)
        return Fetched(origin, self.cache.location(shelf, copy.key), copy.content), copy.info


def unreadable(problem: str, web_page: bool) -> DownloadError:
    return DownloadError(Outcome.LOGIN if web_page else Outcome.WRONG, problem)


def not_downloaded(urls: Sequence[str], tried: Tried) -> StationError:
    """Why none of its mirrors gave a station's file."""
    causes = "; ".join(f"{host_of(url)}: {tried[url]}" for url in urls)
    error = OutOfReachError if out_of_reach(tried.values()) else StationError
    return error(f"{name_of(urls[0])} could not be downloaded: {causes}")


def require(copy: Copy, objection: Objection) -> None:
    if copy.info is None:
        raise unreadable(copy.problem, copy.web_page)
    if reason := objection(copy.info):
        raise DownloadError(Outcome.WRONG, f"{name_of(copy.url)}: {reason}")


def identify_whole(data: bytes, name: str) -> FileInfo:
    """Raises ``FormatError`` for a file that is cut off. A bundle is given the days of all that it holds.

    Unpacking verifies the checksum of gzip and its like. A plain or .Z file has none, so its end is examined.
    """
    if is_bundle(file := io.BytesIO(data)):
        return _bundle(members(file, name))
    text = normalised(data, name)
    info = identify_joined(text, name)
    closed = text[-200:].rstrip().endswith((b"EOF", b"END OF FILE", b"%=ENDBIA", b"%ENDSNX"))
    if data.startswith(LZW) and not (closed or text.endswith(b"\n")):
        raise FormatError(f"{name}: the .Z file is cut off")
    if data.startswith(b"#") and info.kind == "orbit" and not closed:
        raise FormatError(f"{name}: the file is cut off before its EOF line")
    return _with_its_end(info, text, name)


def content_digest(data: bytes, name: str) -> str:
    """The same for every mirror's copy of an observation file, though each may pack and date it anew."""
    text = normalised(data, name)
    digest = hashlib.sha256(_PACKERS_STAMP.sub(b"", text[:_OPENING_BYTES]))
    digest.update(memoryview(text)[_OPENING_BYTES:])
    return digest.hexdigest()


def is_web_page(data: bytes) -> bool:
    """No GNSS format begins with a tag. A server that sends a page for a file usually wants a login."""
    with suppress(FormatError):
        data = unpack_head(data, "", _OPENING_BYTES)
    return bool(_MARKUP.match(data))


def identify_member(member: Member) -> FileInfo:
    """As in a folder, observations may be cut off and still serve, while a product must unpack whole."""
    if member.problem:
        raise FormatError(f"{member.name}: {member.problem}")
    info = identify(member.data, member.name)
    if info.kind == "observations":
        return _with_its_end(info, member.data, member.name)
    return identify_joined(member.data, member.name)


def holds_whole_day(file: Fetched, day: date) -> bool:
    """Whether an observation file has several systems and all of the day, so that a twin can add little."""
    from ionocore.formats.observations.reader import epoch_times

    try:
        data, name = file.read(), file.origin.name
        if len(identify(data, name).systems) < 2:
            return False
        time_s = (epoch_times(data, name) - np.datetime64(day)) / np.timedelta64(1, "s")
    except FormatError:
        return False
    steps_s = np.diff(np.unique(np.clip([0.0, *time_s, DAY_S], 0, DAY_S)))
    return bool(np.maximum(steps_s - 30, 0).sum() <= _MISSING_S)


def observed_span_s(data: bytes, name: str) -> float:
    """From an observation file's first epoch to its last; 0 where it has none that can be read."""
    from ionocore.formats.observations.reader import epoch_times

    try:
        epochs = epoch_times(data, name)
    except FormatError:
        return 0.0
    return float((epochs.max() - epochs.min()) / np.timedelta64(1, "s")) if len(epochs) else 0.0


def _with_its_end(info: FileInfo, data: bytes, name: str) -> FileInfo:
    """Observations that are not named as one day's file may run on past what their header says."""
    if info.kind != "observations" or (info.first_day and is_daily_name(name, info.first_day)):
        return info
    return with_true_days(info, data, name)


def _bundle(inside: Iterable[Member]) -> FileInfo:
    days: list[date] = []
    for member in inside:
        with suppress(FormatError):
            info = identify_member(member)
            days += filter(None, (info.first_day, info.last_day))
    return FileInfo("bundle", min(days, default=None), max(days, default=None))
