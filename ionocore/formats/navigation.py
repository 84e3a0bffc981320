"""The navigation messages of GPS, GLONASS, Galileo, BeiDou and QZSS, from RINEX 2, 3 and 4.

georinex reads them too, but it refuses RINEX 4, counts on a fixed number of lines, and drops a satellite that
has two records for one epoch. Merged files have all three. The tests compare our numbers with georinex's.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import TEC_SYSTEM_NAMES
from ionocore.formats import fields, text

MAX_RECORDS = 20_000  # of one system; a day has under 4000

_WIDTH = 19
_LINES = {"G": 8, "R": 4, "E": 8, "C": 8, "J": 8}
# RINEX 4's names for the messages that RINEX 3 holds. The newer ones, such as CNAV, have other fields.
_MESSAGES = {"G": ("LNAV",), "R": ("FDMA",), "E": ("INAV", "FNAV"), "C": ("D1", "D2"), "J": ("LNAV",)}
_KEPLERIAN = "GECJ"  # these systems send orbital elements, in the same places; GLONASS sends a position
# Positions among a record's numbers. The orbit and the health must be filled in; the rest may be absent.
_HEALTH = dict.fromkeys(_KEPLERIAN, 24) | {"R": 6}
_NEEDED = dict.fromkeys(_KEPLERIAN, (*range(4, 20), _HEALTH["G"])) | {"R": tuple(range(3, 14))}
_CHANNEL = 10
_KEPLER = "Crs DeltaN M0 Cuc Eccentricity Cus sqrtA Toe Cic Omega0 Cis Io Crc omega OmegaDot IDOT"
_ELEMENTS = {
    **{system: {name: index for index, name in enumerate(_KEPLER.split(), 4)} for system in _KEPLERIAN},
    "R": {"X": 3, "dX": 4, "dX2": 5, "Y": 7, "dY": 8, "dY2": 9, "Z": 11, "dZ": 12, "dZ2": 13},
}
_TO_METRES = dict.fromkeys(_KEPLERIAN, 1.0) | {"R": 1e3}
_RINEX2_TYPES = {"N": "G", "G": "R", "H": "S", "E": "E", "L": "E"}
_RINEX2_START = re.compile(r"[ \d]\d [ \d]\d [ \d]\d ")
_RINEX3_START = re.compile(r"[A-Z][ \d]\d \d{4} ")
_MARGIN = timedelta(hours=1)
_AROUND_NOON = timedelta(hours=16)


class Record(NamedTuple):
    prn: str
    epoch: datetime  # GPS time for GPS, Galileo and QZSS, UTC for GLONASS, BeiDou time for BeiDou
    numbers: tuple[float, ...]

    @property
    def healthy(self) -> bool:
        return self.numbers[_HEALTH[self.prn[0]]] == 0


@dataclass(frozen=True)
class NavigationHeader:
    version: float
    system: str  # M if mixed
    comments: tuple[str, ...]
    first_day: date  # stray records of other days do not count
    last_day: date


@dataclass(frozen=True)
class Navigation:
    header: NavigationHeader
    records: tuple[Record, ...]  # each once; Galileo's I/NAV and F/NAV send the same orbit
    warnings: tuple[str, ...]
    name: str = "the navigation file"

    @property
    def systems(self) -> str:
        return "".join(sorted({record.prn[0] for record in self.records}))

    def glonass_channels(self, day: date) -> dict[str, int]:
        """Each satellite's commonest frequency channel in its records within an hour of the day."""
        midnight = datetime.combine(day, time.min)
        votes: dict[str, Counter[int]] = defaultdict(Counter)
        for prn, epoch, numbers in self.records:
            if prn[0] == "R" and -_MARGIN <= epoch - midnight <= timedelta(days=1) + _MARGIN:
                channel = (round(numbers[_CHANNEL]) + 128) % 256 - 128  # some receivers write -1 as 255
                if -7 <= channel <= 24:
                    votes[prn][channel] += 1
        return {prn: counts.most_common(1)[0][0] for prn, counts in sorted(votes.items())}

    def elements(self, system: str, day: date) -> tuple[list[str], Floats, dict[str, Floats]]:
        """One system's records of the day and the hours around it, in the file's order.

        Returns their satellites, their epochs in seconds since the day's midnight, and their orbital
        elements in metres, seconds and radians, under the names that georinex gives them.
        """
        midnight = datetime.combine(day, time.min)
        chosen = [
            record
            for record in self.records
            if record.prn[0] == system and abs(record.epoch - midnight - timedelta(hours=12)) < _AROUND_NOON
        ]
        elements = {
            name: np.array([record.numbers[index] for record in chosen]) * _TO_METRES[system]
            for name, index in _ELEMENTS[system].items()
        }
        elements["health"] = np.array([record.numbers[_HEALTH[system]] for record in chosen])
        epoch_s = np.array([(record.epoch - midnight).total_seconds() for record in chosen])
        return [record.prn for record in chosen], epoch_s, elements


