"""From a solution to the archive and the day's folder."""

import json
from collections.abc import Sequence
from datetime import date
from typing import Any

from prefect import task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from ionocore.archive import records, writer
from ionocore.archive.files import product_files
from ionocore.archive.load import load_solution
from ionocore.errors import FormatError
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.names import long_name
from ionocore.products import ProductClass, Solution
from ionocore.storage import Folder
from ionocore.validate.index import render_index
from ionocore.validate.metrics import Reference, References, day_metrics
from ionocore.validate.report import render_report
from ionocore.validate.summary import summary_markdown
from ionogim.tasks.download.files import Fetched
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.solve import ReducedDay, solve

Metrics = dict[str, Any]
_FAILURES = "operations/failed"


@task(name="publish", task_run_name="publish {own.day}", cache_policy=NO_CACHE)
def publish(job: Job, own: ReducedDay, neighbours: Sequence[ReducedDay]) -> Metrics:
    """One task, so that the solution never has to travel between machines."""
    solution = solve(job, own, neighbours)
    references = read_references(job, own.day)
    metrics = day_metrics(solution, references, job.threshold)
    if not writer.publish(job.store, solution, metrics).current:
        log.info("%s: archived, but a better solution stays the current one", own.day)
        return republish.fn(job, own.day)
    _report(job, solution, references, metrics)
    return metrics


@task(name="validate", task_run_name="validate {day}", cache_policy=NO_CACHE)
def republish(job: Job, day: date) -> Metrics:
    """Validate the archived solution afresh, and write its files again."""
    solution, references = load_solution(job.store, day), read_references(job, day)
    metrics = day_metrics(solution, references, job.threshold)
    writer.repair(job.store, day)
    _report(job, solution, references, metrics)
    return metrics


def _report(job: Job, solution: Solution, references: References, metrics: Metrics) -> None:
    day = solution.day
    writer.record_metrics(job.store, day, solution.provenance.solution_id, metrics)
    write_outputs(job, solution, references, metrics)
    try:
        create_markdown_artifact(
            summary_markdown(metrics), key=f"ionogim-{day}", description=f"The map of {day}"
        )
    except Exception as error:  # the day is made, whatever Prefect's server says
        log.warning("%s: the summary did not reach Prefect: %s", day, type(error).__name__)


def read_references(job: Job, day: date) -> References:
    files = job.inputs.references(day)
    return References(_map(files.code_map), _map(files.igs_map), _biases(files.code_monthly_biases, day))


def write_outputs(job: Job, solution: Solution, references: References, metrics: Metrics) -> None:
    """``metrics.json`` comes last, so it marks a whole folder. A rapid solution's files give way to final ones."""
    folder = day_folder(job, solution.day)
    files = product_files(solution)
    files["report.html"] = render_report(solution, references, metrics).encode()
    for name, data in files.items():
        folder.write(name, data)
    other: ProductClass = "rapid" if solution.provenance.product_class == "final" else "final"
    for name in {long_name(solution.day, "GIM", other), long_name(solution.day, "DCB", other)} & set(
        folder.names()
    ):
        folder.delete(name)
    folder.write("metrics.json", json.dumps(metrics, indent=1, allow_nan=False).encode())


def outputs_are_current(job: Job, record: records.DayRecord) -> bool:
    try:
        return bool(json.loads(day_folder(job, record.day).read("metrics.json") or b"") == record.metrics)
    except ValueError:
        return False


def day_folder(job: Job, day: date) -> Folder:
    return Folder(job.out) / str(day)


def note_failure(job: Job, day: date, reason: str) -> None:
    """For the index's calendar."""
    Folder(job.store).write(f"{_FAILURES}/{day}", reason.encode())


@task(name="index", task_run_name="index", cache_policy=NO_CACHE)
def write_index(job: Job) -> None:
    history = records.history(job.store)
    if not history:
        return
    store, stored = Folder(job.store), {str(record.day) for record in history}
    failed = {
        date.fromisoformat(name): (store.read(f"{_FAILURES}/{name}") or b"").decode(errors="replace")
        for name in store.names(_FAILURES)
        if name not in stored and name[0].isdigit()
    }
    Folder(job.out).write(
        "index.html", render_index([r.metrics for r in history if r.metrics], failed).encode()
    )


def _map(file: Fetched | None) -> Reference | None:
    if file is None:
        return None
    try:
        ionex = parse_ionex(file.read(), file.origin.name)
    except FormatError as error:
        log.warning("Passing over the reference %s", error)
        return None
    return Reference(file.origin.name, file.origin.product_class or "final", ionex.maps, ionex.biases)


def _biases(file: Fetched | None, day: date) -> Reference | None:
    if file is None:
        return None
    try:
        return Reference(
            file.origin.name, "monthly", None, parse_biases(file.read(), file.origin.name, day).biases
        )
    except FormatError as error:
        log.warning("Passing over the reference %s", error)
        return None
