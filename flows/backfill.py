"""The daily path over a range of days."""

from datetime import date
from typing import Any

from prefect import flow
from prefect.states import Completed, Failed, State

from flows.batch import Row, for_each_day, table
from flows.daily import Outcome, Run, attempt, update_index
from flows.settings import load_settings
from ionocore.archive import records, writer
from ionocore.storage import Folder
from ionocore.times import days_between, parse_day
from tasks.job import Job
from tasks.publish import outputs_are_current


def planned_action(job: Job, record: records.DayRecord | None, force: bool) -> tuple[str, str]:
    """What a backfill does with a day (make, replace, complete or skip), and why."""
    if record is None:
        return "make", "not in the archive"
    if force:
        return "replace", "forced"
    if record.product_class != "final":
        return "replace", "a rapid solution"
    if record.settings != job.settings:
        return "replace", "made with other settings"
    if not outputs_are_current(job, record):
        return "complete", "archived, but its files are missing from the output folder"
    return "skip", "finished"


def run_backfill(run: Run, first: date, last: date, force: bool) -> list[Row]:
    job = run.job
    writer.check_store(job.store)
    actions = {r.day: planned_action(job, r, force)[0] for r in records.history(job.store, first, last)}

    def work(day: date) -> Row:
        action = actions.get(day, "make")
        return Row.of(action, attempt(run, day, solve=action != "complete"))

    def skipped(day: date) -> Row:
        """A killed run may have left the cube or the digest behind the record."""
        writer.repair(job.store, day)
        record = records.current(job.store, day)
        metrics = record.metrics if record else {}
        run.alerts.day_done(metrics, run.report_location(day))
        return Row.of("skip", Outcome(day, metrics))

    days = days_between(first, last)
    rows = [skipped(day) for day in days if actions.get(day) == "skip"]
    rows += for_each_day(
        [day for day in days if actions.get(day) != "skip"], work, run.settings.days_in_flight
    )
    update_index(run)
    run.alerts.digest(first, last, Folder(job.out).url_of("index.html"))
    return sorted(rows, key=lambda row: row.day)


def closing_state(rows: list[Row]) -> State[Any]:
    """Failed if any day has no map. Either way the message is the table."""
    return (Failed if any(row.status == "failed" for row in rows) else Completed)(message=table(rows))


@flow(name="ionogim-backfill", flow_run_name="backfill {start} to {end}", persist_result=False)
def backfill(
    start: str,
    end: str,
    force: bool = False,
    config: str | None = None,
    source: list[str] | None = None,
    store: str | None = None,
    out: str | None = None,
    cache: str | None = None,
    preset: str | None = None,
    systems: str | None = None,
    exclude: str | None = None,
) -> State[Any]:
    """Make every unfinished day from start to end, both included. Parameters must hold no secret."""
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    run = Run(load_settings(config, **flags, systems=systems, exclude=exclude), digest=True)
    return closing_state(run_backfill(run, parse_day(start), parse_day(end), force))
