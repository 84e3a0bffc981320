"""Questions to an archive. Answers come from the current solutions, so they never show half a publish.

The docstrings here are the reference of the public interface. Those about places and rays are in ``queries``.
"""

from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from ionocore.archive import records
from ionocore.archive.arguments import Day, as_day, require_choice, written_span
from ionocore.archive.group import read_group, station_fits
from ionocore.archive.holdings import Holdings, StoredDay
from ionocore.archive.models import MODELS, Model
from ionocore.archive.queries import Queries, warn_if_stale
from ionocore.arrays import Floats, Times
from ionocore.products import Solution
from ionocore.storage import Url

if TYPE_CHECKING:
    import xarray


def open_archive(url: Url, *, live: bool = False) -> "Archive":
    """Return the archive at a path or on S3, for reading.

    Parameters
    ----------
    url
        A path, which may start with ``~``, or ``s3://bucket/prefix``. For S3, the endpoint and the keys come
        from the usual ``AWS_*`` variables. A public bucket needs no keys.
    live
        Answer for times without a daily solution from the latest live update, which reaches from the start of
        yesterday to the end of tomorrow. ``product_class`` tells its forecast from what was measured. If it is
        over two hours old, each answer from it comes with a ``UserWarning``. ``days``, ``metrics``,
        ``solutions`` and ``solution`` are about the daily solutions alone.

    Raises
    ------
    ArchiveError
        If there is no archive there, if it cannot be reached, or if a newer ionogim is needed to read it.

    Examples
    --------
    >>> archive = ionocore.open_archive("gim.zarr")
    >>> archive.maps("2020-01-01").vtec.shape
    (25, 71, 73)
    """
    return Archive(url, live=live)


