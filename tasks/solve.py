"""The two steps of the solve.

``reduce`` solves one day by itself, and keeps what that day can tell its neighbours. ``stack`` joins a
day with its neighbours, which gives the map that is published.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import combinations
from typing import cast

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import DayError
from ionocore.findings import Finding, gravest_first
from ionocore.preprocess.arcs import StationArcs, without_satellites
from ionocore.products import Bias, InputFile, OrbitNodes, ProductClass, Provenance, Solution
from ionocore.solve.adjustment import reduce_day
from ionocore.solve.findings import lost_stations_findings
from ionocore.solve.method import Method
from ionocore.solve.network import Network
from ionocore.solve.reduction import Reduction
from ionocore.solve.screening import require_stations
from ionocore.solve.signal_biases import needed_pairs
from ionocore.solve.stack import stack_days
from ionocore.tec.orbits import orbit_nodes
from ionocore.times import today
from ionocore.version import __version__
from ionogim.tasks.download.holdings import Holdings
from ionogim.tasks.download.products import DayProducts
from ionogim.tasks.download.stations import EXCLUDED, letters
from ionogim.tasks.download.step import DayFiles
from ionogim.tasks.download.transport.transfer import OutOfReachError
from ionogim.tasks.job import Job, digest, log
from ionogim.tasks.preprocess import StationResult, holdings_of
from ionogim.tasks.runtime.failures import reason_of
from ionogim.tasks.runtime.sharing import SOLVING
from ionogim.tasks.state.results import Absent, Cached


@dataclass(frozen=True)
class ReducedDay:
    day: date
    reduction: Cached[Reduction]
    network: Cached[Network]  # the observations, which only the day's own refine step needs
    orbits: Cached[OrbitNodes]  # archived with the day, so that ``ionogim tec`` needs no orbit file
    product_class: ProductClass
    inputs: tuple[InputFile, ...]
    holdings: Holdings
    rejected: dict[str, str]  # the stations that were left out before the solve, each with its reason
    warnings: tuple[Finding, ...]  # of all that came before the solve

    def exists(self, job: Job) -> bool:
        return all(part.exists(job) for part in (self.reduction, self.network, self.orbits))


@task(name="reduce", task_run_name="reduce {files.products.day}", cache_policy=NO_CACHE)
def reduce(
    job: Job, files: DayFiles, stations: Sequence[StationResult], optional: bool = False
) -> ReducedDay | Absent:
    day, products = files.products.day, files.products.files
    used = [station for station in stations if not station.reason]
    rejected = files.plan.rejected | {s.offer.station: s.reason for s in stations if s.reason}
    holdings = holdings_of(job, files, stations)
    try:
        require_stations(day, len(used), job.method.min_stations, rejected)
        cached = sum(station.was_cached for station in used)
        log.info("%s: solving with %d stations (%d from the cache)", day, len(used), cached)
        reduction, network = _reduction(job, files.products, [station.key for station in used])
    except DayError as error:
        cause = OutOfReachError(str(error)) if holdings.out_of_reach else error
        return Absent.or_raise(day, cause, optional, holdings)
    shared = (*products.orbits, *products.navigation, *products.code_biases, *products.stations)
    inputs = (*(f.origin for f in (*shared, *products.metadata)), *(o for s in used for o in s.origins))
    warnings = (
        *_product_warnings(job, files.products, used),
        *files.plan.warnings,
        *_excluded_satellites(job, files.products),
        *(finding for station in used for finding in station.warnings),
        *_stations_left_out(job, files, len(used), rejected),
    )
    product_class: ProductClass = "final" if products.orbit_class == "final" else "rapid"
    orbits = Cached[OrbitNodes](day, f"orbits-{files.products.context_key}")
    orbits.save(job, orbit_nodes(files.products.context.orbits))
    return ReducedDay(day, reduction, network, orbits, product_class, inputs, holdings, rejected, warnings)


def days_to_stack(job: Job, day: date, product_class: ProductClass) -> list[date]:
    """A final solution is the middle day of three, and a rapid one the last. Only whole days count."""
    offsets = () if not job.stack else (-1, 1) if product_class == "final" else (-1, -2)
    return [other for offset in offsets if (other := day + timedelta(days=offset)) < today()]


@task(name="stack", task_run_name="stack {own.day}", cache_policy=NO_CACHE)
def stack(job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent]) -> Cached[Solution]:
    log.info("%s: making the maps", own.day)
    solution, notes = _with_sound_neighbours(job, own, others)
    key = digest(solution.provenance.solution_id, own.warnings, notes)
    stacked = Cached[Solution](own.day, f"stacked-{key}")
    warnings = each_system_once((*own.warnings, *solution.warnings, *notes))
    rejected = own.rejected | solution.rejected
    stacked.save(job, replace(solution, rejected=rejected, warnings=warnings, orbits=own.orbits.load(job)))
    return stacked


def each_system_once(findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """Each step that misses a system says so. The first knows the cause, and the gravest sets the severity."""
    merged: dict[object, Finding] = {}
    for finding in findings:
        key = finding.subject if finding.kind == "missing_system" else finding
        first = merged.get(key, finding)
        merged[key] = replace(first, severity=gravest_first([first, finding])[0].severity)
    return tuple(merged.values())


def _with_sound_neighbours(
    job: Job, own: ReducedDay, others: Sequence[ReducedDay | Absent]
) -> tuple[Solution, list[Finding]]:
    """Stack as many neighbours as can be stacked, and name the others. Only the day's own fault is raised."""
    reduction, joined, fault = own.reduction.load(job), _joined(own, others), ""
    absent = (other for other in others if isinstance(other, Absent))
    notes = [_not_stacked(other.day, other.reason if other.is_fault else "") for other in absent]
    for some in (some for count in range(len(joined), 0, -1) for some in combinations(joined, count)):
        if len(_joined(own, some)) < len(some):
            continue
        try:
            solution = _stacked(job, own, reduction, some)
            if not np.isfinite(solution.maps.vtec_tecu).all():
                raise DayError("the joint map has values that are not numbers")
            break
        except Exception as error:
            fault = fault or reason_of(error)
    else:
        some, solution = (), _stacked(job, own, reduction, ())
    notes += [_not_stacked(other.day, fault) for other in joined if other not in some]
    for note in notes:
        log.info("%s and its neighbour %s: %s", own.day, note.subject, note.cause)
    return solution, notes


