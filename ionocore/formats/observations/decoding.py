"""Compiled loops (kernels) that turn one satellite system's records into numbers.

There is a decoder for plain RINEX and one for Hatanaka's compressed form. Both take the text, the offset
of each line (``starts``, which ends one past the last line's end), the first line of each record, and for
each field of a record its column in the output, or -1 to pass it over.
Both return the number of unreadable fields, the line of the first, and the number of records with more
fields than types. Every index is held inside its line, because numba checks no bounds; indices in the
inner loops are unsigned, which spares numba's test for negative ones.
"""

import numpy as np

from ionocore.arrays import Bools, Bytes, Floats, Ints, kernel
from ionocore.formats.observations.words import short_integer

BLANK, AMPERSAND, MINUS, PLUS, POINT, ZERO, NINE = b" &-+.09"
FIELD_WIDTH, VALUE_WIDTH = 16, 14

_ORDER, _LEVEL, _FLAG, _VALUE = 0, 1, 2, 3  # an arc's state; differences of rising order follow the value
_STATE = _VALUE + 10
_TOO_LARGE = 10**13  # thousandths that no longer fit F14.3

_at = np.uint64


@kernel
def number(text: Bytes, start: int, stop: int) -> float:
    """A decimal number, rounded as ``float`` would; NaN if blank, infinity if malformed."""
    while start < stop and text[_at(start)] == BLANK:
        start += 1
    while start < stop and text[_at(stop - 1)] == BLANK:
        stop -= 1
    if start >= stop:
        return np.nan
    first = text[_at(start)]
    whole, digits, divisor, growth = 0, 0, 1.0, 1.0
    for at in range(start + (first == MINUS) + (first == PLUS), stop):
        character = text[_at(at)]
        if ZERO <= character <= NINE:
            whole = whole * 10 + (character - ZERO)
            digits += 1
            divisor *= growth
        elif character == POINT and growth == 1.0:
            growth = 10.0
        else:
            return np.inf
    if digits == 0:
        return np.inf
    return (-whole if first == MINUS else whole) / divisor


@kernel
def _has_decimals(text: Bytes, start: int, end: int, line_end: int) -> bool:
    """Whether a value has a decimal point and, if its line ends inside the field, three digits after it."""
    for at in range((end if end < line_end else line_end) - 1, start - 1, -1):
        if text[_at(at)] == POINT:
            return end <= line_end or at + 3 < line_end
    return False


@kernel
def decode_plain(
    text: Bytes, starts: Ints, lines: Ints, columns: Ints, wrapped: bool, values: Floats, lli: Bytes
) -> tuple[int, int, int]:
    """Fixed columns: F14.3, the loss-of-lock digit and the strength digit. RINEX 2 is ``wrapped``."""
    unreadable, first_line, overlong = 0, -1, 0
    per_line, indent = (5, 0) if wrapped else (len(columns), 3)
    for row in range(len(lines)):
        line, left, at, stop = lines[row] - 1, 0, 0, 0
        for column in columns:
            if left == 0:
                line += 1
                left, at, stop = per_line, starts[line] + indent, starts[line + 1] - 1
            if column >= 0:
                end = at + VALUE_WIDTH
                value = number(text, at, end if end < stop else stop)
                if value == value and not _has_decimals(text, at, end, stop):
                    value = np.inf
                flag = text[_at(end)] if end < stop else BLANK
                if value == np.inf or not (flag == BLANK or ZERO <= flag <= NINE):
                    first_line = first_line if unreadable else line
                    unreadable += 1
                    value, flag = np.nan, BLANK
                values[row, column] = value
                lli[row, column] = flag & 15
            at += FIELD_WIDTH
            left -= 1
        while at < stop and text[_at(at)] == BLANK:
            at += 1
        overlong += at < stop
    return unreadable, first_line, overlong


