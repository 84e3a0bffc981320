"""The values that ``Inputs`` hands out."""

import hashlib
import math
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal

from ionocore.errors import ArchiveError, FormatError
from ionocore.products import InputFile
from ionocore.storage import Folder
from ionogim.tasks.download.urls import is_local

Position = tuple[float, float, float]  # Earth-fixed, metres
OrbitClass = Literal["final", "rapid", "broadcast"]


@dataclass(frozen=True)
class Fetched:
    """A whole file that is at hand: in the cache, or in the user's own folder."""

    origin: InputFile
    location: str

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


@dataclass(frozen=True)
class ReferenceFiles:
    code_map: Fetched | None
    igs_map: Fetched | None
    code_monthly_biases: Fetched | None


@dataclass(frozen=True)
class Offer:
    """A station's files for a day, best first, each with the URLs of the mirrors that list it."""

    station: str
    day: date
    files: tuple[tuple[str, ...], ...]
    position_m: Position | None = None

    @property
    def alternatives(self) -> int:
        """How many files the station has, the best one included."""
        return len(self.files)


@dataclass(frozen=True)
class StationPlan:
    chosen: tuple[Offer, ...]
    rejected: dict[str, str]  # station to reason
    spares: dict[str, Offer] = field(default_factory=dict, repr=False)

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
