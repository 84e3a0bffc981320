"""A day's input files as values, and which of several is the better one."""

import hashlib
import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from ionocore.errors import ArchiveError, DayError, FormatError
from ionocore.findings import Finding
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import day_in_name, span_in_name
from ionocore.products import InputFile
from ionocore.storage import Folder
from ionocore.times import today
from ionogim.tasks.download.transport.addresses import is_local

Position = tuple[float, float, float]  # Earth-fixed, metres
OrbitClass = Literal["final", "rapid", "broadcast"]

OUR_AGENCY = "IGM"
SLIDING_DAYS = 45  # how long after its last day a sliding 30-day bias file may still be used
_CLASSES = ("final", "monthly", "", "rapid", "broadcast", "predicted")
_LONG = re.compile(r"[A-Z0-9]{4}\d\d[A-Z]{3}_[RSU]_\d{7}0000_01D_(\d\d)S_([A-Z])O\.(?:CRX|RNX)(?:\.\w+)?")
_LONG_RATE = re.compile(r"_01H_(\d\d)S_([A-Z])O\.")
_SHORT = re.compile(r"[A-Z0-9_]{4}\d{3}0\.\d\d[DO](?:\.\w+)?")
_HOURLY = re.compile(r"(\w{9}_[RSU]_\d{11}_01H_\d\dS_[A-Z]O\.(CRX|RNX)|\w{4}\d{3}[A-X]\.\d\d[DO])(\.\w+)?")
_SEVERAL_DAYS = re.compile(r"_\d{7}(\d{4}_(\d\d[WLY]|(?!01)\d\dD)|(?!0000)\d{4}_(01D|(?!01)\d\dH))_")
_LIKE_OBSERVATIONS = re.compile(r"_[A-Z]O(\.|$)|\.(\d\d[DO]|CRX|OBS)(\.|$)|(?<!_[A-Z][NM])\.RNX(\.|$)")
_MOST_TWINS = 4  # more files than this are the pieces of a day, and not copies of it


@dataclass(frozen=True)
class Fetched:
    """A whole file that is at hand: in the cache, or in the user's own folder."""

    origin: InputFile
    location: str
    content: str = ""  # of a station's file from a mirror, a digest that leaves out how it was packed

    @property
    def version(self) -> str:
        """A digest that changes with the data, and not with the mirror that served them."""
        return self.content or self.origin.sha256

    def read(self) -> bytes:
        if is_local(self.location):
            return read_local(self.location)
        folder, _, key = self.location.rpartition("/")
        data = Folder(folder).read(key)
        if data is None:
            raise ArchiveError(f"{self.origin.name} has been removed from the cache; run again")
        return data


Known = tuple[Fetched, FileInfo]  # a file, and what it holds


def read_local(path: str, size: int = -1) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise FormatError(f"{Path(path).name}: cannot be read ({error.strerror})") from None


def in_place(path: str, kind: str, product_class: str = "") -> Fetched:
    digest = hashlib.sha256(read_local(path)).hexdigest()
    return Fetched(InputFile(kind, Path(path).name, path, digest, product_class), path)


@dataclass(frozen=True)
class Products:
    """What a day is made from besides observations, each best first."""

    orbits: tuple[Fetched, ...]
    navigation: tuple[Fetched, ...]
    code_biases: tuple[Fetched, ...]
    stations: tuple[Fetched, ...]
    metadata: tuple[Fetched, ...]
    orbit_class: OrbitClass
    out_of_reach: bool = field(default=False, compare=False)  # a failing source may hold more, or better


@dataclass(frozen=True)
class ReferenceFiles:
    code_map: Fetched | None
    igs_map: Fetched | None
    code_monthly_biases: Fetched | None
    out_of_reach: bool = field(default=False, compare=False)  # a failing source may hold more, or better


@dataclass(frozen=True)
class Offer:
    """A station's files for a day, best first, each with the URLs of the mirrors that list it."""

    station: str
    day: date
    files: tuple[tuple[str, ...], ...]
    position_m: Position | None = None
    full_name: str = ""  # the nine characters of an IGS long name, else the header's marker name
    copies: dict[str, Fetched] = field(default_factory=dict, compare=False, repr=False)  # at hand, by URL
    marks: dict[str, str] = field(default_factory=dict, compare=False, repr=False)  # of the listings, by URL

    def without_best(self) -> "Offer | None":
        """The station's other copies of the day, to try where the best one proves useless."""
        return replace(self, files=self.files[1:]) if 1 < len(self.files) <= _MOST_TWINS else None


