"""The IGS satellite metadata file: which vehicle had which PRN and which GLONASS channel, and when."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import NamedTuple

from ionocore.formats import fields, text


class _Assignment(NamedTuple):
    start: datetime
    end: datetime
    svn: str
    value: str


@dataclass(frozen=True)
class SatelliteMetadata:
    """On a day of change, what holds at noon counts."""

    prns: tuple[_Assignment, ...]
    channels: tuple[_Assignment, ...]
    warnings: tuple[str, ...]

    def svns(self, day: date) -> dict[str, str]:
        return {row.value: row.svn for row in _valid(self.prns, day)}

    def glonass_channels(self, day: date) -> dict[str, int]:
        channels = {row.svn: int(row.value) for row in _valid(self.channels, day)}
        return {prn: channels[svn] for prn, svn in sorted(self.svns(day).items()) if svn in channels}


def parse_satellite_metadata(data: bytes, name: str) -> SatelliteMetadata:
    lines = text.lines(data, name)
    causes: list[str] = []
    with fields.refusing(name):
        prns = _assignments(lines, "SATELLITE/PRN", r"[A-Z]\d\d", causes)
        channels = _assignments(lines, "SATELLITE/FREQUENCY_CHANNEL", r"[-+]?\d\d?", causes)
        if not prns:
            raise ValueError("no satellite metadata: the SATELLITE/PRN block is missing or empty")
    return SatelliteMetadata(prns, channels, fields.skipped(causes))


def _assignments(
    lines: Sequence[str], title: str, pattern: str, causes: list[str]
) -> tuple[_Assignment, ...]:
    rows = []
    for line in fields.sinex_block(lines, title):
        try:
            if not (match := re.match(rf" ([A-Z]\d{{3}}) +(\S+) +(\S+) +({pattern})(?!\S)", line)):
                raise ValueError(f"{line.strip()[:40]!r} is not a row of {title}")
            start, end = fields.sinex_time(match[2], datetime.min), fields.sinex_time(match[3], datetime.max)
            rows.append(_Assignment(start, end, match[1], match[4]))
        except ValueError as error:
            causes.append(str(error))
    return tuple(sorted(rows))


def _valid(rows: Sequence[_Assignment], day: date) -> list[_Assignment]:
    noon = datetime.combine(day, time(12))
    return [row for row in rows if row.start <= noon < row.end]
