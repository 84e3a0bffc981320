"""Questions to an archive. Answers come from the current solutions, so they never show half a publish.

The docstrings here are the reference of the public interface. The work is done in the modules beside this one.
"""

from datetime import date
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ionocore.archive import layout, records
from ionocore.archive.arguments import (
    Day,
    Instants,
    as_day,
    as_point,
    as_ray,
    require_choice,
    within,
    written_time,
)
from ionocore.archive.group import load_solution
from ionocore.archive.models import MODELS, DayErrors, DayModel, Model, read_errors, read_model
from ionocore.archive.points import Missing, evaluate, solution_for
from ionocore.arrays import Floats
from ionocore.constants import DELAY_M_HZ2_PER_TECU
from ionocore.products import Solution
from ionocore.storage import Folder, Url

if TYPE_CHECKING:
    import xarray


def open_archive(url: Url) -> "Archive":
    """Return the archive at a path or on S3, for reading.

    Parameters
    ----------
    url
        A path, which may start with ``~``, or ``s3://bucket/prefix``. For S3, the endpoint and the keys come
        from the usual ``AWS_*`` variables. A public bucket needs no keys.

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
    return Archive(url)


class Archive:
    """An archive of daily solutions, as it stands at each call. ``open_archive`` makes one.

    A day is a ``date``, a ``datetime64``, or text such as ``"2020-01-02"``, ``"2020-002"`` (the day of the
    year) or ``"yesterday"``. A time is a ``datetime``, a ``datetime64``, or such text with a time of day, as in
    ``"2020-002T12:30"``. Times are UTC unless they carry a zone. One TECU is 1e16 electrons per square metre.

    A day holds up to three models. ``"harmonic"`` is the hourly map of spherical harmonics, which every day has.
    ``"fine"`` is a 15-minute map with local detail. ``"layered"`` adds corrections at several heights to the
    degree-15 map, and is the most accurate along a ray.

    Every method raises ``ArchiveError`` if the store cannot be reached or one of its files is damaged.
    """

    def __init__(self, url: Url) -> None:
        self._store = Folder(url)
        layout.require_archive(self._store)

    def __repr__(self) -> str:
        return f"Archive({self._store.url!r})"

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
        -180 to 180 degrees east. Each run of consecutive days ends with the 24:00 map of its last day.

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
        since, until = written_time(start), written_time(start if end is None else end)
        if since is not None and until is not None and until < since:
            raise ValueError(f"the range ends ({end}) before it starts ({start})")
        if since is not None and (record := solution_for(self._store, np.array([since]))[0]):
            start, end = record.day, start if end is None else end  # midnight may be the day before's 24:00
        return datasets.covering(datasets.maps(self._store, self._range(start, end), model), since, until)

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

        return datasets.coefficients(self._store, self._range(start, end))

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
        return datasets.biases(self._store, self._range(start, end), model)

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

        return datasets.metrics(self._store, self._range(start, end))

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

    def vtec(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Instants,
        *,
        model: Model = "harmonic",
        missing: Missing = "raise",
    ) -> Floats:
        """Return vertical TEC in TECU. The arguments broadcast, and a NaN or NaT among them gives one NaN.

        Maps are read as IONEX recommends: the two around the time are rotated with the Sun and read bilinearly.

        Parameters
        ----------
        lat, lon
            Geocentric latitude from -90 to 90 degrees, and longitude from -360 to 360 degrees east.
        time
            UTC, unless it carries a zone.
        model
            ``"harmonic"``, ``"fine"`` or ``"layered"``.
        missing
            With ``"nan"``, a time whose day is not stored or lacks the model gives NaN and no error.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> print(archive.vtec([46.9, -33.9], [7.5, 18.4], "2020-01-01T12:30").round(1))
        [12.1 16.7]
        >>> print(archive.vtec(46.9, 7.5, ["2020-002", "2020-009"], model="fine", missing="nan").round(1))
        [9.9 nan]
        """
        point = as_point(lat, lon, time)
        return evaluate(self._store, model, missing, read_model, DayModel.vertical_tec, *point)

    def vtec_rms(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Instants,
        *,
        model: Model = "harmonic",
        missing: Missing = "raise",
    ) -> Floats:
        """Return the expected error of ``vtec`` in TECU: the RMS of its difference from the true vertical TEC.

        Some two thirds of the errors lie within it, and 95 % within twice as much. It includes the error of the
        level, which is shared by places and times that lie near each other, so averaging does not remove it.

        Parameters
        ----------
        lat, lon
            Geocentric latitude from -90 to 90 degrees, and longitude from -360 to 360 degrees east.
        time
            UTC, unless it carries a zone.
        model, missing
            As in ``vtec``.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> archive.vtec_rms([46.9, -33.9], [7.5, 18.4], "2020-01-01T12:30", model="layered").shape
        (2,)
        """
        point = as_point(lat, lon, time)
        return evaluate(self._store, model, missing, read_errors, DayErrors.vertical_rms, *point)

    def slant_tec(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Instants,
        *,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        height_m: ArrayLike = 0.0,
        model: Model = "layered",
        missing: Missing = "raise",
    ) -> Floats:
        """Return the TEC along the ray from a receiver to a navigation satellite, in TECU.

        The arguments broadcast, and a NaN or NaT among them gives one NaN.

        Parameters
        ----------
        lat, lon
            The receiver's geodetic (WGS 84) latitude from -90 to 90 degrees, and its longitude from -360 to 360
            degrees east.
        time
            UTC, unless it carries a zone.
        azimuth_deg, elevation_deg
            The ray's direction in degrees: clockwise from north, and from 0 to 90 above the horizon.
        height_m
            The receiver's height above the WGS 84 ellipsoid in metres, up to 100 km.
        model
            ``"layered"`` sums over the heights that the ray crosses. ``"harmonic"`` and ``"fine"`` take the
            vertical TEC where it crosses 450 km, times the mapping function with which the day was solved.
        missing
            With ``"nan"``, a time whose day is not stored or lacks the model gives NaN and no error.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> tecu = archive.slant_tec(46.9, 7.5, "2020-01-01T12", azimuth_deg=180, elevation_deg=[90, 25])
        >>> print(tecu.round(1))
        [13.  24.8]
        """
        ray = as_ray(lat, lon, time, azimuth_deg, elevation_deg, height_m)
        return evaluate(self._store, model, missing, read_model, DayModel.slant_tec, *ray)

    def slant_tec_rms(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Instants,
        *,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        height_m: ArrayLike = 0.0,
        model: Model = "layered",
        missing: Missing = "raise",
    ) -> Floats:
        """Return the expected error of ``slant_tec`` in TECU: the RMS of its difference from the ray's true TEC.

        Some two thirds of the errors lie within it, and 95 % within twice as much. It includes the error of the
        level, so near a station the change of TEC along a satellite's pass is known better than this.

        Parameters
        ----------
        lat, lon, height_m
            The receiver's geodetic (WGS 84) latitude and longitude east in degrees, and its height in metres.
        time
            UTC, unless it carries a zone.
        azimuth_deg, elevation_deg
            The ray's direction in degrees: clockwise from north, and from 0 to 90 above the horizon.
        model, missing
            As in ``slant_tec``.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> ray = {"azimuth_deg": 180, "elevation_deg": [90, 10]}
        >>> steep, low = archive.slant_tec_rms(46.9, 7.5, "2020-01-01T12", **ray)
        >>> print(0 < steep < low)
        True
        """
        ray = as_ray(lat, lon, time, azimuth_deg, elevation_deg, height_m)
        return evaluate(self._store, model, missing, read_errors, DayErrors.slant_rms, *ray)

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
        model: Model = "harmonic",
        missing: Missing = "raise",
    ) -> Floats:
        """Return a signal's group delay along a ray in metres: 40.3e16 times ``slant_tec``, over f squared.

        The carrier phase is advanced by as much. The arguments broadcast, and a NaN or NaT gives one NaN.

        Parameters
        ----------
        lat, lon, height_m
            The receiver's geodetic (WGS 84) latitude and longitude east in degrees, and its height in metres.
        time
            UTC, unless it carries a zone.
        azimuth_deg, elevation_deg
            The ray's direction in degrees: clockwise from north, and from 0 to 90 above the horizon.
        frequency_hz
            The signal's frequency f in hertz, at least 30 MHz. GPS L1 is 1575.42e6.
        model, missing
            As in ``slant_tec``, but the default model is ``"harmonic"``. ``"layered"`` is more accurate.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> ray = {"azimuth_deg": 180, "elevation_deg": 25, "frequency_hz": 1575.42e6}
        >>> print(archive.slant_delay_m(46.9, 7.5, "2020-01-01T12", **ray, model="layered").round(2))
        4.02
        """
        hertz = within("frequency_hz", frequency_hz, 3e7, np.inf)
        tecu = self.slant_tec(
            lat,
            lon,
            time,
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            height_m=height_m,
            model=model,
            missing=missing,
        )
        return DELAY_M_HZ2_PER_TECU * tecu / hertz**2

    def _range(self, start: Day | None, end: Day | None) -> list[records.DayRecord]:
        first = None if start is None else as_day(start)
        return records.require_range(self._store, first, first if end is None else as_day(end))


def solution_of(archive: Archive, day: date) -> Solution:
    """A day's current solution as the value that was published, for use within ionogim."""
    return load_solution(archive._store.url, day)
