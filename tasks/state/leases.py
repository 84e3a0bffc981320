"""Leases keep runs apart, on one machine or many. A lease goes stale when its process is killed."""

import hashlib
import logging
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from itertools import count
from pathlib import Path
from random import uniform

from filelock import FileLock, Timeout

from ionocore.errors import ArchiveError
from ionocore.storage import Folder, ListedFolder


@contextmanager
def renewed(folder: Folder, key: str, every_s: float) -> Iterator[None]:
    """Write an empty file now and at every interval, so that its age tells of life. Delete it on leaving."""
    done = threading.Event()

    def renew() -> None:
        while not done.wait(every_s):
            with suppress(ArchiveError):
                folder.write(key, b"")

    folder.write(key, b"")
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with suppress(ArchiveError):
            folder.delete(key)


log = logging.getLogger("ionogim")

_LOCKS = "operations/locks"
_RENEW_S = 10.0
_STALE_S = 90.0
_PAUSE_S = (1.0, 3.0)


@contextmanager
def day_lock(store_url: str, day: date) -> Iterator[None]:
    """Wait for any other run of the day into this store. A killed run blocks nobody on its own machine,
    and those elsewhere for a minute and a half."""
    store = Folder(store_url)
    name = hashlib.sha256(f"{store.url} {day}".encode()).hexdigest()[:24]
    lock = FileLock(_private_folder() / f"{name}.lock", thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("%s: waiting for another run of this day", day)
        lock.acquire()
    try:
        with _lease(ListedFolder(store.url_of(_LOCKS)), day):
            yield
    finally:
        lock.release()


def _private_folder() -> Path:
    home = hashlib.sha256(str(Path.home()).encode()).hexdigest()[:8]
    folder = Path(tempfile.gettempdir()) / f"ionogim-locks-{home}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


def _machine() -> str:
    """The same for all processes that share the file locks, and for no others."""
    with FileLock(_private_folder() / "machine.lock"):
        path = _private_folder() / "machine"
        if not path.exists() or not path.read_text():
            path.write_text(uuid.uuid4().hex)
        return path.read_text()


@contextmanager
def _lease(folder: ListedFolder, day: date) -> Iterator[None]:
    """Write a claim, then look for others': of two rivals, at least one sees the other and steps back.

    This needs no conditional write, which not every S3 server enforces.
    """
    mine = f"{day}.{_machine()}"
    for turn in count():
        with renewed(folder, mine, _RENEW_S):
            if not _has_rival(folder, day, mine):
                yield
                return
        if turn == 0:
            log.info("%s: waiting for a run of this day on another machine", day)
        time.sleep(uniform(*_PAUSE_S))


def _has_rival(folder: ListedFolder, day: date, mine: str) -> bool:
    """Ages count from our own fresh claim, so by the store's clock where it stamps the files."""
    written_s = {e.name: e.modified_s for e in folder.entries() if e.name.startswith(f"{day}.")}
    now_s = written_s.pop(mine, time.time())
    return any(now_s - then_s < _STALE_S for then_s in written_s.values())
