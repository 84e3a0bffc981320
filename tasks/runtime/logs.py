"""Sends our own messages to the run's page in Prefect's UI."""

import logging

from prefect.context import FlowRunContext, TaskRunContext
from prefect.logging.handlers import APILogHandler

from ionogim.tasks.runtime.job import log

_TO_PREFECT = APILogHandler()
_TO_PREFECT.addFilter(lambda _: bool(FlowRunContext.get() or TaskRunContext.get()))


def send_logs_to_prefect() -> None:
    log.setLevel(logging.INFO)
    log.addHandler(_TO_PREFECT)
