"""Days, GPS weeks and leap seconds."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

GPS_EPOCH = date(1980, 1, 6)

# First days of each new GPS - UTC offset (IERS Bulletin C).
_LEAP_DAYS = tuple(
    date(year, month, 1)
    for year, month in (
        (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
        (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
    )
)  # fmt: skip


def gps_minus_utc_s(day: date) -> int:
    return sum(day >= leap for leap in _LEAP_DAYS)


def gps_week(day: date) -> tuple[int, int]:
    """The GPS week and the day within it, Sunday being 0."""
    return divmod((day - GPS_EPOCH).days, 7)


def from_day_of_year(year: int, number: int) -> date:
    day = date(year, 1, 1) + timedelta(days=number - 1)
    if day.year != year:
        raise ValueError(f"{year} has no day {number}")
    return day


def full_year(two_digits: int) -> int:
    """RINEX 2's rule: 80 to 99 are 1980 to 1999."""
    return two_digits + (1900 if two_digits >= 80 else 2000)


def now() -> datetime:
    """In UTC, to the second and without a zone."""
    return datetime.now(UTC).replace(microsecond=0, tzinfo=None)


def today() -> date:
    return datetime.now(UTC).date()


def days_between(first: date, last: date) -> list[date]:
    """Both ends included."""
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def day_spans(days: Sequence[date]) -> str:
    """Days in order, written like "2020-01-01 to 2020-01-09, 2020-01-12"."""
    runs = [[day for _, day in run] for _, run in groupby(enumerate(days), lambda x: x[1].toordinal() - x[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)


def parse_day(text: str) -> date:
    """Read ``2020-01-01``, ``2020-001``, ``yesterday`` or ``today`` (UTC)."""
    word = text.strip().lower()
    if word in ("yesterday", "today"):
        return today() - timedelta(days=word == "yesterday")
    try:
        if match := re.fullmatch(r"(\d{4})-(\d{3})", word):
            return from_day_of_year(int(match[1]), int(match[2]))
        if re.fullmatch(r"\d{4}-\d\d-\d\d", word):
            return date.fromisoformat(word)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text!r} is not a date; write it as 2020-01-01, 2020-001 or yesterday")


def parse_time(text: str) -> datetime:
    """Read a day in any form that ``parse_day`` or ISO 8601 knows, then perhaps a time of day and an offset.

    The result is in UTC and has no zone. ``24:00`` is the midnight that ends the day, and ``now`` is the
    present second.
    """
    if text.strip().lower() == "now":
        return now()
    try:
        return _in_utc(datetime.fromisoformat(text.strip()))
    except (ValueError, OverflowError):
        day, clock = split_time(text)
    ends_day = re.match(r"24(:00){0,2}($|[Z+-])", clock) is not None
    try:
        start = f"{parse_day(day)}T{'00' + clock[2:] if ends_day else clock or '00'}"
        return _in_utc(datetime.fromisoformat(start)) + timedelta(days=ends_day)
    except (ValueError, OverflowError):
        raise ValueError(
            f"{text!r} is not a date or a time; write it as 2020-01-01, 2020-001 or 2020-01-01T12:30"
        ) from None


def names_time(text: str) -> bool:
    """Whether the text names a moment, and not a whole day."""
    return text.strip().lower() == "now" or bool(split_time(text)[1])


def split_time(text: str) -> tuple[str, str]:
    """The text of the day, and that of the time of day, which is empty where there is none."""
    day, *clock = re.split(r"(?<=[\dY])[T ]", text.strip().upper(), maxsplit=1)
    return day, "".join(clock)


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
