"""``ionogim serve`` and ``ionogim deploy``."""

import os
import signal
import sys
from contextlib import ExitStack, chdir
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter, validators

from ionocore.errors import IonogimError
from ionogim.deployments.cli.options import Options, Repeated, applied
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.tasks.runtime.settings import Settings

Port = Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))]


def serve(*, port: Port = 4200, options: Options | None = None) -> None:
    """Run the daily and catch-up schedules on this machine, until stopped.

    Parameters
    ----------
    port
        Of Prefect's server and UI, on loopback. None is started where PREFECT_API_URL is set.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        settings = stack.enter_context(applied(options))
        _keep_prefect_private()
        from prefect.settings import get_current_settings

        from ionocore.archive.writer import check_store
        from ionogim.deployments.server.lasting import lasting_server, require_server
        from ionogim.tasks.runtime.variables import flags_in_environment

        check_store(settings.store)
        home = _made(get_current_settings().home.absolute() / "ionogim")
        stack.enter_context(flags_in_environment(**_absolute_locations(settings)))
        stack.enter_context(chdir(home))  # Prefect imports from here first, and a user's tasks.py would win
        server = None
        if not get_current_settings().api.url:
            print(f"Starting a Prefect server, with its database in {home}", flush=True)
            server = stack.enter_context(lasting_server(home, port))
        require_server()
        from ionogim.deployments.definitions import apply
        from ionogim.deployments.server.worker import work

        print(*apply(settings), f"Prefect's UI: {get_current_settings().ui_url}", sep="\n", flush=True)
        work(keep_going=lambda: server is None or server.poll() is None)
        if server and server.poll() is not None:
            raise IonogimError(f"Prefect's server has ended; see {home / 'server.log'}")


def deploy(*, alert: Repeated = None, config: Path | None = None) -> None:
    """Apply the deployments and automations to the Prefect server at PREFECT_API_URL. Safe to repeat.

    Parameters
    ----------
    alert
        An Apprise URL to notify. Repeatable. The receivers replace those deployed before.
    config
        A TOML file, read for its schedule and receivers. Runs use their worker's configuration.
    """
    with applied(Options(alert=alert, config=config)) as settings:
        _keep_prefect_private()
        from prefect.settings import get_current_settings

        from ionogim.deployments.server.lasting import require_server

        if not get_current_settings().api.url:
            raise UsageError(
                "set PREFECT_API_URL to a Prefect server, or use 'ionogim serve', which starts one"
            )
        require_server()
        from ionogim.deployments.definitions import POOL, apply

        print(*apply(settings), f"A worker runs them: prefect worker start --pool {POOL}", sep="\n")


def _keep_prefect_private() -> None:
    """No usage reports, and no proxy between us and a server on loopback."""
    os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
    os.environ.setdefault("DO_NOT_TRACK", "1")
    direct = filter(None, [os.environ.get("NO_PROXY"), os.environ.get("no_proxy"), "127.0.0.1"])
    os.environ.update(dict.fromkeys(("NO_PROXY", "no_proxy"), ",".join(direct)))


def _made(home: Path) -> Path:
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise IonogimError(
            f"cannot make {home} ({error.strerror}); set PREFECT_HOME to another folder"
        ) from None
    return home


def _absolute_locations(settings: "Settings") -> dict[str, Any]:
    def absolute(location: str) -> str:
        return location if "://" in location else str(Path(location).expanduser().absolute())

    named = {"store": settings.store, "out": settings.out, "cache": settings.cache}
    config = os.environ.get("IONOGIM_CONFIG")
    return {name: absolute(location) for name, location in named.items()} | {
        "source": [absolute(source) for source in settings.source],
        "config": absolute(config) if config else None,
    }
