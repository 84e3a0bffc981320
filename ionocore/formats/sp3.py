"""Precise orbits: reads SP3 versions a to d, and writes version d."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from ionocore.arrays import Floats, Times
from ionocore.constants import DAY_S
from ionocore.formats import fields, text
from ionocore.formats.names import product_in_name
from ionocore.times import gps_minus_utc_s, gps_week

MAX_POSITIONS = 5_000_000  # epochs times satellites; a week of 150 satellites at 30 s has 3 million
FIRST_LINE = re.compile(r"#[a-d ][PV ]\d{4} ")

_AHEAD_OF_GPS_S = {"TAI": 19, "BDT": -14}
_AGENCIES = {"AIUB": "COD", "CODE": "COD", "ESOC": "ESA"}
_CLASS_WORDS = {"ULTRA": "predicted", "RAPID": "rapid", "FINAL": "final"}

_MJD_ORIGIN = date(1858, 11, 17)
_SATELLITES_PER_LINE = 17


@dataclass(frozen=True)
class Sp3Header:
    version: str
    first_day: date
    last_day: date  # as promised; a file that is cut off ends sooner
    systems: str
    time_system: str
    agency: str
    product_class: str
    comments: tuple[str, ...]


@dataclass(frozen=True)
class Sp3:
    header: Sp3Header
    epochs: Times  # datetime64[ms], GPS time, ascending
    prns: tuple[str, ...]
    position_m: Floats  # (epoch, satellite, 3), Earth-fixed; NaN where absent or zero
    warnings: tuple[str, ...] = ()
    name: str = "the orbit file"
    unknown: tuple[str, ...] = ()  # satellites with nothing but zeros, which is how SP3 says "no position"


def parse_sp3(data: bytes, name: str) -> Sp3:
    """Read the positions. Each record is keyed by its own satellite, whatever the header lists."""
    lines = fields.from_first_text(text.lines(data, name))
    with fields.refusing(name):
        header = sp3_header(lines, name)
        records, named, causes = _records(lines)
        prns = sorted({prn for positions in records.values() for prn in positions})
        if not prns:
            raise ValueError("the SP3 file holds no positions")
        if len(records) * len(prns) > MAX_POSITIONS:
            raise ValueError(f"more than {MAX_POSITIONS} positions (epochs times satellites)")
    times = sorted(records)
    column = {prn: index for index, prn in enumerate(prns)}
    position_km = np.full((len(times), len(prns), 3), np.nan)
    for row, time in zip(position_km, times, strict=True):
        for prn, position in records[time].items():
            row[column[prn]] = position
    warnings = fields.skipped(causes)
    if fields.days_covered(times[0], times[-1])[1] < header.last_day or not _closed(lines):
        warnings += (f"the file may be cut off: its last epoch is {times[-1]}",)
    epochs = np.array([_gps_time(time, header.time_system) for time in times], "datetime64[ms]")
    unknown = tuple(sorted(named.difference(prns)))
    return Sp3(header, epochs, tuple(prns), position_km * 1e3, warnings, name, unknown)


def sp3_header(lines: Sequence[str], name: str) -> Sp3Header:
    if len(lines) < 2 or not FIRST_LINE.match(lines[0]) or not lines[1].startswith("##"):
        raise ValueError("not an SP3 file: it does not open with SP3's two header lines")
    head = lines[: next((index for index, line in enumerate(lines) if line.startswith("*")), len(lines))]
    start = fields.epoch(lines[0][3:31])
    span_s = max(fields.number(lines[0][32:39]) - 1, 0) * fields.number(lines[1][24:38])
    if not 0 <= span_s < 1e9:
        raise ValueError("the header's epoch count and interval make no sense")
    listed = "".join(line[9:60] for line in head if line.startswith("+ "))
    systems = {letter.strip() or "G" for letter in re.findall(r"([A-Z ])(?: [1-9]|0[1-9]|[1-9]\d)", listed)}
    time_system = next((line[9:12] for line in head if line.startswith("%c")), "")
    comments = tuple(line[2:].strip() for line in head if line.startswith("/*"))
    named_agency, named_class = product_in_name(name)
    agency = lines[0][56:60].strip().upper()
    first_day, last_day = fields.days_covered(start, start + timedelta(seconds=span_s))
    return Sp3Header(
        version=lines[0][1].strip() or "a",
        first_day=first_day,
        last_day=last_day,
        systems="".join(sorted(systems)),
        time_system=time_system if re.fullmatch("[A-Z]{3}", time_system) else "GPS",
        agency=_AGENCIES.get(agency, agency) or named_agency,
        product_class=_product_class(lines[0][52:55], comments) or named_class,
        comments=comments,
    )


def _product_class(orbit_type: str, comments: Sequence[str]) -> str:
    if orbit_type == "BCT":
        return "broadcast"
    words = " ".join(comments).upper()
    found = next((product_class for word, product_class in _CLASS_WORDS.items() if word in words), "")
    return found or ("predicted" if orbit_type == "EXT" else "")


def _records(lines: Sequence[str]) -> tuple[dict[datetime, dict[str, list[float]]], set[str], list[str]]:
    """Positions in km by epoch and satellite, every satellite named, and why any record was left out."""
    records: dict[datetime, dict[str, list[float]]] = {}
    named: set[str] = set()
    causes = []
    current: dict[str, list[float]] = {}
    seen: set[str] = set()
    for line in lines:
        try:
            if line.startswith("*"):
                current, seen = {}, set()  # if the epoch is unreadable, its records are dropped
                current = records.setdefault(fields.epoch(line[1:]), current)
            elif line.startswith("P"):
                prn, position = _position(line)
                if prn in seen:  # an epoch line is lost, and what follows belongs to another time
                    current = {}
                    raise ValueError(f"{prn} comes twice in one epoch")
                seen.add(prn)
                named.add(prn)
                if any(position):
                    current.setdefault(prn, position)
        except ValueError as error:
            causes.append(str(error))
    return records, named, causes


def _position(line: str) -> tuple[str, list[float]]:
    if len(line) < 46:
        raise ValueError(f"{line!r} is cut short")
    position_km = [fields.number(line[start : start + 14]) for start in (4, 18, 32)]
    known = max(map(abs, position_km)) < 999_999
    return fields.satellite(line[1:4]), position_km if known else [0.0, 0.0, 0.0]


def _closed(lines: Sequence[str]) -> bool:
    return any(line.startswith("EOF") for line in reversed(lines))


def _gps_time(time: datetime, time_system: str) -> datetime:
    if time_system in ("UTC", "GLO"):
        return time + timedelta(seconds=gps_minus_utc_s(time.date()))
    return time - timedelta(seconds=_AHEAD_OF_GPS_S.get(time_system, 0))


def format_sp3(
    day: date,
    step_s: int,
    prns: Sequence[str],
    position_m: Floats,
    clock_s: Floats,
    *,
    agency: str,
    comments: Sequence[str],
) -> bytes:
    """``position_m`` is Earth-fixed, over (epoch, satellite, axis), from the day's start in GPS time."""
    start = datetime(day.year, day.month, day.day)
    week, weekday = gps_week(day)
    systems = {prn[0] for prn in prns}
    lines = [
        f"#dP{_epoch(start)} {len(position_m):7d} ORBIT IGS20 FIT {agency:>4.4}",
        f"## {week:4d} {weekday * DAY_S:15.8f} {step_s:14.8f} {(day - _MJD_ORIGIN).days:5d} {0:15.13f}",
        *_satellite_lines(prns),
        f"%c {systems.pop() if len(systems) == 1 else 'M'}  cc GPS ccc{' cccc' * 4}{' ccccc' * 4}",
        f"%c cc cc ccc ccc{' cccc' * 4}{' ccccc' * 4}",
        *[f"%f {0:10.7f} {0:12.9f} {0:14.11f} {0:18.15f}"] * 2,
        *[f"%i{f'{0:5d}' * 4}{f'{0:7d}' * 4}{0:10d}"] * 2,
        *(f"/* {comment:57.77}" for comment in [*comments, *[""] * (4 - len(comments))]),
    ]
    for index, (places_km, clocks_us) in enumerate(zip(position_m / 1e3, clock_s * 1e6, strict=True)):
        lines.append(f"*  {_epoch(start + timedelta(seconds=index * step_s))}")
        lines += (
            f"P{prn}{x:14.6f}{y:14.6f}{z:14.6f}{clock_us:14.6f}"
            for prn, (x, y, z), clock_us in zip(prns, places_km.tolist(), clocks_us.tolist(), strict=True)
        )
    return "\n".join([*lines, "EOF\n"]).encode("ascii")


def _epoch(epoch: datetime) -> str:
    return " ".join(f"{number:2d}" for number in epoch.timetuple()[:5]) + f" {epoch.second:11.8f}"


def _satellite_lines(prns: Sequence[str]) -> list[str]:
    """The list of satellites and their accuracies (0, unknown), each on five lines or more."""
    rows = [
        "".join(prns[first : first + _SATELLITES_PER_LINE])
        for first in range(0, max(len(prns), 5 * _SATELLITES_PER_LINE), _SATELLITES_PER_LINE)
    ]
    unused = "  0" * _SATELLITES_PER_LINE
    names = [f"+  {'' if i else len(prns):>3}   {row}{unused[len(row) :]}" for i, row in enumerate(rows)]
    return names + [f"++       {unused}"] * len(rows)