def _not_stacked(day: date, fault: str) -> Finding:
    why = f"which failed: {fault}" if fault else "whose files do not make a day"
    cause = f"the map is made without this neighbouring day, {why}"
    return Finding(str(day), cause, "neighbour", "notice" if fault else "routine")


def _stacked(job: Job, own: ReducedDay, reduction: Reduction, neighbours: Sequence[ReducedDay]) -> Solution:
    neighbours = sorted(neighbours, key=lambda other: other.day)
    keys = [other.reduction.key for other in neighbours]
    provenance = Provenance(
        solution_id=digest(own.reduction.key, own.rejected, keys, job.settings(own.day), job.layers),
        product_class=own.product_class,
        inputs=own.inputs,
        settings=job.settings(own.day),
        software_version=__version__,
        simulated=reduction.simulated,
        stacked_days=tuple(str(other.day) for other in neighbours),
    )
    return stack_days(reduction, [other.reduction.load(job) for other in neighbours], job.method, provenance)


def _reduction(
    job: Job, products: DayProducts, arc_keys: Sequence[str]
) -> tuple[Cached[Reduction], Cached[Network]]:
    day, biases = products.day, [(f.origin.name, f.origin.sha256) for f in products.files.code_biases]
    key = digest(vars(job.method), arc_keys, biases, job.excluded_satellites(day))
    reduction, network = Cached[Reduction](day, f"normals-{key}"), Cached[Network](day, f"network-{key}")
    with SOLVING:
        if not (reduction.exists(job) and network.exists(job)):
            stations = [Cached[StationArcs](day, key).load(job) for key in arc_keys]
            solved = solve_day(products, stations, job.method, job.excluded_satellites(day))
            network.save(job, cast(Network, solved.network))
            reduction.save(job, replace(solved, network=None))
    return reduction, network


def solve_day(
    products: DayProducts, stations: Sequence[StationArcs], method: Method, excluded_prns: Sequence[str] = ()
) -> Reduction:
    """Solve one day by itself, and add to the result what only the products know."""
    orbits = products.context.orbits
    if excluded_prns:
        stations = [without_satellites(station, excluded_prns) for station in stations]
    pairs = needed_pairs(stations)
    reduction = reduce_day(
        products.day,
        stations,
        products.signal_biases(pairs),
        method,
        sources=products.bias_sources(pairs),
        orbit_prns=[prn for prn in orbits.prns if prn not in excluded_prns],
    )

    def with_vehicles(biases: Sequence[Bias]) -> tuple[Bias, ...]:
        """A satellite's bias for a later part of the day may be another vehicle's, so it names none."""
        known = (
            bias if bias.start_s else replace(bias, svn=products.svns.get(bias.prn, "")) for bias in biases
        )
        return tuple(known)

    served = {"broadcast_orbits": sorted(orbits.broadcast), "orbit_files": list(orbits.files)}
    return replace(
        reduction,
        biases=with_vehicles(reduction.biases),
        further_biases=with_vehicles(reduction.further_biases),
        diagnostics=reduction.diagnostics | served,
    )


def _product_warnings(job: Job, products: DayProducts, stations: Sequence[StationResult]) -> list[Finding]:
    """The orbits of a system that no station observes are nobody's concern."""
    unobserved = set(job.method.systems).difference(*(station.systems for station in stations))
    names = {SYSTEM_NAMES[system] for system in unobserved}
    return [finding for finding in products.warnings if finding.subject not in names]


def _stations_left_out(job: Job, files: DayFiles, used: int, rejected: dict[str, str]) -> Iterator[Finding]:
    """A station that the user has excluded is no news, and one that a spare has replaced is no loss."""
    excluded = set(map(letters, job.excluded_stations(files.products.day)))
    unreadable = [name for name in files.plan.rejected if letters(name) not in excluded]
    yield from lost_stations_findings(used, len(files.plan.chosen) + len(unreadable) - used)
    for name, reason in sorted(rejected.items()):
        if letters(name) in excluded:
            yield Finding(name, f"left out: {reason}", "excluded", "routine")
        else:
            yield Finding(name, f"left out: {reason}", "station_left_out", "notice")


def _excluded_satellites(job: Job, products: DayProducts) -> list[Finding]:
    prns = products.context.orbits.prns
    return [
        Finding(
            prn,
            f"left out: {EXCLUDED}" if prn in prns else f"{EXCLUDED}, but the day has no such satellite",
            "excluded",
            "routine",
        )
        for prn in job.excluded_satellites(products.day)
    ]


def _joined(own: ReducedDay, others: Sequence[ReducedDay | Absent]) -> list[ReducedDay]:
    """The neighbours that exist, as far as they join up with the day. The nearer ones must come first."""
    found: list[ReducedDay] = []
    for other in others:
        is_joined = any(abs((other.day - near.day).days) == 1 for near in (own, *found))
        if is_joined and isinstance(other, ReducedDay):
            found.append(other)
    return found
