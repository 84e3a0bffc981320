"""Progress on the standard error stream: bars with the time left on a terminal, and plain lines elsewhere."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn

from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.job import log
from ionogim.tasks.runtime import progress

_SPEED_WINDOW_S = 3600  # a day of a backfill takes minutes, so the time left needs a long memory


class _Bars(progress.Display):
    def __init__(self, bars: Progress) -> None:
        self._bars = bars
        self._ids: dict[str, TaskID] = {}

    def begin(self, label: str, total: int) -> None:
        self._ids[label] = self._bars.add_task(label, total=total)

    def advance(self, label: str) -> None:
        with suppress(KeyError):
            self._bars.advance(self._ids[label])

    def end(self, label: str) -> None:
        self._bars.refresh()
        self._bars.remove_task(self._ids.pop(label))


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
            stack.enter_context(progress.shown_on(_Bars(stack.enter_context(_bars()))))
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
