"""Claims that last while their process lives, and go stale when it is killed."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ionocore.errors import ArchiveError
from ionocore.storage import Folder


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
