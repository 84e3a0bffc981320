"""What a run tells while it works: its log, and counts of work done, which a terminal shows as bars."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import TYPE_CHECKING

from ionocore.errors import IonogimError
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from rich.progress import Progress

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


_shown: list["Progress"] = []  # empty unless a terminal shows bars; the log's lines then tell of the progress
_counts: dict[str, Callable[[], None]] = {}  # by its label, what adds one to a bar


@contextmanager
def shown_on(bars: "Progress") -> Iterator[None]:
    _shown.append(bars)
    try:
        yield
    finally:
        _shown.remove(bars)


@contextmanager
def counting(label: str, total: int) -> Iterator[None]:
    if not _shown:
        yield
        return
    bars = _shown[-1]
    bar = bars.add_task(label, total=total)
    _counts[label] = partial(bars.advance, bar)
    try:
        yield
    finally:
        _counts.pop(label, None)
        bars.refresh()
        bars.remove_task(bar)


def advance(label: str) -> None:
    """Add one to a count. A label that is not shown is ignored."""
    with suppress(KeyError):
        _counts[label]()
