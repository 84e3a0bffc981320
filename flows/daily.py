"""One day, from files to alerts. Daily runs, catch-ups and backfills all go through ``make_day``."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

from prefect import flow
from prefect.runtime import flow_run

from flows.reductions import Reductions, stacked_days
from flows.settings import Settings, load_settings
from flows.setup import make_alerts, make_job, make_task_runner
from ionocore.archive.writer import check_store
from ionocore.errors import ArchiveError, DayError, IonogimError
from ionocore.storage import Folder
from ionocore.times import parse_day
from tasks.job import log
from tasks.lock import day_lock
from tasks.publish import Metrics, day_folder, note_failure, publish, republish, write_index


class Run:
    """What the days of one run share."""

    def __init__(self, settings: Settings, *, digest: bool = False) -> None:
        self.settings = settings
        self.job = make_job(settings)
        self.alerts = make_alerts(settings, for_digest=digest)
        self.reductions = Reductions(self.job, remembered=2 * settings.days_in_flight + 8)

    def report_location(self, day: date) -> str:
        return day_folder(self.job, day).url_of("report.html")


@dataclass(frozen=True)
class Outcome:
    day: date
    metrics: Metrics | None = None
    failure: str = ""


def make_day(run: Run, day: date) -> Metrics:
    job = run.job
    with ExitStack() as held:
        held.enter_context(job.inputs.holding(day))
        _check_store(run, day)
        held.enter_context(day_lock(job.store, day))
        own = run.reductions.of(day)  # files -> observations -> arcs -> normal equations
        for other in stacked_days(own) if job.stack else ():
            held.enter_context(job.inputs.holding(other))
        neighbours = run.reductions.neighbours(own)
        return publish.submit(job, own, neighbours).result()  # solution -> validation -> archive -> report


def validate_day(run: Run, day: date) -> Metrics:
    """Compare the archived solution with the references that exist now, without solving again."""
    with run.job.inputs.holding(day), day_lock(run.job.store, day):
        return republish.submit(run.job, day).result()


def attempt(run: Run, day: date, *, solve: bool = True) -> Outcome:
    """Make or revalidate a day as a flow run of its own, and alert. A failure is returned, not raised."""

    @flow(name="ionogim-day", flow_run_name=f"{'make' if solve else 'validate'} {day}", persist_result=False)
    def one_day() -> Metrics:
        return (make_day if solve else validate_day)(run, day)

    try:
        metrics = one_day.with_options(task_runner=make_task_runner(run.settings))()
    except Exception as error:
        return _failed(run, day, error)
    run.alerts.day_done(metrics, run.report_location(day))
    return Outcome(day, metrics)


def _daily_run_name() -> str:
    day = str(flow_run.parameters.get("day", "yesterday"))
    with suppress(ValueError):
        day = str(parse_day(day))
    return f"daily {day}"


@flow(name="ionogim-daily", flow_run_name=_daily_run_name, persist_result=False)
def daily(
    day: str = "yesterday",
    config: str | None = None,
    source: list[str] | None = None,
    store: str | None = None,
    out: str | None = None,
    cache: str | None = None,
    preset: str | None = None,
    systems: str | None = None,
    exclude: str | None = None,
) -> dict[str, Any]:
    """Make one day and return its metrics. Parameters overrule the configuration and must hold no secret."""
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    run = Run(load_settings(config, **flags, systems=systems, exclude=exclude))
    outcome = attempt(run, parse_day(str(day)))
    update_index(run)
    if outcome.metrics is None:
        raise DayError(outcome.failure)
    return outcome.metrics


def update_index(run: Run) -> None:
    """The index is a convenience: no day fails for it."""
    try:
        write_index(run.job)
    except ArchiveError as error:
        log.debug("The index was not written: %s", error)


def _check_store(run: Run, day: date) -> None:
    """A store that is not ours ends the run at once. If it is only out of reach, the day is computed first:
    rapid products stay on their servers for a few days only, and the rerun finds all in the cache."""
    try:
        Folder(run.job.store).names()
    except ArchiveError:
        with suppress(IonogimError):
            run.reductions.of(day)
        raise
    check_store(run.job.store, day)


def _failed(run: Run, day: date, error: Exception) -> Outcome:
    expected = isinstance(error, IonogimError)
    reason = str(error) if expected else f"unexpected {type(error).__name__}: {error}"
    if not expected:
        log.error("%s failed unexpectedly", day, exc_info=error)
    with suppress(ArchiveError):
        check_store(run.job.store)
        note_failure(run.job, day, reason)
    run.alerts.day_failed(day, reason)
    return Outcome(day, failure=reason)
