"""Files of code biases: CODE's DCB files and Bias-SINEX, told apart by content.

Either kind is read into parts, one for each file that was joined end to end. The parts then become one
``BiasFile`` with one value for each bias, from which further differences between signals can be derived.
Phase biases and biases between systems (ISB) are passed over. Any other row that cannot be read is named.
"""

import calendar
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from ionocore.formats import fields, text
from ionocore.formats.names import product_in_name
from ionocore.products import Bias
from ionocore.times import from_day_of_year, full_year

_CODES = {
    "G": {"P1": "C1W", "C1": "C1C", "P2": "C2W", "C2": "C2C"},
    "R": {"P1": "C1P", "C1": "C1C", "P2": "C2P", "C2": "C2C"},
}
CLASSICAL_PAIRS = ("P1-P2", "P1-C1", "P2-C2")

# CODE's DCB files.
_TITLES = "PRN / STATION NAME"
_PAIR = re.compile(r"[PC][12]-[PC][12]")
_VALUES = re.compile(r" +(-?\d*\.\d{3,}) +(\d*\.\d{3,})(?: .*)?")


# Bias-SINEX. A file that lacks its last line end leaves its closing word in front of the next file's opening.
_OPENING = re.compile(r"(%=ENDBIA *)?\ufeff?%=BIA")
_PHASE = re.compile(r"L\d[A-Z ]")
_SIGNALS = re.compile(r"C\d[A-Z](-C\d[A-Z])?")
_MONTH_DAYS = 28
_VALUE_END = 63  # the last column of a row's value, not counting the columns of its two times


class Row(NamedTuple):
    """A bias with the time for which it holds; ``datetime.min`` and ``datetime.max`` leave that open."""

    start: datetime
    end: datetime
    bias: Bias


class Part(NamedTuple):
    """What one header and its rows say. A file has several parts if files were joined end to end."""

    rows: list[Row]
    first_day: date | None
    last_day: date | None
    agency: str
    product_class: str
    comments: list[str]
    causes: list[str]  # why rows were left out


@dataclass(frozen=True)
class BiasFile:
    """Differences between two signals, and observable-specific biases (OSBs), which are of one signal."""

    biases: tuple[Bias, ...]  # the file's differences, and P1-P2, P1-C1 and P2-C2 where its OSBs give them
    first_day: date | None
    last_day: date | None
    agency: str
    product_class: str
    absolute: tuple[Bias, ...] = ()  # OSBs; their ``pair`` is a single code
    comments: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def satellites(self, system: str, pair: str) -> dict[str, float]:
        """Nanoseconds by PRN, for each satellite whose biases connect the pair's two signals."""
        derived = derive(self.biases + self.absolute, system, pair)
        return {bias.prn: bias.value_ns for bias in derived if not bias.station}


def parse_biases(data: bytes, name: str, day: date | None = None) -> BiasFile:
    """Read a bias file, or several of one format that were joined end to end.

    Where a bias has values for several spans of time, ``day`` chooses; without it the latest wins.
    Rows that cannot be read are counted and named in ``warnings``.
    """
    lines = fields.from_first_text(text.lines(data, name))
    with fields.refusing(name):
        return bias_file(lines, name, day)


def bias_file(lines: Sequence[str], name: str, day: date | None = None, *, whole: bool = True) -> BiasFile:
    if lines and lines[0].startswith("%=BIA"):
        parts = _bias_sinex(lines, name, whole=whole)
    elif table_start(lines) is not None:
        parts = _code_dcb(lines, name)
    else:
        raise ValueError("neither a Bias-SINEX file nor one of CODE's DCB files")
    found = _joined(parts, day)
    if not (found.biases or found.absolute):
        raise ValueError("; ".join(("the file holds no code biases", *found.warnings)))
    return found


def rinex3_pair(system: str, classical_pair: str) -> str:
    """``C1W-C2W`` for GPS and ``P1-P2``. Only GPS and GLONASS have such names."""
    if system not in _CODES:
        raise ValueError(f"{classical_pair} names no signals of system {system!r}")
    return "-".join(_CODES[system][signal] for signal in classical_pair.split("-"))


def _joined(parts: Sequence[Part], day: date | None) -> BiasFile:
    """The parts as one file, with one value for each bias: the day's, or without a day the latest."""
    chosen = _for_day([row for part in parts for row in part.rows], day)
    absolute = tuple(bias for bias in chosen if "-" not in bias.pair)
    relative = [bias for bias in chosen if "-" in bias.pair]
    return BiasFile(
        biases=(*relative, *_classical(absolute, relative)),
        first_day=min((part.first_day for part in parts if part.first_day), default=None),
        last_day=max((part.last_day for part in parts if part.last_day), default=None),
        agency=parts[0].agency,
        product_class=parts[0].product_class,
        absolute=absolute,
        comments=tuple(comment for part in parts for comment in part.comments),
        warnings=fields.skipped([cause for part in parts for cause in part.causes]),
    )


def derive(biases: Iterable[Bias], system: str, pair: str) -> list[Bias]:
    """The pair's bias for each satellite, receiver or link, by the shortest chain of known differences.

    A difference can be reversed, and two can be added: (a - b) = (a - c) + (c - b). An OSB counts as the
    difference between its signal and zero. The sigmas add in squares.
    """
    by_owner = defaultdict(list)
    for bias in biases:
        if bias.system == system:
            by_owner[bias.prn, bias.station].append(bias)
    first, _, second = pair.partition("-")
    found = []
    for known in by_owner.values():
        if chain := _chain(known, first, second):
            found.append(replace(known[0], pair=pair, value_ns=chain[0], sigma_ns=chain[1]))
    return found


