"""The preprocess step, one task for each station: fetch its file, level its arcs, and cache them.

An arc is one satellite's unbroken pass over a station. Levelling shifts its precise carrier phase to the
level of its noisy but absolute code.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import takewhile

from prefect import task, unmapped
from prefect.cache_policies import NO_CACHE

from ionocore.errors import ArchiveError, IonogimError
from ionocore.parallel import CORES
from ionocore.preprocess.arcs import StationArcs
from ionocore.preprocess.station import preprocess_station
from ionocore.products import InputFile
from ionogim.tasks.download.files import Fetched, Offer
from ionogim.tasks.download.products import DayProducts
from ionogim.tasks.download.step import DayFiles, day_files
from ionogim.tasks.runtime.job import Job, digest, log
from ionogim.tasks.runtime.results import Cached
from ionogim.tasks.runtime.sharing import turn_to_read

# Many threads wait for downloads, but only these few decode files, so that their memory is used again.
_DECODERS = ThreadPoolExecutor(CORES, "decoder")


@dataclass(frozen=True)
class StationResult:
    offer: Offer
    reason: str = ""  # why the station cannot be used; empty if it can
    origin: InputFile | None = None
    key: str = ""  # of its arcs in the cache
    was_cached: bool = False
    glonass_channels: dict[str, int] = field(default_factory=dict)
    without_channel: tuple[str, ...] = ()


@task(name="preprocess", task_run_name="preprocess {offer.station} {offer.day}", cache_policy=NO_CACHE)
def preprocess(job: Job, products: DayProducts, offer: Offer, channels: dict[str, int]) -> StationResult:
    return station_result(job, products, offer, channels)


def preprocess_stations(job: Job, files: DayFiles) -> list[StationResult]:
    """Map ``preprocess`` over the chosen stations, and over the nearest spare for each one that fails."""
    products, plan = files.products, files.plan
    results: dict[str, StationResult] = {}
    offers = list(plan.chosen)
    with turn_to_read(job):
        log.info("%s: reading %d stations", products.day, len(offers))
        while offers:
            batch = _map(job, products, offers, {})
            results |= {result.offer.station: result for result in batch}
            offers = [
                spare for result in batch if result.reason and (spare := plan.replacement(result.offer))
            ]
        channels = _agreed_channels(results.values())
        again = [result.offer for result in results.values() if channels.keys() & set(result.without_channel)]
        results |= {r.offer.station: r for r in _map(job, products, again, channels) if not r.reason}
    return [results[station] for station in sorted(results)]


def station_result(job: Job, products: DayProducts, offer: Offer, channels: dict[str, int]) -> StationResult:
    """Try the station's files in turn. Only a fault of the cache is raised, so no station costs a day."""
    reasons = []
    for skip in range(offer.alternatives):
        try:
            return _from_file(job, products, offer, job.inputs.fetch(offer, skip), channels)
        except ArchiveError:
            raise
        except IonogimError as error:
            reasons.append(str(error))
        except Exception as error:
            log.warning(
                "Preprocessing %s for %s failed unexpectedly", offer.station, offer.day, exc_info=True
            )
            reasons.append(f"preprocessing failed: {type(error).__name__}: {error}")
    return StationResult(offer, "; ".join(dict.fromkeys(reasons)))


def read_ahead(job: Job, day: date, until: threading.Event) -> None:
    """Fill the cache with the day's arcs until told to stop. Faults are left for the tasks to report."""

    def work() -> None:
        with suppress(IonogimError), job.inputs.holding(day):
            files = day_files(job, day)
            for offer in takewhile(lambda _: not until.is_set(), files.plan.chosen):
                station_result(job, files.products, offer, {})

    threading.Thread(target=work, daemon=True).start()


def load_arcs(job: Job, day: date, key: str) -> StationArcs | None:
    return Cached[StationArcs](day, key).find(job)


def _map(
    job: Job, products: DayProducts, offers: Sequence[Offer], channels: dict[str, int]
) -> list[StationResult]:
    if not offers:
        return []
    results = []
    for future in preprocess.map(unmapped(job), unmapped(products), offers, unmapped(channels)):
        results.append(future.result())
        if len(results) % 50 == 0:
            log.info("%s: %d of %d stations read", products.day, len(results), len(offers))
    return results


def _from_file(
    job: Job, products: DayProducts, offer: Offer, file: Fetched, channels: dict[str, int]
) -> StationResult:
    key = f"arcs-{offer.station}-{digest(file.origin.sha256, products.context_key, channels)}"
    arcs = cached = load_arcs(job, offer.day, key)
    if arcs is None:
        context = products.context
        context = replace(context, spare_glonass_channels={**context.spare_glonass_channels, **channels})
        arcs = _DECODERS.submit(
            lambda: preprocess_station(offer.station, file.read(), file.origin.name, context)
        ).result()
        Cached[StationArcs](offer.day, key).save(job, arcs)
    return StationResult(
        offer, "", file.origin, key, cached is not None, arcs.glonass_channels, arcs.without_channel
    )


def _agreed_channels(results: Iterable[StationResult]) -> dict[str, int]:
    """Each GLONASS satellite's frequency channel, by the majority of the day's headers."""
    votes: dict[str, Counter[int]] = defaultdict(Counter)
    for result in results:
        for prn, channel in result.glonass_channels.items():
            votes[prn][channel] += 1
    return {prn: count.most_common(1)[0][0] for prn, count in sorted(votes.items())}
