"""The two halves of the solve: each day's own normal equations, once; then the stack that is published."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore import codec
from ionocore.errors import ArchiveError
from ionocore.products import InputFile, ProductClass, Provenance, Solution
from ionocore.solve.day import reduce_day
from ionocore.solve.reduction import CLASSES, Reduction
from ionocore.solve.signal_biases import needed_pairs
from ionocore.solve.stack import stack_days
from ionocore.version import __version__
from ionogim.tasks.preprocess import load_arcs
from ionogim.tasks.products import DayProducts
from ionogim.tasks.runtime.job import Job, digest, log

_SOLVING = threading.Lock()  # a solve takes every core and most of the memory


@dataclass(frozen=True)
class ReducedDay:
    """A day whose reduction lies in the cache."""

    day: date
    key: str
    product_class: ProductClass
    inputs: tuple[InputFile, ...]
    rejected: dict[str, str]  # before the solve


@task(name="reduce", task_run_name="reduce {products.day}", cache_policy=NO_CACHE)
def reduce(job: Job, products: DayProducts, arc_keys: Sequence[str]) -> str:
    """Make the day's reduction unless the cache has it, and return its key there."""
    day, cache = products.day, job.inputs.cache
    biases = [file.origin.sha256 for file in products.files.code_biases]
    key = f"normals-{digest(vars(job.method), arc_keys, biases)}"
    with _SOLVING:
        if cache.get(day, key) is None:
            stations = [arcs for arc_key in arc_keys if (arcs := load_arcs(job, day, arc_key))]
            if len(stations) < len(arc_keys):
                raise _gone(day)
            reduction = reduce_day(day, stations, products.signal_biases(needed_pairs(stations)), job.method)
            svns = products.svns()
            named = tuple(replace(bias, svn=svns.get(bias.prn, "")) for bias in reduction.biases)
            broadcast = {"broadcast_orbits": sorted(products.context.orbits.broadcast)}
            reduction = replace(reduction, biases=named, diagnostics=reduction.diagnostics | broadcast)
            cache.put(day, key, codec.dumps(reduction))
    return key


def solve(job: Job, own: ReducedDay, neighbours: Sequence[ReducedDay]) -> Solution:
    log.info("%s: publishing", own.day)
    reduction = _load(job, own)
    provenance = Provenance(
        solution_id=digest(own.key, own.rejected, [other.key for other in neighbours], job.settings),
        product_class=own.product_class,
        inputs=own.inputs,
        settings=job.settings,
        software_version=__version__,
        simulated=reduction.simulated,
        stacked_days=tuple(str(other.day) for other in neighbours),
    )
    solution = stack_days(reduction, [_load(job, other) for other in neighbours], job.method, provenance)
    return replace(solution, rejected=own.rejected | solution.rejected)


def _load(job: Job, reduced: ReducedDay) -> Reduction:
    data = job.inputs.cache.get(reduced.day, reduced.key)
    if data is None:
        raise _gone(reduced.day)
    reduction: Reduction = codec.loads(data, CLASSES)
    return reduction


def _gone(day: date) -> ArchiveError:
    return ArchiveError(f"results for {day} are missing from the cache; all workers must share one --cache")
