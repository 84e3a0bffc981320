"""What a run prints: its progress, and the day's summary at its end.

Progress goes to the standard error stream, as bars with the time left on a terminal and as plain lines elsewhere.
"""

import logging
import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ionocore.findings import notable, routine_line
from ionocore.json_types import Metrics
from ionocore.storage import Folder
from ionocore.validate.clues import findings_of, grave_findings
from ionocore.validate.summary import verdict
from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.runtime.logs import log, shown_on
from ionogim.tasks.runtime.settings import Settings

_WARNINGS_SHOWN = 8
_LONGEST_CAUSE = 200
_SPEED_WINDOW_S = 3600  # a day of a backfill takes minutes, so the time left needs a long memory


class _Lines(logging.Handler):
    """Writes to whatever the error stream is now, since the bars replace it to keep the lines above them."""

    def emit(self, record: logging.LogRecord) -> None:
        print(*map(printable, self.format(record).split("\n")), sep="\n", file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    lines = _Lines()
    lines.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%H:%M:%S"))
    with ExitStack() as stack:
        log.setLevel(logging.INFO)
        log.addHandler(lines)
        stack.callback(log.removeHandler, lines)
        if sys.stderr.isatty():
            stack.enter_context(shown_on(stack.enter_context(_bars())))
        yield


def hide_prefect_lines() -> None:
    """Keep Prefect's line for every task off the terminal. Call it once Prefect is imported."""
    for logger in (logging.getLogger(), logging.getLogger("prefect")):
        for handler in logger.handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.setLevel(logging.CRITICAL)


def _bars() -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("left"),
        console=Console(stderr=True),
        speed_estimate_period=_SPEED_WINDOW_S,
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )


def day_summary(settings: Settings, metrics: Metrics) -> str:
    day, used, rejected = metrics["day"], metrics["stations"]["used"], metrics["stations"]["rejected"]
    simulated = " from simulated data" if metrics["simulated"] else ""
    findings, grave = findings_of(metrics), grave_findings(metrics)
    notices = [item for item in notable(findings) if item not in grave and item.subject not in rejected]
    more = f", of which the report shows all and these are the first {_WARNINGS_SHOWN}"
    heading = "Other warnings" if grave else "Warnings"
    said = verdict(metrics)
    lines = [
        f"{day}: {metrics['status']} ({metrics['product_class']}, {metrics['preset']}{simulated})",
        *(f"GRAVE: {finding.subject}: {finding.cause}" for finding in grave),
        said.replace("CODE's final map", "the simulated truth") if simulated else said,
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
