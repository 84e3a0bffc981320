"""The questions about places, rays and times that an archive and a list of IONEX files both answer.

The docstrings here are the reference of the public interface. The work is done in ``points``.
"""

import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionocore.archive.arguments import Instants, as_point, as_ray, as_times, within
from ionocore.archive.models import Model
from ionocore.archive.origins import LiveWarning, Origin, notice_of
from ionocore.archive.points import Missing, Quantity, Supply, evaluate, share_out
from ionocore.arrays import Bools, Floats, Times
from ionocore.constants import DELAY_M_HZ2_PER_TECU


class Queries:
    def __init__(self, supply: Supply) -> None:
        self._supply = supply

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
            With ``"nan"``, whatever would raise ``NoMapError`` gives NaN.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model, or a place lies outside a regional map.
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
        return self._evaluate("vertical_tec", model, missing, *point)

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
            If a time's day is not stored or lacks the model, or a place lies outside a regional map.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> archive.vtec_rms([46.9, -33.9], [7.5, 18.4], "2020-01-01T12:30", model="layered").shape
        (2,)
        """
        point = as_point(lat, lon, time)
        return self._evaluate("vertical_rms", model, missing, *point)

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

        The arguments broadcast, and a NaN or NaT among them gives one NaN. So does a ray below the horizon, if
        ``elevation_deg`` is an array or ``missing`` is ``"nan"``.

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
            With ``"nan"``, whatever would raise ``NoMapError`` gives NaN.

        Raises
        ------
        NoMapError
            If a time's day is not stored or lacks the model, or a place lies outside a regional map.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> tecu = archive.slant_tec(46.9, 7.5, "2020-01-01T12", azimuth_deg=180, elevation_deg=[90, 25])
        >>> print(tecu.round(1))
        [13.  24.8]
        """
        ray = as_ray(lat, lon, time, azimuth_deg, elevation_deg, height_m, missing)
        return self._evaluate("slant_tec", model, missing, *ray)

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
            If a time's day is not stored or lacks the model, or a place lies outside a regional map.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> ray = {"azimuth_deg": 180, "elevation_deg": [90, 10]}
        >>> steep, low = archive.slant_tec_rms(46.9, 7.5, "2020-01-01T12", **ray)
        >>> print(0 < steep < low)
        True
        """
        ray = as_ray(lat, lon, time, azimuth_deg, elevation_deg, height_m, missing)
        return self._evaluate("slant_rms", model, missing, *ray)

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
            If a time's day is not stored or lacks the model, or a place lies outside a regional map.
        ValueError
            If an argument is out of range or not understood.

        Examples
        --------
        >>> ray = {"azimuth_deg": 180, "elevation_deg": 25, "frequency_hz": 1575.42e6}
        >>> print(archive.slant_delay_m(46.9, 7.5, "2020-01-01T12", **ray, model="layered").round(2))
        4.02
        """
        hertz = within("frequency_hz", frequency_hz, 3e7, np.inf)
        ray = as_ray(lat, lon, time, azimuth_deg, elevation_deg, height_m, missing)
        return DELAY_M_HZ2_PER_TECU * self._evaluate("slant_tec", model, missing, *ray) / hertz**2

    def product_class(self, time: Instants, *, missing: Missing = "raise") -> NDArray[np.str_]:
        """Return what the values for each time are: ``final``, ``rapid``, ``live`` or ``forecast``.

        The first two are a day's solution. A live update is ``live`` as far as its observations reach, and a
        ``forecast`` after that. An IONEX file that does not say what it is gives ``unknown``.

        Parameters
        ----------
        time
            UTC, unless it carries a zone. A NaT gives empty text.
        missing
            With ``"nan"``, a time without a map gives empty text and no error.

        Raises
        ------
        NoMapError
            If a time has no map.
        ValueError
            If a time is not understood.

        Examples
        --------
        >>> archive.product_class(["2020-01-01T12", "2020-01-09"], missing="nan").tolist()
        ['final', '']
        """
        return labels_of(self, time, missing).product_class[()]

    def issued(self, time: Instants) -> Times:
        """Return when the live update or the forecast for each time was issued, in UTC. Other times give NaT.

        Parameters
        ----------
        time
            UTC, unless it carries a zone.

        Raises
        ------
        ValueError
            If a time is not understood.

        Examples
        --------
        >>> print(archive.issued("2020-01-01T12"))
        NaT
        """
        return labels_of(self, time).issued[()]

    def notice(self, time: Instants) -> str:
        """Return a sentence to show beside the values for these times. It is empty if all are from solved days.

        It says which values are forecast, when they were issued, and whether their update is stale.

        Parameters
        ----------
        time
            UTC, unless it carries a zone.

        Raises
        ------
        ValueError
            If a time is not understood.

        Examples
        --------
        >>> archive.notice("2020-01-01T12")
        ''
        """
        return labels_of(self, time).notice

    def _evaluate(
        self, quantity: Quantity, model: Model, missing: Missing, times: Times, *numbers: Floats
    ) -> Floats:
        values, origins = evaluate(self._supply, quantity, model, missing, times, *numbers)
        warn_if_stale(origins)
        return values


@dataclass(frozen=True)
class Labels:
    """What the values for some times are. The arrays have the shape of the times."""

    product_class: NDArray[np.str_]
    issued: Times
    is_stale: Bools
    notice: str

    def columns(self) -> dict[str, list[str]]:
        """As text for a table. Only values with a time of issue say whether they are stale."""
        known, index = np.unique(self.issued, return_inverse=True)
        issued = np.array(["" if np.isnat(time) else f"{time}Z" for time in known], object)[index]
        stale = np.array(["", "false", "true"], object)[~np.isnat(self.issued) * (1 + self.is_stale)]
        return {
            "product_class": self.product_class.tolist(),
            "issued": issued.tolist(),
            "stale": stale.tolist(),
        }


def labels_of(queries: Queries, time: Instants, missing: Missing = "nan") -> Labels:
    given = as_times(time)
    times = given.ravel()
    shares = share_out(queries._supply, times, np.flatnonzero(~np.isnat(times)), missing)
    classes, is_stale = np.full(times.size, "", "U8"), np.zeros(times.size, bool)
    issued = np.full(times.size, "NaT", "datetime64[s]")
    origins = [product.origin for product, _ in shares]
    for origin, (_, rows) in zip(origins, shares, strict=True):
        classes[rows], issued[rows], is_stale[rows] = (
            origin.classes(times[rows]),
            origin.issued,
            origin.is_stale,
        )
    shape = given.shape
    return Labels(classes.reshape(shape), issued.reshape(shape), is_stale.reshape(shape), notice_of(origins))


def warn_if_stale(origins: Collection[Origin]) -> None:
    """Call it from a helper of a public method, so that the warning names the user's line."""
    if any(origin.is_stale for origin in origins):
        warnings.warn(notice_of(origins), LiveWarning, stacklevel=4)
