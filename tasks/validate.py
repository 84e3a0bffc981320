"""The validate step: compare a solution with the maps and biases that the analysis centres have published."""

from dataclasses import dataclass
from datetime import date

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.errors import FormatError
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.products import Solution
from ionocore.validate.metrics import Reference, References, day_metrics
from ionogim.tasks.download.files import Fetched
from ionogim.tasks.runtime.job import Job, Metrics, digest, log
from ionogim.tasks.runtime.results import Cached


@dataclass(frozen=True)
class Validated:
    solution: Cached[Solution]
    references: Cached[References]
    metrics: Metrics

    @property
    def day(self) -> date:
        return self.solution.day


@task(name="validate", task_run_name="validate {solution.day}", cache_policy=NO_CACHE)
def validate(job: Job, solution: Cached[Solution]) -> Validated:
    day = solution.day
    files = job.inputs.references(day)
    references = References(
        _map(files.code_map), _map(files.igs_map), _biases(files.code_monthly_biases, day)
    )
    found = (files.code_map, files.igs_map, files.code_monthly_biases)
    cached = Cached[References](day, f"references-{digest([file and file.origin.sha256 for file in found])}")
    cached.save(job, references)
    return Validated(solution, cached, day_metrics(solution.load(job), references, job.threshold))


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
        biases = parse_biases(file.read(), file.origin.name, day).biases
    except FormatError as error:
        log.warning("Passing over the reference %s", error)
        return None
    return Reference(file.origin.name, "monthly", None, biases)
