"""Questions to an archive. Answers come from the current solutions, so they never show half a publish."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ionocore.archive import chunks, cube, layout, records
from ionocore.archive.load import load_solution
from ionocore.arrays import Floats, Ints, Times
from ionocore.constants import DELAY_M_HZ2_PER_TECU
from ionocore.errors import NoMapError
from ionocore.model.geometry import earth_fixed, mapping, pierce_point
from ionocore.model.interpolation import interpolate
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Geometry, Maps, Solution
from ionocore.storage import Folder, Url
from ionocore.times import parse_day

if TYPE_CHECKING:
    import xarray

Day = str | date | np.datetime64
Instants = ArrayLike | date | list[datetime]


def open_archive(url: Url) -> "Archive":
    """Open the archive at a path or ``s3://bucket/prefix`` for reading."""
    return Archive(url)


class Archive:
    """An archive as it stands at each call.

    A range of days includes both ends and leaves out days that are not stored. ``start`` alone is one
    day, and neither end is every day. Where nothing is stored, the answer is a ``NoMapError``.
    """

    def __init__(self, url: Url) -> None:
        self._store = Folder(url)
        layout.require_archive(self._store)

    def __repr__(self) -> str:
        return f"Archive({self._store.url!r})"

    def days(self) -> list[date]:
        """The days that have a map."""
        return records.stored_days(self._store)

    def maps(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """``vtec`` and ``vtec_rms`` in TECU over (time, lat, lon); a run of days ends with its 24:00 map."""
        from ionocore.archive import datasets

        return datasets.maps(self._store, self._range(start, end))

    def coefficients(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """``coefficients`` in TECU over (day, hour, coefficient), with each day's frame and pole."""
        from ionocore.archive import datasets

        return datasets.coefficients(self._store, self._range(start, end))

    def biases(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """``value_ns``, ``sigma_ns`` and ``svn`` over (day, bias); NaN on days without that bias."""
        from ionocore.archive import datasets

        return datasets.biases(self._store, self._range(start, end))

    def metrics(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """The figures of metrics.json over (day), under dotted names such as ``vtec.code.rms_tecu``."""
        from ionocore.archive import datasets

        return datasets.metrics(self._store, self._range(start, end))

    def solutions(self, day: Day) -> list[str]:
        """The ids of a day's solutions, replaced ones included."""
        return sorted({records.id_of(group) for group in records.whole_groups(self._store, _day(day))})

    def solution(self, day: Day, solution_id: str | None = None) -> "xarray.Dataset":
        """All of one solution, by default the current one; stations and provenance are attributes."""
        from ionocore.archive import datasets

        return datasets.solution(self._store, _day(day), solution_id)

    def vtec(self, lat: ArrayLike, lon: ArrayLike, time: Instants) -> Floats:
        """Vertical TEC in TECU at geocentric degrees, by IONEX's interpolation. Arguments broadcast."""
        shape, times, (lat_deg, lon_deg) = _flattened(time, _within("lat", lat, -90, 90), _within("lon", lon))

        def of_day(maps: Maps, geometry: Geometry, rows: Ints) -> Floats:
            return interpolate(maps, times[rows], lat_deg[rows], lon_deg[rows])

        return self._by_day(times, of_day).reshape(shape)[()]

    def slant_delay_m(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Instants,
        *,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        frequency_hz: ArrayLike,
        height_m: ArrayLike = 0.0,
    ) -> Floats:
        """The group delay 40.3e16 F VTEC / f^2 for a receiver at WGS 84 coordinates. Arguments broadcast.

        VTEC is that at the pierce point, and F is the mapping function with which the day was solved.
        """
        shape, times, (lat_deg, lon_deg, above_m, azimuth_rad, elevation_rad, hertz) = _flattened(
            time,
            _within("lat", lat, -90, 90),
            _within("lon", lon),
            _within("height_m", height_m, -1e4, 1e5),
            np.radians(_within("azimuth_deg", azimuth_deg)),
            np.radians(_within("elevation_deg", elevation_deg, 0, 90)),
            _within("frequency_hz", frequency_hz, 3e7, np.inf),
        )
        position_m = earth_fixed(lat_deg, lon_deg, above_m)

        def of_day(maps: Maps, geometry: Geometry, rows: Ints) -> Floats:
            point = pierce_point(position_m[rows], azimuth_rad[rows], elevation_rad[rows], maps.height_km)
            factor = mapping(elevation_rad[rows], geometry.mapping_height_km)
            return factor * interpolate(maps, times[rows], *point)

        return (DELAY_M_HZ2_PER_TECU * self._by_day(times, of_day) / hertz**2).reshape(shape)[()]

    def _range(self, start: Day | None, end: Day | None) -> list[records.DayRecord]:
        first = None if start is None else _day(start)
        last = first if end is None else _day(end)
        if first and last and last < first:
            raise ValueError(f"the range ends ({last}) before it starts ({first})")
        if found := records.read_range(self._store, first, last):
            return found
        span = f" for {first}" if first == last else f" from {first or 'its start'} to {last}"
        raise NoMapError(f"{self._store.url} has no map{span if last else ''}")

    def _by_day(self, times: Times, of_day: Callable[[Maps, Geometry, Ints], Floats]) -> Floats:
        """Evaluate each time on its day's maps, reading every day once."""
        values = np.empty(times.shape)
        order = np.argsort(times)
        _, starts = np.unique(times[order].astype("datetime64[D]"), return_index=True)

        def evaluate(rows: Ints) -> None:
            record = self._covering(times[rows])
            vtec_tecu = chunks.to_tecu(cube.read_steps(self._store, record.day, record.group, "vtec"))
            maps = Maps(cube.day_epochs(record.day), GRID_LAT_DEG, GRID_LON_DEG, vtec_tecu)
            values[rows] = of_day(maps, record.geometry, rows)

        self._store.each(evaluate, np.split(order, starts)[1:])
        return values

    def _covering(self, times: Times) -> records.DayRecord:
        """The solution for sorted times of one day. Midnight alone falls back on the day before's 24:00."""
        midnight = times[0].astype("datetime64[D]")
        record = records.read_current(self._store, midnight.item())
        later = times[times > midnight]
        if record is None and not later.size:
            record = records.read_current(self._store, (midnight - np.timedelta64(1, "D")).item())
        if record is None:
            missed = later[0] if later.size else times[0]
            raise NoMapError(f"{self._store.url} has no map for {missed.astype('datetime64[s]')}")
        return record


def _day(day: Day) -> date:
    return parse_day(day) if isinstance(day, str) else _times(day).astype("datetime64[D]").item()


def _times(time: Instants) -> Times:
    """Times without a zone are UTC."""
    given = np.asarray(time)
    if given.dtype.kind != "M":
        given = np.array([_instant(item) for item in given.flat], "datetime64[us]").reshape(given.shape)
    times = given.astype("datetime64[us]")
    if not ((times >= np.datetime64("1900")) & (times < np.datetime64("2200"))).all():
        raise ValueError("time must lie between the years 1900 and 2200")
    return times


def _instant(item: object) -> np.datetime64:
    if isinstance(item, str):
        item = datetime.fromisoformat(item)
    if isinstance(item, datetime) and item.tzinfo:
        item = item.astimezone(UTC).replace(tzinfo=None)
    if not isinstance(item, date | np.datetime64):
        raise TypeError(f"{item} is not a time; give a datetime, a datetime64 or ISO text")
    return np.datetime64(item)


def _within(name: str, values: ArrayLike, low: float = -360, high: float = 360) -> Floats:
    numbers = np.asarray(values, float)
    if not ((numbers >= low) & (numbers <= high)).all():
        raise ValueError(f"{name} must lie between {low:g} and {high:g}")
    return numbers


def _flattened(time: Instants, *numbers: Floats) -> tuple[tuple[int, ...], Times, list[Floats]]:
    times, *rest = np.broadcast_arrays(_times(time), *numbers)
    return times.shape, times.ravel(), [array.ravel() for array in rest]


def solution_of(archive: Archive, day: date) -> Solution:
    """A day's current solution as the value that was published, for use within ionogim."""
    return load_solution(archive._store.url, day)
