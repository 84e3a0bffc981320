"""The daily path over a range of days."""

from datetime import date

from prefect import flow

from ionocore.archive import records, writer
from ionocore.storage import Folder
from ionocore.times import days_between, parse_day
from ionogim.flows import runs
from ionogim.flows.batch import Row, concluded, for_each_day
from ionogim.flows.runs import attempt, revisit, update_index
from ionogim.tasks.report import outputs_are_current
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.runtime.settings import load_settings


def _action(job: Job, record: records.DayRecord | None, force: bool) -> tuple[str, str]:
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


def plan(job: Job, first: date, last: date, force: bool) -> dict[date, tuple[str, str]]:
    """Each day's action and reason. No record is kept, as years of metrics would fill the memory."""
    writer.check_store(job.store)
    days = days_between(first, last)
    actions = Folder(job.store).each(lambda d: _action(job, records.current(job.store, d), force), days)
    return dict(zip(days, actions, strict=True))


def run_backfill(job: Job, first: date, last: date, force: bool) -> list[Row]:
    actions = {day: action for day, (action, _) in plan(job, first, last, force).items()}
    finished = [day for day, action in actions.items() if action == "skip"]
    due = [day for day, action in actions.items() if action != "skip"]
    log.info("%d days to do, %d finished already", len(due), len(finished))

    def work(day: date) -> Row:
        return Row.of(actions[day], attempt(job, day, solve=actions[day] != "complete"))

    rows = Folder(job.store).each(lambda day: Row.of("skip", revisit(job, day)), finished)
    rows += for_each_day(due, work, job.days_in_flight)
    update_index(job)
    job.alerts.digest(first, last, Folder(job.out).url_of("index.html"))
    return sorted(rows, key=lambda row: row.day)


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
) -> list[Row]:
    """Make every unfinished day from start to end, both included. Parameters must hold no secret."""
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    job = runs.start(load_settings(config, **flags, systems=systems, exclude=exclude), for_digest=True)
    return concluded(run_backfill(job, parse_day(start), parse_day(end), force))
