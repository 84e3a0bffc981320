"""Where the commands read TEC from: one model of an archive, or an IONEX file.

A source gives NaN where it has no value, and can say why. Importing this module loads numpy.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ionocore.archive import records
from ionocore.archive.models import Model
from ionocore.archive.reader import open_archive
from ionocore.arrays import Floats, Times
from ionocore.errors import FormatError, NoMapError
from ionocore.formats.ionex import parse_ionex
from ionocore.model.interpolation import interpolate, why_missing
from ionocore.storage import Folder
from ionogim.deployments.cli.terminal import printable, warn

_MODEL_TITLES = {"harmonic": "Degree-15 map", "fine": "Fine map", "layered": "Layers"}


class ArchiveSource:
    def __init__(self, url: str, model: Model) -> None:
        self.archive, self._store, self._model = open_archive(url), Folder(url), model

    def vtec(self, lat: ArrayLike, lon: ArrayLike, times: Times) -> Floats:
        return self.archive.vtec(lat, lon, times, model=self._model, missing="nan")

    def vtec_rms(self, lat: ArrayLike, lon: ArrayLike, times: Times) -> Floats:
        return self.archive.vtec_rms(lat, lon, times, model=self._model, missing="nan")

    def why_missing(self, lat: float, lon: float, time: np.datetime64) -> str:
        try:
            self.archive.vtec(lat, lon, time, model=self._model)
        except NoMapError as error:
            return str(error)
        return f"{self._store.url} has no value for {time.astype('datetime64[s]')}"

    def title(self) -> str:
        latest = records.read_current(self._store, self.archive.days()[-1])
        return _MODEL_TITLES[self._model] + (" of SIMULATED data" if latest and latest.simulated else "")


class IonexSource:
    def __init__(self, path: str) -> None:
        try:
            data = Path(path).expanduser().read_bytes()
        except OSError as error:
            raise FormatError(f"{path}: {error.strerror}") from error
        ionex = parse_ionex(data, path)
        self._path, self._maps, self._notice = path, ionex.maps, ionex.forecast_notice
        if self._notice:
            warn(f"{path} is {self._notice}")

    def vtec(self, lat: ArrayLike, lon: ArrayLike, times: Times) -> Floats:
        return interpolate(self._maps, times, lat, lon)

    def vtec_rms(self, lat: ArrayLike, lon: ArrayLike, times: Times) -> Floats:
        if self._maps.rms_tecu is None:
            raise NoMapError(f"{self._path} has no RMS maps, so ask without --rms")
        return interpolate(replace(self._maps, vtec_tecu=self._maps.rms_tecu), times, lat, lon)

    def why_missing(self, lat: float, lon: float, time: np.datetime64) -> str:
        return (
            f"{self._path} has no value at {lat:g}, {lon:g} for {time.astype('datetime64[s]')}; "
            f"{why_missing(self._maps, time, lat, lon)}"
        )

    def title(self) -> str:
        return ("FORECAST " if self._notice else "") + printable(Path(self._path).name)


Source = ArchiveSource | IonexSource


def report_gaps(times: Times, missing: ArrayLike, why: Callable[[np.datetime64], str]) -> None:
    """Warn of each run of missing values, with its cause. If no value is left, raise NoMapError."""
    if np.all(missing):
        raise NoMapError(why(times[0]))
    edges = np.flatnonzero(np.diff(np.pad(np.asarray(missing, bool), 1)))
    for start, stop in edges.reshape(-1, 2):
        first, last = times[[start, stop - 1]].astype("datetime64[s]")
        span = f"for {first}" if first == last else f"from {first} to {last}"
        warn(f"no value {span}: {why(times[start])}")