def _chain(known: list[Bias], first: str, second: str) -> tuple[float, float] | None:
    steps = defaultdict(list)
    for bias in known:
        one, _, other = bias.pair.partition("-")
        steps[one].append((other, bias.value_ns, bias.sigma_ns))
        steps[other].append((one, -bias.value_ns, bias.sigma_ns))
    reached = {first: (0.0, 0.0)}
    queue = [first]
    for signal in queue:
        value_ns, sigma_ns = reached[signal]
        for other, step_ns, step_sigma_ns in steps[signal]:
            if other not in reached:
                reached[other] = value_ns + step_ns, math.hypot(sigma_ns, step_sigma_ns)
                queue.append(other)
    return reached.get(second)


def _for_day(rows: list[Row], day: date | None) -> list[Bias]:
    """One value for each bias: that which covers most of the day, or without a day the latest.

    If the file has nothing for the day for a pair of signals, that pair's nearest values stand in.
    """
    if day is None:
        ranked = sorted(rows, key=lambda row: row.end)
    else:
        start, end = datetime.combine(day, time.min), datetime.combine(day, time.max)

        def overlap(row: Row) -> timedelta:
            return min(row.end, end) - max(row.start, start)

        covered = {_signals(row) for row in rows if overlap(row) > timedelta(0)}
        usable = [row for row in rows if overlap(row) > timedelta(0) or _signals(row) not in covered]
        ranked = sorted(usable, key=overlap)
    return list({_key(row.bias): row.bias for row in ranked}.values())


def _signals(row: Row) -> tuple[str, str]:
    return row.bias.system, row.bias.pair


def _classical(absolute: Sequence[Bias], relative: Sequence[Bias]) -> list[Bias]:
    """P1-P2, P1-C1 and P2-C2 from the OSBs, where the file does not state them as differences."""
    stated = set(map(_key, relative))
    return [
        bias
        for system in "GR"
        for pair in CLASSICAL_PAIRS
        for bias in derive(absolute, system, rinex3_pair(system, pair))
        if _key(bias) not in stated
    ]


def _key(bias: Bias) -> tuple[str, ...]:
    return bias.system, bias.prn, bias.station, bias.pair


def table_start(lines: Sequence[str]) -> int | None:
    """The index of the line of column titles, by which the format is known."""
    return next((index for index, line in enumerate(lines[:20]) if line.startswith(_TITLES)), None)


def _code_dcb(lines: Sequence[str], name: str) -> list[Part]:
    """The file's parts, each with the signals and the period of its own heading."""
    return fields.read_parts(lines, _later_headings(lines), lambda part: _dcb_part(part, name))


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


def _dcb_part(lines: Sequence[str], name: str) -> Part:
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


def _bias_sinex(lines: Sequence[str], name: str, *, whole: bool = True) -> list[Part]:
    """The file's parts. ``whole=False`` reads as much as the start of a file holds."""
    starts = [index for index, line in enumerate(lines) if _OPENING.match(line)]
    return fields.read_parts(lines, starts, lambda part: _part(part, name, whole))


def _part(lines: Sequence[str], name: str, whole: bool) -> Part:
    words = lines[0].partition("%=BIA")[2].split()
    if len(words) < 6:
        raise ValueError("the first line of the Bias-SINEX file is incomplete")
    start, end = fields.sinex_time(words[4], datetime.min), fields.sinex_time(words[5], datetime.max)
    first_day, last_day = fields.days_covered(start, end)
    rows, causes = [], []
    for line in fields.sinex_block(lines, "BIAS/SOLUTION", whole=whole):
        if line[1:4] != "ISB" and not _PHASE.fullmatch(line[25:28]):
            try:
                rows.append(_row(line))
            except ValueError as error:
                causes.append(f"{' '.join(line[:34].split())!r}: {error}")
    monthly = any((row.end - row.start).days >= _MONTH_DAYS for row in rows)
    comments = (*fields.sinex_block(lines, "FILE/REFERENCE"), *fields.sinex_block(lines, "FILE/COMMENT"))
    return Part(
        rows=rows,
        first_day=first_day if start > datetime.min else None,
        last_day=last_day if end < datetime.max else None,
        agency=words[1],
        product_class=product_in_name(name)[1] or ("monthly" if monthly else ""),
        comments=[line.strip() for line in comments],
        causes=causes,
    )


def _row(line: str) -> Row:
    """Names are read by column, but times and values by word: versions before 1.00 wrote shorter years."""
    kind = line[1:5].strip()
    svn, prn, station = line[6:10].strip(), line[11:14].strip(), line[15:19].strip().upper()
    pair = "-".join(line[25:34].split())
    words = line[34:].split()
    system = (prn or svn)[:1]
    prn = fields.satellite(line[11:14]) if len(prn) > 1 else ""
    if (
        kind not in (("DSB", "DCB") if "-" in pair else ("OSB",))
        or len(words) < 4
        or words[2].lower() != "ns"
        or not (system and (prn or station) and _SIGNALS.fullmatch(pair))
    ):
        raise ValueError("it is not a code bias in nanoseconds")
    if len(words) == 4 and len(line.rstrip()) < _VALUE_END + len(words[0]) + len(words[1]):
        raise ValueError("its value is cut short")
    sigma_ns = fields.number(words[4]) if len(words) > 4 else 0.0
    bias = Bias(system, pair, fields.number(words[3]), sigma_ns, prn, station, svn if len(svn) == 4 else "")
    return Row(fields.sinex_time(words[0], datetime.min), fields.sinex_time(words[1], datetime.max), bias)
