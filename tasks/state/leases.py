"""Leases keep runs apart, on one machine or many, with nothing in common but a folder.

A lease is an empty file that its holder keeps rewriting, so it goes stale when the process is killed. Whoever
wants something first takes a lease, and only then looks for those of others. Of two rivals, at least one
therefore sees the other. This needs no conditional write, which not every S3 server enforces.
"""

import hashlib
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from itertools import count
from pathlib import Path
from random import uniform

from filelock import BaseFileLock, FileLock, Timeout

from ionocore.errors import ArchiveError
from ionocore.storage import Folder
from ionogim.tasks.runtime.logs import log

_PAUSE_S = (1.0, 3.0)


@dataclass(frozen=True)
class Leases:
    """The leases in a folder whose names ``counts`` accepts.

    Other releases may share the folder, so a folder's names and times must never change.
    """

    folder: Folder
    counts: Callable[[str], bool]
    renew_s: float
    stale_s: float
    sweeps: bool = False  # stale leases are deleted, which is safe only where no name is used twice

    @contextmanager
    def taken(self, name: str) -> Iterator[Callable[[], list[str]]]:
        """Hold a lease. The function that is yielded names the other leases that are alive."""
        done = threading.Event()

        def renew() -> None:
            while not done.wait(self.renew_s):
                with suppress(ArchiveError):
                    self.folder.write(name, b"")

        self.folder.write(name, b"")
        renewer = threading.Thread(target=renew, daemon=True)
        renewer.start()
        try:
            yield lambda: self._alive_beside(name)
        finally:
            done.set()
            renewer.join()
            with suppress(ArchiveError):
                self.folder.delete(name)

    def _alive_beside(self, own: str) -> list[str]:
        """Ages count from our own fresh lease, so by the clock that stamps the files."""
        written_s = {e.name: e.modified_s for e in self.folder.entries() if self.counts(e.name)}
        now_s = written_s.pop(own, time.time())
        alive = [name for name, then_s in written_s.items() if now_s - then_s < self.stale_s]
        for name in written_s.keys() - alive if self.sweeps else ():
            self.folder.delete(name)
        return alive


@contextmanager
def day_lock(store_url: str, day: date) -> Iterator[None]:
    """Wait for any other run of the day into this store. A killed run blocks nobody on its own machine,
    and those elsewhere for a minute and a half."""
    lock, leases = _guards(store_url, str(day))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("%s: waiting for another run of this day", day)
        lock.acquire()
    try:
        for turn in count():
            with leases.taken(f"{day}.{_machine()}") as rivals:
                if not rivals():
                    yield
                    return
            if turn == 0:
                log.info("%s: waiting for a run of this day on another machine", day)
            time.sleep(uniform(*_PAUSE_S))
    finally:
        lock.release()


@contextmanager
def live_turn(store_url: str) -> Iterator[bool]:
    """Whether this run may make the store's live update. It waits for nothing, and no day's run stands in its way."""
    lock, leases = _guards(store_url, "live")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        yield False
        return
    try:
        with leases.taken(f"live.{_machine()}") as rivals:
            yield not rivals()
    finally:
        lock.release()


def _guards(store_url: str, subject: str) -> tuple[BaseFileLock, Leases]:
    """What keeps apart the runs on this machine, and what keeps apart those on several."""
    store = Folder(store_url)
    name = hashlib.sha256(f"{store.url} {subject}".encode()).hexdigest()[:24]
    lock = FileLock(_private_folder() / f"{name}.lock", thread_local=False)
    folder = store / "operations/locks"
    return lock, Leases(folder, lambda name: name.startswith(f"{subject}."), renew_s=10, stale_s=90)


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
