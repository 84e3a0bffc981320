"""The archive step: store a validated solution, and make it the day's current one."""

from collections.abc import Sequence
from datetime import date

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.archive import records, writer
from ionocore.archive.load import load_solution
from ionocore.products import Solution
from ionocore.storage import Folder
from ionocore.times import today
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.runtime.made_from import MadeFrom, read_note, write_note
from ionogim.tasks.runtime.results import Absent, Cached
from ionogim.tasks.solve import ReducedDay
from ionogim.tasks.validate import Validated, validate


@task(name="archive", task_run_name="archive {new.day}", cache_policy=NO_CACHE)
def archive(job: Job, new: Validated, days_read: Sequence[ReducedDay | Absent]) -> Validated:
    """Return the day's current solution. That is not the new one if it is rapid and a final one exists."""
    day, solution = new.day, new.solution.load(job)
    provenance = solution.provenance
    writer.check_store(job.store, day, simulated=provenance.simulated)
    is_outranked = provenance.product_class == "rapid" and _has_final(job, day)
    if not is_outranked:
        # The note comes first. If the run dies before it publishes, the next one sees that the two differ.
        holdings = {read.day: read.holdings for read in days_read}
        write_note(
            job.store, day, MadeFrom(solution_id=provenance.solution_id, made_on=today(), days=holdings)
        )
    if writer.publish(job.store, solution, new.metrics).current:
        _record_validation(job, new)
        return new
    log.info("%s: archived, but a better solution stays the current one", day)
    return update_archive.fn(job, validate.fn(job, retrieve.fn(job, day)))


@task(name="retrieve", task_run_name="retrieve {day}", cache_policy=NO_CACHE)
def retrieve(job: Job, day: date) -> Cached[Solution]:
    """Take the day's current solution out of the archive, to validate it again."""
    solution = load_solution(job.store, day)
    cached = Cached[Solution](day, f"archived-{solution.provenance.solution_id}")
    cached.save(job, solution)
    return cached


@task(name="archive", task_run_name="archive {validated.day}", cache_policy=NO_CACHE)
def update_archive(job: Job, validated: Validated) -> Validated:
    """Store new metrics for an archived solution, and finish whatever a killed run left unwritten."""
    writer.repair(job.store, validated.day)
    _record_validation(job, validated)
    return validated


def _record_validation(job: Job, validated: Validated) -> None:
    day, solution_id = validated.day, validated.metrics["solution_id"]
    writer.record_metrics(job.store, day, solution_id, validated.metrics)
    note = read_note(job.store, day) or MadeFrom(solution_id=solution_id)
    write_note(job.store, day, note.model_copy(update={"references": validated.reference_files}))


def _has_final(job: Job, day: date) -> bool:
    return records.read_record(Folder(job.store), day, "final") is not None
