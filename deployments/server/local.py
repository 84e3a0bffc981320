"""What the two Prefect servers that ionogim can start on this machine have in common."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

HOST = "127.0.0.1"
PREFECT = (sys.executable, "-m", "prefect")


def server_command(port: int) -> list[str]:
    return [*PREFECT, "server", "start", "--host", HOST, "--port", str(port)]


def keep_prefect_private() -> None:
    """Switch off Prefect's usage reports, and keep proxies away from a server on this machine."""
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
    os.environ.setdefault("DO_NOT_TRACK", "1")
    names = ("NO_PROXY", "no_proxy")
    direct = [host for name in names for host in os.environ.get(name, "").split(",") if host]
    os.environ.update(dict.fromkeys(names, ",".join(dict.fromkeys([*direct, HOST]))))


def comes_up(port: int, is_alive: Callable[[], bool]) -> bool:
    """Wait until the server answers, or until its process has ended."""
    while is_alive():
        with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port, timeout=60)) as connection:
            connection.request("GET", "/api/health")
            if connection.getresponse().status == HTTPStatus.OK:  # else another program has taken the port
                return True
        time.sleep(0.1)
    return False
