"""The download step: fetch a day's orbits, biases and metadata, and choose its stations."""

from dataclasses import dataclass
from datetime import date

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.errors import DayError
from ionogim.tasks.download.files import StationPlan
from ionogim.tasks.download.products import DayProducts
from ionogim.tasks.job import Job
from ionogim.tasks.state.results import Absent


@dataclass(frozen=True)
class DayFiles:
    products: DayProducts
    plan: StationPlan  # each station's own files are fetched by its preprocess task


@task(name="download", task_run_name="download {day}", cache_policy=NO_CACHE)
def download(job: Job, day: date, optional: bool = False) -> DayFiles | Absent:
    try:
        return day_files(job, day)
    except DayError as error:
        return Absent.or_raise(day, error, optional)


def day_files(job: Job, day: date) -> DayFiles:
    """Raises DayError where the day has no orbits or no stations."""
    products = DayProducts(job, day, job.inputs.products(day, job.method.systems))
    orbits = products.contents.context.orbits
    if not orbits.prns:
        names = ", ".join(file.origin.name for file in (*products.files.orbits, *products.files.navigation))
        causes = "".join(f"\n  {finding.subject}: {finding.cause}" for finding in orbits.warnings[:10])
        raise DayError(
            f"no orbits for {day}: {names} hold none for the systems {','.join(job.method.systems)}{causes}"
        )
    return DayFiles(products, job.inputs.stations(day, job.excluded_stations(day)))
