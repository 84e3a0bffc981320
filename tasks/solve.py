"""The two steps of the solve.

``reduce`` solves one day by itself, and keeps what that day can tell its neighbours. ``stack`` joins a
day with its neighbours, which gives the map that is published.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import cast

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore import pipeline
from ionocore.errors import DayError
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import InputFile, OrbitNodes, ProductClass, Provenance, Solution
from ionocore.solve.findings import excluded_satellite_findings, not_stacked, rejected_findings
from ionocore.solve.network import Network
from ionocore.solve.reduction import Reduction
from ionocore.solve.screening import require_stations
from ionocore.tec.orbits import orbit_nodes
from ionocore.times import today
from ionocore.version import __version__
from ionogim.tasks.download.stations import EXCLUDED, letters
from ionogim.tasks.download.step import DayFiles, DayProducts
from ionogim.tasks.job import Job
from ionogim.tasks.preprocess import StationResult, holdings_of
from ionogim.tasks.runtime.errors import OutOfReachError, reason_of
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.sharing import SOLVING
from ionogim.tasks.state.cache import Cache, digest
from ionogim.tasks.state.made_from import Holdings
from ionogim.tasks.state.results import Absent, Cached


@dataclass(frozen=True)
class ReducedDay:
    day: date
    reduction: Cached[Reduction]
    network: Cached[Network]  # the observations, which only the refine step needs
    orbits: Cached[OrbitNodes]  # archived with the day, so that ``ionogim tec`` needs no orbit file
    product_class: ProductClass
    inputs: tuple[InputFile, ...]
    holdings: Holdings
    rejected: dict[str, str]  # the stations that were left out before the solve, each with its reason
    warnings: tuple[Finding, ...]  # of all that came before the solve

    def exists(self, cache: Cache) -> bool:
        return all(part.exists(cache) for part in (self.reduction, self.network, self.orbits))


@task(name="reduce", task_run_name="reduce {files.products.day}", cache_policy=NO_CACHE)
def reduce(
    job: Job, files: DayFiles, stations: Sequence[StationResult], optional: bool = False
) -> ReducedDay | Absent:
    day, products = files.products.day, files.products.files
    used = [station for station in stations if not station.reason]
    rejected = files.plan.rejected | {s.offer.station: s.reason for s in stations if s.reason}
    holdings = holdings_of(job, files, stations)
    try:
        require_stations(Window.of_day(day), len(used), job.method.min_stations, rejected)
        cached = sum(station.was_cached for station in used)
        log.info("%s: solving with %d stations (%d from the cache)", day, len(used), cached)
        reduction, network = _reduction(job, files.products, [station.key for station in used])
    except DayError as error:
        cause = OutOfReachError(str(error)) if holdings.out_of_reach else error
        return Absent.or_raise(day, cause, optional, holdings)
    shared = (*products.orbits, *products.navigation, *products.code_biases, *products.stations)
    inputs = (*(f.origin for f in (*shared, *products.metadata)), *(o for s in used for o in s.origins))
    contents = files.products.contents
    warnings = (
        *pipeline.product_findings(contents, set[str]().union(*(station.systems for station in used))),
        *files.plan.warnings,
        *excluded_satellite_findings(job.excluded_satellites(day), contents.context.orbits.prns, EXCLUDED),
        *(finding for station in used for finding in station.warnings),
        *_stations_left_out(job, files, len(used), rejected),
    )
    product_class: ProductClass = "final" if products.orbit_class == "final" else "rapid"
    orbits = Cached[OrbitNodes](day, f"orbits-{files.products.context_key}")
    orbits.save(job.cache, orbit_nodes(contents.context.orbits))
    return ReducedDay(day, reduction, network, orbits, product_class, inputs, holdings, rejected, warnings)


def days_to_stack(job: Job, day: date, product_class: ProductClass) -> list[date]:
    """A final solution is the middle day of three, and a rapid one the last. Only whole days count."""
    offsets = () if not job.stack else (-1, 1) if product_class == "final" else (-1, -2)
    return [other for offset in offsets if (other := day + timedelta(days=offset)) < today()]


@task(name="stack", task_run_name="stack {own.day}", cache_policy=NO_CACHE)
def stack(job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent]) -> Cached[Solution]:
    log.info("%s: making the maps", own.day)
    solution = _with_neighbours(job, own, others)
    notes = [finding for finding in solution.warnings if finding.kind == "neighbour"]
    for note in notes:
        log.info("%s and its neighbour %s: %s", own.day, note.subject, note.cause)
    key = digest(solution.provenance.solution_id, own.warnings, notes)
    stacked = Cached[Solution](own.day, f"stacked-{key}")
    stacked.save(
        job.cache, pipeline.completed(solution, own.warnings, own.rejected, own.orbits.load(job.cache))
    )
    return stacked


def _with_neighbours(job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent]) -> Solution:
    """A neighbour that is absent, or whose reduction has left the cache, is named in a warning."""
    notes, reductions, keys = [], [], {}
    for other in others:
        if isinstance(other, Absent):
            notes.append(not_stacked(Window.of_day(other.day), other.reason if other.is_fault else ""))
            continue
        try:
            reductions.append(other.reduction.load(job.cache))
            keys[str(other.day)] = other.reduction.key
        except Exception as error:
            notes.append(not_stacked(Window.of_day(other.day), reason_of(error)))
    provenance = Provenance("", own.product_class, own.inputs, job.settings(own.day), __version__)
    solution = pipeline.stack(own.reduction.load(job.cache), reductions, job.method, provenance)
    used = [keys[day] for day in solution.provenance.stacked_days]
    identity = digest(own.reduction.key, own.rejected, used, provenance.settings, job.layers)
    provenance = replace(solution.provenance, solution_id=identity)
    return replace(solution, provenance=provenance, warnings=(*solution.warnings, *notes))


def _reduction(
    job: Job, products: DayProducts, arc_keys: Sequence[str]
) -> tuple[Cached[Reduction], Cached[Network]]:
    day, biases = products.day, [(f.origin.name, f.origin.sha256) for f in products.files.code_biases]
    key = digest(job.switches, arc_keys, biases, job.excluded_satellites(day))
    reduction, network = Cached[Reduction](day, f"normals-{key}"), Cached[Network](day, f"network-{key}")
    with SOLVING:
        if not (reduction.exists(job.cache) and network.exists(job.cache)):
            stations = [Cached[StationArcs](day, key).load(job.cache) for key in arc_keys]
            solved = pipeline.reduce(products.contents, stations, job.method, job.excluded_satellites(day))
            network.save(job.cache, cast(Network, solved.network))
            reduction.save(job.cache, replace(solved, network=None))
    return reduction, network


def _stations_left_out(job: Job, files: DayFiles, used: int, rejected: dict[str, str]) -> Iterator[Finding]:
    """A station that the user has excluded is no news, and one that a spare has replaced is no loss."""
    excluded = set(map(letters, job.excluded_stations(files.products.day)))
    unreadable = [name for name in files.plan.rejected if letters(name) not in excluded]
    lost = len(files.plan.chosen) + len(unreadable) - used
    return rejected_findings(rejected, used, lost, [name for name in rejected if letters(name) in excluded])
