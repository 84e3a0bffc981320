"""The archive step: store a validated solution, and make it the day's current one."""

from datetime import date

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.archive import writer
from ionocore.archive.load import load_solution
from ionocore.products import Solution
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.runtime.results import Cached
from ionogim.tasks.validate import Validated, validate


@task(name="archive", task_run_name="archive {day.day}", cache_policy=NO_CACHE)
def archive(job: Job, day: Validated) -> Validated:
    """Return the day's current solution. That is another one where a final solution stands before a rapid."""
    if not writer.publish(job.store, day.solution.load(job), day.metrics).current:
        log.info("%s: archived, but a better solution stays the current one", day.day)
        return update_archive.fn(job, validate.fn(job, retrieve.fn(job, day.day)))
    writer.record_metrics(job.store, day.day, day.metrics["solution_id"], day.metrics)
    return day


@task(name="retrieve", task_run_name="retrieve {day}", cache_policy=NO_CACHE)
def retrieve(job: Job, day: date) -> Cached[Solution]:
    """Take the day's current solution out of the archive, to validate it again."""
    solution = load_solution(job.store, day)
    cached = Cached[Solution](day, f"archived-{solution.provenance.solution_id}")
    cached.save(job, solution)
    return cached


@task(name="archive", task_run_name="archive {day.day}", cache_policy=NO_CACHE)
def update_archive(job: Job, day: Validated) -> Validated:
    """Store new metrics for an archived solution, and finish whatever a killed run left unwritten."""
    writer.repair(job.store, day.day)
    writer.record_metrics(job.store, day.day, day.metrics["solution_id"], day.metrics)
    return day
