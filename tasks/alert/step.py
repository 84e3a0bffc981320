"""The alert step: tell the receivers what is new about a day."""

from datetime import date

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.json_types import Metrics
from ionogim.tasks.job import Job
from ionogim.tasks.report import day_folder


@task(name="alert", task_run_name="alert {day}", cache_policy=NO_CACHE)
def alert(job: Job, day: date, metrics: Metrics) -> None:
    """Call it under the day's lock, which keeps two runs from sending the same message."""
    job.alerts.day_done(metrics, day_folder(job, day).url_of("report.html"))
