"""The options that ``run``, ``backfill`` and ``serve`` share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ionocore.errors import IonogimError
from ionocore.times import parse_day
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.tasks.runtime.settings import Settings


Repeated = Annotated[list[str] | None, Parameter(negative="", json_list=False)]
Config = Annotated[Path | None, Parameter(help="A TOML configuration file.")]
Store = Annotated[str | None, Parameter(help="The archive: a path or s3://bucket/prefix.")]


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
