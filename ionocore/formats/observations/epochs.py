"""Kernels that follow the epoch lines and note where each satellite's record lies.

All four dialects are brought to Hatanaka's form of the epoch line, which carries every satellite's id.
RINEX 3's fields lie ``shift`` = 3 columns to the right of RINEX 2's.
"""

import numpy as np

from ionocore.arrays import Bytes, Ints, kernel
from ionocore.formats.observations.decoding import AMPERSAND, BLANK, NINE, POINT, ZERO, number

END, EVENT, CUT, DAMAGE = range(4)  # why a scan stopped
TIME_NS, FLAG, FIRST_RECORD, FIRST_LINE = range(4)  # columns of the table of epochs
LINE, SATELLITE, EPOCH, CONTINUED = range(4)  # rows of the table of records
SATELLITES = 26 * 100  # a satellite is 100 * (its system's place in the alphabet) + PRN

_OPENING, _A, _G, _Z = b">AGZ"
_WIDTH = 41 + 3 * 999


@kernel
def scan(
    text: Bytes,
    starts: Ints,
    line: int,
    shift: int,
    compact: bool,
    record_lines: int,
    epochs: Ints,
    records: Ints,
    filled: Ints,
) -> tuple[int, int, int, int]:
    """Append to both tables from ``line`` on.

    ``filled`` counts epochs, records, repeated satellites and epoch lines that had to be realigned.
    Returns why it stopped, at which line, and an event's flag and number of lines, or the number that a
    cut epoch lacks. The tables need a place for every line of the text.
    """
    total = len(starts) - 1
    current = np.empty(_WIDTH, np.uint8)
    last_seen = np.empty(SATELLITES, np.int64)
    last_seen[:] = -2
    ids_at, used, arcs_since = 32 + 3 * shift, _WIDTH, -1
    first_epoch, after_blank, spaced = filled[0], False, False
    while line < total:
        at, length = starts[line], starts[line + 1] - 1 - starts[line]
        while length > 0 and text[at + length - 1] == BLANK:
            length -= 1
        if length == 0 or (shift > 0 and compact and text[at] == AMPERSAND):  # CRINEX 3's escape lines
            after_blank |= length == 0
            line += 1
            continue
        epoch = filled[0]
        if not compact or text[at] == (_OPENING if shift else AMPERSAND):
            current[:used] = BLANK
            used, arcs_since = 0, epoch
        if arcs_since < 0 or length > _WIDTH:
            return DAMAGE, line, 0, 0
        for column in range(length):
            if text[at + column] != BLANK:
                current[column] = BLANK if text[at + column] == AMPERSAND else text[at + column]
        used = length if length > used else used
        flag, count, time_ns = _epoch_line(current, shift)
        if not compact and (flag < 0 or current[shift + 28] == BLANK) and _realign(current, length, shift):
            flag, count, time_ns = _epoch_line(current, shift)
            used = _WIDTH
            filled[3] += flag >= 0
        if flag < 0:
            return DAMAGE, line, 0, 0
        # Unless the writer spaces all epochs, a blank line may be a record's last, pushed out by another.
        spaced |= after_blank and epoch == first_epoch + 1
        if after_blank and not spaced and epoch > first_epoch and (compact or record_lines > 1):
            return DAMAGE, line, 0, 0
        after_blank = False
        lists = 1 if compact or shift or count == 0 else (count + 11) // 12
        if flag == 6 and not compact:
            return EVENT, line, flag, lists - 1 + count * record_lines
        if flag > 1:
            return EVENT, line, flag, count
        first = line + lists + compact  # Hatanaka has a line for the clock
        if first + count * record_lines > total:
            return CUT, line, 0, first + count * record_lines - total
        row, repeated = filled[1], 0
        for index in range(count):
            place = ids_at + 3 * index
            if not compact and (shift > 0 or index >= 12):  # else the epoch line itself has the id
                source = first + index if shift else line + index // 12
                at = starts[source] + (0 if shift else 32 + 3 * (index % 12))
                if at + 3 >= starts[source + 1]:
                    return DAMAGE, line, 0, 0
                for column in range(3):
                    current[place + column] = text[at + column]
            letter = _G if current[place] == BLANK and not shift else current[place]
            tens = ZERO if current[place + 1] == BLANK else current[place + 1]
            if not (_A <= letter <= _Z and ZERO <= tens <= NINE and ZERO <= current[place + 2] <= NINE):
                return DAMAGE, line, 0, 0
            satellite = (letter - _A) * 100 + (tens - ZERO) * 10 + (current[place + 2] - ZERO)
            if last_seen[satellite] == epoch:
                repeated += 1
                continue
            records[LINE, row] = first + index * record_lines
            records[SATELLITE, row] = satellite
            records[EPOCH, row] = epoch
            records[CONTINUED, row] = epoch > arcs_since and last_seen[satellite] == epoch - 1
            last_seen[satellite] = epoch
            row += 1
        used = ids_at + 3 * count if ids_at + 3 * count > used else used
        epochs[epoch, TIME_NS] = time_ns
        epochs[epoch, FLAG] = flag
        epochs[epoch, FIRST_RECORD] = filled[1]
        epochs[epoch, FIRST_LINE] = line
        filled[0], filled[1] = epoch + 1, row
        filled[2] += repeated
        line = first + count * record_lines
    return END, line, 0, 0


