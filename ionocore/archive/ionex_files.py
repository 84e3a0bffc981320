"""Any producer's IONEX files, asked as an archive is."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ionocore.archive.arguments import Day, as_day, require_choice, written_span
from ionocore.archive.models import MODELS, Model, pierced
from ionocore.archive.origins import CLASSES, Origin
from ionocore.archive.points import Quantity, Share
from ionocore.archive.queries import Queries
from ionocore.arrays import Floats, Times
from ionocore.errors import FormatError, NoMapError
from ionocore.extent import Region
from ionocore.formats.ionex import Ionex, parse_ionex, same_grid
from ionocore.model.interpolation import interpolate, why_missing
from ionocore.products import Maps
from ionocore.storage import Url
from ionocore.times import days_between

if TYPE_CHECKING:
    import xarray

_WIDEST_BRIDGE = np.timedelta64(2, "h")  # the IGS's early files end at 23:00, and the next begins at 01:00


def open_ionex(paths: Url | Iterable[Url]) -> "IonexFiles":
    """Return any producer's IONEX files, with the archive's methods for asking.

    Those are ``vtec``, ``vtec_rms``, ``slant_tec``, ``slant_tec_rms``, ``slant_delay_m``, ``product_class``,
    ``issued``, ``notice``, ``days`` and ``maps``. A file holds one model, which answers whatever ``model`` is.
    A ray takes the shell's height and the mapping function from its file's header. The expected errors are the
    file's RMS maps, times the mapping function for a ray.

    Parameters
    ----------
    paths
        One file or several, plain or compressed, in any order; ``~`` is the home folder. Where files overlap,
        a final map goes before a rapid one, a measurement before a forecast, and a later issue before an
        earlier one. Among equals, the file that is named first counts.

    Raises
    ------
    FormatError
        If a file cannot be opened, is damaged or cut off, or is not single-layer IONEX.
    ValueError
        If no file is named.

    Examples
    --------
    >>> files = ionocore.open_ionex(["IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz"])
    >>> ray = {"azimuth_deg": 180, "elevation_deg": 25, "model": "harmonic"}
    >>> ours = archive.slant_tec(46.9, 7.5, "2020-01-01T12", **ray)
    >>> print(abs(files.slant_tec(46.9, 7.5, "2020-01-01T12", **ray) - ours) < 0.01)
    True
    """
    named: Iterable[Url] = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = {name: _read(name) for name in dict.fromkeys(os.fspath(path) for path in named)}
    if not files:
        raise ValueError("name at least one IONEX file")
    for name, file in files.items():
        for warning in file.warnings:
            warnings.warn(f"{name}: {warning}", stacklevel=2)
    return IonexFiles(files)


def _read(name: str) -> Ionex:
    try:
        return parse_ionex(Path(name).expanduser().read_bytes(), name)
    except OSError as error:
        raise FormatError(f"{name}: {error.strerror}") from error


class IonexFiles(Queries):
    """IONEX files, as they were when ``open_ionex`` read them."""

    def __init__(self, files: dict[str, Ionex]) -> None:
        self.parts = tuple(part for file in files.values() for part in file.parts or (file,))
        self._names, self._spans = list(files), _Spans(files)
        super().__init__(self._spans)

    def __repr__(self) -> str:
        return f"IonexFiles({self._names!r})"

    @property
    def region(self) -> Region | None:
        """What the first file covers, unless that is the globe."""
        lat_deg, lon_deg = self.parts[0].maps.lat_deg, self.parts[0].maps.lon_deg
        if (np.ptp(lat_deg) >= 170 and np.ptp(lon_deg) >= 345) or min(lat_deg.size, lon_deg.size) < 2:
            return None
        return Region(*map(float, (lat_deg[-1], lat_deg[0], lon_deg[0], lon_deg[-1])))

    def days(self) -> list[date]:
        """Return the days that have a map, in order."""
        return sorted({day for part in self.parts for day in days_between(part.first_day, part.last_day)})

    def maps(
        self, start: Day | None = None, end: Day | None = None, *, model: Model = "harmonic"
    ) -> "xarray.Dataset":
        """Return the files' own maps as the archive's ``maps`` does. They must share one grid."""
        from ionocore.archive import datasets

        require_choice("model", model, MODELS)
        since, until = written_span(start, end)
        end = start if end is None else end
        epochs = np.unique(np.concatenate([part.maps.epochs for part in self.parts]))
        if start is not None:
            epochs = epochs[epochs >= np.datetime64(as_day(start))]
        if end is not None:
            epochs = epochs[epochs <= np.datetime64(as_day(end)) + 1]
        if not epochs.size:
            raise NoMapError(f"no map lies in that range; {self._spans.extent}")
        maps, origins = self._spans.at(epochs)
        labelled = datasets.with_origins(datasets.of_maps(maps), origins)
        return datasets.covering(labelled, since, until)


@dataclass(frozen=True)
class _Span:
    """Maps of one origin, and the header that says how to read them."""

    name: str
    maps: Maps
    header: Ionex

    @property
    def origin(self) -> Origin:
        header = self.header
        stated = {"predicted": "forecast", "": "unknown"}.get(header.product_class, header.product_class)
        return Origin("live" if header.data_end else stated, header.issued, header.data_end)

    def function(self, quantity: Quantity, model: Model) -> Callable[..., Floats]:
        maps = self.maps
        if quantity.endswith("rms"):
            if maps.rms_tecu is None:
                raise NoMapError(f"{self.name} has no RMS maps")
            maps = replace(maps, vtec_tecu=maps.rms_tecu)
        return partial(interpolate if quantity.startswith("vertical") else self._slant, maps)

    def _slant(self, maps: Maps, times: Times, *ray: Floats) -> Floats:
        shell = self.header.shell
        return shell.factor(ray[3]) * interpolate(maps, times, *pierced(shell.height_km, *ray))

    def why_missing(self, *point: Any) -> str:
        time, *ray = point
        lat, lon = map(float, pierced(self.header.shell.height_km, *ray) if ray[2:] else ray)
        place = f"{lat:.4g}, {lon:.4g}, where the ray crosses its shell," if ray[2:] else f"{lat:g}, {lon:g}"
        cause = why_missing(self.maps, time, lat, lon)
        return f"{self.name} has no value at {place} for {time.astype('datetime64[s]')}; {cause}"


class _Spans:
    def __init__(self, files: dict[str, Ionex]) -> None:
        spans = [span for name, file in files.items() for span in _spans_of(name, file)]
        self._ranked = [*sorted(spans, key=_rank), *_bridges(spans)]
        self._files = files

    @property
    def extent(self) -> str:
        runs = [span.maps.epochs for span in self._ranked]
        first, last = min(epochs[0] for epochs in runs), max(epochs[-1] for epochs in runs)
        return f"{'their' if len(self._files) > 1 else 'its'} maps run from {first} to {last}"

    def each(self, function: Callable[[Share], None], shares: Iterable[Share]) -> object:
        return list(map(function, shares))

    def shares(self, times: Times) -> list[Share]:
        chosen = self._choose(times)
        return [
            (self._ranked[index], np.flatnonzero(chosen == index))
            for index in np.unique(chosen)
            if index >= 0
        ]

    def _choose(self, times: Times) -> Any:
        """Each time's place among the ranked spans, or -1. A closing map gives way to an equal that opens."""
        order = np.argsort(times, kind="stable")
        ascending, chosen = times[order], np.full(times.shape, -1)
        best = np.full(times.shape, np.inf)
        for index, span in enumerate(self._ranked):
            first, last = span.maps.epochs[[0, -1]]
            rows = order[np.searchsorted(ascending, first) : np.searchsorted(ascending, last, "right")]
            classes = span.origin.classes(times[rows])
            distrust = sum(place * (classes == name) for place, name in enumerate(CLASSES))
            distrust = distrust + 0.5 * (times[rows] == last) + len(CLASSES) * isinstance(span, _Bridge)
            is_better = distrust < best[rows]
            chosen[rows[is_better]], best[rows[is_better]] = index, distrust[is_better]
        return chosen

    def why_uncovered(self, time: np.datetime64) -> str:
        names = list(self._files)
        subject = f"{names[0]} has" if len(names) == 1 else f"{names[0]} and {len(names) - 1} more files have"
        epochs = np.concatenate([span.maps.epochs for span in self._ranked])
        before, after = epochs[epochs < time], epochs[epochs > time]
        is_in_gap = before.size and after.size
        cause = f"there are no maps between {before.max()} and {after.min()}" if is_in_gap else self.extent
        return f"{subject} no map for {time}; {cause}"

    def at(self, epochs: Times) -> tuple[Maps, list[Origin]]:
        """The map that counts at each epoch, and its origin."""
        spans = [self._ranked[index] for index in self._choose(epochs)]
        like = spans[0].maps
        if odd := next((span for span in spans if not same_grid(span.maps, like)), None):
            raise ValueError(f"{odd.name} has another grid or height than {spans[0].name}")
        # An epoch of one file may lie between those of a better one, which then has no map to give.
        held = [(span, epoch) for span, epoch in zip(spans, epochs, strict=True) if epoch in span.maps.epochs]
        single = [_between(span.maps, epoch, epoch) for span, epoch in held]
        return _one_after_another(single), [span.origin for span, _ in held]


