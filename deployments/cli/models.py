"""Where the commands read TEC from: one model of an archive, or IONEX files.

A source gives NaN where it has no value, and can say why. Importing this module loads numpy.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ionocore.archive import layout
from ionocore.archive.ionex_files import open_ionex
from ionocore.archive.models import Model
from ionocore.archive.queries import Labels, Queries, labels_of
from ionocore.archive.reader import Archive, stations_at
from ionocore.arrays import Floats, Times
from ionocore.errors import NoMapError
from ionocore.extent import Region
from ionocore.storage import Folder
from ionogim.deployments.cli.arguments import store_argument
from ionogim.deployments.cli.terminal import printable, warn
from ionogim.tasks.runtime.errors import UsageError

_MODEL_TITLES = {"harmonic": "Degree-15 map", "fine": "Fine map", "layered": "Layers"}


class Source:
    def __init__(
        self, queries: Queries, model: Model, title: str, region: Region | None, live: bool = False
    ) -> None:
        self.queries, self.model, self.region, self._title, self._live = queries, model, region, title, live

    def title(self) -> str:
        return self._title

    def vtec(self, lat: ArrayLike, lon: ArrayLike, times: Times) -> Floats:
        return self.queries.vtec(lat, lon, times, model=self.model, missing="nan")

    def why_missing(self, lat: float, lon: float, time: np.datetime64, **ray: Any) -> str:
        """Of vertical TEC, or of a ray if its direction is given."""
        ask: Callable[..., Floats] = self.queries.slant_tec if ray else self.queries.vtec
        try:
            ask(lat, lon, time, model=self.model, **ray)
        except NoMapError as error:
            return str(error)
        return f"there is no value for {time.astype('datetime64[s]')}"

    def rms(self, lat: float, lon: float, times: Times, **ray: Any) -> Floats:
        """Of vertical TEC, or of a ray. Raises ``NoMapError``, with the cause, if no time has one."""
        ask: Callable[..., Floats] = self.queries.slant_tec_rms if ray else self.queries.vtec_rms
        rms_tecu = ask(lat, lon, times, model=self.model, missing="nan", **ray)
        if np.isnan(rms_tecu).all():
            ask(lat, lon, times[labels_of(self.queries, times).product_class != ""], model=self.model, **ray)
        return rms_tecu

    def labels(self, times: Times) -> Labels | None:
        """What the values are, if ``--live`` was given or any is not from a solved day. This is also warned of."""
        labels = labels_of(self.queries, times)
        if labels.notice:
            warnings.warn(labels.notice, stacklevel=1)
        return labels if self._live or labels.notice else None

    def stations_m(self, times: Times) -> Floats:
        """The Earth-fixed positions of the stations that were used for any of the times."""
        if not isinstance(self.queries, Archive):
            raise UsageError(
                "--stations needs an archive, as an IONEX file does not say where its stations are"
            )
        return stations_at(self.queries, times)


class ArchiveSource(Source):
    def __init__(self, url: str, model: Model, live: bool = False) -> None:
        archive, store = Archive(url, live=live, keeps_update=True), Folder(url)
        is_simulated = (layout.read_marker(store) or {}).get("simulated")
        region = layout.region_of(store)
        name = "Regional map" if region and model != "layered" else _MODEL_TITLES[model]
        title = name + (" of SIMULATED data" if is_simulated else "")
        super().__init__(archive, model, title, region, live)


class IonexSource(Source):
    def __init__(self, *paths: str) -> None:
        files = open_ionex(paths)
        title = printable(Path(paths[0]).name) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        is_forecast = all(part.product_class == "predicted" and not part.data_end for part in files.parts)
        super().__init__(files, "harmonic", "FORECAST " * is_forecast + title, files.region)


def open_source(
    config: Path | None,
    store: str | None,
    ionex: str | Sequence[str] | None,
    model: Model | None,
    live: bool = False,
    default_model: Model = "harmonic",
) -> Source:
    """The archive or the IONEX files to read. A file that is given as the store is read as IONEX too."""
    if store and ionex:
        raise UsageError("give --store or --ionex, not both")
    if not ionex:
        location = store_argument(config, store)
        if "://" in location or not Path(location).expanduser().is_file():
            return ArchiveSource(location, model or default_model, live)
        ionex = location
    paths = [ionex] if isinstance(ionex, str) else ionex
    if live or model not in (None, "harmonic"):
        flag = "--live" if live else "--model"
        raise UsageError(f"{flag} chooses within an archive, but {paths[0]} is read as an IONEX file")
    return IonexSource(*paths)


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print Python's warnings, such as that of a stale update, as the command's own and each only once."""
    told: set[str] = set()

    def tell(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            warn(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = tell
        yield


def report_gaps(times: Times, missing: ArrayLike, why: Callable[[np.datetime64], str]) -> None:
    """Warn of each run of missing values, with its cause. If no value is left, raise NoMapError."""
    if np.all(missing):
        raise NoMapError(why(times[0]))
    edges = np.flatnonzero(np.diff(np.pad(np.asarray(missing, bool), 1)))
    for start, stop in edges.reshape(-1, 2):
        first, last = times[[start, stop - 1]].astype("datetime64[s]")
        span = f"for {first}" if first == last else f"from {first} to {last}"
        warn(f"no value {span}: {why(times[start])}")
