"""Gathers what is stored for a day and what the sources offer, for ``plan.py`` to decide on."""

from dataclasses import replace
from datetime import date

from ionocore.archive import damage, layout, records
from ionocore.archive.records import DayRecord
from ionocore.errors import DayError
from ionocore.storage import Folder
from ionocore.times import today
from ionocore.validate.clues import findings_of
from ionogim.flows import plan
from ionogim.flows.plan import Offered, Plan, Request, Stored
from ionogim.tasks.archive import lacks_coverage
from ionogim.tasks.download.public.centres import DataCentres
from ionogim.tasks.download.survey import held_references, survey
from ionogim.tasks.job import Job
from ionogim.tasks.report import outputs_are_current
from ionogim.tasks.runtime.settings import is_satellite
from ionogim.tasks.sharing import kept_in_cache
from ionogim.tasks.solve import days_to_stack
from ionogim.tasks.state.leases import day_lock
from ionogim.tasks.state.made_from import Held, MadeFrom, read_note, write_note


def request_of(job: Job, *, backfill: bool = False, force: bool = False) -> Request:
    public = isinstance(job.inputs.supplier, DataCentres)
    return Request(backfill, force, public, job.method.systems, job.inputs.settings.settled_days)


def plan_for(job: Job, request: Request, day: date, *, dry_run: bool = False) -> Plan:
    """Gather the facts, and decide. A settled day that the sources have nothing more for is noted as finished."""
    stored = stored_facts(job, day)
    if stored.note is None or plan.question(request, stored) == "nothing":
        return plan.decide(request, stored, Offered())
    with kept_in_cache(job, day):
        offered = _offered(job, request, stored, stored.note)
        if plan.reason_to_solve(stored, offered) and not dry_run:
            fetched = {other: survey(job.inputs, job.needs(other), fetch=True) for other in offered.days}
            offered = replace(offered, days=fetched, is_fetched=True, is_answered=False)
    decided = plan.decide(request, stored, offered)
    is_confirmed = offered.is_answered and decided.action in ("skip", "complete") and not dry_run
    if is_confirmed and plan.is_settled(request, day, today()) and not plan.is_finished(request, stored):
        with day_lock(job.store, day):
            if read_note(job.store, day) == stored.note:
                write_note(job.store, day, stored.note.model_copy(update={"answered_on": today()}))
    return decided


def stored_facts(job: Job, day: date, *, every_file: bool = True) -> Stored:
    store = Folder(job.store)
    try:
        record = damage.checked_current(store, day, every_file=every_file)
    except layout.DamagedError as error:
        return Stored(day, damage=str(error).partition(";")[0])
    if record is None:
        return Stored(day)
    note = _note(job, record)
    return Stored(
        day,
        note,
        is_final=record.product_class == "final",
        is_cut_short=note.solution_id != record.solution_id,
        has_other_settings=_has_other_settings(job, record),
        newly_excluded=tuple(_newly_excluded(job, record)),
        lacks_layers=lacks_layers(job, record),
        lacks_coverage=lacks_coverage(record.checked_metrics),
        has_outputs=outputs_are_current(job, record),
    )


def lacks_layers(job: Job, record: DayRecord) -> bool:
    """Whether refining failed. The findings of release 1.1.0 have no kind, and this one's subject stands in."""
    if record.layers or not job.layers:
        return False
    return any(
        finding.kind == "layers" or (finding.kind, finding.subject) == ("unclassified", "layers")
        for finding in findings_of(record.checked_metrics)
    )


def _offered(job: Job, request: Request, stored: Stored, note: MadeFrom) -> Offered:
    day, files = stored.day, job.inputs.references(stored.day)
    offered = Offered(references=held_references(files))
    if plan.question(request, stored) == "references":
        return offered
    if note.made_on is None:
        return replace(offered, unused_products=_unused_products(job, day))
    # A rapid solution will be replaced anyway, so only a final one is solved again for its neighbours.
    days = (day, *(days_to_stack(job, day, "final") if stored.is_final else ()))
    # The public data centres do not change the files of a settled day, so only those that it lacked are asked for.
    known = note.days if request.public and plan.is_settled(request, day, note.made_on) else {}
    holdings = {other: survey(job.inputs, job.needs(other), known=known.get(other)) for other in days}
    is_answered = not files.out_of_reach and not any(held.out_of_reach for held in holdings.values())
    return replace(offered, days=holdings, is_answered=is_answered)


def _unused_products(job: Job, day: date) -> tuple[str, ...]:
    """Without a note, the solution's list of inputs still shows which final products it did not have."""
    record = records.current(job.store, day)
    try:
        products = job.inputs.products(day, job.method.systems)
    except DayError:
        return ()
    if record is None:
        return ()
    used = {file.name for file in record.provenance.inputs}
    origins = (file.origin for file in (*products.orbits, *products.code_biases))
    classes = ("final", "monthly", "rapid") if record.product_class == "rapid" else ("final", "monthly")
    return tuple(one.name for one in origins if one.product_class in classes and one.name not in used)


def _note(job: Job, record: DayRecord) -> MadeFrom:
    """A solution without a note still names the maps that it was validated against."""
    if note := read_note(job.store, record.day):
        return note
    vtec = record.checked_metrics["vtec"]
    references = {
        centre: Held.of(found["reference"], found["product_class"])
        for centre, found in (("code", vtec["code"]), ("igs", vtec["igs"]))
        if found
    }
    return MadeFrom(solution_id=record.solution_id, references=references)


def _has_other_settings(job: Job, record: DayRecord) -> bool:
    """A change of the exclusions counts only for the days that have that station or satellite."""
    wanted = job.settings(record.day)
    if any(record.settings.get(key, value) != value for key, value in wanted.items() if key != "exclude"):
        return True
    left_out = record.checked_metrics["stations"]["rejected"]
    readmitted = set(record.settings.get("exclude", ())) - set(wanted["exclude"])
    return bool(_newly_excluded(job, record)) or any(
        is_satellite(name) or name in left_out for name in readmitted
    )


def _newly_excluded(job: Job, record: DayRecord) -> list[str]:
    names = sorted(set(job.excluded(record.day)) - set(record.settings.get("exclude", ())))
    if not names or not record.metrics:
        return names
    metrics = record.checked_metrics
    used = {*metrics["stations"]["used"], *metrics["biases"]["satellites_ns"]}
    return [name for name in names if name in used]