def parse_navigation(data: bytes, name: str) -> Navigation:
    """Read a navigation file, or several joined end to end. Records of other systems are passed over.

    A record or a whole part that cannot be read is left out with a warning, as is a system with too many.
    """
    lines = fields.from_first_text(text.lines(data, name))
    starts = [index for index, line in enumerate(lines) if "RINEX VERSION" in line[58:]]
    headers, causes = [], []
    by_system: dict[str, dict[Record, None]] = defaultdict(dict)  # sets that keep the order
    with fields.refusing(name):
        for part in (parts := fields.parts(lines, starts)):
            try:
                headers.append(navigation_header(part))
            except ValueError as error:
                if len(parts) == 1:
                    raise
                causes.append(f"one of the joined files: {error}")
                continue
            for record in _records(part, headers[-1], causes):
                if len(found := by_system[record.prn[0]]) <= MAX_RECORDS:
                    found[record] = None
        records: list[Record] = []
        for system, found in by_system.items():
            if len(found) > MAX_RECORDS:
                causes.insert(0, f"more than the limit of {MAX_RECORDS} {TEC_SYSTEM_NAMES[system]} records")
            else:
                records += found
        if not records:
            nothing = "the file holds no usable orbit of GPS, GLONASS, Galileo, BeiDou or QZSS"
            raise ValueError("; ".join((nothing, *fields.skipped(causes))))
    header = replace(
        headers[0],
        first_day=min(part.first_day for part in headers),
        last_day=max(part.last_day for part in headers),
    )
    return Navigation(header, tuple(records), fields.skipped(causes), name)


def is_navigation(first_line: str) -> bool:
    return "RINEX VERSION" in first_line[41:] and first_line[20:21].upper() in _RINEX2_TYPES


def navigation_header(lines: Sequence[str]) -> NavigationHeader:
    """The header, and the days that the records are for; the start of a file is enough."""
    if not lines or not is_navigation(lines[0]):
        raise ValueError("not a RINEX navigation file")
    version = fields.number(lines[0][:9])
    if not 1 <= version < 5:
        raise ValueError(f"RINEX version {version:g} is not known")
    system = _RINEX2_TYPES[lines[0][20].upper()] if version < 3 else lines[0][40].strip() or "M"
    head = lines[: _header_length(lines)]
    comments = tuple(line[:60].strip() for line in head if line.rstrip().endswith("COMMENT"))
    counts: Counter[date] = Counter()
    for block in _blocks(lines, version, system):
        with suppress(ValueError):
            counts[_epoch(block[0]).date()] += 1
    if not counts:
        raise ValueError("the navigation file holds no records")
    most = max(counts.values())
    days = [day for day, count in counts.items() if 2 * count >= most]
    return NavigationHeader(version, system, comments, min(days), max(days))


def _records(lines: Sequence[str], header: NavigationHeader, causes: list[str]) -> Iterator[Record]:
    """The five systems' records. For each that cannot be read, the reason is added to ``causes``."""
    for block in _blocks(lines, header.version, header.system):
        if block[0][0] in _LINES:
            try:
                yield _record(block)
            except ValueError as error:
                causes.append(f"{block[0][:23]}: {error}")


def _header_length(lines: Sequence[str]) -> int:
    for count, line in enumerate(lines, 1):
        if "END OF HEADER" in line[58:]:
            return count
    raise ValueError("the file is cut off inside its header")


def _blocks(lines: Sequence[str], version: float, system: str) -> Iterator[list[str]]:
    """The lines of each record, in the columns of RINEX 3."""
    block: list[str] = []
    announced = ""  # RINEX 4's record type, on a line of its own
    for line in lines[_header_length(lines) :]:
        if version < 3:
            line = (system if _RINEX2_START.match(line) else " ") + line
        if line[:3].strip():
            if block:
                yield block
            starts = line[0] != " " if version < 3 else _RINEX3_START.match(line)
            block = [line] if starts and _is_legacy_ephemeris(announced) else []
            announced = line if line.startswith(">") else ""
        elif block and line.strip():
            block.append(line)
    if block:
        yield block


def _is_legacy_ephemeris(announced: str) -> bool:
    messages = _MESSAGES.get(announced[6:7])
    return not announced or (
        announced[2:5] == "EPH" and (messages is None or announced[10:14].strip() in messages)
    )


def _epoch(line: str) -> datetime:
    epoch = fields.epoch(line[3:23])
    return (epoch + timedelta(seconds=0.5)).replace(microsecond=0)


def _record(block: list[str]) -> Record:
    system = block[0][0]
    count = _LINES[system]
    # The eighth line holds nothing that is needed; GLONASS has a fifth from RINEX 3.05 on.
    if len(block) not in ((7, 8) if system in _KEPLERIAN else (4, 5)):
        raise ValueError(f"has {len(block)} lines")
    row = "".join(line[4:80].ljust(4 * _WIDTH) for line in [*block, ""][:count])
    words = [row[at : at + _WIDTH] for at in range(_WIDTH, len(row), _WIDTH)]
    numbers = [0.0] * len(words)
    for index in _NEEDED[system]:
        numbers[index] = fields.number(words[index])
        if words[index].endswith("  ") or not (numbers[index] == 0 or 1e-90 < abs(numbers[index]) < 1e12):
            raise ValueError(f"{words[index].strip()!r} is cut short or out of range")
    return Record(fields.satellite(block[0][:3]), _epoch(block[0]), tuple(numbers))
