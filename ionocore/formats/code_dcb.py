"""CODE's differential code biases in the Bernese DCB format."""

import calendar
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta

from ionocore.formats import fields
from ionocore.formats.bias_file import Part, Row
from ionocore.formats.signals import rinex3_pair
from ionocore.products import Bias
from ionocore.times import from_day_of_year, full_year

_TITLES = "PRN / STATION NAME"
_PAIR = re.compile(r"[PC][12]-[PC][12]")
_VALUES = re.compile(r" +(-?\d*\.\d{3,}) +(\d*\.\d{3,})(?: .*)?")


def table_start(lines: Sequence[str]) -> int | None:
    """The index of the line of column titles, by which the format is known."""
    return next((index for index, line in enumerate(lines[:20]) if line.startswith(_TITLES)), None)


def code_dcb(lines: Sequence[str], name: str) -> list[Part]:
    """The file's parts, each with the signals and the period of its own heading."""
    return fields.read_parts(lines, _later_headings(lines), lambda part: _part(part, name))


def _later_headings(lines: Sequence[str]) -> Iterator[int]:
    """No mark opens a DCB file, so a heading is what stands between a table's last row and the next titles."""
    after_rows = 0
    for index, line in enumerate(lines):
        if line.startswith(_TITLES):
            if _PAIR.search(" ".join(lines[after_rows:index]).upper()):
                yield after_rows
            after_rows = index + 1
        elif after_rows and _VALUES.fullmatch(line[22:]):
            after_rows = index + 1


def _part(lines: Sequence[str], name: str) -> Part:
    start = table_start(lines) or 0
    title = " ".join(lines[:start]).upper()
    pairs = _PAIR.findall(title)
    if not pairs:
        raise ValueError("the DCB file does not say which signals its biases are for")
    first_day, last_day = _period(title, name)
    begins = datetime.combine(first_day or date.min, time.min)
    ends = datetime.combine(last_day or date.max, time.max)
    rows, causes = [], []
    for line in lines[start + 1 :]:
        if line.strip() and not line.startswith("*"):
            try:
                rows.append(Row(begins, ends, _bias(line, pairs[-1])))
            except ValueError as error:
                causes.append(str(error))
    return Part(
        rows=rows,
        first_day=first_day,
        last_day=last_day,
        agency="COD" if "CODE'S" in title else "",
        product_class="" if first_day and first_day == last_day else "monthly",
        comments=[line.strip() for line in lines[:start] if line.strip("- ")],
        causes=causes,
    )


def _bias(line: str, classical_pair: str) -> Bias:
    values = _VALUES.fullmatch(line[22:])
    station = line[6:10].strip().upper()
    prn = fields.satellite(line[:3]) if line[1:3].strip() else ""
    if not values or not (prn or station):
        raise ValueError(f"{line.strip()[:50]!r} is not a bias and its RMS")
    system = line[0].strip() or "G"
    value_ns, sigma_ns = map(fields.number, values.groups())
    return Bias(system, rinex3_pair(system, classical_pair), value_ns, sigma_ns, prn=prn, station=station)


def _period(title: str, name: str) -> tuple[date, date] | tuple[None, None]:
    """From the title, else from a name such as P1C12001.DCB."""
    if match := re.search(r"YEAR (\d{4}), MONTH +(\d\d?)", title):
        return _month(int(match[1]), int(match[2]))
    if match := re.search(r"\bD(?:AY)? *(\d{1,3}), ((?:19|20)\d\d)", title):
        last = from_day_of_year(int(match[2]), int(match[1]))
        length = re.search(r"\b([1-9]\d{0,2})-DAY", title)
        return last - timedelta(days=int(length[1]) - 1 if length else 0), last
    if match := re.search(r"P[12][PC][12](\d\d)(0[1-9]|1[0-2])[^/]*$", name.upper()):
        return _month(full_year(int(match[1])), int(match[2]))
    return None, None


def _month(year: int, month: int) -> tuple[date, date]:
    return date(year, month, 1), date(year, month, calendar.monthrange(year, month)[1])
