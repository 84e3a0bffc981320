"""The preprocess step, one task for each station: fetch its files, level its arcs, and cache them.

An arc is one satellite's unbroken pass over a station. Levelling shifts its precise carrier phase to the
level of its noisy but absolute code.
"""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import takewhile

from prefect import task, unmapped
from prefect.cache_policies import NO_CACHE

from ionocore import pipeline
from ionocore.errors import ArchiveError, IonogimError
from ionocore.findings import Finding
from ionocore.parallel import CORES
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import InputFile
from ionogim.tasks.download.files import Offer, StationFiles
from ionogim.tasks.download.step import DayFiles, DayProducts, day_files, readable
from ionogim.tasks.download.survey import held_products
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.runtime.logs import advance, counting, log
from ionogim.tasks.sharing import turn_to_read
from ionogim.tasks.state.cache import digest
from ionogim.tasks.state.made_from import Holdings
from ionogim.tasks.state.results import Cached

# Many threads wait for downloads, but only these few decode files, so that their memory is used again.
_DECODERS = ThreadPoolExecutor(CORES, "decoder")
# Within ``reading_ahead``, the keys of the arcs that it has made: this run's work, and not an earlier one's.
_MADE_AHEAD: ContextVar[set[str]] = ContextVar("made_ahead")


@dataclass(frozen=True)
class StationResult:
    offer: Offer
    version: str = ""  # a digest of its files; empty if none could be fetched
    reason: str = ""  # why the station cannot be used; empty if it can
    out_of_reach: bool = False  # a file is lacking because no source answered
    origins: tuple[InputFile, ...] = ()
    key: str = ""  # of its arcs in the cache
    was_cached: bool = False
    warnings: tuple[Finding, ...] = ()  # of its files that could not be fetched
    systems: frozenset[str] = frozenset()  # those in its files, whether they could be used or not
    glonass_channels: dict[str, int] = field(default_factory=dict)
    without_channel: tuple[str, ...] = ()


@task(name="preprocess", task_run_name="preprocess {offer.station} {offer.day}", cache_policy=NO_CACHE)
def preprocess(job: Job, products: DayProducts, offer: Offer, channels: dict[str, int]) -> StationResult:
    return station_result(job, products, offer, channels)


def preprocess_stations(job: Job, files: DayFiles) -> list[StationResult]:
    """Map ``preprocess`` over the chosen stations, and over the nearest spare for each one that fails.

    A station whose GLONASS channels the network overrules or completes is then read once more.
    """
    products, plan = files.products, files.plan
    results: dict[str, StationResult] = {}
    offers = list(plan.chosen)

    def read_again(names: Sequence[str], channels: dict[str, int]) -> dict[str, StationResult]:
        second = _map(job, products, [results[name].offer for name in names], channels)
        return {result.offer.station: result for result in second if not result.reason}

    with turn_to_read(job):
        log.info("%s: reading %d stations", products.day, len(offers))
        while offers:
            batch = _map(job, products, offers, {})
            results |= {result.offer.station: result for result in batch}
            offers = [
                spare for result in batch if result.reason and (spare := plan.replacement(result.offer))
            ]
        results = pipeline.with_second_reading(results, read_again)
    made = _MADE_AHEAD.get(set())
    return [
        replace(result, was_cached=False) if result.key in made else result
        for _, result in sorted(results.items())
    ]


def station_result(job: Job, products: DayProducts, offer: Offer, channels: dict[str, int]) -> StationResult:
    """If the station's best file proves useless, its other copies of the day are tried."""
    first = result = _attempt(job, products, offer, channels)
    reasons = [result.reason]
    while result.reason and result.version and (rest := result.offer.without_best()):
        result = _attempt(job, products, rest, channels)
        reasons.append(result.reason)
    causes = "; ".join(dict.fromkeys(filter(None, reasons)))
    if result.reason:
        return replace(first, reason=causes)
    warnings = (Finding(offer.station, f"a file is left out: {causes}", "file", "notice"),) if causes else ()
    return replace(result, offer=offer, version=first.version, warnings=warnings + result.warnings)


