"""Stations and satellites that the operator leaves out, for good or for some days."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from ionocore.times import parse_day

_SATELLITE = re.compile(r"[GREC]\d\d")
_STATION_LENGTHS = (4, 9)
_DATE = r"(\d{4}-[\d-]+)"
_DAYS = re.compile(rf"{_DATE}|{_DATE}?\.\.{_DATE}?")


@dataclass(frozen=True, order=True)
class Exclusion:
    subject: str  # a station's four characters, such as ALIC, or a satellite, such as G20
    first: date = date.min
    last: date = date.max  # included

    @classmethod
    def parse(cls, text: str) -> "Exclusion":
        """Read ``ALIC``, ``ALIC:2020-01-05`` or ``G20:2020-01-01..2020-01-31``. Either end may be left open."""
        name, dated, days = text.upper().partition(":")
        if len(name) not in _STATION_LENGTHS and not is_satellite(name):
            raise ValueError("stations have four or nine characters, and satellites are written like G20")
        if not dated:
            return cls(name[:4])
        match = _DAYS.fullmatch(days)
        if not match:
            raise ValueError("write the days as in ALIC:2020-01-05 or ALIC:2020-01-01..2020-01-31")
        first, last = match[1] or match[2], match[1] or match[3]
        exclusion = cls(
            name[:4], parse_day(first) if first else date.min, parse_day(last) if last else date.max
        )
        if exclusion.last < exclusion.first:
            raise ValueError(f"the days of {exclusion.subject} end before they start")
        return exclusion

    def __str__(self) -> str:
        first, last = (str(end) if date.min < end < date.max else "" for end in (self.first, self.last))
        return f"{self.subject}:{first}..{last}" if first or last else self.subject


def is_satellite(subject: str) -> bool:
    return bool(_SATELLITE.fullmatch(subject))


def excluded_on(day: date, exclusions: Iterable[Exclusion]) -> list[str]:
    return sorted({one.subject for one in exclusions if one.first <= day <= one.last})
