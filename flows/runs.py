"""What the daily, catch-up and backfill flows share: setting up, trying a day, and ending."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, cast

from prefect import State
from prefect.runtime import deployment, flow_run
from prefect.states import Failed

from ionocore.archive import records, writer
from ionocore.errors import ArchiveError, DayError
from ionocore.storage import Folder
from ionocore.times import parse_day
from ionogim.flows.day import make_day, validate_day
from ionogim.tasks.alert import Alerts
from ionogim.tasks.alert.receivers import deployed_receivers
from ionogim.tasks.alert.step import alert
from ionogim.tasks.report import write_index
from ionogim.tasks.runtime.failures import record_failure
from ionogim.tasks.runtime.job import Job, Metrics, log
from ionogim.tasks.runtime.lock import day_lock
from ionogim.tasks.runtime.logs import send_logs_to_prefect
from ionogim.tasks.runtime.runners import check_runner, task_runner
from ionogim.tasks.runtime.settings import Settings
from ionogim.tasks.runtime.setup import make_job


@dataclass(frozen=True)
class Outcome:
    day: date
    metrics: Metrics | None = None
    failure: str = ""  # why there are no metrics


def start(settings: Settings, *, for_digest: bool = False) -> Job:
    """Return the run's job. A deployment's run also alerts the receivers that were deployed with it."""
    send_logs_to_prefect()
    deployed = deployed_receivers()
    urls = [*settings.alert_urls, *(deployed.urls if deployment.id else ())]
    store = Folder(settings.store).url
    job = make_job(
        settings, Alerts(urls, store, settings.alerts, delegated=deployed.automated, for_digest=for_digest)
    )
    check_runner(job)
    return job


def attempt(job: Job, day: date, *, solve: bool = True) -> Outcome:
    """Make a day, or only validate it again, in a flow run of its own. A failure is returned, not raised."""
    one_day = (make_day if solve else validate_day).with_options(task_runner=task_runner(job))
    try:
        return Outcome(day, one_day(job, day))
    except Exception as error:
        return Outcome(day, failure=record_failure(job, day, error))


def revisit(job: Job, day: date) -> Outcome:
    """Look after a finished day: finish what a killed run left unwritten, and send alerts that are due."""
    try:
        with day_lock(job.store, day):
            writer.repair(job.store, day)
            metrics = cast(records.DayRecord, records.current(job.store, day)).metrics
            alert.fn(job, day, metrics)
    except ArchiveError as error:
        return Outcome(day, failure=record_failure(job, day, error))
    return Outcome(day, metrics)


def update_index(job: Job) -> None:
    """The index page is a convenience, so no run fails for it."""
    try:
        write_index(job)
    except ArchiveError as error:
        log.debug("The index was not written: %s", error)


def no_map(error: DayError) -> State[Any]:
    """Returned by a flow, this state fails the run and raises the error in the caller.

    The day's alert has gone out already, so the state has a name that the automation for failed runs ignores.
    """
    return Failed(name="NoMap", message=str(error), data=error)


def run_name(prefix: str, parameter: str) -> Callable[[], str]:
    """Name a run by the date that its parameter, such as "yesterday", stands for."""

    def name() -> str:
        day = str(flow_run.parameters.get(parameter, "yesterday"))
        with suppress(ValueError):
            day = str(parse_day(day))
        return f"{prefix} {day}"

    return name
