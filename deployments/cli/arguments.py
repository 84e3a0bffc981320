"""The places, times and archives that the reading commands take, checked before anything slow is imported."""

import os
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from ionocore.errors import ArchiveError
from ionocore.times import parse_time
from ionogim.deployments.cli.options import day_argument
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.deployments.cli.models import Source

Model = Literal["harmonic", "fine", "layered"]  # the archive's own list would import numpy

_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MOST_VALUES = 2_000_000


def check_place(lat: float, lon: float) -> None:
    if not (-90 <= lat <= 90 and -360 <= lon <= 360):
        raise UsageError("--lat must lie between -90 and 90, and --lon between -360 and 360")


def store_argument(config: Path | None, store: str | None) -> str:
    if store and not config:  # the flag beats every setting, and loading them takes a third of the time
        return store
    from ionogim.tasks.runtime.settings import load_settings

    return load_settings(config, store=store).store


def source_argument(config: Path | None, store: str | None, ionex: str | None, model: Model) -> "Source":
    """The archive or the IONEX file to read. A file that is given as the store is read as IONEX too."""
    if store and ionex:
        raise UsageError("give --store or --ionex, not both")
    location = ionex or store_argument(config, store)
    is_file = bool(ionex) or ("://" not in location and Path(location).expanduser().is_file())
    if is_file and model != "harmonic":
        raise UsageError(f"--model chooses within an archive, but {location} is read as one IONEX file")
    from ionogim.deployments.cli.models import ArchiveSource, IonexSource

    return IonexSource(location) if is_file else ArchiveSource(location, model)


def output_kind(to: Path, kinds: Sequence[str]) -> str:
    """The ending of ``--to``, such as png, once it is known that the file can be written."""
    kind = to.suffix[1:].lower()
    if kind not in kinds:
        raise UsageError(
            f"--to must end in .{', .'.join(kinds[:-1])} or .{kinds[-1]}, which {to.name!r} does not"
        )
    folder = next(parent for parent in to.absolute().parents if os.path.lexists(parent))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise ArchiveError(f"cannot write {to}: {folder} is no writable folder")
    if to.is_dir():
        raise ArchiveError(f"cannot write {to}: it is a folder")
    return kind


def day_range(start: str, end: str | None) -> tuple[date, date]:
    first, last = day_argument(start), day_argument(end or start)
    if last < first:
        raise UsageError(f"the range ends ({last}) before it starts ({first})")
    return first, last


def time_argument(text: str) -> datetime:
    try:
        time = parse_time(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a time; write it as 2020-01-01T12:30") from None
    if not 1900 < time.year < 2199:
        raise UsageError(f"{text!r} is far outside the years of GNSS")
    return time


def time_series(first: datetime, last: datetime, step: str, most: int = _MOST_VALUES) -> list[datetime]:
    """The times from ``first`` up to ``last``, a step such as ``15min`` apart."""
    match = re.fullmatch(r"(\d{1,6}(?:\.\d{1,3})?) ?([a-z]*)", step.strip().lower())
    if not match or match[2] not in _UNITS_S or not float(match[1]):
        raise UsageError(f"{step!r} is not a step; write it as 30s, 15min, 1h or 1d")
    if last < first:
        raise UsageError(f"the series ends ({last.isoformat()}) before it starts ({first.isoformat()})")
    interval = timedelta(seconds=float(match[1]) * _UNITS_S[match[2]])
    count = (last - first) // interval + 1
    if count > most:
        raise UsageError(f"that would be {count} times; take a longer --step, or at most {most} at once")
    return [first + number * interval for number in range(count)]
