"""``ionogim run`` and ``ionogim backfill``."""

import gc
import textwrap
from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ionogim.deployments.cli.options import Options, applied, day_argument
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.deployments.server.temporary import TemporaryServer
    from ionogim.flows.batch import Row
    from ionogim.tasks.runtime.settings import Settings


def run(date: str, /, *, options: Options | None = None) -> None:
    """Make one day's map and biases, archive them, and validate them against CODE and IGS.

    Parameters
    ----------
    date
        2020-01-01, 2020-001 or yesterday.
    """
    from ionogim.deployments.server.temporary import prefect_api

    day = day_argument(date)
    with applied(options) as settings, prefect_api() as server:
        run_day(settings, server, day)


def backfill(
    start: str,
    end: str,
    /,
    *,
    force: Annotated[bool, Parameter(negative="")] = False,
    dry_run: Annotated[bool, Parameter(negative="")] = False,
    options: Options | None = None,
) -> None:
    """Make every unfinished day of a range. Run it again to resume.

    Parameters
    ----------
    start
        The first day.
    end
        The last day, included.
    force
        Make finished days again.
    dry_run
        Only say what would be done.
    """
    from ionogim.deployments.server.temporary import prefect_api

    first, last = day_argument(start), day_argument(end)
    if last < first:
        raise UsageError(f"the range ends ({last}) before it starts ({first})")
    with applied(options) as settings:
        if dry_run:
            _print_plan(settings, first, last, force)
            return
        with prefect_api() as server:
            _get_ready(settings, server, None)
            from ionogim.flows.backfill import backfill as flow

            _print_table(lambda: flow(str(first), str(last), force))


def catch_up(*, days: int | None = None, end: str = "yesterday", options: Options | None = None) -> None:
    """Make missing recent days, validate against new references, and replace rapid solutions by final ones.

    Parameters
    ----------
    days
        How many days to look over; 21 by default.
    end
        The last of them.
    """
    from ionogim.deployments.server.temporary import prefect_api

    last = day_argument(end)
    if days is not None and days < 1:
        raise UsageError("--days is at least 1")
    with applied(options) as settings, prefect_api() as server:
        _get_ready(settings, server, None)
        from ionogim.flows.catch_up import catch_up as flow

        _print_table(lambda: flow(days, str(last)))


def run_day(settings: "Settings", server: "TemporaryServer | None", day: date) -> None:
    _get_ready(settings, server, day)
    from ionogim.flows.daily import daily

    print(_summary(settings, daily(str(day))))


def _get_ready(settings: "Settings", server: "TemporaryServer | None", first: date | None) -> None:
    """Wait for a temporary server, using the time to read the first day's stations."""
    from ionogim.deployments.server.lasting import require_server
    from ionogim.tasks.preprocess import read_ahead
    from ionogim.tasks.runtime.job import log
    from ionogim.tasks.runtime.logs import show_progress
    from ionogim.tasks.runtime.setup import make_job

    gc.freeze()  # what the imports made will stay, so the collector need not walk it again and again
    show_progress()
    job = make_job(settings)
    if server:
        log.info("Starting a temporary Prefect server")
        if first and not settings.dask_scheduler:
            read_ahead(job, first, until=server.settled)
        server.wait()
    else:
        require_server()


def _print_table(flow: Callable[[], list["Row"]]) -> None:
    from ionogim.flows.batch import UnfinishedError, table

    try:
        print(table(flow()))
    except UnfinishedError as error:
        print(table(error.rows), flush=True)
        raise


def _print_plan(settings: "Settings", first: date, last: date, force: bool) -> None:
    from ionogim.flows.backfill import plan
    from ionogim.tasks.runtime.setup import make_job

    for day, (action, reason) in plan(make_job(settings), first, last, force).items():
        print(f"{day}  would {action:8}  {reason}")


def _summary(settings: "Settings", metrics: dict[str, Any]) -> str:
    from ionocore.storage import Folder
    from ionocore.validate.summary import verdict

    stations = metrics["stations"]
    simulated = " from simulated data" if metrics["simulated"] else ""
    reasons = [f"  {name}: {textwrap.shorten(reason, 200)}" for name, reason in stations["rejected"].items()]
    return "\n".join(
        [
            f"{metrics['day']}: {metrics['status']} ({metrics['product_class']}, {metrics['preset']}{simulated})",
            verdict(metrics).replace(
                "CODE's final map", "the simulated truth" if simulated else "CODE's final map"
            ),
            f"Stations: {len(stations['used'])} used, {len(stations['rejected'])} rejected",
            *("".join(c if c.isprintable() else "?" for c in line) for line in reasons),
            f"Files:    {Folder(settings.out).url_of(metrics['day'])}",
            f"Archive:  {Folder(settings.store).url}",
        ]
    )
