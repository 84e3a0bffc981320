"""The worker of ``ionogim serve``: the process that starts each run when it falls due."""

import os
import socket
import subprocess
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path

from filelock import FileLock, Timeout
from prefect.settings import get_current_settings

from ionogim.deployments.server.keeper import kept
from ionogim.deployments.server.local import PREFECT
from ionogim.deployments.upkeep import POOL, SERVE_PREFIX, crash_orphans, crash_runs_of
from ionogim.tasks.runtime.logs import log

_LAST_WORDS_S = 4.0


@contextmanager
def working(home: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """Start a worker. On leaving, it and its runs are stopped, and those runs are marked as crashed."""
    with _lasting_name(home) as name:
        crash_runs_of(name)  # left by a predecessor that was killed
        _in_background(crash_orphans)  # left by any other worker, which takes a while to establish
        try:
            with kept(_command(name), env=os.environ | _server_address(), cwd=home) as process:
                yield process
        finally:
            # A server that does not answer must not delay the stop. The next start makes up for it.
            _in_background(lambda: crash_runs_of(name)).join(_LAST_WORDS_S)


def _command(name: str) -> list[str]:
    health_check = ["--with-healthcheck"] if "PREFECT_WORKER_WEBSERVER_PORT" in os.environ else []
    return [*PREFECT, "worker", "start", "--pool", POOL, "--type", "process", "--name", name, *health_check]


def _server_address() -> dict[str, str]:
    settings = get_current_settings()
    return {"PREFECT_API_URL": settings.api.url or "", "PREFECT_UI_URL": settings.ui_url or ""}


@contextmanager
def _lasting_name(home: Path) -> Iterator[str]:
    """A name that no living worker has, and that a restarted worker gets again.

    Each name is a folder, locked while it is in use. So whoever gets the lock knows that the last worker
    of that name is dead.
    """
    names = home / "workers"
    for folder in (*sorted(names.glob("*/")), names / uuid.uuid4().hex[:12]):
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(Timeout):
            lock = FileLock(folder / "lock").acquire(timeout=0)
            break
    with lock:
        yield f"{SERVE_PREFIX}{socket.gethostname()} {folder.name}"


def _in_background(work: Callable[[], None]) -> threading.Thread:
    def attempt() -> None:
        try:
            work()
        except Exception as error:
            log.warning("Interrupted runs could not be marked as crashed: %s", type(error).__name__)

    thread = threading.Thread(target=copy_context().run, args=[attempt], daemon=True)
    thread.start()
    return thread
