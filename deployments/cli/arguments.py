"""The options, days, places, times and archives that the commands take, checked before anything slow is imported."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ionocore.errors import ArchiveError, IonogimError
from ionocore.times import parse_day, parse_time
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionocore.extent import Region
    from ionogim.tasks.runtime.settings import Settings


Repeated = Annotated[list[str] | None, Parameter(negative="", json_list=False)]
Config = Annotated[Path | None, Parameter(help="A TOML configuration file.")]
Store = Annotated[str | None, Parameter(help="The archive: a path or s3://bucket/prefix.")]
RegionFlag = Annotated[str | None, Parameter(allow_leading_hyphen=True)]  # a southern one begins with a minus
IonexFiles = Annotated[list[str] | None, Parameter(negative="", json_list=False, consume_multiple=True)]
Flag = Annotated[bool, Parameter(negative="")]
Model = Literal["harmonic", "fine", "layered"]  # the archive's own list would import numpy

_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MOST_VALUES = 2_000_000


@Parameter(name="*", negative="")
@dataclass(frozen=True, kw_only=True)
class Options:
    """Options of a run.

    Parameters
    ----------
    source
        A folder or listable folder URL to use in place of the public data centres. Repeatable.
    store
        The Zarr archive: a path (gim.zarr by default) or s3://bucket/prefix.
    out
        Each day's files go to OUT/2020-01-01/ (out by default).
    cache
        Downloads and per-station results (~/.cache/ionogim by default).
    preset
        The method; operational by default.
    systems
        Constellations to use, such as G,R.
    exclude
        Stations and satellites to leave out, such as ALIC,G20:2020-01-01..2020-01-31.
    region
        Make maps of a region alone: SOUTH,NORTH,WEST,EAST in degrees, such as 35,55,-5,30.
    alert
        An Apprise URL to notify. Repeatable.
    dask_scheduler
        The address of a Dask scheduler whose workers do the work.
    config
        A TOML file. Flags beat IONOGIM_* variables, which beat the file.
    """

    source: Repeated = None
    store: str | None = None
    out: str | None = None
    cache: str | None = None
    preset: Literal["classic", "operational"] | None = None
    systems: str | None = None
    exclude: Repeated = None
    region: RegionFlag = None
    alert: Repeated = None
    dask_scheduler: str | None = None
    config: Path | None = None


@contextmanager
def applied(options: Options | None) -> Iterator["Settings"]:
    """The checked settings, which flows started within this find too."""
    from ionocore.storage import Folder
    from ionogim.tasks.alert.delivery import check_urls
    from ionogim.tasks.download.inputs import Inputs
    from ionogim.tasks.runtime.settings import flags_in_environment, load_settings

    flags = asdict(options or Options())
    if flags["config"]:
        flags["config"] = flags["config"].expanduser().absolute()
    settings = load_settings(**flags)
    try:
        check_urls(settings.alert_urls)
        for location in (settings.store, settings.out):
            Folder(location)
        Inputs(settings.download, settings.cache, settings.source)
    except IonogimError as error:
        raise UsageError(str(error)) from None
    except UsageError as error:  # the catalogue refuses a source, and does not know where that was written
        config = flags["config"] or os.environ.get("IONOGIM_CONFIG")
        is_in_file = config and not any(
            name.upper().startswith("IONOGIM_DOWNLOAD__SOURCES") for name in os.environ
        )
        raise UsageError(f"{config}: {error}" if is_in_file else str(error)) from None
    with flags_in_environment(**flags):
        yield settings


def day_argument(text: str) -> date:
    try:
        return parse_day(text)
    except ValueError as error:
        raise UsageError(str(error)) from None


def check_place(lat: float, lon: float) -> None:
    if not (-90 <= lat <= 90 and -360 <= lon <= 360):
        raise UsageError("--lat must lie between -90 and 90, and --lon between -360 and 360")


def region_argument(text: str | None) -> "Region | None":
    from ionocore.extent import Region

    try:
        return None if text is None else Region.parse(text)
    except ValueError as error:
        raise UsageError(f"--region: {error}") from None


def store_argument(config: Path | None, store: str | None) -> str:
    if store and not config:  # the flag beats every setting, and loading them takes a third of the time
        return store
    from ionogim.tasks.runtime.settings import load_settings

    return load_settings(config, store=store).store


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
