"""Asks the sources what they hold for a day, for the note of what it was made from and to compare with it."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from ionocore.errors import DayError, FormatError, StationError
from ionocore.formats.identify import identify
from ionogim.tasks.download.files import Fetched, Offer, Products, ReferenceFiles, standing
from ionogim.tasks.download.inputs import Inputs, Needs
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.state.made_from import Files, Held, Holdings, orbit_of

_FETCHING_THREADS = 8


def held_products(products: Products, systems: str) -> Files:
    """The files come best first, so the first one that can serve a purpose does."""
    held: Files = {}
    for file in (*products.orbits, *products.navigation, *products.code_biases):
        with suppress(FormatError):
            for purpose, one in _purposes(file, systems):
                held.setdefault(purpose, one)
    # These two are rewritten every few days, with nothing new for a day that is past.
    for purpose, files in (("station list", products.stations), ("metadata", products.metadata)):
        if files:
            held[purpose] = Held.of(files[0].origin.name, "final")
    return held


def held_references(files: ReferenceFiles) -> Files:
    found = {"code": files.code_map, "igs": files.igs_map, "monthly": files.code_monthly_biases}
    return {
        purpose: Held.of(file.origin.name, file.origin.product_class, file.origin.sha256)
        for purpose, file in found.items()
        if file
    }


def survey(inputs: Inputs, needs: Needs, *, fetch: bool = False, known: Holdings | None = None) -> Holdings:
    """What the sources hold now; nothing, if that is too little for a map.

    Without ``fetch``, station files that were downloaded before and have not changed are taken on trust.
    The stations that are ``known`` are not asked for at all.
    """
    unreached: list[str] = []

    def station(offer: Offer) -> str:
        version = known.stations.get(offer.station) if known else ""
        if not fetch and (version := version or inputs.version(offer)):
            return version
        try:
            return inputs.fetch_all(offer).version
        except OutOfReachError:
            unreached.append(offer.station)
        except StationError:
            pass
        return ""

    try:
        products = inputs.products(needs.day, needs.method.systems)
        plan = inputs.stations(needs.day, needs.excluded_stations)
    except DayError as error:
        return Holdings(out_of_reach=isinstance(error, OutOfReachError))
    if len(plan.chosen) < needs.method.min_stations:
        return Holdings(out_of_reach=plan.out_of_reach)
    with ThreadPoolExecutor(_FETCHING_THREADS) as pool:
        versions = pool.map(station, plan.chosen)
        stations = dict(zip((offer.station for offer in plan.chosen), versions, strict=True))
    return Holdings(
        products=held_products(products, needs.method.systems),
        stations=stations,
        out_of_reach=products.out_of_reach or plan.out_of_reach or bool(unreached),
    )


def _purposes(file: Fetched, systems: str) -> Iterable[tuple[str, Held]]:
    origin, info = file.origin, identify(file.read(), file.origin.name)
    served = [system for system in systems if system in info.systems]
    if info.kind == "bias":
        purposes = [
            f"{system} {pair} biases" for system in served for pair in info.pairs if pair[1:2] == pair[5:6]
        ]
    else:
        purposes = [orbit_of(system) for system in served]
    # A rapid bias file holds the last 30 days and is overwritten every day, so only its grade counts.
    sliding = info.kind == "bias" and origin.product_class == "rapid"
    held = Held.of(
        origin.name, origin.product_class, "" if sliding else origin.sha256, standing(origin.name, info)
    )
    return ((purpose, held) for purpose in purposes)
