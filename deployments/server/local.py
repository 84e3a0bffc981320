"""What a command needs before it uses a Prefect server, be it the user's or one that ionogim starts."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from ionocore.errors import IonogimError
from ionocore.storage import writable_folder

HOST = "127.0.0.1"
PREFECT = (sys.executable, "-m", "prefect")


def server_command(port: int) -> list[str]:
    return [*PREFECT, "server", "start", "--host", HOST, "--port", str(port)]


def prepare_for_prefect() -> None:
    """Set the variables that Prefect reads when it is imported.

    They switch off its usage reports, keep proxies away from a server on this machine, and give it a home that
    it can write to.
    """
    _move_read_only_home()
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
    os.environ.setdefault("DO_NOT_TRACK", "1")
    names = ("NO_PROXY", "no_proxy")
    direct = [host for name in names for host in os.environ.get(name, "").split(",") if host]
    os.environ.update(dict.fromkeys(names, ",".join(dict.fromkeys([*direct, HOST]))))


def _move_read_only_home() -> None:
    """A home that the user has named is left as it is, and profiles in the usual one still count."""
    usual = Path.home() / ".prefect"
    if "PREFECT_HOME" not in os.environ and (home := writable_folder(usual, "prefect")) != usual:
        os.environ["PREFECT_HOME"] = str(home)
        if os.access(usual / "profiles.toml", os.R_OK):
            os.environ.setdefault("PREFECT_PROFILES_PATH", str(usual / "profiles.toml"))


def comes_up(port: int, is_alive: Callable[[], bool]) -> bool:
    """Wait until the server answers, or until its process has ended."""
    while is_alive():
        with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, port, timeout=60)) as connection:
            connection.request("GET", "/api/health")
            if connection.getresponse().status == HTTPStatus.OK:  # else another program has taken the port
                return True
        time.sleep(0.1)
    return False


def require_server() -> None:
    """Raise IonogimError, with one clear message, if the configured server cannot be used."""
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
