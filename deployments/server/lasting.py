"""The Prefect server of ``ionogim serve``: scheduler, automations and UI, on loopback, with a lasting database."""

import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ionocore.errors import IonogimError
from ionogim.deployments.server.keeper import kept
from ionogim.deployments.server.local import HOST, comes_up, server_command


@contextmanager
def lasting_server(home: Path, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """Start the server, and point Prefect's settings at it. It ends on leaving, or with this process."""
    from filelock import FileLock, Timeout
    from prefect.settings import temporary_settings

    try:
        lock = FileLock(home / "lock").acquire(timeout=0)
    except Timeout:
        raise IonogimError(f"another 'ionogim serve' is using {home}; stop it, or set PREFECT_HOME") from None
    with lock, (home / "server.log").open("wb") as log:
        port = _free_port(port)
        url = f"http://{HOST}:{port}"
        variables = os.environ | _server_settings(home, url)
        with kept(server_command(port), env=variables, cwd=home, stdout=log, stderr=log) as process:
            if not comes_up(port, lambda: process.poll() is None):
                raise IonogimError(f"Prefect's server did not start; see {log.name}")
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
