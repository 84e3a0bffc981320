"""The refine step: fit the layers and the fine map to what the degree-15 map leaves over."""

from dataclasses import replace

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore import pipeline
from ionocore.archive import writer
from ionocore.findings import Finding
from ionocore.products import Solution
from ionocore.solve.network import Network
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.sharing import SOLVING
from ionogim.tasks.solve import ReducedDay
from ionogim.tasks.state.results import Cached


@task(name="refine", task_run_name="refine {own.day}", cache_policy=NO_CACHE)
def refine(job: Job, own: ReducedDay, stacked: Cached[Solution]) -> Cached[Solution]:
    """If refining fails, the day goes on without layers and with a grave warning, and is tried again."""
    if not job.layers:
        return stacked
    refined = Cached[Solution](own.day, f"refined-{stacked.key}")
    if refined.exists(job.cache):
        return refined
    log.info("%s: fitting the layers", own.day)
    solution, network = stacked.load(job.cache), own.network.load(job.cache)
    try:
        layered = _with_layers(job, solution, network)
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


def _with_layers(job: Job, solution: Solution, network: Network) -> Solution:
    with SOLVING:
        layered = pipeline.refine(solution, network)
    writer.check_fit(job.store, layered)
    return layered
