"""The report step: write a day's files to the output folder, and the index of all days."""

import json
from collections.abc import Collection
from contextlib import suppress
from datetime import date

from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from ionocore.archive import records
from ionocore.archive.files import product_files, regional_path
from ionocore.errors import FormatError
from ionocore.formats.compression import unpack_head
from ionocore.formats.names import long_name
from ionocore.json_types import Metrics
from ionocore.storage import Folder
from ionocore.validate.report import render_report
from ionocore.validate.summary import summary_markdown
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.scores import live_scores
from ionogim.tasks.state.unfinished import write_index_page
from ionogim.tasks.validate import Validated

_HEADER_BYTES = 4096  # enough to hold the name of the program that wrote a file


@task(name="report", task_run_name="report {day.day}", cache_policy=NO_CACHE)
def report(job: Job, day: Validated) -> None:
    """``metrics.json`` is written last, so a folder that has the current one is whole."""
    solution, folder = day.solution.load(job.cache), job.day_folder(day.day)
    files = product_files(solution, job.producer)
    references = day.references.load(job.cache)
    page = render_report(solution, references, day.metrics, files, live_scores(job, solution, references))
    earlier = _written_metrics(folder)
    if isinstance(earlier, dict) and earlier.get("region") != day.metrics.get("region"):
        log.warning(
            "Replacing the report of another region, or the globe, in %s; give each its own --out", folder.url
        )
    for name, data in (files | {"report.html": page.encode()}).items():
        folder.write(name, data)
    _remove_outdated(folder, files, is_regional=bool(solution.region))
    folder.write("metrics.json", json.dumps(day.metrics, indent=1, allow_nan=False).encode())
    _show_in_prefect(day.day, day.metrics)


@task(name="index", task_run_name="index", cache_policy=NO_CACHE)
def write_index(job: Job) -> None:
    write_index_page(job.store, job.out)


def outputs_are_current(job: Job, record: records.DayRecord) -> bool:
    """Whether the day's folder holds the archived solution, under the producer's agency code."""
    folder = job.day_folder(record.day)
    metrics = _written_metrics(folder)
    if record.extent:
        path = regional_path(record.day, record.product_class, record.extent, job.producer, "GIM")
    else:
        path = long_name(record.day, "GIM", record.product_class, producer=job.producer)
    return metrics == record.metrics and path in _paths(folder, is_regional=bool(record.extent))


def _written_metrics(folder: Folder) -> object:
    with suppress(ValueError):
        return json.loads(folder.read("metrics.json") or b"")
    return None


def _paths(folder: Folder, *, is_regional: bool) -> list[str]:
    """The files in those places of a day's folder where a regional day, or a global one, puts its products."""
    if is_regional:
        return [f"region/{name}" for name in folder.names("region")]
    return [*folder.names(), *(f"fine/{name}" for name in folder.names("fine"))]


def _remove_outdated(folder: Folder, current: Collection[str], *, is_regional: bool) -> None:
    """Delete the products that ionogim wrote for an earlier solution or agency code, and nobody else's."""
    for name in _paths(folder, is_regional=is_regional):
        if name not in current and name.endswith(("_GIM.INX.gz", "_DCB.BIA.gz")):
            with suppress(FormatError):
                if b"ionogim" in unpack_head(folder.read(name) or b"", name, _HEADER_BYTES):
                    folder.delete(name)


def _show_in_prefect(day: date, metrics: Metrics) -> None:
    try:
        create_markdown_artifact(
            summary_markdown(metrics), key=f"ionogim-{day}", description=f"The map of {day}"
        )
    except Exception as error:  # the day is made, whatever Prefect's server says
        log.warning("%s: the summary did not reach Prefect: %s", day, type(error).__name__)
