"""What the flows share: setting up, trying a day, and ending."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, cast

from prefect import State
from prefect.runtime import deployment, flow_run
from prefect.states import Completed, Failed

from ionocore.archive import layout, records, writer
from ionocore.errors import ArchiveError, DayError
from ionocore.json_types import Metrics
from ionocore.storage import Folder
from ionocore.times import parse_day
from ionocore.validate.clues import grave_findings
from ionocore.validate.summary import one_line, verdict
from ionogim.flows.day import make_day, validate_day
from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.alert.step import alert, deployed_recipients
from ionogim.tasks.archive import restore
from ionogim.tasks.job import Job
from ionogim.tasks.report import write_index
from ionogim.tasks.runtime.errors import OutOfReachError, reason_of
from ionogim.tasks.runtime.logs import log, send_logs_to_prefect
from ionogim.tasks.runtime.runners import check_cluster, task_runner
from ionogim.tasks.runtime.settings import Settings
from ionogim.tasks.sharing import return_freed_memory
from ionogim.tasks.state.leases import day_lock
from ionogim.tasks.state.unfinished import record_failure


@dataclass(frozen=True)
class Outcome:
    day: date
    metrics: Metrics | None = None
    failure: str = ""  # why there are no metrics
    is_blocked: bool = False  # it failed because a source or the store was out of reach

    @classmethod
    def failed(cls, job: Job, day: date, error: Exception) -> "Outcome":
        """Also notes the reason, and alerts."""
        reason = record_failure(job.store, day, error, job.alerts.day_failed)
        return cls(day, failure=reason, is_blocked=isinstance(error, OutOfReachError | ArchiveError))


def start(settings: Settings, *, for_digest: bool = False, gathered: bool = False) -> Job:
    """Return the run's job. A deployment's run also alerts the recipients that were deployed with it."""
    send_logs_to_prefect()
    deployed = deployed_recipients()
    urls = [*settings.alert_urls, *(deployed.urls if deployment.id else ())]
    store = Folder(settings.store).url
    alerts = Alerts(
        urls, store, settings.alerts, delegated=deployed.automated, for_digest=for_digest, gathered=gathered
    )
    job = Job(settings, alerts)
    if job.dask_scheduler:
        check_cluster(job.dask_scheduler)
    return job


def refuse_foreign_store(job: Job, day: date | None = None) -> None:
    """Raise before anything, even a lock, is written to a folder that is not this job's archive.

    A store that is out of reach is let through, so that the run fails where it alerts. A day is then computed
    before it fails, because rapid products stay on their servers for a few days only, and the next run finds all
    the work in the cache.
    """
    try:
        Folder(job.store).names()
    except ArchiveError:
        return
    job.check_store(day)


def without_orbits(job: Job, day: date) -> Outcome | None:
    """The failure of a day that has no orbit file. A catch-up may meet dozens, and none needs a flow run."""
    try:
        with job.cache.holding(day):
            job.inputs.products(day, job.method.systems)
    except DayError as error:
        return Outcome.failed(job, day, error)
    return None


def attempt(job: Job, day: date, *, solve: bool = True) -> Outcome:
    """Make a day, or only validate it again, in a flow run of its own. A failure is returned, not raised."""
    one_day = (make_day if solve else validate_day).with_options(task_runner=task_runner(job.dask_scheduler))
    try:
        metrics = one_day(job, day)
    except Exception as error:
        outcome = Outcome.failed(job, day, error)
    else:
        is_sound = metrics["status"] != "alert" and not grave_findings(metrics)
        log.log(logging.INFO if is_sound else logging.WARNING, "%s", _in_a_line(metrics))
        outcome = Outcome(day, metrics)
    return_freed_memory()  # a day may fail after its solve, too
    return outcome


def revisit(job: Job, day: date) -> Outcome:
    """Look after a finished day: finish what a killed run left unwritten, and send alerts that are due."""
    try:
        with day_lock(job.store, day):
            writer.repair(job.store, day)
            metrics = cast(records.DayRecord, records.current(job.store, day)).checked_metrics
            alert.fn(job.alerts, metrics, job.report_url(day))
    except ArchiveError as error:
        return Outcome.failed(job, day, error)
    return Outcome(day, metrics)


def restore_day(job: Job, day: date, solution_id: str | None) -> Metrics:
    """Make an earlier solution current again. Validating it brings its files and alerts up to date."""
    layout.require_archive(Folder(job.store))
    with day_lock(job.store, day):
        restore(job, day, solution_id)
    outcome = attempt(job, day, solve=False)
    update_index(job)
    if outcome.metrics is None:
        raise DayError(f"the solution is current again, but its files were not written: {outcome.failure}")
    return outcome.metrics


def update_index(job: Job) -> None:
    """The index page is a convenience, so no run fails for it."""
    try:
        (write_index if flow_run.id else write_index.fn)(job)  # a task needs a run to send its log to
    except Exception as error:
        log.warning("The index page was not written: %s", reason_of(error))


def with_map(metrics: Metrics) -> State[Any]:
    """Returned by a flow, this state gives the caller the metrics, and Prefect's log the day's verdict."""
    return Completed(message=_in_a_line(metrics), data=metrics)


def _in_a_line(metrics: Metrics) -> str:
    grave = "".join(f" Grave: {item.subject}: {item.cause.rstrip('.')}." for item in grave_findings(metrics))
    return one_line(f"{metrics['day']}: {metrics['status']}.{grave} {verdict(metrics)}")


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
