"""A day's orbits, biases and metadata: fetched once, and parsed once in each process."""

import threading
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Literal

from ionocore import pipeline
from ionocore.extent import Window
from ionocore.solve.method import Method
from ionogim.tasks.download.files import Fetched, Products
from ionogim.tasks.job import Job, digest

_PARSING = threading.Lock()


class DayProducts:
    """The files, with what they hold. When it is pickled, it carries only their locations."""

    def __init__(self, job: Job, day: date, files: Products) -> None:
        self.day, self.files, self._method, self._reader = day, files, job.method, job.reader
        shared = (*files.orbits, *files.navigation, *files.stations, *files.metadata)
        settings = job.method.systems, job.method.cutoff_deg, job.reader
        self.context_key = digest(day, *settings, [file.origin.sha256 for file in shared])

    @property
    def contents(self) -> pipeline.Products:
        with _PARSING:
            return _read(self.day, self.files, self._method, self._reader)


def readable(files: Iterable[Fetched]) -> list[pipeline.File]:
    """Fetched files, as the science takes them."""
    return [pipeline.File(file.origin.name, file.read) for file in files]


def product_files(files: Products) -> pipeline.Files:
    kinds = files.orbits, files.navigation, files.code_biases, files.stations, files.metadata
    orbits, navigation, code_biases, station_lists, metadata = map(readable, kinds)
    return pipeline.Files(orbits, navigation, code_biases, station_lists, metadata)


@lru_cache(maxsize=4)
def _read(
    day: date, files: Products, method: Method, reader: Literal["native", "georinex"]
) -> pipeline.Products:
    return pipeline.read_products(Window.of_day(day), product_files(files), method, reader)
