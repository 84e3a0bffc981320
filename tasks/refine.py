"""The refine step: fit the layers and the fine map, and join them with the neighbours' at midnight."""

from collections.abc import Sequence
from dataclasses import replace

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore import pipeline
from ionocore.archive import writer
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.products import Seam, Solution
from ionocore.solve.network import Network
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.errors import reason_of
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.sharing import SOLVING
from ionogim.tasks.solve import ReducedDay
from ionogim.tasks.state.cache import digest
from ionogim.tasks.state.results import Absent, Cached


@task(name="refine", task_run_name="refine {own.day}", cache_policy=NO_CACHE)
def refine(
    job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent], stacked: Cached[Solution]
) -> Cached[Solution]:
    """If refining fails, the day goes on without layers and with a grave warning, and is tried again."""
    if not job.layers:
        return stacked
    refined = Cached[Solution](own.day, f"refined-{stacked.key}")
    if refined.exists(job.cache):
        return refined
    log.info("%s: fitting the layers", own.day)
    solution, network = stacked.load(job.cache), own.network.load(job.cache)
    seams, notes = _seams(job, own, others, solution)
    if notes:
        refined = Cached[Solution](own.day, f"unjoined-{stacked.key}")
    try:
        layered = _with_layers(job, replace(solution, warnings=(*solution.warnings, *notes)), network, seams)
    except Exception as error:
        cause = f"the day is published without them, because refining failed: {type(error).__name__}: {error}"
        plain = Cached[Solution](own.day, f"unrefined-{stacked.key}")
        plain.save(
            job.cache,
            replace(solution, warnings=(Finding("layers", cause, "layers", "grave"), *solution.warnings)),
        )
        log.warning("%s has no layers: %s", own.day, cause)
        return plain
    refined.save(job.cache, layered)
    return refined


def _with_layers(job: Job, solution: Solution, network: Network, seams: Sequence[Seam]) -> Solution:
    with SOLVING:
        layered = pipeline.refine(solution, network, seams)
    writer.check_fit(job.store, layered)
    return layered


def _seams(
    job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent], solution: Solution
) -> tuple[list[Seam], list[Finding]]:
    """A seam that cannot be fitted costs the day only a warning."""
    seams, notes = [], []
    for other in others:
        if isinstance(other, ReducedDay) and pipeline.meets(solution, Window.of_day(other.day)):
            try:
                seams.append(_seam(job, *sorted((own, other), key=lambda reduced: reduced.day)))
            except Exception as error:
                cause = (
                    f"the layers and the fine map may step at the midnight with this day: {reason_of(error)}"
                )
                notes.append(Finding(str(other.day), cause, "neighbour", "notice"))
    return seams, notes


def _seam(job: Job, before: ReducedDay, after: ReducedDay) -> Seam:
    """Whichever of the two days comes first fits it, and the other finds it in the cache."""
    cached = Cached[Seam](after.day, f"seam-{digest(before.reduction.key, after.reduction.key)}")
    with SOLVING:
        seam = cached.find(job.cache)
        if seam is None:
            earlier, later = (
                replace(day.reduction.load(job.cache), network=day.network.load(job.cache))
                for day in (before, after)
            )
            seam = pipeline.seam(earlier, later, job.method)
            cached.save(job.cache, seam)
    return seam
