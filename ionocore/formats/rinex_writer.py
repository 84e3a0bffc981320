"""Write a day of observations as RINEX 3.04, formatting whole arrays at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache

import numpy as np

from ionocore.arrays import Bools, Bytes, Floats, Ints

FIELD_WIDTH = 16  # F14.3, the loss-of-lock digit and the signal strength digit
_EPOCH_WIDTH = 35


@dataclass(frozen=True)
class Records:
    """One system's observations, a row per satellite and epoch, in any order."""

    system: str
    codes: tuple[str, ...]  # at most 13, which one header line holds
    time_s: Ints  # whole seconds of GPS time since the day's start
    prn: Ints
    values: Floats  # (row, code); metres or cycles, NaN for a blank
    lost_lock: Bools  # (row, code)


def format_rinex(
    day: date,
    records: Sequence[Records],
    *,
    marker: str,
    position_m: Sequence[float],
    interval_s: int,
    glonass_channels: Mapping[str, int],
    comments: Sequence[str],
) -> bytes:
    """The plain text of an observation file. Epochs without a record are left out."""
    seconds, counts = np.unique(np.concatenate([part.time_s for part in records]), return_counts=True)
    epochs = [datetime.combine(day, time()) + timedelta(seconds=second) for second in seconds.tolist()]
    kind = records[0].system if len(records) == 1 else "M"
    header = [
        (f"{3.04:9.2f}{'':11}{'OBSERVATION DATA':20}{kind}", "RINEX VERSION / TYPE"),
        (f"{'ionogim':40}{day + timedelta(days=1):%Y%m%d} 000000 UTC", "PGM / RUN BY / DATE"),
        *((comment, "COMMENT") for comment in comments),
        (marker, "MARKER NAME"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}UNKNOWN", "REC # / TYPE / VERS"),
        (f"{'':20}UNKNOWN", "ANT # / TYPE"),
        ("".join(f"{axis_m:14.4f}" for axis_m in position_m), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        *((f"{p.system}{len(p.codes):5d} {' '.join(p.codes)}", "SYS / # / OBS TYPES") for p in records),
        (f"{interval_s:10.3f}", "INTERVAL"),
        (header_time(epochs[0]), "TIME OF FIRST OBS"),
        (header_time(epochs[-1]), "TIME OF LAST OBS"),
        *((part.system, "SYS / PHASE SHIFT") for part in records),
        *_glonass_header(glonass_channels),
        ("", "END OF HEADER"),
    ]
    text = "".join(f"{content:60.60}{label}\n" for content, label in header).encode("ascii")
    epoch_lines = [
        f"> {day.year} {day.month:02d} {day.day:02d} {t.hour:02d} {t.minute:02d}{t.second:11.7f}  0{count:3d}"
        for t, count in zip(epochs, counts.tolist(), strict=True)
    ]
    return text + _body(seconds, epoch_lines, records)


def header_time(epoch: datetime) -> str:
    """The content of a TIME OF FIRST OBS or TIME OF LAST OBS line."""
    seconds = epoch.second + epoch.microsecond / 1e6
    return "".join(f"{number:6d}" for number in epoch.timetuple()[:5]) + f"{seconds:13.7f}     GPS"


def _glonass_header(channels: Mapping[str, int]) -> list[tuple[str, str]]:
    if not channels:
        return []
    slots = [f"{prn} {channel:2d} " for prn, channel in sorted(channels.items())]
    lines = [
        (f"{'' if first else len(slots):>3} {''.join(slots[first : first + 8])}", "GLONASS SLOT / FRQ #")
        for first in range(0, len(slots), 8)
    ]
    return [*lines, ("", "GLONASS COD/PHS/BIS")]


def _body(seconds: Ints, epoch_lines: Sequence[str], records: Sequence[Records]) -> bytes:
    """Lay all lines out as rows of one width, sort them, and drop the NUL bytes that pad the short ones."""
    blocks = [_characters(epoch_lines, _EPOCH_WIDTH), *(_record_lines(part) for part in records)]
    times_s = np.concatenate([seconds, *(part.time_s for part in records)])
    rank = np.concatenate([np.zeros_like(seconds), *(100 * i + part.prn for i, part in enumerate(records))])
    row = np.argsort(np.argsort(1000 * times_s.astype(np.int64) + rank))
    lines = np.zeros((len(row), max(block.shape[1] for block in blocks) + 1), np.uint8)
    lines[:, -1] = ord("\n")
    first = 0
    for block in blocks:
        lines[row[first : first + len(block)], : block.shape[1]] = block
        first += len(block)
    return lines.tobytes().translate(None, b"\0")


def _record_lines(records: Records) -> Bytes:
    names = _characters([f"{records.system}{prn:02d}" for prn in range(100)], 3)
    fields = format_fields(records.values.ravel())
    fields[records.lost_lock.ravel(), 14] = ord("1")
    return np.hstack([names[records.prn], fields.reshape(-1, FIELD_WIDTH * len(records.codes))])


def format_fields(values: Floats) -> Bytes:
    """Each value as 16 characters: Fortran's F14.3, then two blanks for the flags.

    Ranges and phases are nearly always above a million. Such values are built from tables of digits, for speed.
    """
    if np.any((values >= 9_999_999_999.999) | (values <= -999_999_999.999)):
        raise ValueError("an observation does not fit RINEX's 14 columns")
    large = values >= 1e6
    rest = np.rint(np.where(large, values, 0.0) * 1000).astype(np.int64)
    words = np.empty((len(values), 4), np.uint32)
    for column, table in reversed(list(enumerate(_digit_tables()))):
        higher = rest // len(table)
        words[:, column] = table[rest - higher * len(table)]
        rest = higher
    fields = words.view(np.uint8)
    others = ["" if np.isnan(value) else f"{value:14.3f}" for value in values[~large]]
    fields[~large] = _characters(others, FIELD_WIDTH)
    return fields


@cache
def _digit_tables() -> list[Ints]:
    """For each four characters of a field, the text of every value of its digits as one 32-bit word."""
    texts = (
        [f"{number:4d}" for number in range(10_000)],
        [f"{number:04d}" for number in range(10_000)],
        [f"{number // 10:02d}.{number % 10}" for number in range(1000)],
        [f"{number:02d}" for number in range(100)],
    )
    return [_characters(text, 4).view(np.uint32).ravel() for text in texts]


def _characters(texts: Sequence[str], width: int) -> Bytes:
    joined = "".join(text.ljust(width) for text in texts).encode("ascii")
    return np.frombuffer(joined, np.uint8).reshape(-1, width)