class _Bridge(_Span):
    """The last map of one file and the first of the next, for the times between them."""


def _spans_of(name: str, file: Ionex) -> list[_Span]:
    """The parts of a joined file share their maps at midnight, unless their origins differ."""
    spans = [_Span(name, part.maps, part) for part in file.parts or (file,)]
    if len({span.origin for span in spans}) > 1:
        return spans
    return [replace(span, maps=_between(file.maps, *span.maps.epochs[[0, -1]])) for span in spans]


def _rank(span: _Span) -> float:
    """Later issues come first, and the sort keeps the order of the others."""
    issued = span.origin.issued
    return -np.datetime64(issued, "s").astype(float) if issued else 0.0


def _bridges(spans: Sequence[_Span]) -> Iterator[_Bridge]:
    """A bridge has the header of the less trusted of its two files."""
    for early, late in pairwise(sorted(spans, key=lambda span: span.maps.epochs[0])):
        start, end = early.maps.epochs[-1], late.maps.epochs[0]
        if start < end <= start + _WIDEST_BRIDGE and same_grid(early.maps, late.maps):
            weaker = max(early, late, key=lambda span: CLASSES.index(span.origin.product_class))
            maps = _one_after_another([_between(early.maps, start, start), _between(late.maps, end, end)])
            yield _Bridge(weaker.name, maps, weaker.header)


def _between(maps: Maps, first: np.datetime64, last: np.datetime64) -> Maps:
    kept = slice(np.searchsorted(maps.epochs, first), np.searchsorted(maps.epochs, last, "right"))
    rms_tecu = None if maps.rms_tecu is None else maps.rms_tecu[kept]
    return replace(maps, epochs=maps.epochs[kept], vtec_tecu=maps.vtec_tecu[kept], rms_tecu=rms_tecu)


def _one_after_another(series: Sequence[Maps]) -> Maps:
    return replace(
        series[0],
        epochs=np.concatenate([maps.epochs for maps in series]),
        vtec_tecu=np.concatenate([maps.vtec_tecu for maps in series]),
        rms_tecu=np.concatenate([m.vtec_tecu * np.nan if m.rms_tecu is None else m.rms_tecu for m in series]),
    )
