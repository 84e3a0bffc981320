"""The report step: write a day's files to the output folder, and the index of all days."""

import json
from datetime import date

from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from ionocore.archive import records
from ionocore.archive.files import product_files
from ionocore.formats.names import long_name
from ionocore.products import ProductClass
from ionocore.storage import Folder
from ionocore.validate.index import render_index
from ionocore.validate.report import render_report
from ionocore.validate.summary import summary_markdown
from ionogim.tasks.runtime.failures import noted_failures
from ionogim.tasks.runtime.job import Job, Metrics, log
from ionogim.tasks.validate import Validated


@task(name="report", task_run_name="report {day.day}", cache_policy=NO_CACHE)
def report(job: Job, day: Validated) -> None:
    """``metrics.json`` is written last, so a folder that has the current one is whole."""
    solution, folder = day.solution.load(job), day_folder(job, day.day)
    files = product_files(solution)
    files["report.html"] = render_report(solution, day.references.load(job), day.metrics).encode()
    for name, data in files.items():
        folder.write(name, data)
    other: ProductClass = "rapid" if solution.provenance.product_class == "final" else "final"
    for name in {long_name(solution.day, "GIM", other), long_name(solution.day, "DCB", other)} & set(
        folder.names()
    ):
        folder.delete(name)
    folder.write("metrics.json", json.dumps(day.metrics, indent=1, allow_nan=False).encode())
    _show_in_prefect(day.day, day.metrics)


@task(name="index", task_run_name="index", cache_policy=NO_CACHE)
def write_index(job: Job) -> None:
    history = records.history(job.store)
    if history:
        failed = noted_failures(job.store, except_on={record.day for record in history})
        page = render_index([record.metrics for record in history if record.metrics], failed)
        Folder(job.out).write("index.html", page.encode())


def outputs_are_current(job: Job, record: records.DayRecord) -> bool:
    try:
        return bool(json.loads(day_folder(job, record.day).read("metrics.json") or b"") == record.metrics)
    except ValueError:
        return False


def day_folder(job: Job, day: date) -> Folder:
    return Folder(job.out) / str(day)


def _show_in_prefect(day: date, metrics: Metrics) -> None:
    try:
        create_markdown_artifact(
            summary_markdown(metrics), key=f"ionogim-{day}", description=f"The map of {day}"
        )
    except Exception as error:  # the day is made, whatever Prefect's server says
        log.warning("%s: the summary did not reach Prefect: %s", day, type(error).__name__)
