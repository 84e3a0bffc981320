"""The two steps of the solve.

``reduce`` solves one day by itself, and keeps what that day can tell its neighbours. ``stack`` joins a
day with its neighbours, which gives the map that is published.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.errors import DayError
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import InputFile, ProductClass, Provenance, Solution
from ionocore.solve.day import reduce_day
from ionocore.solve.reduction import Reduction
from ionocore.solve.screening import require_stations
from ionocore.solve.signal_biases import needed_pairs
from ionocore.solve.stack import stack_days
from ionocore.times import today
from ionocore.version import __version__
from ionogim.tasks.download.products import DayProducts
from ionogim.tasks.download.step import DayFiles
from ionogim.tasks.preprocess import StationResult
from ionogim.tasks.runtime.job import Job, digest, log
from ionogim.tasks.runtime.results import Absent, Cached
from ionogim.tasks.runtime.sharing import SOLVING


@dataclass(frozen=True)
class ReducedDay:
    day: date
    reduction: Cached[Reduction]
    product_class: ProductClass
    inputs: tuple[InputFile, ...]
    rejected: dict[str, str]  # the stations that were left out before the solve, each with its reason

    def exists(self, job: Job) -> bool:
        return self.reduction.exists(job)


@task(name="reduce", task_run_name="reduce {files.products.day}", cache_policy=NO_CACHE)
def reduce(
    job: Job, files: DayFiles, stations: Sequence[StationResult], optional: bool = False
) -> ReducedDay | Absent:
    day, products = files.products.day, files.products.files
    used = [station for station in stations if not station.reason]
    rejected = files.plan.rejected | {s.offer.station: s.reason for s in stations if s.reason}
    try:
        require_stations(day, len(used), job.method.min_stations, rejected)
        cached = sum(station.was_cached for station in used)
        log.info("%s: solving with %d stations (%d from the cache)", day, len(used), cached)
        reduction = _reduction(job, files.products, [station.key for station in used])
    except DayError as error:
        return Absent.or_raise(day, error, optional)
    shared = (*products.orbits, *products.navigation, *products.code_biases, *products.stations)
    inputs = (*(f.origin for f in (*shared, *products.metadata)), *(s.origin for s in used if s.origin))
    return ReducedDay(
        day, reduction, "final" if products.orbit_class == "final" else "rapid", inputs, rejected
    )


def days_to_stack(job: Job, day: date, product_class: ProductClass) -> list[date]:
    """A final solution is the middle day of three, and a rapid one the last. Only whole days count."""
    offsets = () if not job.stack else (-1, 1) if product_class == "final" else (-1, -2)
    return [other for offset in offsets if (other := day + timedelta(days=offset)) < today()]


@task(name="stack", task_run_name="stack {own.day}", cache_policy=NO_CACHE)
def stack(job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent]) -> Cached[Solution]:
    log.info("%s: publishing", own.day)
    neighbours = _joined(own, others)
    keys = [other.reduction.key for other in neighbours]
    solution_id = digest(own.reduction.key, own.rejected, keys, job.settings)
    reduction = own.reduction.load(job)
    provenance = Provenance(
        solution_id=solution_id,
        product_class=own.product_class,
        inputs=own.inputs,
        settings=job.settings,
        software_version=__version__,
        simulated=reduction.simulated,
        stacked_days=tuple(str(other.day) for other in neighbours),
    )
    solution = stack_days(
        reduction, [other.reduction.load(job) for other in neighbours], job.method, provenance
    )
    stacked = Cached[Solution](own.day, f"stacked-{solution_id}")
    stacked.save(job, replace(solution, rejected=own.rejected | solution.rejected))
    return stacked


def _reduction(job: Job, products: DayProducts, arc_keys: Sequence[str]) -> Cached[Reduction]:
    day, biases = products.day, [file.origin.sha256 for file in products.files.code_biases]
    cached = Cached[Reduction](day, f"normals-{digest(vars(job.method), arc_keys, biases)}")
    with SOLVING:
        if not cached.exists(job):
            stations = [Cached[StationArcs](day, key).load(job) for key in arc_keys]
            reduction = reduce_day(day, stations, products.signal_biases(needed_pairs(stations)), job.method)
            svns = products.svns()
            named = tuple(replace(bias, svn=svns.get(bias.prn, "")) for bias in reduction.biases)
            broadcast = {"broadcast_orbits": sorted(products.context.orbits.broadcast)}
            cached.save(job, replace(reduction, biases=named, diagnostics=reduction.diagnostics | broadcast))
    return cached


def _joined(own: ReducedDay, others: Sequence[ReducedDay | Absent]) -> list[ReducedDay]:
    """The neighbours that exist, as far as they join up with the day. The nearer ones must come first."""
    found: list[ReducedDay] = []
    for other in others:
        if isinstance(other, Absent):
            log.info("%s: not stacked with %s, whose files do not make a day", own.day, other.day)
            log.debug("%s", other.reason)
        elif any(abs((other.day - near.day).days) == 1 for near in (own, *found)):
            found.append(other)
    return sorted(found, key=lambda other: other.day)
