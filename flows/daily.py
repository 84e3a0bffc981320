"""One day, from files to alerts. Daily runs, catch-ups and backfills all go through ``make_day``."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date
from typing import Any, cast

from prefect import State, flow
from prefect.runtime import flow_run
from prefect.states import Failed

from ionocore.archive import records, writer
from ionocore.errors import ArchiveError, DayError, IonogimError
from ionocore.storage import Folder
from ionocore.times import parse_day
from ionogim.flows.reductions import Reductions, stacked_days
from ionogim.tasks.publish import Metrics, day_folder, note_failure, publish, republish, write_index
from ionogim.tasks.runtime.job import log
from ionogim.tasks.runtime.lock import day_lock
from ionogim.tasks.runtime.logs import send_logs_to_prefect
from ionogim.tasks.runtime.settings import Settings, load_settings
from ionogim.tasks.runtime.setup import check_dask, make_alerts, make_job, make_task_runner


class Run:
    """What the days of one run share."""

    def __init__(self, settings: Settings, *, digest: bool = False) -> None:
        send_logs_to_prefect()
        if settings.dask_scheduler:
            check_dask(settings.dask_scheduler)
        self.settings = settings
        self.job = make_job(settings)
        self.alerts = make_alerts(settings, for_digest=digest)
        self.reductions = Reductions(
            self.job, remembered=2 * settings.days_in_flight + 8, one_machine=not settings.dask_scheduler
        )

    def announce(self, day: date, metrics: Metrics) -> None:
        self.alerts.day_done(metrics, day_folder(self.job, day).url_of("report.html"))


@dataclass(frozen=True)
class Outcome:
    day: date
    metrics: Metrics | None = None
    failure: str = ""


# Prefect stores a flow's parameters and sends them to Dask's workers; a Run holds secrets and locks.
_CURRENT: ContextVar[tuple[Run, ExitStack]] = ContextVar("the run, and what it holds for the day")


@flow(name="ionogim-day", flow_run_name="make {day}", persist_result=False)
def make_day(day: date) -> Metrics:
    """Files -> observations -> arcs -> normal equations -> solution -> validation -> archive -> report."""
    run, held = _CURRENT.get()
    held.enter_context(run.job.inputs.holding(day))
    _take_day(run, day, held)
    own = run.reductions.of(day)
    for other in stacked_days(own) if run.job.stack else ():
        held.enter_context(run.job.inputs.holding(other))
    return publish.submit(run.job, own, run.reductions.neighbours(own)).result()


@flow(name="ionogim-validate", flow_run_name="validate {day}", persist_result=False)
def validate_day(day: date) -> Metrics:
    """Compare the archived solution with the references that exist now, without solving again."""
    run, held = _CURRENT.get()
    held.enter_context(run.job.inputs.holding(day))
    held.enter_context(day_lock(run.job.store, day))
    return republish.submit(run.job, day).result()


def attempt(run: Run, day: date, *, solve: bool = True) -> Outcome:
    """Make or revalidate a day as a flow run of its own, and alert before the day's lock is let go.

    A failure is returned, not raised.
    """
    one_day = (make_day if solve else validate_day).with_options(task_runner=make_task_runner(run.settings))
    with ExitStack() as held:
        held.callback(_CURRENT.reset, _CURRENT.set((run, held)))
        try:
            metrics = one_day(day)
        except Exception as error:
            return _failed(run, day, error)
        run.announce(day, metrics)
    return Outcome(day, metrics)


def revisit(run: Run, day: date) -> Outcome:
    """For a finished day: a killed run may have left the cube or the alerts behind, and alerts come due."""
    try:
        with day_lock(run.job.store, day):
            writer.repair(run.job.store, day)
            metrics = cast(records.DayRecord, records.current(run.job.store, day)).metrics
            run.announce(day, metrics)
    except ArchiveError as error:
        return _failed(run, day, error)
    return Outcome(day, metrics)


def no_map(error: DayError) -> State[Any]:
    """Returned by a flow, it fails the run and raises the error in the caller.

    The day's alert has gone out already, so the state has a name that the automation for failed runs ignores.
    """
    return Failed(name="NoMap", message=str(error), data=error)


def run_name(prefix: str, parameter: str) -> Callable[[], str]:
    """Names a run by the date that its parameter, such as "yesterday", stands for."""

    def name() -> str:
        day = str(flow_run.parameters.get(parameter, "yesterday"))
        with suppress(ValueError):
            day = str(parse_day(day))
        return f"{prefix} {day}"

    return name


@flow(name="ionogim-daily", flow_run_name=run_name("daily", "day"), persist_result=False)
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
) -> Metrics:
    """Make one day and return its metrics. Parameters overrule the configuration and must hold no secret."""
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    run = Run(load_settings(config, **flags, systems=systems, exclude=exclude))
    _refuse_foreign(run.job.store)
    outcome = attempt(run, parse_day(day))
    update_index(run)
    return outcome.metrics or cast(Metrics, no_map(DayError(outcome.failure)))


def update_index(run: Run) -> None:
    """The index is a convenience: no day fails for it."""
    try:
        write_index(run.job)
    except ArchiveError as error:
        log.debug("The index was not written: %s", error)


def _take_day(run: Run, day: date, held: ExitStack) -> None:
    """Lock it. If the store is out of reach or full, the day is computed before it fails: rapid products
    stay on their servers for a few days only, and the rerun finds all in the cache."""
    try:
        held.enter_context(day_lock(run.job.store, day))
    except ArchiveError:
        with suppress(IonogimError):
            run.reductions.of(day)
        raise
    writer.check_store(run.job.store, day)


def _refuse_foreign(store: str) -> None:
    """Not even a lock or an alert's record is written to a folder that is not our archive."""
    try:
        Folder(store).names()
    except ArchiveError:
        return  # the day will meet this itself
    writer.check_store(store)


def _failed(run: Run, day: date, error: Exception) -> Outcome:
    expected = isinstance(error, IonogimError)
    reason = str(error) if expected else f"unexpected {type(error).__name__}: {error}"
    if not expected:
        log.error("%s failed unexpectedly", day, exc_info=error)
    with suppress(ArchiveError):
        writer.check_store(run.job.store)
        note_failure(run.job, day, reason)
    run.alerts.day_failed(day, reason)
    return Outcome(day, failure=reason)
