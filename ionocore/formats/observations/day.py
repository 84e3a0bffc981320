"""A station's day, from whichever files hold its epochs."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from ionocore.constants import DAY_S
from ionocore.errors import FormatError, StationError
from ionocore.formats.compression import unpack_head
from ionocore.formats.observations import selection
from ionocore.formats.observations.header import HEAD_BYTES, parse_header
from ionocore.formats.observations.joining import Part, join_observations
from ionocore.formats.observations.reader import Keep, abridged, parse_observations
from ionocore.formats.observations.types import Observations
from ionocore.formats.text import normalised


def read_day(
    files: Iterable[tuple[str, bytes]],
    day: date | None,
    *,
    keep: Keep | None = None,
    step_s: float | None = None,
    reader: Literal["native", "georinex"] = "native",
) -> Observations:
    """The observations of one station on one day of GPS time, or on all days where ``day`` is None.

    ``files`` are names and contents, best first: hourly pieces, copies under other names, files of
    several days, or any mixture. ``keep`` selects columns. ``step_s`` keeps the epoch nearest to each of
    its multiples, with its true time tag.

    A file that cannot be read costs only its own epochs, and gives a warning. Raises ``FormatError`` if
    no file can be read, and ``StationError`` if none holds the day.
    """
    parts: list[Part] = []
    unreadable: list[str] = []
    other_days: list[str] = []
    spare: list[str] = []
    for name, data in files:
        try:
            if parts and day and step_s and _adds_nothing(data, name, parts, keep, step_s):
                spare.append(name)
                continue
            whole = parse_observations(data, name, keep=keep, step_s=step_s, reader=reader, drifting=True)
        except FormatError as error:
            unreadable.append(str(error))
            continue
        part = _within(whole, day, step_s) if day else whole
        if len(part.epochs):
            parts.append((name, part))
        else:
            held = whole.epochs[0].astype("M8[D]") if len(whole.epochs) else "no usable epoch"
            other_days.append(f"{name}: holds {held}" + f", not {day}" * bool(day))
    if not parts:
        causes = "; ".join(abridged(other_days + unreadable)) or "there is no file to read"
        raise StationError(causes) if other_days else FormatError(causes)
    joined = join_observations(parts, step_s)
    notes = [f"{cause}; the file is left out" for cause in unreadable + other_days]
    return replace(joined, warnings=abridged([*joined.warnings, *notes]), spare_files=tuple(spare))


def _within(observations: Observations, day: date, step_s: float | None) -> Observations:
    """An epoch counts for the day in which its nearest multiple of the step lies."""
    time_s = (observations.epochs - np.datetime64(day)) / np.timedelta64(1, "s") + (step_s or 0) / 2
    inside = selection.selected(observations, (time_s >= 0) & (time_s < DAY_S), carry=False)
    times = inside.epochs
    changes = [c for c in inside.changes if len(times) and times.min() < c.time <= times.max()]
    return replace(inside, changes=tuple(changes))


def _adds_nothing(data: bytes, name: str, parts: list[Part], keep: Keep | None, step_s: float) -> bool:
    """Whether the files read so far hold the whole day of every system that this one's header lists."""
    slots = DAY_S / step_s
    if sum(len(part.epochs) for _, part in parts) < slots:
        return False
    header = parse_header(normalised(unpack_head(data, name, HEAD_BYTES), name), name)[0]
    for system, codes in header.codes.items():
        if keep is None or any(keep(system, code) for code in codes):
            held = [
                selection.nodes(part.epochs, step_s)[np.flatnonzero(np.bincount(part.systems[system].epoch))]
                for _, part in parts
                if system in part.systems
            ]
            if not held or len(np.unique(np.concatenate(held))) < slots:
                return False
    return True
