"""Sends our own messages to the run's page in Prefect's UI, and keeps needless tracebacks off it."""

import logging

from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler

from ionocore.errors import IonogimError
from ionogim.tasks.job import log
from ionogim.tasks.runtime.errors import UsageError

_TO_PREFECT = APILogHandler()
_TO_PREFECT.addFilter(lambda _: bool(FlowRunContext.get() or TaskRunContext.get()))


def send_logs_to_prefect() -> None:
    log.setLevel(logging.INFO)
    log.addHandler(_TO_PREFECT)
    for name in ("engine", "flow_runs", "task_runs"):
        logging.getLogger(f"prefect.{name}").addFilter(_without_expected_traceback)


def _without_expected_traceback(record: logging.LogRecord) -> bool:
    """Prefect logs a traceback for every error, but ours say all that there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], IonogimError | UsageError):
        record.exc_info = record.exc_text = None
    return True
