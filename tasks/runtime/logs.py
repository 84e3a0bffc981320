"""What a run tells while it works: its log, and counts of work done, which a terminal shows as bars."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ionocore.errors import IonogimError
from ionogim.tasks.runtime.errors import UsageError

log = logging.getLogger("ionogim")


def send_logs_to_prefect() -> None:
    """Show our own messages on the run's page in Prefect's UI."""
    log.setLevel(logging.INFO)
    log.addHandler(_prefect_handler())


@cache
def _prefect_handler() -> logging.Handler:
    from prefect.context import FlowRunContext, TaskRunContext
    from prefect.logging.handlers import APILogHandler

    handler = APILogHandler()
    handler.addFilter(lambda _: bool(FlowRunContext.get() or TaskRunContext.get()))
    return handler


def _without_expected_traceback(record: logging.LogRecord) -> bool:
    """Prefect logs a traceback for every error, but ours say all that there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], IonogimError | UsageError):
        record.exc_info = record.exc_text = None
    return True


# This is done on import, which is all that a Dask worker does before it runs a task.
for _name in ("engine", "flow_runs", "task_runs"):
    logging.getLogger(f"prefect.{_name}").addFilter(_without_expected_traceback)


class Display:
    """What shows the counts. This one shows nothing; the log's lines then tell of the progress."""

    def begin(self, label: str, total: int) -> None:
        """Start a count at zero."""

    def advance(self, label: str) -> None:
        """Add one to a count. A label that has not begun is ignored."""

    def end(self, label: str) -> None:
        """Take a count away."""


_displays = [Display()]


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


@contextmanager
def counting(label: str, total: int) -> Iterator[None]:
    display = _displays[-1]
    display.begin(label, total)
    try:
        yield
    finally:
        display.end(label)


def advance(label: str) -> None:
    _displays[-1].advance(label)
