"""The days, times and numbers that users give to an archive, checked and brought to one form."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats, Times
from ionocore.times import parse_time, split_time

Day = str | date | np.datetime64
Instants = ArrayLike | date | Sequence[date]


def as_day(day: Day) -> date:
    """The UTC day that a date or a time falls on."""
    given = as_times(day)
    if given.ndim or np.isnat(given):
        raise ValueError(f"{day!r} is not one day")
    found: date = given.astype("datetime64[D]").item()
    return found


def written_time(day: Day | None) -> np.datetime64 | None:
    """The time that text with a time of day names, and None for whatever names a whole day."""
    return _instant(day) if isinstance(day, str) and split_time(day)[1] else None


def as_times(time: Instants) -> Times:
    """Times in UTC, with NaT for those that are missing. A time without a zone is taken to be UTC."""
    given = np.asarray(time)
    if given.dtype.kind != "M":
        given = np.array([_instant(item) for item in given.flat], "datetime64[us]").reshape(given.shape)
    times = given.astype("datetime64[us]")
    if ((times < np.datetime64("1900")) | (times >= np.datetime64("2200"))).any():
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
    place = within("lat", lat, -90, 90), within("lon", lon)
    return as_times(time), *place


def as_ray(
    lat: ArrayLike,
    lon: ArrayLike,
    time: Instants,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    height_m: ArrayLike,
) -> tuple[Times, Floats, Floats, Floats, Floats, Floats]:
    """The arguments of ``DayModel.slant_tec``."""
    return (
        *as_point(lat, lon, time),
        within("azimuth_deg", azimuth_deg),
        within("elevation_deg", elevation_deg, 0, 90),
        within("height_m", height_m, -1e4, 1e5),
    )


def within(name: str, values: ArrayLike, low: float = -360, high: float = 360) -> Floats:
    """Numbers that lie in a range, with NaN for those that are missing or masked."""
    numbers: Floats = np.ma.filled(np.ma.asarray(values, float), np.nan)
    if ((numbers < low) | (numbers > high)).any():
        raise ValueError(f"{name} must lie between {low:g} and {high:g}")
    return numbers


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
