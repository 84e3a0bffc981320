"""The commands that make maps: ``demo``, ``run``, ``live``, ``backfill``, ``catch-up`` and ``restore``."""

import gc
import os
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ionocore.times import days_between
from ionogim.deployments.cli.arguments import Options, applied, day_argument, day_range, time_argument
from ionogim.deployments.cli.terminal import printable
from ionogim.deployments.server.temporary import TemporaryServer, prefect_api, starting_server
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.flows.batch import Row
    from ionogim.tasks.runtime.settings import Settings


_DEMO_DAY = date(2020, 1, 1)
_DEMO_UPDATE = datetime(2020, 1, 2, 6)
_WARNINGS_SHOWN = 8


def demo(*, folder: Path = Path("ionogim-demo")) -> None:
    """Run a simulated day, and a live update on the morning after, through the real flows, offline.

    Parameters
    ----------
    folder
        Where the simulated files, the archive and the results go.
    """
    # Simulated days must reach neither the user's archive nor the recipients of their alerts.
    for name in [name for name in os.environ if name.upper().startswith("IONOGIM_")]:
        del os.environ[name]
    with starting_server(always=True) as starting, prefect_api(starting, always=True) as server:
        from ionocore.simulate.files import simulate_day

        print(
            f"The data are SIMULATED: a day of observations from a known ionosphere goes to {folder}/",
            flush=True,
        )
        simulate_day(folder / "input", _DEMO_DAY)
        options = Options(
            source=[str(folder / "input")],
            store=str(folder / "gim.zarr"),
            out=str(folder / "out"),
            cache=str(folder / "cache"),
        )
        with applied(options) as settings:
            _run_day(settings, server, _DEMO_DAY)
        # In a folder of its own, so that a second demo does not find a neighbour to stack the day with.
        simulate_day(folder / "next-day", _DEMO_UPDATE.date())
        options = replace(options, source=[str(folder / "input"), str(folder / "next-day")])
        with applied(options) as settings, _ready(settings, None):
            _run_update(settings, _DEMO_UPDATE.isoformat())
    print(f"Open {folder / 'out' / str(_DEMO_DAY) / 'report.html'} in a browser.")
    print(f"The live page is {folder / 'out' / 'live' / 'index.html'}.")


def run(date: str, /, *, options: Options | None = None) -> None:
    """Make one day's map and biases, archive them, and validate them against CODE and IGS.

    Parameters
    ----------
    date
        2020-01-01, 2020-001 or yesterday.
    """
    day = day_argument(date)
    with starting_server() as starting, applied(options) as settings:
        from ionogim.deployments.cli.early import check_day

        check_day(settings, day)
        with prefect_api(starting) as server:
            _run_day(settings, server, day)


def live(*, at: str = "now", options: Options | None = None) -> None:
    """Make one live update: maps from yesterday to tomorrow, from the newest hourly files and a forecast.

    Parameters
    ----------
    at
        A time in UTC, such as 2020-01-03T12:00. Only observations before it are used.
    """
    time_argument(at)
    with _running(options) as settings:
        _run_update(settings, at)


