"""Code biases in Bias-SINEX: differences between two signals (DSB), and biases of one signal (OSB).

Phase biases and biases between systems (ISB) are passed over. Any other row that cannot be read is named.
"""

import re
from collections.abc import Sequence
from datetime import datetime

from ionocore.formats import fields
from ionocore.formats.bias_file import Part, Row
from ionocore.formats.names import product_in_name
from ionocore.products import Bias

# A file that lacks its last line end leaves its closing word in front of the next file's opening.
_OPENING = re.compile(r"(%=ENDBIA *)?\ufeff?%=BIA")
_PHASE = re.compile(r"L\d[A-Z ]")
_SIGNALS = re.compile(r"C\d[A-Z](-C\d[A-Z])?")
_MONTH_DAYS = 28
_VALUE_END = 63  # the last column of a row's value, not counting the columns of its two times


def bias_sinex(lines: Sequence[str], name: str, *, whole: bool = True) -> list[Part]:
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
