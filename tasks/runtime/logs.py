"""Where our own messages go: to the terminal, and to the run's page in Prefect's UI."""

import logging
import sys

from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler

_OURS = [logging.getLogger("ionogim")]
_TO_PREFECT = APILogHandler()
_TO_PREFECT.addFilter(lambda _: bool(FlowRunContext.get() or TaskRunContext.get()))


def send_logs_to_prefect() -> None:
    for logger in _OURS:
        logger.setLevel(logging.INFO)
        logger.addHandler(_TO_PREFECT)


def show_progress() -> None:
    """Our own messages on the terminal, in place of Prefect's line for every task."""
    for logger in (logging.getLogger(), logging.getLogger("prefect")):
        for handler in logger.handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.setLevel(logging.CRITICAL)
    console = logging.StreamHandler(sys.stderr)
    console.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%H:%M:%S"))
    for logger in _OURS:
        logger.setLevel(logging.INFO)
        logger.handlers = [*(h for h in logger.handlers if not isinstance(h, logging.StreamHandler)), console]