def backfill(
    start: str,
    end: str,
    /,
    *,
    force: Annotated[bool, Parameter(negative="")] = False,
    dry_run: Annotated[bool, Parameter(negative="")] = False,
    options: Options | None = None,
) -> None:
    """Make every day of a range that is missing or can be improved. Run it again to resume.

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
    first, last = day_range(start, end)
    if dry_run:
        with applied(options) as settings:
            _print_plan(settings, first, last, force)
        return
    with _running(options, (first, last)):
        from ionogim.flows.backfill import backfill as flow

        rows = _rows_of(lambda: flow(str(first), str(last), force))
    _print_table(rows)


def catch_up(*, days: int | None = None, end: str = "yesterday", options: Options | None = None) -> None:
    """Make missing recent days, and solve or validate again those for which something better has come.

    Parameters
    ----------
    days
        How many days to look over; the setting catch_up_days by default.
    end
        The last of them.
    """
    day_argument(end)
    if days is not None and days < 1:
        raise UsageError("--days is at least 1")
    with _running(options):
        from ionogim.flows.catch_up import catch_up as flow

        rows = _rows_of(lambda: flow(days, end))
    _print_table(rows)


def restore(date: str, solution: str | None = None, /, *, options: Options | None = None) -> None:
    """Make an earlier solution of a day the current one again, validate it, and write its files.

    Parameters
    ----------
    date
        2020-01-01, 2020-001 or yesterday.
    solution
        The id of a stored solution; by default the better one that a poorer run has displaced. Name
        the current one to accept it, which ends its warning.
    """
    day = day_argument(date)
    with _running(options) as settings:
        from ionogim.deployments.cli.progress import day_summary
        from ionogim.flows import runs

        metrics = runs.restore_day(runs.start(settings), day, solution)
    print(day_summary(settings, metrics))


@contextmanager
def _running(options: Options | None, days: tuple[date, date] | None = None) -> Iterator["Settings"]:
    """Within this, flows can run. The output folder, and the range of ``days``, are checked before Prefect loads."""
    with starting_server() as starting, applied(options) as settings:
        from ionogim.deployments.cli.early import check_range, check_writable

        if days:
            check_range(settings, *days)
        else:
            check_writable(settings.out)
        with prefect_api(starting) as server, _ready(settings, server):
            yield settings


def _run_day(settings: "Settings", server: TemporaryServer | None, day: date) -> None:
    with _ready(settings, server, day):
        from ionogim.deployments.cli.progress import day_summary
        from ionogim.flows.daily import daily

        metrics = daily(str(day))
    print(day_summary(settings, metrics))


def _run_update(settings: "Settings", at: str) -> None:
    from ionogim.flows.live import live as flow

    if latest := flow(at):
        print(*map(printable, _update_summary(settings, latest)), sep="\n")


def _update_summary(settings: "Settings", latest: dict[str, Any]) -> Iterator[str]:
    from ionocore.findings import Finding, notable, routine_line
    from ionocore.storage import Folder

    findings = list(map(Finding.from_json, latest["warnings"]))
    notices = [finding for finding in notable(findings) if finding.severity != "grave"]
    yield f"Update issued {latest['issued']}" + (" from simulated data" if latest["simulated"] else "")
    yield from (f"GRAVE: {item.subject}: {item.cause}" for item in findings if item.severity == "grave")
    yield f"The observations end at {latest['data_end']}. Every later map is a forecast."
    reporting = sum(station["reports"] for station in latest["stations"])
    yield f"Stations: {len(latest['stations'])} used, {reporting} of them in the last hour"
    more = f", of which the page shows all and these are the first {_WARNINGS_SHOWN}"
    yield f"Warnings: {len(notices)}{more if len(notices) > _WARNINGS_SHOWN else ''}"
    yield from (
        f"  {item.subject}: {textwrap.shorten(item.cause, 200)}" for item in notices[:_WARNINGS_SHOWN]
    )
    yield from filter(None, [routine_line(findings)])
    yield f"Files:    {Folder(settings.out).url_of('live')}"
    yield f"Archive:  {Folder(settings.store).url}"


@contextmanager
def _ready(settings: "Settings", server: TemporaryServer | None, first: date | None = None) -> Iterator[None]:
    """Within this, Prefect answers and progress is shown. The wait for a server is used to read stations."""
    import ionogim.flows.daily  # noqa: F401  (imported now, while the server is still starting)
    from ionogim.deployments.cli.progress import hide_prefect_lines, showing_progress
    from ionogim.deployments.server.local import require_server
    from ionogim.tasks.job import Job
    from ionogim.tasks.preprocess import read_ahead, reading_ahead
    from ionogim.tasks.runtime.logs import log

    gc.freeze()  # what the imports made will stay, so the garbage collector need not walk it again and again
    hide_prefect_lines()
    with showing_progress(), reading_ahead():
        if server:
            log.info("Starting a temporary Prefect server")
            if first and not settings.dask_scheduler:
                read_ahead(Job(settings), first, until=server.settled)
            server.wait()
        else:
            require_server()
        yield


def _rows_of(flow: Callable[[], Sequence["Row"]]) -> Sequence["Row"]:
    from ionogim.flows.batch import UnfinishedError

    try:
        return flow()
    except UnfinishedError as error:
        return error.rows


def _print_table(rows: Sequence["Row"]) -> None:
    from ionogim.flows.batch import UnfinishedError, table

    print(*map(printable, table(rows).split("\n")), sep="\n", flush=True)
    if any(row.status == "failed" for row in rows):
        raise UnfinishedError(rows)


def _print_plan(settings: "Settings", first: date, last: date, force: bool) -> None:
    from ionogim.flows.facts import plan_for, request_of
    from ionogim.tasks.job import Job

    job = Job(settings)
    job.check_store()
    for day in days_between(first, last):
        plan = plan_for(job, request_of(job, backfill=True, force=force), day, dry_run=True)
        print(f"{day}  would {plan.action:8}  {printable(plan.reason)}")
