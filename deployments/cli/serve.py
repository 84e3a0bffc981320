"""``ionogim serve`` and ``ionogim deploy``."""

import os
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter, validators

from ionocore.errors import IonogimError
from ionogim.deployments.cli.arguments import Options, Repeated, applied
from ionogim.deployments.server.local import prepare_for_prefect
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.tasks.runtime.settings import Settings

Port = Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))]

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def serve(
    *,
    port: Port = 4200,
    live: Annotated[bool, Parameter(negative="")] = False,
    options: Options | None = None,
) -> None:
    """Run the daily and catch-up schedules on this machine, until stopped.

    Parameters
    ----------
    port
        The port of Prefect's server and UI, on loopback. If PREFECT_API_URL is set, no server is started.
    live
        Also make a live update at 20 minutes past each hour, unless the setting schedule.live gives other times.
    """
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    prepare_for_prefect()  # first, because checking a schedule imports Prefect
    with ExitStack() as stack:
        settings = stack.enter_context(applied(options))
        from prefect.settings import get_current_settings

        from ionogim.deployments.server.lasting import lasting_server, working
        from ionogim.deployments.server.local import require_server
        from ionogim.tasks.job import Job
        from ionogim.tasks.runtime.settings import flags_in_environment

        Job(settings).check_store()
        home = _made(get_current_settings().home.absolute() / "ionogim")
        stack.enter_context(flags_in_environment(**_absolute_locations(settings)))
        server = None
        if not get_current_settings().api.url:
            print(f"Starting a Prefect server, with its database in {home}", flush=True)
            server = stack.enter_context(lasting_server(home, port))
        require_server()
        from ionogim.deployments.definitions import apply

        print(
            *apply(settings, live=live),
            f"Prefect's UI: {get_current_settings().ui_url}",
            sep="\n",
            flush=True,
        )
        worker = stack.enter_context(working(home))
        while worker.poll() is None:
            if server and server.poll() is not None:
                raise IonogimError(f"Prefect's server has ended; see {home / 'server.log'}")
            time.sleep(1)
        raise IonogimError("Prefect's worker has ended; its last messages are above")


def deploy(*, alert: Repeated = None, config: Path | None = None) -> None:
    """Apply the deployments and automations to the Prefect server at PREFECT_API_URL. Safe to repeat.

    Parameters
    ----------
    alert
        An Apprise URL to notify. Repeatable. The recipients replace those deployed before.
    config
        A TOML file, read for its schedule and recipients. Runs use their worker's configuration.
    """
    prepare_for_prefect()
    with applied(Options(alert=alert, config=config)) as settings:
        from prefect.settings import get_current_settings

        from ionogim.deployments.server.local import require_server

        if not get_current_settings().api.url:
            raise UsageError(
                "set PREFECT_API_URL to a Prefect server, or use 'ionogim serve', which starts one"
            )
        require_server()
        from ionogim.deployments.definitions import apply
        from ionogim.deployments.upkeep import POOL

        print(*apply(settings), f"A worker runs them: prefect worker start --pool {POOL}", sep="\n")


def _stop(*_: object) -> None:
    """Leave ``serve`` in good order. That takes a few seconds, which a second signal must not cut short."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    sys.exit(0)


def _made(home: Path) -> Path:
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise IonogimError(
            f"cannot make {home} ({error.strerror}); set PREFECT_HOME to another folder"
        ) from None
    return home


def _absolute_locations(settings: "Settings") -> dict[str, Any]:
    """The runs start in another folder, where the user's relative paths would mean something else."""

    def absolute(location: str) -> str:
        return location if "://" in location else str(Path(location).expanduser().absolute())

    named = {"store": settings.store, "out": settings.out, "cache": settings.cache}
    config = os.environ.get("IONOGIM_CONFIG")
    return {name: absolute(location) for name, location in named.items()} | {
        "source": [absolute(source) for source in settings.source],
        "config": absolute(config) if config else None,
    }
