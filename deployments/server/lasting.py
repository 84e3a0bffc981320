"""The two lasting processes of ``ionogim serve``.

Prefect's server has the scheduler, the automations and the UI, listens on loopback, and keeps its database.
The worker starts each run when it falls due.
"""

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
from prefect.settings import get_current_settings, temporary_settings

from ionocore.errors import IonogimError
from ionogim.deployments.server.keeper import kept
from ionogim.deployments.server.local import HOST, PREFECT, comes_up, server_command
from ionogim.deployments.upkeep import POOL, SERVE_PREFIX, crash_orphans, crash_runs_of
from ionogim.tasks.runtime.logs import log


@contextmanager
def lasting_server(home: Path, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """Start the server, and point Prefect's settings at it. It ends on leaving, or with this process."""
    try:
        lock = FileLock(home / "lock").acquire(timeout=0)
    except Timeout:
        raise IonogimError(f"another 'ionogim serve' is using {home}; stop it, or set PREFECT_HOME") from None
    with lock, (home / "server.log").open("wb") as output:
        port = _free_port(port)
        url = f"http://{HOST}:{port}"
        variables = os.environ | _server_settings(home, url)
        with kept(server_command(port), env=variables, cwd=home, stdout=output, stderr=output) as process:
            if not comes_up(port, lambda: process.poll() is None):
                raise IonogimError(f"Prefect's server did not start; see {output.name}")
            with temporary_settings({"api.url": f"{url}/api", "ui_url": url}):
                yield process


def _free_port(wanted: int) -> int:
    """The wanted port if it is free. For port 0, any free one."""
    try:
        with socket.create_server((HOST, wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise IonogimError(
            f"cannot listen on port {wanted} ({os.strerror(error.errno or 0)}); give another --port, "
            "or set PREFECT_API_URL to use a Prefect server that is running"
        ) from None


def _server_settings(home: Path, url: str) -> dict[str, str]:
    return {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": f"{url}/api",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,  # otherwise any web page could read the recipients' URLs
        # A run's claim on its deployment's slot then still expires after the server has been restarted.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
    }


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
