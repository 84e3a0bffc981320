"""Looks over the recent days and does whatever has become possible since."""

from datetime import date, timedelta

from prefect import flow

from ionocore.archive import records, writer
from ionocore.errors import IonogimError
from ionocore.times import days_between, parse_day
from ionogim.flows import runs
from ionogim.flows.batch import Row, concluded, for_each_day
from ionogim.flows.runs import attempt, revisit, run_name, update_index
from ionogim.tasks.report import outputs_are_current
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.runtime.settings import load_settings


def due_action(job: Job, record: records.DayRecord | None) -> str:
    """make, replace (rapid by final), validate or skip."""
    if record is None:
        return "make"
    with job.inputs.holding(record.day):
        if record.product_class == "rapid" and _has_final_orbit(job, record.day):
            return "replace"
        return (
            "validate" if not outputs_are_current(job, record) or _has_new_reference(job, record) else "skip"
        )


@flow(name="ionogim-catch-up", flow_run_name=run_name("catch-up to", "end"), persist_result=False)
def catch_up(days: int | None = None, end: str = "yesterday", config: str | None = None) -> list[Row]:
    """Make missing days, validate against references that have appeared, and replace rapid by final."""
    settings = load_settings(config, catch_up_days=days)
    job, last = runs.start(settings), parse_day(end)
    writer.check_store(job.store)

    def work(day: date) -> Row:
        action = due_action(job, records.current(job.store, day))
        outcome = revisit(job, day) if action == "skip" else attempt(job, day, solve=action != "validate")
        return Row.of(action, outcome)

    recent = days_between(last - timedelta(days=settings.catch_up_days - 1), last)
    rows = for_each_day(recent, work, job.days_in_flight)
    update_index(job)
    return concluded(rows)


def _has_final_orbit(job: Job, day: date) -> bool:
    try:
        return job.inputs.products(day, job.method.systems).orbit_class == "final"
    except IonogimError as error:
        log.warning("%s stays rapid: %s", day, error)
        return False


def _has_new_reference(job: Job, record: records.DayRecord) -> bool:
    vtec = record.metrics["vtec"]
    if all((vtec[centre] or {}).get("product_class") == "final" for centre in ("code", "igs")):
        return False
    files = job.inputs.references(record.day)
    if vtec["code"] and not files.code_map:  # out of reach just now; a validation is never given up
        return False
    return any(
        file
        and (
            not vtec[centre]
            or (vtec[centre]["product_class"], file.origin.product_class) == ("rapid", "final")
        )
        for centre, file in (("code", files.code_map), ("igs", files.igs_map))
    )
