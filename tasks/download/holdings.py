"""What the sources held for a day, in a form that tells whether they hold something better now."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date

from pydantic import BaseModel

from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import DayError, FormatError, StationError
from ionocore.formats.identify import identify
from ionogim.tasks.download.files import Fetched, Offer, Products, ReferenceFiles, standing
from ionogim.tasks.download.transport.transfer import OutOfReachError
from ionogim.tasks.job import Job

_GRADES = {"predicted": 0, "broadcast": 1, "rapid": 2}  # any other class is as good as final
FINAL_GRADE = 3
_TOLERATED_LOSS = 0.1  # of the stations
_FETCHING_THREADS = 8


class Held(BaseModel, frozen=True):
    """The file that serves one purpose, such as the GPS orbit."""

    name: str
    grade: int
    standing: int = 0  # decides within a grade
    sha256: str = ""  # empty where a change of the content is no news

    @classmethod
    def of(cls, name: str, product_class: str, sha256: str = "", standing: int = 0) -> "Held":
        return cls(name=name, grade=_GRADES.get(product_class, FINAL_GRADE), standing=standing, sha256=sha256)

    def improves_on(self, earlier: "Held | None") -> bool:
        if earlier is None or (self.grade, self.standing) > (earlier.grade, earlier.standing):
            return True
        return self.name == earlier.name and earlier.sha256 not in ("", self.sha256)  # it was replaced


Files = dict[str, Held]  # by purpose


class Holdings(BaseModel, frozen=True):
    """A day's products, and the stations that were chosen for it."""

    products: Files = {}
    stations: dict[str, str] = {}  # a digest of each one's files; empty if none could be fetched
    passed_over: tuple[str, ...] = ()  # stations that were on offer, but excluded or not needed
    out_of_reach: bool = False  # something is lacking because a source did not answer

    def gains_since(self, earlier: "Holdings") -> list[str]:
        """What has come or has been replaced, in words."""
        stations = [
            name
            for name, version in self.stations.items()
            if version not in ("", earlier.stations.get(name)) and name not in earlier.passed_over
        ]
        observations = [f"observations of {_some(stations)}"] if stations else []
        return better_files(self.products, earlier.products) + observations

    def losses_since(self, earlier: "Holdings") -> list[str]:
        """What cannot be had any more, in words.

        A few stations do not count, and nor do rapid products, which the archives keep for days only.
        """
        now, then = (sum(map(bool, held.stations.values())) for held in (self, earlier))
        observations = [f"{then - now} of {then} stations"] if now < (1 - _TOLERATED_LOSS) * then else []
        final = {purpose: held for purpose, held in earlier.products.items() if held.grade == FINAL_GRADE}
        return lost_files(self.products, final) + observations

    def is_whole(self, systems: str) -> bool:
        """Whether the day had every chosen station, final orbits, and monthly biases."""
        biases = [held for purpose, held in self.products.items() if purpose.endswith("biases")]
        orbits = [self.products.get(_orbit_of(system)) for system in systems]
        return (
            bool(biases)
            and all(held and held.grade == FINAL_GRADE for held in (*orbits, *biases))
            and all(self.stations.values())
        )


def better_files(now: Files, earlier: Files) -> list[str]:
    return list(
        dict.fromkeys(held.name for purpose, held in now.items() if held.improves_on(earlier.get(purpose)))
    )


def lost_files(now: Files, earlier: Files) -> list[str]:
    """The earlier files whose purpose nothing of the same grade serves now."""
    lost = (
        held for purpose, held in earlier.items() if purpose not in now or now[purpose].grade < held.grade
    )
    return list(dict.fromkeys(held.name for held in lost))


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


def survey(job: Job, day: date, *, fetch: bool = False, known: Holdings | None = None) -> Holdings:
    """What the sources hold now; nothing, if that is too little for a map.

    Without ``fetch``, station files that were downloaded before and have not changed are taken on trust.
    The stations that are ``known`` are not asked for at all.
    """
    unreached: list[str] = []

    def station(offer: Offer) -> str:
        version = known.stations.get(offer.station) if known else ""
        if not fetch and (version := version or job.inputs.version(offer)):
            return version
        try:
            return job.inputs.fetch_all(offer).version
        except OutOfReachError:
            unreached.append(offer.station)
        except StationError:
            pass
        return ""

    try:
        products = job.inputs.products(day, job.method.systems)
        plan = job.inputs.stations(day, job.excluded_stations(day))
    except DayError as error:
        return Holdings(out_of_reach=isinstance(error, OutOfReachError))
    if len(plan.chosen) < job.method.min_stations:
        return Holdings(out_of_reach=plan.out_of_reach)
    with ThreadPoolExecutor(_FETCHING_THREADS) as pool:
        versions = pool.map(station, plan.chosen)
        stations = dict(zip((offer.station for offer in plan.chosen), versions, strict=True))
    return Holdings(
        products=held_products(products, job.method.systems),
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
        purposes = [_orbit_of(system) for system in served]
    # A rapid bias file holds the last 30 days and is overwritten every day, so only its grade counts.
    sliding = info.kind == "bias" and origin.product_class == "rapid"
    held = Held.of(
        origin.name, origin.product_class, "" if sliding else origin.sha256, standing(origin.name, info)
    )
    return ((purpose, held) for purpose in purposes)


def _orbit_of(system: str) -> str:
    return f"{SYSTEM_NAMES[system]} orbit"


def _some(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
