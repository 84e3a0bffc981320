"""A day's orbits, biases and metadata: fetched once, and parsed once in each process."""

import threading
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import lru_cache, partial
from typing import Literal, TypeVar

from ionocore.errors import FormatError
from ionocore.formats.biases import parse_biases
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.satellites import parse_satellite_metadata
from ionocore.formats.sp3 import parse_sp3
from ionocore.formats.stations import parse_stations
from ionocore.orbits.table import day_orbits
from ionocore.preprocess.station import DayContext
from ionocore.solve.signal_biases import SignalBiases
from ionogim.tasks.download.files import Fetched, Products
from ionogim.tasks.runtime.job import Job, digest, log

_Parsed = TypeVar("_Parsed")
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_PARSING = threading.Lock()


class DayProducts:
    """The files, with what they hold. Pickled, it carries only their locations."""

    def __init__(self, job: Job, day: date, files: Products) -> None:
        self.day, self.files = day, files
        self._arguments = day, files, job.method.systems, job.method.cutoff_deg, job.reader
        shared = (*files.orbits, *files.navigation, *files.stations, *files.metadata)
        self.context_key = digest(day, *self._arguments[2:], [file.origin.sha256 for file in shared])

    @property
    def context(self) -> DayContext:
        with _PARSING:
            return _context(*self._arguments)

    def signal_biases(self, wanted: Iterable[tuple[str, str]]) -> SignalBiases:
        """Only differences within a band are ever asked for, so no centre's P1-P2 biases can enter."""
        files = list(_parsed(partial(parse_biases, day=self.day), self.files.code_biases))
        return {key: _first_wins(file.satellites(*key) for file in files) for key in wanted}

    def svns(self) -> dict[str, str]:
        return _first_wins(
            table.svns(self.day) for table in _parsed(parse_satellite_metadata, self.files.metadata)
        )


@lru_cache(maxsize=4)
def _context(
    day: date, files: Products, systems: str, cutoff_deg: float, reader: Literal["native", "georinex"]
) -> DayContext:
    navigation = list(_parsed(parse_navigation, files.navigation))
    metadata = list(_parsed(parse_satellite_metadata, files.metadata))
    return DayContext(
        orbits=day_orbits(day, list(_parsed(parse_sp3, files.orbits)), navigation, systems),
        cutoff_deg=cutoff_deg,
        systems=systems,
        glonass_channels=_first_wins(source.glonass_channels(day) for source in navigation),
        spare_glonass_channels=_first_wins(source.glonass_channels(day) for source in metadata),
        listed_positions_m=_first_wins(_parsed(parse_stations, files.stations)),
        reader=reader,
    )


def _parsed(parse: Callable[[bytes, str], _Parsed], files: Iterable[Fetched]) -> Iterator[_Parsed]:
    for file in files:
        try:
            yield parse(file.read(), file.origin.name)
        except FormatError as error:
            log.warning("Passing over %s", error)


def _first_wins(tables: Iterable[dict[_Key, _Value]]) -> dict[_Key, _Value]:
    return {key: value for table in reversed(list(tables)) for key, value in table.items()}
