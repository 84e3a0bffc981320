"""Numbers and times as spreadsheets write them in different countries. What cannot be read is NaN or NaT."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import compress

import numpy as np

from ionocore.arrays import Bools, Floats, Times
from ionocore.times import full_year, parse_time

_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"} | dict.fromkeys("°'\N{RIGHT SINGLE QUOTATION MARK}")
)
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,\s])\d{3}(?:(?!\1)[.,]\d*)?")

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_ISO = re.compile(rb"0000-00-00[T ]00:00(?::00(?:\.0{1,9})?)?Z?")
_AROUND_DAY = " \t,T_'\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_CLOCK = re.compile(
    r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?|60))?\s*(?:([AP])\.?M\.?)?\s*"
    r"(?:Z|UTC?|GMT)?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED_MONTH = re.compile(
    r"(?:[a-z]+,? )??(?:(\d\d?)[-/. ]*([a-z]{3})[a-z]*|([a-z]{3})[a-z]*[-. ]+(\d\d?))[-/., ]+(\d{4}|\d\d)"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# A spreadsheet counts days from here. Counts beyond the year 2035 could be modified Julian dates, and are not read.
_SERIAL = re.compile(r"(3[5-9]\d{3}|4[0-8]\d{3}|49[0-5]\d\d)(?:[.,](\d+))?")
_SERIAL_ZERO = date(1899, 12, 30)
_UNIX_ZERO = date(1970, 1, 1)
_DAY_US = 86_400_000_000
_NO_TIME = np.iinfo(np.int64).min  # NaT


def numbers(cells: Sequence[str], decimal_mark: str = "") -> Floats:
    """A point or a comma may be the decimal mark. Given the table's own, the other one may group thousands."""
    text = "\x1f".join(cells)
    other = {".": ",", ",": "."}.get(decimal_mark)
    if "_" not in text and not (other and other in text):  # Python would take 1_0 for ten
        with suppress(ValueError):
            plain = text.replace(",", ".").split("\x1f") if "," in text else cells
            filled = plain if all(plain) else [cell or "nan" for cell in plain]
            return np.fromiter(map(float, filled), float).reshape(len(cells))
    return np.array([_number(cell, decimal_mark) for cell in cells], float)


def _number(cell: str, decimal_mark: str) -> float:
    cell = (cell if cell.isascii() and "'" not in cell else cell.translate(_PLAIN)).strip()
    if decimal_mark and (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != decimal_mark:
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else np.nan


def times(cells: Sequence[str], day_first: bool | None = None) -> Times:
    """Times in UTC. ``day_first`` says how to read 01/02/2020; by default the other cells must show it.

    Raises ``ValueError`` if they do not. With points, as in 01.02.2020, the day always comes first.
    """
    found = np.full(len(cells), "NaT", "datetime64[us]")
    is_iso = _is_iso(cells)
    try:
        found[is_iso] = np.array([cell.rstrip("Z") for cell in compress(cells, is_iso.tolist())], found.dtype)
    except ValueError:  # a day that no month has, or a leap second
        is_iso[:] = False
    found[~is_iso] = _by_halves(list(compress(cells, (~is_iso).tolist())), day_first)
    return found


def _is_iso(cells: Sequence[str]) -> Bools:
    """With zeros for their digits, a million cells have only a few forms to be matched."""
    forms = "\0".join(cells).encode("ascii", "replace").translate(_ZEROS).split(b"\0")
    if len(forms) != len(cells):
        return np.zeros(len(cells), bool)
    matching = set(filter(_ISO.fullmatch, set(forms)))
    return np.fromiter(map(matching.__contains__, forms), bool)


def _by_halves(cells: Sequence[str], day_first: bool | None) -> Times:
    """Days and times of day repeat far more than their pairs, so each is read once."""
    cuts = [cell.find(":") - 2 if ":" in cell else len(cell) for cell in cells]
    days = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
    clocks = [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)]
    plain = {day: day.strip(_AROUND_DAY) for day in set(days)}
    is_day_first = _is_day_first(set(plain.values())) if day_first is None else day_first
    starts_us = {day: _start_us(text, is_day_first) for day, text in plain.items()}
    clocks_us = {clock: _clock_us(clock.lstrip(_AROUND_DAY).rstrip()) for clock in set(clocks)}
    starts = np.fromiter(map(starts_us.get, days), np.int64, len(cells)).view("datetime64[us]")
    since = np.fromiter(map(clocks_us.get, clocks), np.int64, len(cells)).view("timedelta64[us]")
    has_two_clocks = (starts != starts.astype("datetime64[D]")) & (since != np.timedelta64(0, "us"))
    return np.where(has_two_clocks, np.datetime64("NaT", "us"), starts + since)


def _is_day_first(days: set[str]) -> bool:
    matches = [match for match in map(_YEAR_LAST.fullmatch, sorted(days)) if match and match[2] != "."]
    pairs = {match[0]: (int(match[1]), int(match[3])) for match in matches}
    shown = {first > 12 for first, second in pairs.values() if min(first, second) <= 12 < max(first, second)}
    doubtful = [day for day, (first, second) in pairs.items() if first != second and max(first, second) <= 12]
    if len(shown) > 1 or (doubtful and not shown):
        example = next(iter(doubtful or pairs))
        raise ValueError(f"its dates, such as {example}, may have the day or the month first")
    return True in shown


def _start_us(text: str, is_day_first: bool) -> int:
    """Microseconds since 1970. Text without a colon may still hold a time of day, as 20200101T1230 does."""
    with suppress(ValueError):
        if match := _YEAR_FIRST.fullmatch(text):
            return _midnight_us(date(*map(int, match.groups())))
        if match := _YEAR_LAST.fullmatch(text):
            day, month = (match[1], match[3]) if is_day_first or match[2] == "." else (match[3], match[1])
            return _midnight_us(date(_year(match[4]), int(month), int(day)))
        if match := _NAMED_MONTH.fullmatch(text.lower()):
            number = _MONTHS.index(match[2] or match[3]) + 1
            return _midnight_us(date(_year(match[5]), number, int(match[1] or match[4])))
        if match := _SERIAL.fullmatch(text):
            fraction_ms = round(float(f"0.{match[2] or 0}") * _DAY_US / 1000)
            return _midnight_us(_SERIAL_ZERO + timedelta(days=int(match[1]))) + 1000 * fraction_ms
        return int(np.datetime64(parse_time(text), "us").astype(np.int64))
    return _NO_TIME


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else full_year(int(text))


def _midnight_us(day: date) -> int:
    return (day - _UNIX_ZERO).days * _DAY_US


def _clock_us(text: str) -> int:
    """Microseconds since midnight in UTC. A spreadsheet leaves out a time of day that is midnight."""
    match = _CLOCK.fullmatch(text or "0:00")
    if not match:
        return _NO_TIME
    hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups("0")
    clock_s = 3600 * int(hour) + 60 * int(minute) + float(second.replace(",", "."))
    if clock_s > 86400 or (half != "0" and int(hour) > 12):
        return _NO_TIME
    if half != "0":
        clock_s = clock_s % 43200 + 43200 * (half in "Pp")
    zone_s = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
    return round((clock_s - zone_s) * 1e6)
