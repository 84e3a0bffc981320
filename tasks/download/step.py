"""The download step: fetch a day's orbits, biases and metadata, and choose its stations."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore import pipeline
from ionocore.errors import DayError
from ionogim.tasks.download.files import Fetched, Products, StationPlan
from ionogim.tasks.download.inputs import Inputs, Needs
from ionogim.tasks.state.cache import digest
from ionogim.tasks.state.results import Absent

_PARSING = threading.Lock()


class DayProducts:
    """The files, with what they hold, parsed once in each process. A pickle carries only their locations."""

    def __init__(self, needs: Needs, files: Products) -> None:
        self.day, self.files, self._needs = needs.day, files, needs
        shared = (*files.orbits, *files.navigation, *files.stations, *files.metadata)
        settings = needs.method.systems, needs.method.cutoff_deg, needs.reader
        self.context_key = digest(needs.window, *settings, [file.origin.sha256 for file in shared])

    @property
    def contents(self) -> pipeline.Products:
        with _PARSING:
            return _read(self._needs, self.files)


@dataclass(frozen=True)
class DayFiles:
    products: DayProducts
    plan: StationPlan  # each station's own files are fetched by its preprocess task


@task(name="download", task_run_name="download {needs.day}", cache_policy=NO_CACHE)
def download(inputs: Inputs, needs: Needs, optional: bool = False) -> DayFiles | Absent:
    try:
        return day_files(inputs, needs)
    except DayError as error:
        return Absent.or_raise(needs.day, error, optional)


def day_files(inputs: Inputs, needs: Needs) -> DayFiles:
    """Raises DayError where the day has no orbits or no stations."""
    day, systems = needs.day, needs.method.systems
    products = DayProducts(needs, inputs.products(day, systems))
    orbits = products.contents.context.orbits
    if not orbits.prns:
        names = ", ".join(file.origin.name for file in (*products.files.orbits, *products.files.navigation))
        causes = "".join(f"\n  {finding.subject}: {finding.cause}" for finding in orbits.warnings[:10])
        raise DayError(f"no orbits for {day}: {names} hold none for the systems {','.join(systems)}{causes}")
    return DayFiles(products, inputs.stations(day, needs.excluded_stations))


@lru_cache(maxsize=4)
def _read(needs: Needs, files: Products) -> pipeline.Products:
    return pipeline.read_products(needs.window, product_files(files), needs.method, needs.reader)


def readable(files: Iterable[Fetched]) -> list[pipeline.File]:
    """Fetched files, as the science takes them."""
    return [pipeline.File(file.origin.name, file.read) for file in files]


def product_files(files: Products) -> pipeline.Files:
    kinds = files.orbits, files.navigation, files.code_biases, files.stations, files.metadata
    orbits, navigation, code_biases, station_lists, metadata = map(readable, kinds)
    return pipeline.Files(orbits, navigation, code_biases, station_lists, metadata)
