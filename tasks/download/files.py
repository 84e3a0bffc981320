"""The values that ``Inputs`` hands out."""

import hashlib
import math
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Literal

from ionocore.errors import ArchiveError, FormatError
from ionocore.findings import Finding
from ionocore.products import InputFile
from ionocore.storage import Folder
from ionogim.tasks.download.urls import is_local

Position = tuple[float, float, float]  # Earth-fixed, metres
OrbitClass = Literal["final", "rapid", "broadcast"]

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
