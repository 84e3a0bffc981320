"""The Prefect server of ``ionogim serve``: scheduler, automations and UI, on loopback, with a lasting database.

Run as a module, this file is the server.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ionocore.errors import IonogimError

_STOP_S = 15


def require_server() -> None:
    """One clear message where the configured server cannot be used."""
    from httpx import HTTPError
    from prefect.client.orchestration import get_client
    from prefect.exceptions import PrefectHTTPStatusError

    try:
        with get_client(sync_client=True) as client:
            client.api_version()
    except PrefectHTTPStatusError as error:
        raise IonogimError(
            f"the Prefect server answers {error.response.status_code}; "
            "check PREFECT_API_URL (it ends in /api) and PREFECT_API_AUTH_STRING"
        ) from None
    except HTTPError:
        raise IonogimError("the Prefect server does not answer; start it, or unset PREFECT_API_URL") from None


@contextmanager
def lasting_server(home: Path, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """Within this, Prefect's settings and child processes point at the server. It ends with this process."""
    from filelock import FileLock, Timeout
    from prefect.settings import temporary_settings

    try:
        lock = FileLock(home / "lock").acquire(timeout=0)
    except Timeout:
        raise IonogimError(f"another 'ionogim serve' is using {home}; stop it, or set PREFECT_HOME") from None
    with lock:
        process, url = _start(home, port)
        try:
            _wait_until_up(process, f"{url}/api/health", home)
            with temporary_settings({"api.url": f"{url}/api", "ui_url": url}):
                yield process
        finally:
            process.terminate()
            try:
                process.wait(_STOP_S)
            except subprocess.TimeoutExpired:
                process.kill()


def _start(home: Path, port: int) -> tuple["subprocess.Popen[bytes]", str]:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise IonogimError(
            f"cannot listen on port {port} ({os.strerror(error.errno or 0)}); give another --port, "
            "or set PREFECT_API_URL to use a Prefect server that is running"
        ) from None
    port = listener.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    settings = {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": f"{url}/api",
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,  # or any web page could read the receivers' URLs
    }
    with listener, (home / "server.log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(listener.fileno())],
            env=os.environ | settings,
            cwd=home,
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # it must outlive the worker when Ctrl-C stops both
        )
    return process, url


def _wait_until_up(process: "subprocess.Popen[bytes]", health_url: str, home: Path) -> None:
    import httpx

    while process.poll() is None:
        with suppress(httpx.TransportError):
            httpx.get(health_url, timeout=1, trust_env=False)
            return
    raise IonogimError(f"Prefect's server did not start; see {home / 'server.log'}")


def _serve(listener_fd: int) -> None:
    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=follow_parent, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    config = uvicorn.Config(create_app(final=True), log_level="warning", timeout_graceful_shutdown=5)
    uvicorn.Server(config).run([socket.socket(fileno=listener_fd)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