@dataclass(frozen=True)
class StationFiles:
    """All the files that a station's day is read from, best first, and why any other could not be had."""

    files: tuple[Fetched, ...]
    warnings: tuple[Finding, ...] = ()
    out_of_reach: bool = False  # a file is left out because its sources failed

    @property
    def version(self) -> str:
        """A digest of the files' contents. Their names, order and mirrors do not enter it."""
        contents = sorted({file.version for file in self.files})
        return hashlib.sha256(" ".join(contents).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Offers:
    """What the sources have for a day."""

    stations: list[Offer]
    rejected: dict[str, str] = field(default_factory=dict)  # stations whose files are all useless, and why
    warnings: tuple[Finding, ...] = ()
    out_of_reach: bool = False  # a failing source may hold stations that are wanted


@dataclass(frozen=True)
class StationPlan:
    chosen: tuple[Offer, ...]
    rejected: dict[str, str]  # station to reason
    spares: dict[str, Offer] = field(default_factory=dict, repr=False)
    warnings: tuple[Finding, ...] = ()  # unused files, renamed stations, and names that match no station
    out_of_reach: bool = field(default=False, compare=False)  # as in Offers

    def replacement(self, failed: Offer) -> Offer | None:
        """The nearest station not chosen so far. Each is handed out once, whichever thread asks."""

        def distance_m(spare: Offer) -> float:
            if spare.position_m is None:
                return math.inf
            return math.dist(spare.position_m, failed.position_m) if failed.position_m else 0.0

        for spare in sorted(self.spares.copy().values(), key=distance_m):
            if self.spares.pop(spare.station, None):
                return spare
        return None


def covers(info: FileInfo, day: date) -> bool:
    """Station lists and satellite metadata serve any day; other files only the days that they state."""
    if info.kind in ("stations", "metadata") or (info.kind == "bundle" and info.first_day is None):
        return True
    return info.first_day is not None and info.first_day <= day <= (info.last_day or info.first_day)


def is_daily_name(name: str, day: date) -> bool:
    """Whether this is the IGS name of a station's whole day."""
    return bool(_LONG.fullmatch(name.upper()) or _SHORT.fullmatch(name.upper())) and day_in_name(name) == day


def is_hourly_name(name: str, hours: Collection[datetime]) -> bool:
    """Whether this is the IGS name of a station's observations of one of these hours."""
    span = span_in_name(name) if _HOURLY.fullmatch(name.upper()) else None
    return span is not None and span.start in hours


def only_day_in_name(name: str) -> date | None:
    """The day that a name claims, unless by its start and length the file may run on into the next."""
    return None if _SEVERAL_DAYS.search(name.upper()) else day_in_name(name)


def looks_like_observations(name: str) -> bool:
    return bool(_LIKE_OBSERVATIONS.search(name.upper()))


def station_file_rank(name: str) -> tuple[int, bool]:
    """All systems at 30 s first, then RINEX 2, then other rates or single systems; Hatanaka before plain."""
    upper = name.upper()
    plain = not re.search(r"\.(CRX|\d\dD)", upper)
    if match := _LONG.fullmatch(upper) or _LONG_RATE.search(upper):
        return {("30", "M"): 0, ("15", "M"): 1}.get((match[1], match[2]), 3), plain
    return (2, plain) if _SHORT.fullmatch(upper) or _HOURLY.fullmatch(upper) else (4, False)


def is_code_bias(info: FileInfo) -> bool:
    """Whether the file has biases within a band, such as P1-C1. Those between bands we estimate ourselves."""
    return info.agency != OUR_AGENCY and any(pair[1:2] == pair[5:6] for pair in info.pairs)


def is_monthly_p1p2(info: FileInfo) -> bool:
    """Whether these are CODE's monthly biases between the bands, against which ours are validated."""
    monthly = info.agency == "COD" and info.product_class == "monthly"
    return monthly and "C1W-C2W" in info.pairs and not is_code_bias(info)


def is_reference_map(info: FileInfo) -> bool:
    return info.agency in ("COD", "IGS") and info.product_class != "predicted"


def is_predicted_map(info: FileInfo) -> bool:
    return info.agency == "COD" and info.product_class == "predicted"


def standing(name: str, info: FileInfo) -> int:
    """Within a class, higher is better: CODE's files before others', and main products before special ones."""
    special = any(word in name.upper() for word in ("MGX", "COM", "_RINEX"))
    return 2 * (info.agency == "COD") + (not special)


def best_first(files: Iterable[Known]) -> list[Known]:
    """By class, CODE's before others', then the file with more systems; each content once."""

    def rank(known: Known) -> tuple[object, ...]:
        origin, info = known[0].origin, known[1]
        grade = _CLASSES.index(origin.product_class) if origin.product_class in _CLASSES else len(_CLASSES)
        # CODE's P1-C1 of GPS alone is the one that goes with its P1-P2.
        breadth = -len(info.systems) if info.kind == "bias" else len(info.systems)
        return grade, -standing(origin.name, info), -breadth, origin.name.upper(), origin.url

    first: dict[str, Known] = {}
    for known in sorted(files, key=rank):
        first.setdefault(known[0].origin.sha256, known)
    return list(first.values())


def bare(files: Iterable[Known]) -> tuple[Fetched, ...]:
    return tuple(fetched for fetched, _ in files)


def orbit_class(orbits: Iterable[Known], systems: str) -> OrbitClass:
    """The class of the best orbit of GPS or, where GPS is not asked for, of the first system."""
    system = "G" if "G" in systems else systems[:1]
    for fetched, info in orbits:
        if system in info.systems:
            return "final" if fetched.origin.product_class == "final" else "rapid"
    return "broadcast"


def mismatch(info: FileInfo, kind: str, day: date) -> str:
    """Why a file is not of this kind and day; empty where it is."""
    if info.kind != kind:
        return f"holds {info.kind} data, not {kind}"
    if covers(info, day):
        return ""
    return f"holds another day, {info.first_day}, not {day}" if info.first_day else "holds no dated records"


def refuse_future(day: date) -> None:
    if day > today():
        raise DayError(f"{day} lies in the future: today is {today()} (UTC)")