@kernel
def _realign(line: Bytes, length: int, shift: int) -> bool:
    """Move the words of an epoch line into their columns; False if they are not those of an epoch line.

    The words are the year, month, day, hour, minute, second, flag and count. Only the second has a
    decimal point. An event of RINEX 3 may have just the last two.
    """
    if length > 100 or (shift > 0 and line[0] != _OPENING):
        return False
    aligned = np.full(140, BLANK, np.uint8)
    aligned[0] = _OPENING if shift else BLANK
    at, column = shift // 3, shift // 3
    while at < length and line[at] == BLANK:
        at += 1
    undated = shift > 0 and at > 26
    for word, width in enumerate((3 + 2 * shift // 3, 3, 3, 3, 3, 11, 3, 3)):
        column += width
        if undated and word < 6:
            continue
        while at < length and line[at] == BLANK:
            at += 1
        first, points = at, 0
        while at < length and (ZERO <= line[at] <= NINE or line[at] == POINT) and (word != 6 or at == first):
            points += line[at] == POINT
            at += 1
        if not 0 < at - first <= width or points != (word == 5):
            return False
        for index in range(at - first):
            aligned[column - (at - first) + index] = line[first + index]
    for index in range(length - at):  # RINEX 2 goes on with the satellites
        aligned[column + index] = line[at + index]
    for index in range(len(aligned)):
        line[index] = aligned[index]
    return True


@kernel
def _epoch_line(line: Bytes, shift: int) -> tuple[int, int, int]:
    """Flag, count and nanoseconds since 1970; the flag is -1 if this is no epoch line."""
    flag, count = number(line, shift + 26, shift + 29), number(line, shift + 29, shift + 32)
    flag = flag if flag == flag else 0.0
    count = 0.0 if count != count and flag > 1 else count
    if line[0] != (_OPENING if shift else BLANK) or line[shift + 26] != BLANK or line[shift + 27] != BLANK:
        return -1, 0, 0
    if not (0 <= flag <= 6 and 0 <= count <= 999 and count == int(count)):
        return -1, 0, 0
    year, month = number(line, shift // 3, shift + 3), number(line, shift + 3, shift + 6)
    day, hour = number(line, shift + 6, shift + 9), number(line, shift + 9, shift + 12)
    minute, second = number(line, shift + 12, shift + 15), number(line, shift + 15, shift + 26)
    if flag > 1:  # an event needs no date
        return (-1 if year + month + day + hour + minute + second == np.inf else int(flag)), int(count), 0
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2100 and 1 <= month <= 12 and 1 <= day <= 31):
        return -1, 0, 0
    if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        return -1, 0, 0
    # Counted from March, months begin at day (153 m + 2) / 5 and the leap day comes last.
    years, months = int(year) - 1968 - (month < 3), (int(month) + 9) % 12
    day_of_year = (153 * months + 2) // 5 + int(day) - 1
    if day_of_year >= (153 * months + 155) // 5 or day_of_year >= 365 + (years % 4 == 3):
        return -1, 0, 0
    days = 365 * years + years // 4 + day_of_year - 671
    minutes = (days * 24 + int(hour)) * 60 + int(minute)
    return int(flag), int(count), minutes * 60_000_000_000 + int(second * 1e9 + 0.5)
