"""One day's way from files to alerts. Daily runs, catch-ups and backfills all go through ``make_day``."""

from datetime import date

from prefect import flow

from ionocore.json_types import Metrics
from ionogim.tasks.alert.step import alert
from ionogim.tasks.archive import archive, retrieve, update_archive
from ionogim.tasks.download.step import download
from ionogim.tasks.job import Job
from ionogim.tasks.preprocess import preprocess_stations
from ionogim.tasks.refine import refine
from ionogim.tasks.report import report
from ionogim.tasks.runtime.errors import reason_of
from ionogim.tasks.sharing import kept_in_cache, once_per_run
from ionogim.tasks.solve import ReducedDay, days_to_stack, reduce, stack
from ionogim.tasks.state.leases import day_lock
from ionogim.tasks.state.made_from import Holdings
from ionogim.tasks.state.results import Absent, required
from ionogim.tasks.validate import validate


@once_per_run
def read_day(job: Job, day: date, optional: bool) -> ReducedDay | Absent:
    """The first three steps, which the day's neighbours go through as well."""
    files = download.submit(job.inputs, job.needs(day), optional).result()
    if isinstance(files, Absent):
        return files
    stations = preprocess_stations(job, files)
    return reduce.submit(job, files, stations, optional).result()


def read_neighbour(job: Job, day: date) -> ReducedDay | Absent:
    """A neighbour is optional, whatever goes wrong with it."""
    try:
        return read_day(job, day, optional=True)
    except Exception as error:
        return Absent(day, reason_of(error), Holdings(), is_fault=True)


@flow(name="ionogim-day", flow_run_name="make {day}", validate_parameters=False, persist_result=False)
def make_day(job: Job, day: date) -> Metrics:
    """Download, preprocess, reduce, stack, refine, validate, archive, report, alert."""
    with kept_in_cache(job, day):
        own = required(read_day(job, day, optional=False))
        others = [read_neighbour(job, other) for other in days_to_stack(job, day, own.product_class)]
        stacked = stack.submit(job, own, others).result()
        solution = refine.submit(job, own, others, stacked).result()
        validated = validate.submit(job, solution).result()
        with day_lock(job.store, day):
            current = archive.submit(job, validated, [own, *others]).result()
            report.submit(job, current).result()
            alert(job.alerts, current.metrics, job.report_url(day))
    return current.metrics


@flow(
    name="ionogim-validate", flow_run_name="validate {day}", validate_parameters=False, persist_result=False
)
def validate_day(job: Job, day: date) -> Metrics:
    """Compare the archived solution with the references that exist now, without solving it again."""
    with job.cache.holding(day), day_lock(job.store, day):
        solution = retrieve.submit(job, day).result()
        validated = validate.submit(job, solution).result()
        current = update_archive.submit(job, validated).result()
        report.submit(job, current).result()
        alert(job.alerts, current.metrics, job.report_url(day))
    return current.metrics