class Archive(Queries):
    """An archive of daily solutions, as it stands at each call. ``open_archive`` makes one.

    A day is a ``date``, a ``datetime64``, or text such as ``"2020-01-02"``, ``"2020-002"`` (the day of the
    year) or ``"yesterday"``. A time is a ``datetime``, a ``datetime64``, or such text with a time of day, as in
    ``"2020-002T12:30"``, or ``"now"``. Times are UTC unless they carry a zone. One TECU is 1e16 electrons per
    square metre.

    A day holds up to three models. ``"harmonic"`` is the hourly map of spherical harmonics, which every day has.
    ``"fine"`` is a 15-minute map with local detail. ``"layered"`` adds corrections at several heights to the
    degree-15 map, and is the most accurate along a ray.

    Every method raises ``ArchiveError`` if the store cannot be reached or one of its files is damaged.
    """

    def __init__(self, url: Url, *, live: bool = False, keeps_update: bool = False) -> None:
        self._holdings = Holdings(url, live=live, keeps_update=keeps_update)
        self._store = self._holdings.store
        super().__init__(self._holdings)

    def __repr__(self) -> str:
        return f"Archive({self._store.url!r}{', live=True' if self._holdings.is_live else ''})"

    def days(self) -> list[date]:
        """Return the days that have a map, in order.

        Raises
        ------
        ArchiveError
            If the store cannot be read.

        Examples
        --------
        >>> archive.days()
        [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)]
        """
        return records.stored_days(self._store)

    def maps(
        self, start: Day | None = None, end: Day | None = None, *, model: Model = "harmonic"
    ) -> "xarray.Dataset":
        """Return ``vtec`` and its error ``vtec_rms``, in TECU over (time, lat, lon).

        ``time`` is UTC. ``lat`` is geocentric and runs from 87.5 down to -87.5 degrees, and ``lon`` runs from
        -180 to 180 degrees east. Each run of consecutive days ends with the 24:00 map of its last day. A regional
        archive has its region's grid. With ``live``, the coordinates ``product_class`` and ``issued`` and the
        attribute ``notice`` say what the methods of those names do.

        Parameters
        ----------
        start, end
            The first and the last day. ``start`` alone is one day, and neither is every day. Days that are not
            stored are left out. Text with a time of day, such as ``"2020-01-01T06:00"``, keeps only the maps
            that cover the span; a time between two maps keeps both. A ``datetime`` stands for its whole day.
        model
            ``"harmonic"`` has a map every hour, ``"fine"`` and ``"layered"`` every 15 minutes. ``vtec_rms``
            is the RMS that was stored with the maps, and so NaN for layers of release 1.1.0. The method
            ``vtec_rms`` answers for those too, and is the better estimate for the degree-15 map.

        Raises
        ------
        NoMapError
            If no day of the range is stored, or if a stored day lacks the model.
        ValueError
            If a day or the model is not understood, or the range ends before it starts.

        Examples
        --------
        >>> dict(archive.maps("2020-01-01", "2020-01-02").sizes)
        {'time': 49, 'lat': 71, 'lon': 73}
        >>> archive.maps("2020-001T12:00", "2020-001T13:00", model="fine").sizes["time"]
        5
        """
        from ionocore.archive import datasets

        require_choice("model", model, MODELS)
        since, until = written_span(start, end)
        if since is not None and (shares := self._holdings.shares(np.array([since]))):
            ((held, _),) = shares  # midnight may be the day before's 24:00
            start, end = held.record.day, start if end is None else end
        days = self._range(start, end, model)
        maps = datasets.maps(self._store, _records(days), model)
        return datasets.covering(self._labelled(maps, days), since, until)

    def roti(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """Return the rate-of-TEC index ``roti_tecu_min`` in TECU per minute, over (time, lat, lon).

        Each value is the mean over a cell of 15 minutes and 2.5 by 5 degrees, and ``count`` says of how many
        values. ``time`` is the cell's start, and ``lat`` and ``lon`` its middle. A cell without observations is
        NaN, as ROTI is never forecast.

        Parameters
        ----------
        start, end
            The first and the last day. ``start`` alone is one day, and neither is every day. Days that were
            stored without ROTI, as by releases before 1.2, are left out.

        Raises
        ------
        NoMapError
            If no day of the range has ROTI.
        ValueError
            If a day is not understood, or the range ends before it starts.

        Examples
        --------
        >>> dict(archive.roti("2020-01-01").sizes)
        {'time': 96, 'lat': 71, 'lon': 72}
        """
        from ionocore.archive import datasets

        days = self._range(start, end)
        return self._labelled(datasets.roti(self._store, _records(days)), days)

    def coefficients(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """Return the degree-15 maps' ``coefficients``, in TECU over (day, hour, coefficient).

        ``hour`` is UTC. The coordinates ``degree``, ``order`` and ``term`` name each coefficient. ``frame``,
        ``pole_lat_deg`` and ``pole_lon_deg`` give each day's Sun-fixed frame, and the attributes of
        ``coefficients`` give the formula.

        Parameters
        ----------
        start, end
            The first and the last day. ``start`` alone is one day, and neither is every day.

        Raises
        ------
        NoMapError
            If no day of the range is stored.
        ValueError
            If a day is not understood, or the range ends before it starts.

        Examples
        --------
        >>> archive.coefficients("2020-01-01").coefficients.shape
        (1, 25, 256)
        """
        from ionocore.archive import datasets

        days = self._range(start, end)
        return self._labelled(datasets.coefficients(self._store, _records(days)), days)

    def biases(
        self, start: Day | None = None, end: Day | None = None, *, model: Model = "harmonic"
    ) -> "xarray.Dataset":
        """Return the code biases ``value_ns`` and their errors ``sigma_ns``, in nanoseconds over (day, bias).

        A bias is that of a pair's first signal minus that of its second. Its label is ``G01 C1W-C2W`` for a
        satellite, ``ALGO G C1W-C2W`` for a receiver, and ``ALGO R01 C1P-C2P`` for the link between the two. It
        is NaN on days that lack it. ``svn`` is the number of the space vehicle, where that is known.

        Parameters
        ----------
        start, end
            The first and the last day. ``start`` alone is one day, and neither is every day.
        model
            ``"harmonic"`` gives the biases that were solved with the degree-15 map. ``"layered"`` and
            ``"fine"`` both give those that were fitted again against the layers.

        Raises
        ------
        NoMapError
            If no day of the range is stored, or if a stored day lacks the model.
        ValueError
            If a day or the model is not understood, or the range ends before it starts.

        Examples
        --------
        >>> archive.biases(model="layered").value_ns.sel(bias="G01 C1W-C2W").dims
        ('day',)
        """
        from ionocore.archive import datasets

        require_choice("model", model, MODELS)
        days = self._range(start, end, model)
        return self._labelled(datasets.biases(self._store, _records(days), model), days)

    def metrics(self, start: Day | None = None, end: Day | None = None) -> "xarray.Dataset":
        """Return the figures of each day's metrics.json over (day), under names such as ``vtec.code.rms_tecu``.

        A name ends in its unit. The variable ``metrics`` holds each day's whole file as a dictionary, lists and
        single stations included. ``to_netcdf`` writes that dictionary as JSON text.

        Parameters
        ----------
        start, end
            The first and the last day. ``start`` alone is one day, and neither is every day.

        Raises
        ------
        NoMapError
            If no day of the range is stored.
        ValueError
            If a day is not understood, or the range ends before it starts.

        Examples
        --------
        >>> archive.metrics()["status"].values.tolist()
        ['ok', 'ok']
        """
        from ionocore.archive import datasets

        return datasets.metrics(self._store, records.require_range(self._store, *_ends(start, end)))

    def solutions(self, day: Day) -> list[str]:
        """Return the ids of a day's solutions, replaced ones included. A day that is not stored has none.

        Parameters
        ----------
        day
            The day, in UTC.

        Raises
        ------
        ValueError
            If the day is not understood.

        Examples
        --------
        >>> len(archive.solutions("2020-01-01"))
        1
        """
        return sorted({records.id_of(group) for group in records.whole_groups(self._store, as_day(day))})

    def solution(self, day: Day, solution_id: str | None = None) -> "xarray.Dataset":
        """Return one solution's degree-15 maps, coefficients and biases, laid out as in its Zarr group.

        The maps are as in ``maps``. The attributes ``stations``, ``rejected``, ``provenance`` and
        ``diagnostics`` say what it was made from and how well it fits. They hold dictionaries, which
        ``to_netcdf`` writes as JSON text. If the day has warnings, ``warnings`` has a line for each, and
        ``findings`` lists them under ``"grave"``, ``"notice"`` and ``"routine"``, each with its ``subject``,
        ``cause`` and ``kind``. Warnings of releases before 1.2 are ``"unclassified"`` notices.

        Parameters
        ----------
        day
            The day, in UTC.
        solution_id
            One of the ids that ``solutions`` gives. The default is the day's current solution.

        Raises
        ------
        NoMapError
            If the day, or that solution of it, is not stored.
        ValueError
            If the day is not understood.

        Examples
        --------
        >>> archive.solution("2020-01-01").attrs["provenance"]["product_class"]
        'final'
        """
        from ionocore.archive import datasets

        return datasets.solution(self._store, as_day(day), solution_id)

    def _range(self, start: Day | None, end: Day | None, model: Model = "harmonic") -> list[StoredDay]:
        days = self._holdings.require_range(*_ends(start, end))
        for day in days:
            day.require(model)
        warn_if_stale({day.origin for day in days})
        return days

    def _labelled(self, dataset: "xarray.Dataset", days: list[StoredDay]) -> "xarray.Dataset":
        from ionocore.archive import datasets

        origins = {day.record.day: day.origin for day in days}
        return datasets.with_days_origins(dataset, origins) if self._holdings.is_live else dataset


def _ends(start: Day | None, end: Day | None) -> tuple[date | None, date | None]:
    first = None if start is None else as_day(start)
    return first, first if end is None else as_day(end)


def _records(days: list[StoredDay]) -> list[records.DayRecord]:
    return [day.record for day in days]


def stations_at(archive: Archive, times: Times) -> Floats:
    """The Earth-fixed positions in metres of the stations in the solutions for some times."""
    held = (day.record for day, _ in archive._holdings.shares(times))
    groups = (records.group_metadata(record.store, record.day, record.group) for record in held)
    positions_m = {fit.name: fit.position_m for group in groups for fit in station_fits(group["attributes"])}
    return np.reshape(list(positions_m.values()), (-1, 3))


def solution_of(archive: Archive, day: date) -> Solution:
    """A day's current solution as the value that was published, for use within ionogim."""
    (held,) = archive._range(day, day)
    return read_group(held.record.store, day, held.record.group)
