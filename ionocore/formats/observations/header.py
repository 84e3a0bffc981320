"""The header of an observation file, and the header records that events bring in later."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from ionocore.errors import FormatError
from ionocore.formats.observations.types import ObservationHeader
from ionocore.formats.text import MAX_LINE_BYTES, decoded
from ionocore.times import full_year, gps_minus_utc_s

HEAD_BYTES = 512 << 10  # of text, which holds any real header
MAX_HEADER_LINES = 50_000
MAX_TYPES = 200  # of one system
EVERY_SYSTEM = ""  # RINEX 2 has one list of types for all

Record = tuple[str, str]  # label, content

_LABEL = re.compile(
    rb"(CRINEX VERS +/ TYPE|CRINEX PROG / DATE|RINEX VERSION / TYPE|COMMENT|MARKER NAME|MARKER NUMBER"
    rb"|REC # / TYPE / VERS|ANT # / TYPE|APPROX POSITION XYZ|# / TYPES OF OBSERV|SYS / # / OBS TYPES"
    rb"|SYS / SCALE FACTOR|OBS SCALE FACTOR|INTERVAL|TIME OF FIRST OBS|TIME OF LAST OBS"
    rb"|GLONASS SLOT / FRQ #|SYS / DCBS APPLIED|END OF HEADER)"
)
_LABEL_AT_END = re.compile(_LABEL.pattern + rb"$")
_EPOCH = re.compile(
    rb"^(?:> ?(\d{4})|[ &]([ \d]\d))((?: {1,2}\d\d?){4} {1,3}\d{0,2}\.\d{1,7}) {1,7}[01 ] {0,2}\d",
    re.MULTILINE,
)
_EQUIPMENT = {"REC # / TYPE / VERS": "receiver", "ANT # / TYPE": "antenna", "SYS / DCBS APPLIED": "dcbs"}
_BEHIND_GPS_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14, "TAI": -19}
_UTC = ("GLO", "UTC")
_OWN_TIME = {"R": "GLO", "E": "GAL", "C": "BDT", "J": "QZS", "I": "IRN"}


@dataclass(frozen=True)
class Layout:
    """What the fields of a record mean. An event can change it in mid-file."""

    types: dict[str, tuple[str, ...]] = field(default_factory=dict)
    factors: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and code; "" for all codes
    miscount: str = ""  # says so if a declared number of types is not the number listed

    def codes(self, system: str) -> tuple[str, ...]:
        return self.types.get(system) or self.types.get(EVERY_SYSTEM, ())

    def factor(self, system: str, code: str) -> int:
        key = EVERY_SYSTEM if EVERY_SYSTEM in self.types else system
        return self.factors.get((key, code)) or self.factors.get((key, ""), 1)

    @property
    def record_lines(self) -> int:
        """The lines of a plain record: RINEX 2 wraps after five fields."""
        return max(1, math.ceil(len(self.codes(EVERY_SYSTEM)) / 5))


def peek_observations(head: bytes, name: str) -> tuple[ObservationHeader, datetime | None]:
    """The header and the first epoch (GPS time) from the start of normalised text."""
    header, _, end = parse_header(head, name)
    match = _EPOCH.search(head, end, end + (1 << 20))
    return header, match and _moment(((match[1] or match[2]) + match[3]).decode(), header.time_system)


def parse_header(text: bytes, name: str, start: int = 0) -> tuple[ObservationHeader, Layout, int]:
    """The header that begins at ``start``, its layout and the offset of the line after it."""
    records, end = _header_records(text, name, start)
    first = dict(reversed(records))
    version, system = _version(first["RINEX VERSION / TYPE"], name)
    layout = updated_layout(Layout(), records, version, name)
    if not layout.types:
        raise FormatError(f"{name}: the header lists no observation types")
    time_system = _time_system(first.get("TIME OF FIRST OBS", ""), system, name)
    interval = _numbers(first.get("INTERVAL", ""))
    systems = layout.types if version >= 3 else {"M": "GRES"}.get(system, system)
    header = ObservationHeader(
        version=version,
        marker=first.get("MARKER NAME", "").strip(),
        marker_number=first.get("MARKER NUMBER", "")[:20].strip(),
        receiver=first.get("REC # / TYPE / VERS", "")[20:40].strip(),
        antenna=first.get("ANT # / TYPE", "")[20:40].strip(),
        position_m=_position_m(first.get("APPROX POSITION XYZ", "")),
        codes={letter: layout.codes(letter) for letter in systems},
        glonass_channels=_channels(records),
        first_epoch=_moment(first.get("TIME OF FIRST OBS", "")[:43], time_system),
        last_epoch=_moment(first.get("TIME OF LAST OBS", "")[:43], time_system),
        interval_s=interval[0] if interval and interval[0] > 0 else None,
        time_system=time_system,
        comments=tuple(content.rstrip() for label, content in records if label == "COMMENT"),
        compact=records[0][0].startswith("CRINEX"),
        dcbs_applied=_dcbs_applied(records),
        equipment=dict.fromkeys(_EQUIPMENT.values(), "") | equipment(records),
    )
    return header, layout, end


def equipment(records: Iterable[Record]) -> dict[str, str]:
    """What these records say of the receiver, the antenna and applied biases, with single blanks."""
    words: dict[str, list[str]] = {}
    for label, content in records:
        if label in _EQUIPMENT:
            words.setdefault(_EQUIPMENT[label], []).extend(content.split())
    return {what: " ".join(said) for what, said in words.items()}


def behind_gps_s(time_system: str, day: date) -> int:
    return gps_minus_utc_s(day) if time_system in _UTC else _BEHIND_GPS_S[time_system]


def record(line: bytes) -> Record:
    """Split a header line. Its label is due in column 61, but multi-byte text moves it."""
    line = line.rstrip()
    match = _LABEL_AT_END.search(line, max(0, len(line) - 20)) or _LABEL.match(line, 60)
    return (match[1].decode(), decoded(line[: match.start()])) if match else ("", "")


def updated_layout(layout: Layout, records: list[Record], version: float, name: str) -> Layout:
    """The layout after these records; the same object if they do not touch it."""
    old = version < 3
    lists = _joined(records, "# / TYPES OF OBSERV" if old else "SYS / # / OBS TYPES")
    scales = _joined(records, "OBS SCALE FACTOR" if old else "SYS / SCALE FACTOR")
    if not lists and not scales:
        return layout
    types, factors, miscount = dict(layout.types), dict(layout.factors), layout.miscount
    for content in lists:
        system, count = (EVERY_SYSTEM, content[:6].strip()) if old else (content[0], content[1:6].strip())
        codes = tuple(content[6:].split())
        _check_types(system, codes, name)
        if _numbers(count) != [len(codes)]:
            declared = count if count.isdigit() else repr(count)
            miscount = f"the header declares {declared} observation types and lists {len(codes)}"
        if codes:
            types[system] = codes
    for content in scales:
        system, factor, rest = (
            (EVERY_SYSTEM, content[:6], content[12:]) if old else (content[0], content[1:6], content[10:])
        )
        if not re.fullmatch(r" *0*[1-9][0-9]* *", factor):
            raise FormatError(f"{name}: the scale factor {factor.strip()!r} is not a positive whole number")
        if not rest.split():
            factors = {key: value for key, value in factors.items() if key[0] != system}
        factors.update({(system, code): int(factor) for code in rest.split() or [""]})
    return Layout(types, factors, miscount)


def _check_types(system: str, codes: tuple[str, ...], name: str) -> None:
    if len(codes) > MAX_TYPES:
        raise FormatError(f"{name}: lists more than the limit of {MAX_TYPES} observation types for a system")
    if not re.fullmatch("[A-Z]?", system):
        raise FormatError(f"{name}: the observation types are for {system!r}, which is no system's letter")
    for code in codes:
        if not re.fullmatch("[A-Z][A-Za-z0-9]{1,2}", code):
            raise FormatError(f"{name}: {code[:20]!r} in the header is no observation type")


def _header_records(text: bytes, name: str, at: int) -> tuple[list[Record], int]:
    records: list[Record] = []
    versioned = False
    for _ in range(MAX_HEADER_LINES):
        if at >= len(text):
            raise FormatError(f"{name}: the file ends inside its header, before END OF HEADER")
        end = text.find(b"\n", at) + 1 or len(text)
        line, at = text[at : min(end, at + MAX_LINE_BYTES + 2)], end
        label, content = record(line)
        versioned |= label == "RINEX VERSION / TYPE"
        if not versioned and line.strip() and not label.startswith(("CRINEX", "COMMENT")):
            raise FormatError(f"{name}: is not a RINEX file: it does not begin with RINEX VERSION / TYPE")
        if len(line) > MAX_LINE_BYTES + 1:
            raise FormatError(f"{name}: has a line longer than the limit of {MAX_LINE_BYTES} characters")
        if label.startswith("CRINEX VERS") and not re.match(r" *[13]\.", content):
            raise FormatError(f"{name}: CRINEX version {content[:9].strip()!r} is not 1 or 3")
        if label == "END OF HEADER":
            return records, at
        if label:
            records.append((label, content))
    raise FormatError(f"{name}: has no END OF HEADER within the limit of {MAX_HEADER_LINES} lines")


def _version(content: str, name: str) -> tuple[float, str]:
    if content[20:21].upper() != "O":
        raise FormatError(f"{name}: is a RINEX file of type {content[20:40].strip()!r}, not observations")
    numbers = _numbers(content[:20])
    if not numbers or not 2 <= numbers[0] < 5:
        raise FormatError(f"{name}: RINEX version {content[:20].strip()!r} is not 2, 3 or 4")
    return numbers[0], content[40:41].strip().upper() or "G"


def _time_system(content: str, system: str, name: str) -> str:
    word = re.search("[A-Z]{3}", content[43:].upper())
    time_system = word[0] if word else _OWN_TIME.get(system, "GPS")
    if time_system not in (*_BEHIND_GPS_S, *_UTC):
        raise FormatError(f"{name}: the time system {time_system!r} is unknown")
    return time_system


def _joined(records: Iterable[Record], wanted: str) -> list[str]:
    """The contents under one label, with continuation lines joined on."""
    groups: list[list[str]] = []
    for label, content in records:
        if label == wanted and groups and not content[:6].strip():
            groups[-1].append(content)
        elif label == wanted and content:
            groups.append([content])
    return [" ".join(group) for group in groups]


def _numbers(content: str) -> list[float]:
    """The numbers, or none if any word is not one: a flaw in an optional record must not cost the file."""
    try:
        numbers = [float(word) for word in content.split()]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _position_m(content: str) -> tuple[float, float, float] | None:
    for words in (content, " ".join(content[at : at + 14] for at in (0, 14, 28))):
        if len(xyz := _numbers(words)) == 3:
            return (xyz[0], xyz[1], xyz[2]) if any(xyz) else None
    return None


def _dcbs_applied(records: Iterable[Record]) -> dict[str, str]:
    """A record that names a system and nothing else means that no biases were applied to it."""
    return {
        content[0].strip() or "G": " ".join(content[1:].split())
        for label, content in records
        if label == "SYS / DCBS APPLIED" and content[1:].strip()
    }


def _channels(records: Iterable[Record]) -> dict[str, int]:
    pairs = re.findall(
        r"R([ 0-9][0-9]) +([-+]?[0-9]{1,2})\b", " ".join(_joined(records, "GLONASS SLOT / FRQ #"))
    )
    return {f"R{int(slot):02d}": int(channel) for slot, channel in pairs if -7 <= int(channel) <= 13}


def _moment(content: str, time_system: str) -> datetime | None:
    try:
        year, month, day, hour, minute, second = _numbers(content)
        midnight = datetime(full_year(int(year)) if year < 100 else int(year), int(month), int(day))
        second += behind_gps_s(time_system, midnight.date())
        return midnight + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        return None
