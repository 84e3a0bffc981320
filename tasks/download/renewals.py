"""The downloads of live updates, whose files grow or are replaced within hours.

Every update makes sure that its copies are the servers' newest, at the least cost. A file whose line in its
folder's listing has not changed is not asked for at all. Any other is asked for on the condition that it has
changed. So no unchanged file is downloaded twice, not even one that proved useless.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

from ionocore.constants import DAY_S
from ionocore.errors import FormatError
from ionocore.extent import Window
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import span_in_name
from ionogim.tasks.download.fetch import Copy, Downloads, Objection, Tried, not_downloaded, require
from ionogim.tasks.download.files import Fetched, Known, mismatch
from ionogim.tasks.download.transport.addresses import name_of
from ionogim.tasks.download.transport.transfer import DownloadError
from ionogim.tasks.state.cache import UNDATED, Shelf

_BIASES = re.compile(r"\.(BIA|BSX|DCB)", re.IGNORECASE)
_BIASES_LAST_S = 7 * DAY_S  # nobody has published today's, so those of an earlier day serve


def time_of_use(name: str) -> Window | None:
    """The time for which a file of that name can serve a live update; None where the name does not say."""
    span = span_in_name(name)
    return replace(span, length_s=span.length_s + _BIASES_LAST_S) if span and _BIASES.search(name) else span


def shelf_of(url: str) -> Shelf:
    """A file lies with the last day for which it can serve, and leaves the cache with it."""
    span = time_of_use(name_of(url))
    return span.days[-1] if span else UNDATED


class Renewals(Downloads):
    def newest(
        self,
        marks: Mapping[str, str],
        objection: Objection,
        tried: Tried,
        *,
        shelf: Shelf | None = None,
        growing: bool = False,
        mirrors: Sequence[str] = (),
    ) -> Known | None:
        """One file, from the first of its URLs that serves. ``marks`` has each URL's line in its listing, or "".

        The URL that the cache's copy came from is asked first, and the copy stays in use if it fails. Only a
        ``growing`` file is then looked for elsewhere. Among ``mirrors``, the quickest comes first.
        """
        shelves = {url: shelf or shelf_of(url) for url in marks}
        copies = (self._sound_record(shelves[url], url) for url in marks)
        held = next((copy for copy in copies if copy and copy.info and not objection(copy.info)), None)

        def first_of(urls: Sequence[str], known: Copy | None = None) -> Known | None:
            for url in urls:
                try:
                    copy = known or self._sound_record(shelves[url], url)
                    copy = self._renewed(shelves[url], url, copy, marks[url], objection, growing)
                    require(copy, objection)
                    return self._known(shelves[url], copy)
                except DownloadError as error:
                    tried[url] = error
            return None

        found = first_of([held.url], held) if held else None
        if not found and (growing or not held):
            others = [url for url in marks if not held or url != held.url]
            with self.client.quickest_first([url for url in others if url in mirrors]) as quickest:
                found = first_of([*(url for url in others if url not in mirrors), *quickest])
        return found or (self._known(shelves[held.url], held) if held else None)

    def observations(self, marks: Mapping[str, str], mirrors: Sequence[str] = ()) -> Fetched:
        """A station's file. Raises ``StationError`` where none of its URLs gives the day that its name says."""
        tried: Tried = {}
        span = span_in_name(name_of(next(iter(marks))))
        assert span is not None
        known = self.newest(
            marks, lambda info: mismatch(info, "observations", span.day), tried, mirrors=mirrors
        )
        if known is None:
            raise not_downloaded(list(marks), tried)
        return known[0]

    def look(self, url: str, _day: date) -> Known | FileInfo:
        """A file on the user's own server, which is kept whichever days it holds."""
        shelf = shelf_of(url)
        copy = self._renewed(shelf, url, self._sound_record(shelf, url), "", lambda _: "", growing=True)
        if copy.info is None:
            raise FormatError(copy.problem)
        return self._known(shelf, copy)

    def _sound_record(self, shelf: Shelf, url: str) -> Copy | None:
        """None also where the file that goes with the record is lost or damaged."""
        copy = self._record(shelf, url)
        return None if copy and copy.info and not self._is_intact(shelf, copy) else copy

    def _renewed(
        self, shelf: Shelf, url: str, copy: Copy | None, mark: str, objection: Objection, growing: bool
    ) -> Copy:
        """The record of what the server has now. A good copy is not given up for a bad one."""
        if copy and (copy.mark == mark if mark else not (copy.stamp or growing)):
            return copy
        newer, data = self._download(url, copy)
        if copy and copy.info and not objection(copy.info) and (not newer.info or objection(newer.info)):
            newer, data = copy.model_copy(update={"stamp": newer.stamp}), None
        newer = newer.model_copy(update={"mark": mark})
        if not copy or (newer.sha256, newer.stamp, mark) != (copy.sha256, copy.stamp, copy.mark):
            self._keep(shelf, url, newer, data if newer.info else None)
        if copy and copy.key != newer.key:
            self.cache.remove(shelf, copy.key)
        return newer
