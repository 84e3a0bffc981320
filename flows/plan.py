"""What a catch-up or a backfill does with a day.

There is one rule. A day notes what it was made from, and it is solved or validated again when something
better has come, and only then.
"""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from ionocore.archive import records
from ionocore.archive.records import DayRecord
from ionocore.errors import DayError
from ionogim.tasks.download.choice import EXCLUDED
from ionogim.tasks.download.holdings import (
    FINAL_GRADE,
    Held,
    Holdings,
    better_files,
    held_references,
    lost_files,
    survey,
)
from ionogim.tasks.download.public import PublicArchives
from ionogim.tasks.report import outputs_are_current
from ionogim.tasks.runtime.exclusions import is_satellite
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.runtime.made_from import MadeFrom, read_note
from ionogim.tasks.runtime.sharing import kept_in_cache
from ionogim.tasks.solve import days_to_stack

Action = Literal["make", "replace", "validate", "complete", "skip"]


@dataclass(frozen=True)
class Plan:
    action: Action
    reason: str


def for_catch_up(job: Job, day: date) -> Plan:
    """A catch-up asks the sources about every day. It leaves alone what was made with other settings."""
    record = records.current(job.store, day)
    if record is None:
        return Plan("make", "not in the archive")
    if names := _newly_excluded(job, record):
        return Plan("replace", f"it used {', '.join(names)}, now excluded")
    return _by_the_sources(job, record, _note(job, record))


def for_backfill(job: Job, day: date, force: bool, *, dry_run: bool = False) -> Plan:
    """A backfill may cover years, so it asks the public archives only about days that lacked something.

    For the same reason it never solves a final day of release 1.0.0 again unless it is forced to.
    """
    record = records.current(job.store, day)
    if record is None:
        return Plan("make", "not in the archive")
    if force:
        return Plan("replace", "forced")
    if _has_other_settings(job, record):
        return Plan("replace", "made with other settings")
    note = _note(job, record)
    if note.made_on is None and record.product_class == "final":
        return _by_the_references(job, record, note) if _lacks_code(note) else _by_the_outputs(job, record)
    if isinstance(job.inputs.supplier, PublicArchives) and _lacked_nothing(job, record, note):
        return _by_the_outputs(job, record)
    return _by_the_sources(job, record, note, dry_run)


def _by_the_sources(job: Job, record: DayRecord, note: MadeFrom, dry_run: bool = False) -> Plan:
    if note.solution_id != record.solution_id:
        return Plan("replace", "its last run was cut short")
    with kept_in_cache(job, record.day):
        gains = _gains(job, record, note) if note.made_on else _gains_without_note(job, record)
        if gains and (dry_run or not _must_wait(job, record, note)):
            return Plan("replace", f"new: {', '.join(gains)}")
        return _by_the_references(job, record, note)


def _by_the_references(job: Job, record: DayRecord, note: MadeFrom) -> Plan:
    with job.inputs.holding(record.day):
        now = held_references(job.inputs.references(record.day))
    gains = better_files(now, note.references)
    # The comparison with CODE decides the alert, so it is never given up while CODE's map is out of reach.
    if gains and not lost_files(now, {key: held for key, held in note.references.items() if key == "code"}):
        return Plan("validate", f"new: {', '.join(gains)}")
    return _by_the_outputs(job, record)


def _by_the_outputs(job: Job, record: DayRecord) -> Plan:
    if outputs_are_current(job, record):
        return Plan("skip", "finished")
    return Plan("complete", "archived, but its files are missing from the output folder")


def _gains(job: Job, record: DayRecord, note: MadeFrom) -> list[str]:
    """A rapid solution will be replaced anyway, so only a final one is solved again for its neighbours."""
    neighbours = days_to_stack(job, record.day, "final") if record.product_class == "final" else []
    gains = []
    for day in (record.day, *neighbours):
        found = survey(job, day).gains_since(note.days.get(day, Holdings()))
        gains += found if day == record.day else [f"files of {day}"] * bool(found)
    return gains


def _gains_without_note(job: Job, record: DayRecord) -> list[str]:
    """Without a note, the solution's list of inputs still shows which final products it did not have."""
    try:
        products = job.inputs.products(record.day, job.method.systems)
    except DayError:
        return []
    used = {file.name for file in record.provenance.inputs}
    origins = (file.origin for file in (*products.orbits, *products.code_biases))
    classes = ("final", "monthly", "rapid") if record.product_class == "rapid" else ("final", "monthly")
    return [origin.name for origin in origins if origin.product_class in classes and origin.name not in used]


def _must_wait(job: Job, record: DayRecord, note: MadeFrom) -> bool:
    """Whether a new solution would lose what the present one has, as it would while a host is down."""
    days = note.days.keys() if record.product_class == "final" else note.days.keys() & {record.day}
    losses = [
        loss for day in sorted(days) for loss in survey(job, day, fetch=True).losses_since(note.days[day])
    ]
    if losses:
        log.warning("%s is not solved again until these are back: %s", record.day, ", ".join(losses))
    return bool(losses)


def _note(job: Job, record: DayRecord) -> MadeFrom:
    """A solution without a note still names the maps that it was validated against."""
    if note := read_note(job.store, record.day):
        return note
    compared = {centre: record.metrics.get("vtec", {}).get(centre) for centre in ("code", "igs")}
    references = {
        centre: Held.of(found["reference"], found["product_class"])
        for centre, found in compared.items()
        if found
    }
    return MadeFrom(solution_id=record.solution_id, references=references)


def _lacks_code(note: MadeFrom) -> bool:
    return "code" not in note.references or note.references["code"].grade < FINAL_GRADE


def _lacked_nothing(job: Job, record: DayRecord, note: MadeFrom) -> bool:
    """Whether the day had all that it could use, at a time when the archives had stopped adding to it."""
    return (
        note.solution_id == record.solution_id
        and note.made_on is not None
        and (note.made_on - record.day).days > job.inputs.settings.settled_days
        and all(holdings.is_whole(job.method.systems) for holdings in note.days.values())
        and [held.grade for held in note.references.values()] == [FINAL_GRADE] * 3
    )


def _has_other_settings(job: Job, record: DayRecord) -> bool:
    """A change of the exclusions counts only for the days that have that station or satellite."""
    wanted = job.settings(record.day)
    if any(record.settings.get(key, value) != value for key, value in wanted.items() if key != "exclude"):
        return True
    left_out = record.metrics.get("stations", {}).get("rejected", {})
    readmitted = set(record.settings.get("exclude", ())) - set(wanted["exclude"])
    return bool(_newly_excluded(job, record)) or any(
        is_satellite(name) or left_out.get(name) == EXCLUDED for name in readmitted
    )


def _newly_excluded(job: Job, record: DayRecord) -> list[str]:
    names = sorted(set(job.excluded(record.day)) - set(record.settings.get("exclude", ())))
    if not names or not record.metrics:
        return names
    used = {*record.metrics["stations"]["used"], *record.metrics["biases"]["satellites_ns"]}
    return [name for name in names if name in used]
