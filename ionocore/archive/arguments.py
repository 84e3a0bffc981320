"""The days, times and numbers that users give to an archive, checked and brought to one form."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats, Times
from ionocore.times import names_time, parse_time

Day = str | date | np.datetime64
Instants = ArrayLike | date | Sequence[date]
FIRST_TIME, LAST_TIME = np.datetime64("1900"), np.datetime64("2200")
RANGES: dict[str, tuple[float, float]] = {
    "lat": (-90, 90),
    "lon": (-360, 360),
    "azimuth_deg": (-360, 360),
    "elevation_deg": (-90, 90),
    "height_m": (-1e4, 1e5),
}


def as_day(day: Day) -> date:
    """The UTC day that a date or a time falls on."""
    given = as_times(day)
    if given.ndim or np.isnat(given):
        raise ValueError(f"{day!r} is not one day")
    found: date = given.astype("datetime64[D]").item()
    return found


def written_span(start: Day | None, end: Day | None) -> tuple[np.datetime64 | None, np.datetime64 | None]:
    """The ends of a range that are written with a time of day. ``start`` alone is both."""
    since, until = _written_time(start), _written_time(start if end is None else end)
    if since is not None and until is not None and until < since:
        raise ValueError(f"the range ends ({end}) before it starts ({start})")
    return since, until


def _written_time(day: Day | None) -> np.datetime64 | None:
    """The time that text with a time of day names, and None for whatever names a whole day."""
    return _instant(day) if isinstance(day, str) and names_time(day) else None


def as_times(time: Instants) -> Times:
    """Times in UTC, with NaT for those that are missing. A time without a zone is taken to be UTC."""
    given = np.asarray(time)
    if given.dtype.kind != "M":
        given = np.array([_instant(item) for item in given.flat], "datetime64[us]").reshape(given.shape)
    times = given.astype("datetime64[us]")
    if ((times < FIRST_TIME) | (times >= LAST_TIME)).any():
        raise ValueError("time must lie between the years 1900 and 2200")
    if isinstance(time, np.ma.MaskedArray):
        times[np.ma.getmaskarray(time)] = np.datetime64("NaT", "us")
    return times


def _instant(item: object) -> np.datetime64:
    # NaN and pandas' NaT are the values that differ from themselves.
    if item is None or item != item or (isinstance(item, str) and item.lower() in ("nat", "nan")):
        return np.datetime64("NaT", "us")
    if isinstance(item, str):
        item = parse_time(str(item))
    if isinstance(item, datetime) and item.tzinfo:
        item = item.astimezone(UTC).replace(tzinfo=None)
    if not isinstance(item, date | np.datetime64):
        raise TypeError(f"{item} is not a time; give a datetime, a datetime64 or ISO text")
    return np.datetime64(item)


def as_point(lat: ArrayLike, lon: ArrayLike, time: Instants) -> tuple[Times, Floats, Floats]:
    """The arguments of ``DayModel.vertical_tec``."""
    place = _checked("lat", lat), _checked("lon", lon)
    return as_times(time), *place


def as_ray(
    lat: ArrayLike,
    lon: ArrayLike,
    time: Instants,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    height_m: ArrayLike,
    missing: str,
) -> tuple[Times, Floats, Floats, Floats, Floats, Floats]:
    """The arguments of ``DayModel.slant_tec``.

    An elevation below the horizon becomes NaN. Where it is a single number, and so that of every ray, it is
    refused unless ``missing`` is "nan".
    """
    if missing == "raise" and not np.ndim(elevation_deg):
        within("elevation_deg", elevation_deg, 0, 90)
    elevations_deg = _checked("elevation_deg", elevation_deg)
    return (
        *as_point(lat, lon, time),
        _checked("azimuth_deg", azimuth_deg),
        np.where(elevations_deg < 0, np.nan, elevations_deg),
        _checked("height_m", height_m),
    )


def _checked(name: str, values: ArrayLike) -> Floats:
    return within(name, values, *RANGES[name])


def within(name: str, values: ArrayLike, low: float, high: float) -> Floats:
    """Numbers that lie in a range, with NaN for those that are missing or masked."""
    numbers: Floats = np.ma.filled(np.ma.asarray(values, float), np.nan)
    if ((numbers < low) | (numbers > high)).any():
        raise ValueError(f"{name} must lie between {low:g} and {high:g}")
    return numbers


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
