"""Gets files and listings by any protocol, within each host's limits."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from urllib.parse import unquote, urlencode

from ionocore.errors import ArchiveError, FormatError
from ionocore.formats.compression import unpack
from ionocore.formats.text import decoded
from ionocore.storage import Folder
from ionogim.tasks.download.transport import listings
from ionogim.tasks.download.transport.addresses import Logins, host_of
from ionogim.tasks.download.transport.hosts import host, in_background
from ionogim.tasks.download.transport.listings import Entry
from ionogim.tasks.download.transport.transfer import Body, DownloadError, Outcome, Wanted
from ionogim.tasks.runtime.tables import DownloadSettings, Listing

_NETWORK = ("http://", "https://", "ftp://")
_PATIENCE = 0.1  # the part of the time-out after which the other hosts are contacted too
_CHOOSING = threading.Lock()


class Client:
    def __init__(self, settings: DownloadSettings, logins: Logins, base_urls: Sequence[str]) -> None:
        self._settings, self._logins = settings, logins
        self._base_urls = {host_of(url): url for url in base_urls if url.startswith(_NETWORK)}

    def get(self, wanted: Wanted) -> Body:
        if not wanted.url.startswith(_NETWORK):
            return _stored_file(wanted)
        if not host(host_of(wanted.url), self._settings).is_unknown:
            return self._ask(wanted)
        timer = threading.Timer(_PATIENCE * self._settings.timeout_s, self._sound_others, [wanted.url])
        timer.daemon = True
        timer.start()
        try:
            return self._ask(wanted)
        except DownloadError as error:
            if error.outcome is Outcome.FAILING:
                self._sound_others(wanted.url)
            raise
        finally:
            timer.cancel()

    @contextmanager
    def quickest_first(self, urls: Sequence[str]) -> Iterator[list[str]]:
        """The mirrors of one file, by how soon each would deliver it. Equals keep their order.

        The first one is booked meanwhile, so that the threads that choose next see it as busier.
        """
        hosts = {url: host(host_of(url), self._settings) for url in urls}
        with ExitStack() as stack:
            with _CHOOSING:
                ordered = sorted(urls, key=lambda url: hosts[url].expected_s)
                if ordered:
                    stack.enter_context(hosts[ordered[0]].booked())
            yield ordered

    def entries(self, folder: str, listing: Listing = "index", bucket_url: str = "") -> list[Entry]:
        if not folder.startswith(_NETWORK):
            return listings.harmless(_stored_entries(folder))
        if folder.startswith("ftp://"):
            return listings.from_ftp(self._text(folder)[0])
        if listing == "s3":
            return self._s3_pages(bucket_url, unquote(folder.removeprefix(bucket_url)))
        if listing == "cddis":
            return listings.from_cddis(self._text(f"{folder}*?list")[0])
        page, final_url = self._text(folder)
        return listings.from_index(page, [folder, final_url])

    def _ask(self, wanted: Wanted) -> Body:
        if wanted.url.startswith("ftp://"):
            from ionogim.tasks.download.transport.ftp import get
        else:
            from ionogim.tasks.download.transport.web import get
        return host(host_of(wanted.url), self._settings).ask(wanted.url, partial(get, wanted, self._logins))

    def _sound_others(self, url: str) -> None:
        """Contact the other hosts at once. If the network is down, they then all time out together."""
        for name, base_url in self._base_urls.items():
            if name != host_of(url) and host(name, self._settings).is_unknown:
                in_background(partial(self._ask, Wanted(base_url, head_bytes=1)))

    def _text(self, url: str) -> tuple[str, str]:
        body = self.get(Wanted(url))
        try:
            return decoded(unpack(body.data or b"", "the listing")), body.url
        except FormatError as error:
            raise DownloadError(Outcome.WRONG, str(error)) from None

    def _s3_pages(self, bucket_url: str, prefix: str) -> list[Entry]:
        entries: list[Entry] = []
        query, tokens = {"list-type": "2", "prefix": prefix}, {""}
        while True:
            page, token = listings.from_s3(self._text(f"{bucket_url}?{urlencode(query)}")[0], prefix)
            entries += page
            if token in tokens:
                return entries
            tokens.add(token)
            query["continuation-token"] = token


def _stored_entries(folder: str) -> list[Entry]:
    try:
        return [Entry(e.name, e.is_folder, f"{e.size} {e.modified_s}") for e in Folder(folder).entries()]
    except ArchiveError as error:
        raise DownloadError(Outcome.FAILING, str(error)) from None


def _stored_file(wanted: Wanted) -> Body:
    folder, _, name = wanted.url.rpartition("/")
    try:
        stamp = Folder(folder).stamp(name)
        if stamp and stamp == wanted.unless:
            return Body(None, stamp, wanted.url)
        data = Folder(folder).read(name) if stamp else None
    except ArchiveError as error:
        raise DownloadError(Outcome.FAILING, str(error)) from None
    if data is None:
        raise DownloadError(Outcome.MISSING)
    return Body(data, stamp, wanted.url)