def holdings_of(job: Job, files: DayFiles, stations: Sequence[StationResult]) -> Holdings:
    """What the sources held for the day when it was read."""
    chosen = {offer.station for offer in files.plan.chosen}
    versions = {station.offer.station: station.version for station in stations}
    others = {*versions, *files.plan.spares, *job.excluded_stations(files.products.day)}
    return Holdings(
        products=held_products(files.products.files, job.method.systems),
        stations={name: versions[name] for name in sorted(chosen)},
        passed_over=tuple(sorted(others - chosen)),
        out_of_reach=files.products.files.out_of_reach
        or files.plan.out_of_reach
        or any(station.out_of_reach for station in stations),
    )


@contextmanager
def reading_ahead() -> Iterator[None]:
    """A flow that runs within this counts as its own whatever ``read_ahead`` has read within it."""
    token = _MADE_AHEAD.set(set())
    try:
        yield
    finally:
        _MADE_AHEAD.reset(token)


def read_ahead(job: Job, day: date, until: threading.Event) -> threading.Thread:
    """Fill the cache with the day's arcs until told to stop. Faults are left for the tasks to report."""
    made = _MADE_AHEAD.get(set())

    def work() -> None:
        with suppress(IonogimError), job.cache.holding(day):
            files = day_files(job.inputs, job.needs(day))
            for offer in takewhile(lambda _: not until.is_set(), files.plan.chosen):
                result = station_result(job, files.products, offer, {})
                if result.key and not result.was_cached:
                    made.add(result.key)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


def _map(
    job: Job, products: DayProducts, offers: Sequence[Offer], channels: dict[str, int]
) -> list[StationResult]:
    if not offers:
        return []
    day, results = products.day, []
    with counting(f"{day} downloads", len(offers)), counting(f"{day} stations", len(offers)):
        for future in preprocess.map(unmapped(job), unmapped(products), offers, unmapped(channels)):
            results.append(future.result())
            advance(f"{day} stations")
            if len(results) % 50 == 0:
                log.info("%s: %d of %d stations read", day, len(results), len(offers))
    return results


def _attempt(job: Job, products: DayProducts, offer: Offer, channels: dict[str, int]) -> StationResult:
    """Only a fault of the cache is raised. Any other becomes the station's reason, so none costs a day."""
    result = StationResult(offer)
    try:
        fetched = job.inputs.fetch_all(offer)
        advance(f"{offer.day} downloads")
        result = StationResult(offer, fetched.version)
        return _from_files(job, products, result, fetched, channels)
    except ArchiveError:
        raise
    except IonogimError as error:
        return replace(result, reason=str(error), out_of_reach=isinstance(error, OutOfReachError))
    except Exception as error:
        log.warning("Preprocessing %s for %s failed unexpectedly", offer.station, offer.day, exc_info=True)
        return replace(result, reason=f"preprocessing failed: {type(error).__name__}: {error}")


def _from_files(
    job: Job, products: DayProducts, result: StationResult, fetched: StationFiles, channels: dict[str, int]
) -> StationResult:
    station, origins = result.offer.station, tuple(file.origin for file in fetched.files)
    key = digest([(file.origin.name, file.version) for file in fetched.files], products.context_key, channels)
    cached = Cached[StationArcs](products.day, f"arcs-{station}-{key}")

    def decode() -> StationArcs:
        return pipeline.preprocess_station(products.contents, station, readable(fetched.files), channels)

    arcs = found = cached.find(job.cache)
    if arcs is None:
        arcs = _DECODERS.submit(decode).result()
        cached.save(job.cache, arcs)
    return replace(
        result,
        origins=origins,
        key=cached.key,
        was_cached=found is not None,
        warnings=tuple(fetched.warnings),
        out_of_reach=fetched.out_of_reach,
        systems=arcs.observed_systems,
        glonass_channels=arcs.glonass_channels,
        without_channel=arcs.without_channel,
    )