@kernel
def decode_compact(
    text: Bytes,
    words: Ints,
    starts: Ints,
    lines: Ints,
    prns: Ints,
    continued: Bools,
    columns: Ints,
    blank_clears_flag: bool,
    values: Floats,
    lli: Bytes,
) -> tuple[int, int, int]:
    """Hatanaka (2008): a line holds blank-separated fields, then the changes to the flag characters.

    ``n&v`` starts an arc at v thousandths; each later field is the arc's difference of the next order, up
    to n, and summing down through the orders gives the value. An empty field ends the arc, and so does
    an unreadable one. In CRINEX 1 an empty field also clears its flags.
    """
    unreadable, first_line, overlong = 0, -1, 0
    count, width = len(columns), values.shape[1]
    fields = np.empty(width + 1, np.int64)  # the selected fields, then the flags
    for index in range(count):
        if columns[index] >= 0:
            fields[columns[index]] = index
    fields[width] = count
    state = np.zeros(100 * width * _STATE, np.int64)
    for row in range(len(lines)):
        line = lines[row]
        at, stop, index = starts[line], starts[line + 1] - 1, 0
        base = prns[row] * width * _STATE
        if not continued[row]:
            for column in range(width):
                state[_at(base + column * _STATE + _ORDER)] = -1
                state[_at(base + column * _STATE + _FLAG)] = 0
        for column in range(width + 1):
            wanted = fields[_at(column)]
            while index < wanted and at < stop:
                index += text[_at(at)] == BLANK
                at += 1
            if column == width:
                break
            arc = base + column * _STATE
            order, level, value = state[_at(arc + _ORDER)], state[_at(arc + _LEVEL)], np.nan
            if at >= stop or text[_at(at)] == BLANK:
                order = -1
            else:
                if at + 1 < stop and text[_at(at + 1)] == AMPERSAND:
                    order, level = text[_at(at)] - ZERO, -1
                    at += 2
                negative = at < stop and text[_at(at)] == MINUS
                at += negative
                digits, total = short_integer(words[_at(at)]) if at < len(words) else (0, 0)
                at += digits
                if digits == 0:
                    total = 0
                    while at < stop and ZERO <= text[_at(at)] <= NINE:
                        total = total * 10 + (text[_at(at)] - ZERO)
                        at += 1
                        digits += 1
                total *= 1 - 2 * negative
                sound = 0 <= order <= 9 and 0 < digits < 18 and (at == stop or text[_at(at)] == BLANK)
                if sound and level == order == 3:  # nearly every field: worth writing out
                    for below in range(2, -1, -1):
                        total += state[_at(arc + _VALUE + below)]
                        state[_at(arc + _VALUE + below)] = total
                elif sound:
                    level += level < order
                    state[_at(arc + _LEVEL)] = level
                    state[_at(arc + _VALUE + level)] = total
                    while level > 0:
                        level -= 1
                        total += state[_at(arc + _VALUE + level)]
                        state[_at(arc + _VALUE + level)] = total
                if sound and -_TOO_LARGE < total < _TOO_LARGE:
                    value = total / 1000.0
                else:
                    first_line = first_line if unreadable else line
                    unreadable += 1
                    order = -1
            state[_at(arc + _ORDER)] = order
            values[_at(row), _at(column)] = value
            if order >= 0:
                at += 1
                index += 1
        for column in range(width):
            arc, place = base + column * _STATE, at + 2 * fields[_at(column)]
            if place < stop and text[_at(place)] != BLANK:
                flag = text[_at(place)]
                state[_at(arc + _FLAG)] = flag - ZERO if ZERO <= flag <= NINE else 0
            if blank_clears_flag and state[_at(arc + _ORDER)] < 0:
                state[_at(arc + _FLAG)] = 0
            lli[_at(row), _at(column)] = state[_at(arc + _FLAG)]
        at += 2 * count
        while at < stop and text[_at(at)] == BLANK:
            at += 1
        overlong += at < stop
    return unreadable, first_line, overlong
