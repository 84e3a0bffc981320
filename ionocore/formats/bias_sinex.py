"""Code biases in Bias-SINEX: differences (DSB) and single signals (OSB), but no phase rows or ISBs."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from ionocore.formats import fields
from ionocore.formats.bias_file import BiasFile, derive
from ionocore.formats.names import product_in_name
from ionocore.formats.signals import CLASSICAL_PAIRS, rinex3_pair
from ionocore.products import Bias

_CODE = re.compile(r"C\d[A-Z]")
_SIGNALS = re.compile(r"C\d[A-Z](-C\d[A-Z])?")
_MONTH_DAYS = 28


class _Row(NamedTuple):
    start: datetime
    end: datetime
    bias: Bias


def bias_sinex(lines: Sequence[str], name: str, day: date | None, *, whole: bool = True) -> BiasFile:
    """``whole=False`` reads as much as the start of a file holds."""
    words = lines[0].split()
    if len(words) < 7:
        raise ValueError("the first line of the Bias-SINEX file is incomplete")
    start, end = fields.sinex_time(words[5], datetime.min), fields.sinex_time(words[6], datetime.max)
    first_day, last_day = fields.days_covered(start, end)
    rows, causes = [], []
    for line in fields.sinex_block(lines, "BIAS/SOLUTION", whole=whole):
        if line[1:5].strip() in ("DSB", "DCB", "OSB") and _CODE.fullmatch(line[25:28]):
            try:
                rows.append(_row(line))
            except ValueError as error:
                causes.append(str(error))
    chosen = _for_day(rows, day)
    absolute = tuple(bias for bias in chosen if "-" not in bias.pair)
    relative = [bias for bias in chosen if "-" in bias.pair]
    monthly = any((row.end - row.start).days >= _MONTH_DAYS for row in rows)
    comments = (*fields.sinex_block(lines, "FILE/REFERENCE"), *fields.sinex_block(lines, "FILE/COMMENT"))
    return BiasFile(
        biases=(*relative, *_classical(absolute, relative)),
        first_day=first_day if start > datetime.min else None,
        last_day=last_day if end < datetime.max else None,
        agency=words[2],
        product_class=product_in_name(name)[1] or ("monthly" if monthly else ""),
        absolute=absolute,
        comments=tuple(line.strip() for line in comments),
        warnings=fields.skipped(causes),
    )


def _row(line: str) -> _Row:
    """Names by column; times and values by word, since versions before 1.00 wrote shorter years."""
    svn, prn, station = line[6:10].strip(), line[11:14].strip(), line[15:19].strip().upper()
    pair = "-".join(line[25:34].split())
    words = line[34:].split()
    system = (prn or svn)[:1]
    prn = fields.satellite(line[11:14]) if len(prn) > 1 else ""
    if (
        len(words) < 4
        or words[2].lower() != "ns"
        or not (system and (prn or station) and _SIGNALS.fullmatch(pair))
        or ("-" in pair) == (line[1:4] == "OSB")
    ):
        raise ValueError(f"{line[:35].strip()!r} is not a code bias in nanoseconds")
    sigma_ns = fields.number(words[4]) if len(words) > 4 else 0.0
    bias = Bias(system, pair, fields.number(words[3]), sigma_ns, prn, station, svn if len(svn) == 4 else "")
    return _Row(fields.sinex_time(words[0], datetime.min), fields.sinex_time(words[1], datetime.max), bias)


def _for_day(rows: list[_Row], day: date | None) -> list[Bias]:
    """One value for each bias: the latest, or that which covers most of the day.

    Only if nothing in the file is for the day do the values nearest to it stand in.
    """
    if day is None:
        ranked = sorted(rows, key=lambda row: row.end)
    else:
        start, end = datetime.combine(day, time.min), datetime.combine(day, time.max)

        def overlap(row: _Row) -> timedelta:
            return min(row.end, end) - max(row.start, start)

        ranked = sorted([row for row in rows if overlap(row) > timedelta(0)] or rows, key=overlap)
    return list({_key(row.bias): row.bias for row in ranked}.values())


def _classical(absolute: Sequence[Bias], relative: Sequence[Bias]) -> list[Bias]:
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
