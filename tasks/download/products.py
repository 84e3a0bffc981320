"""A day's orbits, biases and metadata: fetched once, and parsed once in each process."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from typing import Literal, TypeVar

from ionocore.errors import FormatError
from ionocore.findings import Finding
from ionocore.formats.biases import BiasFile, parse_biases
from ionocore.formats.metadata import parse_satellite_metadata, station_list
from ionocore.formats.navigation import parse_navigation
from ionocore.formats.sp3 import parse_sp3
from ionocore.orbits.positions import day_orbits
from ionocore.preprocess.station import DayContext
from ionocore.solve.signal_biases import SignalBiases
from ionogim.tasks.download.files import Fetched, Products
from ionogim.tasks.job import Job, digest

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_PARSING = threading.Lock()


@dataclass(frozen=True)
class _Contents:
    context: DayContext
    bias_files: dict[str, BiasFile]  # by name, best first
    svns: dict[str, str]
    warnings: tuple[Finding, ...]


class DayProducts:
    """The files, with what they hold. When it is pickled, it carries only their locations."""

    def __init__(self, job: Job, day: date, files: Products) -> None:
        self.day, self.files = day, files
        self._arguments = day, files, job.method.systems, job.method.cutoff_deg, job.reader
        shared = (*files.orbits, *files.navigation, *files.stations, *files.metadata)
        self.context_key = digest(day, *self._arguments[2:], [file.origin.sha256 for file in shared])

    @property
    def context(self) -> DayContext:
        """What the preprocessing of every station needs."""
        return self._contents.context

    @property
    def svns(self) -> dict[str, str]:
        """The vehicle that sends under each satellite number, such as G063 for G01."""
        return self._contents.svns

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return self._contents.warnings

    def signal_biases(self, wanted: Iterable[tuple[str, str]]) -> SignalBiases:
        """Only differences within a band are ever asked for, so no centre's P1-P2 biases can enter."""
        files = self._contents.bias_files.values()
        return {key: _first_wins(file.satellites(*key) for file in files) for key in wanted}

    def bias_sources(self, wanted: Iterable[tuple[str, str]]) -> dict[tuple[str, str], dict[str, str]]:
        """The name of the file that each of those biases comes from."""
        files = self._contents.bias_files.items()
        return {
            key: _first_wins(dict.fromkeys(f.satellites(*key), name) for name, f in files) for key in wanted
        }

    @property
    def _contents(self) -> _Contents:
        with _PARSING:
            return _read(*self._arguments)


@lru_cache(maxsize=4)
def _read(
    day: date, files: Products, systems: str, cutoff_deg: float, reader: Literal["native", "georinex"]
) -> _Contents:
    warnings: list[Finding] = []
    navigation = list(parsed(parse_navigation, files.navigation, warnings).values())
    metadata = parsed(parse_satellite_metadata, files.metadata, warnings)
    biases = parsed(partial(parse_biases, day=day), files.code_biases, warnings)
    lists = parsed(station_list, files.stations, warnings)
    context = DayContext(
        orbits=day_orbits(day, list(parsed(parse_sp3, files.orbits, warnings).values()), navigation, systems),
        cutoff_deg=cutoff_deg,
        systems=systems,
        glonass_channels=_first_wins(source.glonass_channels(day) for source in navigation),
        spare_glonass_channels=_first_wins(source.glonass_channels(day) for source in metadata.values()),
        listed_positions_m=_first_wins(positions_m for positions_m, _ in lists.values()),
        reader=reader,
    )
    warnings += [
        Finding(name, text, "file", "notice") for name, file in biases.items() for text in file.warnings
    ]
    warnings += [
        Finding(name, text, "file", "notice") for name, file in metadata.items() for text in file.warnings
    ]
    warnings += [
        Finding(name, text, "file", "routine") for name, (_, texts) in lists.items() for text in texts
    ]
    svns = _first_wins(table.svns(day) for table in metadata.values())
    return _Contents(context, biases, svns, (*context.orbits.warnings, *warnings))


def parsed(
    parse: Callable[[bytes, str], _Value], files: Iterable[Fetched], warnings: list[Finding]
) -> dict[str, _Value]:
    """What each file holds, by its name. A file that cannot be read is added to the warnings instead."""
    contents: dict[str, _Value] = {}
    for file in files:
        name = file.origin.name
        try:
            contents.setdefault(name, parse(file.read(), name))
        except FormatError as error:
            warnings.append(
                Finding(name, f"passed over: {str(error).removeprefix(f'{name}: ')}", "file", "notice")
            )
    return contents


def _first_wins(tables: Iterable[dict[_Key, _Value]]) -> dict[_Key, _Value]:
    return {key: value for table in reversed(list(tables)) for key, value in table.items()}
