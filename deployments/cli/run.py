"""``ionogim run``, ``ionogim backfill``, ``ionogim catch-up`` and ``ionogim restore``."""

import gc
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ionocore.findings import notable, routine_line
from ionocore.json_types import Metrics
from ionocore.storage import Folder
from ionocore.times import days_between
from ionocore.validate.clues import findings_of, grave_findings
from ionocore.validate.summary import verdict
from ionogim.deployments.cli.options import Options, applied, day_argument
from ionogim.deployments.cli.terminal import printable
from ionogim.deployments.server.temporary import TemporaryServer, prefect_api, starting_server
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.settings import Settings

_WARNINGS_SHOWN = 8
_LONGEST_CAUSE = 200


def day_summary(settings: Settings, metrics: Metrics) -> str:
    day, used, rejected = metrics["day"], metrics["stations"]["used"], metrics["stations"]["rejected"]
    simulated = " from simulated data" if metrics["simulated"] else ""
    findings, grave = findings_of(metrics), grave_findings(metrics)
    notices = [item for item in notable(findings) if item not in grave and item.subject not in rejected]
    more = f", of which the report shows all and these are the first {_WARNINGS_SHOWN}"
    heading = "Other warnings" if grave else "Warnings"
    lines = [
        f"{day}: {metrics['status']} ({metrics['product_class']}, {metrics['preset']}{simulated})",
        *(f"GRAVE: {finding.subject}: {finding.cause}" for finding in grave),
        verdict(metrics).replace("CODE's final map", "the simulated truth")
        if simulated
        else verdict(metrics),
        f"Stations: {len(used)} used, {len(rejected)} rejected",
        *(_item(name, reason) for name, reason in rejected.items()),
        f"{heading}: {len(notices)}{more if len(notices) > _WARNINGS_SHOWN else ''}",
        *(_item(finding.subject, finding.cause) for finding in notices[:_WARNINGS_SHOWN]),
        *filter(None, [routine_line(findings)]),
        f"Files:    {Folder(settings.out).url_of(day)}",
        f"Archive:  {Folder(settings.store).url}",
    ]
    return "\n".join(map(printable, lines))


def _item(subject: str, cause: str) -> str:
    return f"  {subject}: {textwrap.shorten(cause, _LONGEST_CAUSE)}"


if TYPE_CHECKING:
    from ionogim.flows.batch import Row
    from ionogim.tasks.runtime.settings import Settings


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
    first, last = day_argument(start), day_argument(end)
    if last < first:
        raise UsageError(f"the range ends ({last}) before it starts ({first})")
    if dry_run:
        with applied(options) as settings:
            _print_plan(settings, first, last, force)
        return
    with starting_server() as starting, applied(options) as settings:
        from ionogim.deployments.cli.early import check_range

        check_range(settings, first, last)
        with prefect_api(starting) as server, _ready(settings, server):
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
    with starting_server() as starting, applied(options) as settings:
        from ionogim.deployments.cli.early import check_writable

        check_writable(settings.out)
        with prefect_api(starting) as server, _ready(settings, server):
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
    with starting_server() as starting, applied(options) as settings:
        from ionogim.deployments.cli.early import check_writable

        check_writable(settings.out)
        with prefect_api(starting) as server, _ready(settings, server):
            from ionogim.flows import runs

            metrics = runs.restore_day(runs.start(settings), day, solution)
        print(day_summary(settings, metrics))


def run_day(settings: "Settings", server: TemporaryServer | None, day: date) -> None:

    with _ready(settings, server, day):
        from ionogim.flows.daily import daily

        metrics = daily(str(day))
    print(day_summary(settings, metrics))


@contextmanager
def _ready(settings: "Settings", server: TemporaryServer | None, first: date | None = None) -> Iterator[None]:
    """Within this, Prefect answers and progress is shown. The wait for a server is used to read stations."""
    import ionogim.flows.daily  # noqa: F401  (imported now, while the server is still starting)
    from ionogim.deployments.cli.progress import hide_prefect_lines, showing_progress
    from ionogim.deployments.server.lasting import require_server
    from ionogim.tasks.job import log, make_job
    from ionogim.tasks.preprocess import read_ahead

    gc.freeze()  # what the imports made will stay, so the garbage collector need not walk it again and again
    hide_prefect_lines()
    with showing_progress():
        if server:
            log.info("Starting a temporary Prefect server")
            if first and not settings.dask_scheduler:
                read_ahead(make_job(settings), first, until=server.settled)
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
    from ionocore.archive.writer import check_store
    from ionogim.flows.facts import plan_for, request_of
    from ionogim.tasks.job import make_job

    job = make_job(settings)
    check_store(job.store)
    for day in days_between(first, last):
        plan = plan_for(job, request_of(job, backfill=True, force=force), day, dry_run=True)
        print(f"{day}  would {plan.action:8}  {printable(plan.reason)}")
