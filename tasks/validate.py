"""The validate step: compare a solution with the maps and biases that the analysis centres have published."""

from dataclasses import dataclass
from datetime import date
from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.findings import Finding
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.json_types import Metrics
from ionocore.pipeline import parsed
from ionocore.products import Solution
from ionocore.validate.metrics import Reference, References, day_metrics
from ionogim.tasks.download.files import Fetched, ReferenceFiles
from ionogim.tasks.download.step import readable
from ionogim.tasks.download.survey import held_references
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.state.cache import digest
from ionogim.tasks.state.made_from import Files
from ionogim.tasks.state.results import Cached


@dataclass(frozen=True)
class Validated:
    solution: Cached[Solution]
    references: Cached[References]
    reference_files: Files
    metrics: Metrics
    out_of_reach: bool = False  # a reference is lacking because no source answered

    @property
    def day(self) -> date:
        return self.solution.day


@task(name="validate", task_run_name="validate {solution.day}", cache_policy=NO_CACHE)
def validate(job: Job, solution: Cached[Solution]) -> Validated:
    log.info("%s: publishing", solution.day)
    files = job.inputs.references(solution.day)
    references, held = _read(files, solution.day), held_references(files)
    cached = Cached[References](solution.day, f"references-{digest(held)}")
    cached.save(job.cache, references)
    metrics = day_metrics(solution.load(job.cache), references, job.threshold)
    return Validated(solution, cached, held, metrics, files.out_of_reach)


def _read(files: ReferenceFiles, day: date) -> References:
    """A reference that cannot be read counts as missing, and a warning says so."""
    warnings: list[Finding] = []

    def maps(file: Fetched | None) -> Reference | None:
        if not file or not (found := parsed(parse_ionex, readable([file]), warnings)):
            return None
        [(name, ionex)] = found.items()
        warnings.extend(Finding(name, text, "reference", "notice") for text in ionex.warnings)
        return Reference(name, file.origin.product_class or "final", ionex.maps, ionex.biases_of(day))

    def biases(file: Fetched | None) -> Reference | None:
        if not file or not (found := parsed(partial(parse_biases, day=day), readable([file]), warnings)):
            return None
        [(name, monthly)] = found.items()
        warnings.extend(Finding(name, text, "reference", "notice") for text in monthly.warnings)
        return Reference(name, "monthly", None, monthly.biases)

    code, igs, code_monthly = maps(files.code_map), maps(files.igs_map), biases(files.code_monthly_biases)
    return References(code, igs, code_monthly, tuple(warnings))
