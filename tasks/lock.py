"""Keeps runs of the same day apart, on one machine or many."""

import hashlib
import json
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from random import uniform

from filelock import FileLock, Timeout

from ionocore.errors import ArchiveError
from ionocore.storage import Folder
from tasks.job import log

_LOCKS = "operations/locks"
_RENEW_S = 10.0
_STALE_S = 90.0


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
        with _lease(store / _LOCKS, day):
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
def _lease(folder: Folder, day: date) -> Iterator[None]:
    """Write a claim, then look for others': of two rivals, at least one sees the other and steps back.

    This needs no conditional write, which not every S3 server enforces.
    """
    mine = f"{day}.{_machine()}"
    done = threading.Event()

    def claim() -> None:
        folder.write(mine, json.dumps(time.time()).encode())

    def rivals() -> bool:
        others = (name for name in folder.names() if name.startswith(f"{day}.") and name != mine)
        return any(time.time() - _claimed_at(folder, name) < _STALE_S for name in others)

    def renew() -> None:
        while not done.wait(_RENEW_S):
            with suppress(ArchiveError):
                claim()

    claim()
    if rivals():
        log.info("%s: waiting for a run of this day on another machine", day)
        while rivals():
            folder.delete(mine)
            time.sleep(uniform(1, 3))
            claim()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with suppress(ArchiveError):
            folder.delete(mine)


def _claimed_at(folder: Folder, name: str) -> float:
    try:
        return float(folder.read(name) or 0)
    except ValueError:
        return 0.0
