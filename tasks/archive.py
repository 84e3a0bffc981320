"""The archive step: store a validated solution, and make it the day's current one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import cast

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.archive import layout, records, writer
from ionocore.archive.group import load_solution
from ionocore.errors import NoMapError
from ionocore.findings import Finding
from ionocore.json_types import Metrics, stored_findings
from ionocore.products import Solution
from ionocore.times import today
from ionocore.validate.clues import findings_of
from ionocore.version import __version__
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.solve import ReducedDay
from ionogim.tasks.state.made_from import Displaced, MadeFrom, read_note, write_note
from ionogim.tasks.state.results import Absent, Cached
from ionogim.tasks.validate import Validated, validate

_MUCH_FEWER = 2 / 3  # a solution with less than this share of another's stations is much poorer


@task(name="archive", task_run_name="archive {new.day}", cache_policy=NO_CACHE)
def archive(job: Job, new: Validated, days_read: Sequence[ReducedDay | Absent]) -> Validated:
    """Return the day's current solution.

    That is not the new one if it is rapid and a final one exists, or if it is already stored with the
    layers that it now lacks.
    """
    day, solution = new.day, new.solution.load(job.cache)
    provenance = solution.provenance
    writer.check_store(job.store, day, simulated=provenance.simulated)
    writer.check_extent(job.store, solution.extent)
    if provenance.product_class == "final" or not writer.has_sound_final(job.store, day):
        # The note comes first. If the run dies before it publishes, the next one sees that the two differ.
        write_note(job.store, day, _new_note(job, new, days_read))
    if writer.publish(job.store, solution, new.metrics).current:
        record = cast(records.DayRecord, records.current(job.store, day))
        if solution.refinement or not record.layers:
            return _record_validation(job, new)
    log.info("%s: archived, but a better solution stays the current one", day)
    return update_archive.fn(job, validate.fn(job, retrieve.fn(job, day)))


def restore(job: Job, day: date, solution_id: str | None) -> None:
    """Make a stored solution current again; by default the one that was displaced. Call it under the day's lock."""
    note = read_note(job.store, day)
    displaced = note.displaced if note else None
    solution_id = solution_id or (displaced.solution_id if displaced else None)
    if solution_id is None:
        raise NoMapError(f"no better solution of {day} was displaced in {job.store}; name the one to restore")
    writer.make_current(job.store, day, solution_id)
    # Naming the current solution accepts it, which ends its warning.
    accepted = note.model_copy(update={"displaced": None, "warnings": ()}) if note else None
    notes = (accepted, displaced.note if displaced else None)
    own = next((one for one in notes if one and one.solution_id == solution_id), None)
    write_note(job.store, day, own or MadeFrom(solution_id=solution_id))


@task(name="retrieve", task_run_name="retrieve {day}", cache_policy=NO_CACHE)
def retrieve(job: Job, day: date) -> Cached[Solution]:
    """Take the day's current solution out of the archive, to validate it again."""
    solution = load_solution(job.store, day)
    cached = Cached[Solution](day, f"archived-{solution.provenance.solution_id}")
    cached.save(job.cache, solution)
    return cached


@task(name="archive", task_run_name="archive {validated.day}", cache_policy=NO_CACHE)
def update_archive(job: Job, validated: Validated) -> Validated:
    """Store new metrics for an archived solution, and finish whatever a killed run left unwritten."""
    writer.repair(job.store, validated.day)
    return _record_validation(job, validated)


def _record_validation(job: Job, validated: Validated) -> Validated:
    """Store the metrics, with the warnings that the day's note adds to them."""
    day, solution_id = validated.day, validated.metrics["solution_id"]
    note = read_note(job.store, day) or MadeFrom(solution_id=solution_id)
    added = stored_findings(note.warnings if note.solution_id == solution_id else ())
    metrics = validated.metrics | {"warnings": [*added, *validated.metrics["warnings"]]}
    writer.record_metrics(job.store, day, solution_id, metrics)
    answered_on = None if validated.out_of_reach else note.answered_on
    changes = {"references": validated.reference_files, "answered_on": answered_on}
    write_note(job.store, day, note.model_copy(update=changes))
    return replace(validated, metrics=metrics)


def _new_note(job: Job, new: Validated, days_read: Sequence[ReducedDay | Absent]) -> MadeFrom:
    holdings = {read.day: read.holdings for read in days_read}
    is_answered = not any(held.out_of_reach for held in holdings.values()) and not any(
        isinstance(read, Absent) and read.is_fault for read in days_read
    )
    earlier = _one_to_match(job, new.day)
    warnings = _displacement(new.metrics, earlier) if earlier else ()
    return MadeFrom(
        solution_id=new.metrics["solution_id"],
        made_on=today(),
        days=holdings,
        answered_on=today() if is_answered else None,
        displaced=earlier if warnings else None,
        warnings=warnings,
    )


def _one_to_match(job: Job, day: date) -> Displaced | None:
    """The current solution; or the better one that it displaced, so that a second poor run hides nothing."""
    note = read_note(job.store, day)
    if note and note.displaced:
        return note.displaced
    with suppress(layout.DamagedError):
        if record := records.current(job.store, day):
            metrics = record.checked_metrics
            return Displaced(
                solution_id=record.solution_id,
                stations=len(metrics["stations"]["used"]),
                had_all_hours=record.software_version == __version__ and not lacks_coverage(metrics),
                note=note,
            )
    return None


def lacks_coverage(metrics: Metrics) -> bool:
    return any((finding.kind, finding.severity) == ("coverage", "grave") for finding in findings_of(metrics))


def _displacement(metrics: Metrics, earlier: Displaced) -> tuple[Finding, ...]:
    """The warning for a solution that is much poorer than the earlier one."""
    stations = len(metrics["stations"]["used"])
    if stations < _MUCH_FEWER * earlier.stations:
        better = f"had {earlier.stations} stations, where this one has {stations}"
    elif earlier.had_all_hours and lacks_coverage(metrics) and metrics["solution_id"] != earlier.solution_id:
        better = "had no grave gap in coverage"
    else:
        return ()
    command = f"ionogim restore {metrics['day']} {earlier.solution_id}"
    cause = f"this run displaced that solution, which {better}; '{command}' makes it current again"
    return (Finding(earlier.solution_id, cause, "displaced", "grave"),)
