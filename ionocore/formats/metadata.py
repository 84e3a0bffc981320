"""The IGS's metadata about satellites and stations.

The satellite metadata file says which vehicle had which PRN and which GLONASS channel, and when. A station
list, in CSV, JSON or SINEX, says where the stations stand.
"""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any, NamedTuple

from ionocore.formats import fields, text

Position = tuple[float, float, float]
_Entry = tuple[str, Sequence[Any]]

_RADIUS_RANGE_M = (6.3e6, 6.4e6)
_CSV_TITLES = re.compile(r'\W*Station ?Name"? *([,;\t])', re.IGNORECASE)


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


def parse_stations(data: bytes, name: str) -> dict[str, Position]:
    """Earth-fixed positions in metres by four-character name, as ``station_list`` reads them."""
    return station_list(data, name)[0]


def station_list(data: bytes, name: str) -> tuple[dict[str, Position], tuple[str, ...]]:
    """The positions, and a warning that names the entries whose coordinates are damaged.

    Of two monuments that share four characters, the first listed counts, even if it is damaged. An entry
    whose coordinates are all blank or zero gives no position and is no fault.
    """
    content = text.decoded(text.normalised(data, name)).lstrip()  # JSON may be one long line
    found: dict[str, Position | None] = {}
    causes = []
    with fields.refusing(name):
        if len(content) > text.MAX_SMALL_BYTES:
            raise ValueError(f"holds more than the limit of {text.MAX_SMALL_BYTES >> 20} MiB of text")
        for station, coordinates in _entries(content):
            key = station[:4].upper()
            if re.fullmatch("[A-Z0-9_]{4}", key) and key not in found:
                try:
                    if position := _position(coordinates):
                        found[key] = position
                except ValueError as error:
                    found[key] = None
                    causes.append(f"{key}: {error}")
        positions = {key: position for key, position in found.items() if position}
        if not positions:
            raise ValueError("; ".join(("the file holds no station positions", *fields.skipped(causes))))
    return positions, fields.skipped(causes)


def is_station_list(head: str) -> bool:
    """Whether this is the start of the IGS list; a SINEX file is known by its own first line."""
    start = head.lstrip()
    return bool(_CSV_TITLES.match(start) or (start.startswith("{") and re.search(r'"X"\s*:', start)))


def _entries(content: str) -> Iterator[_Entry]:
    if content.startswith("%=SNX"):
        return _from_sinex(content.split("\n"))
    if content.startswith("{"):
        return _from_json(content)
    if titles := _CSV_TITLES.match(content):
        return _from_csv(content.split("\n"), titles[1])
    raise ValueError("neither an IGS station list (CSV or JSON) nor a SINEX file")


def _from_csv(lines: list[str], delimiter: str) -> Iterator[_Entry]:
    try:
        titles, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"the CSV is damaged ({error})") from None
    titles = [title.strip().upper() for title in titles]
    if not {"X", "Y", "Z"} <= set(titles):
        raise ValueError("the station list lacks the columns X, Y and Z")
    columns = [titles.index(axis) for axis in "XYZ"]
    for row in rows:
        if len(row) >= min(len(titles), max(columns) + 2):  # a row that is cut off may end inside Z
            yield row[0].strip(), [row[column].replace(",", ".") for column in columns]


def _from_json(content: str) -> Iterator[_Entry]:
    try:
        stations = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the JSON is damaged or cut off ({error})") from None
    for station, facts in stations.items():
        if isinstance(facts, dict):
            yield station, [facts.get(axis) for axis in "XYZ"]


def _from_sinex(lines: list[str]) -> Iterator[_Entry]:
    """Of a station's successive solutions, the last."""
    found: dict[str, dict[str, str]] = {}
    for line in fields.sinex_block(lines, "SOLUTION/ESTIMATE"):
        if line[7:11] in ("STAX", "STAY", "STAZ"):
            found.setdefault(line[14:18], {})[line[10]] = line[47:68]
    for station, axes in found.items():
        yield station, [axes.get(axis) for axis in "XYZ"]


def _position(coordinates: Sequence[Any]) -> Position | None:
    """None if the entry gives no position. A spreadsheet's typographic digits and minus signs are read."""
    words = [
        "" if value is None else unicodedata.normalize("NFKC", str(value)).strip() for value in coordinates
    ]
    if not any(words):
        return None
    x_m, y_m, z_m = (fields.number(word.replace("\N{MINUS SIGN}", "-")) for word in words)
    radius_m = math.hypot(x_m, y_m, z_m)
    if radius_m and not _RADIUS_RANGE_M[0] < radius_m < _RADIUS_RANGE_M[1]:
        raise ValueError("the position is not on the Earth's surface")
    return (x_m, y_m, z_m) if radius_m else None
