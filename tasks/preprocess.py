"""One task per station: fetch its file, level its arcs, and leave them in the cache."""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import takewhile

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore import codec
from ionocore.errors import ArchiveError, IonogimError
from ionocore.parallel import CORES
from ionocore.preprocess.arcs import StationArcs, SystemArcs
from ionocore.preprocess.station import preprocess_station
from ionocore.products import InputFile
from ionogim.tasks.download.files import Fetched, Offer, StationPlan
from ionogim.tasks.products import DayProducts, download
from ionogim.tasks.runtime.job import Job, digest, log

# Many threads wait for downloads. Few decode, always the same ones, so that their memory is used again.
_DECODERS = ThreadPoolExecutor(CORES, "decoder")


@dataclass(frozen=True)
class StationResult:
    offer: Offer
    reason: str = ""  # why it cannot be used; empty if it can
    origin: InputFile | None = None
    key: str = ""  # of its arcs in the cache
    was_cached: bool = False
    glonass_channels: dict[str, int] = field(default_factory=dict)
    without_channel: tuple[str, ...] = ()


def station_result(job: Job, products: DayProducts, offer: Offer, channels: dict[str, int]) -> StationResult:
    """Try the station's files in turn. Only a fault of the cache is raised: no station costs a day."""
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


preprocess = task(
    name="preprocess", task_run_name="preprocess {offer.station} {offer.day}", cache_policy=NO_CACHE
)(station_result)


def preprocess_all(job: Job, products: DayProducts, plan: StationPlan) -> list[StationResult]:
    """Every chosen station in parallel, and a neighbour for each that fails; sorted by name."""
    results: dict[str, StationResult] = {}
    offers = list(plan.chosen)
    while offers:
        batch = _run(job, products, offers, {})
        results |= {result.offer.station: result for result in batch}
        offers = [spare for result in batch if result.reason and (spare := plan.replacement(result.offer))]
    channels = _agreed_channels(results.values())
    again = [result.offer for result in results.values() if channels.keys() & set(result.without_channel)]
    results |= {
        result.offer.station: result for result in _run(job, products, again, channels) if not result.reason
    }
    return [results[station] for station in sorted(results)]


def read_ahead(job: Job, day: date, until: threading.Event) -> None:
    """Fill the cache with what the day's tasks will need, until told to stop. They report any fault."""

    def work() -> None:
        with suppress(IonogimError), job.inputs.holding(day):
            products, plan = download.fn(job, day)
            for offer in takewhile(lambda _: not until.is_set(), plan.chosen):
                station_result(job, products, offer, {})

    threading.Thread(target=work, daemon=True).start()


def load_arcs(job: Job, day: date, key: str) -> StationArcs | None:
    data = job.inputs.cache.get(day, key)
    return codec.loads(data, (StationArcs, SystemArcs)) if data else None


def _run(
    job: Job, products: DayProducts, offers: Sequence[Offer], channels: dict[str, int]
) -> list[StationResult]:
    futures = [preprocess.submit(job, products, offer, channels) for offer in offers]
    results = []
    for future in futures:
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
        job.inputs.cache.put(offer.day, key, codec.dumps(arcs))
    return StationResult(
        offer, "", file.origin, key, cached is not None, arcs.glonass_channels, arcs.without_channel
    )


def _agreed_channels(results: Iterable[StationResult]) -> dict[str, int]:
    """Each GLONASS satellite's channel by the majority of the day's headers."""
    votes: dict[str, Counter[int]] = defaultdict(Counter)
    for result in results:
        for prn, channel in result.glonass_channels.items():
            votes[prn][channel] += 1
    return {prn: count.most_common(1)[0][0] for prn, count in sorted(votes.items())}
