"""The options that ``run``, ``backfill`` and ``serve`` share."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from flows.commands import UsageError
from ionocore.errors import IonogimError
from ionocore.times import parse_day

if TYPE_CHECKING:
    from flows.settings import Settings


@Parameter(name="*", negative="")
@dataclass(frozen=True, kw_only=True)
class Options:
    """Options of a run.

    Parameters
    ----------
    source
        A folder or listable folder URL to use in place of the public archives. Repeatable.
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
        Stations to leave out, such as ABCD,EFGH.
    alert
        An Apprise URL to notify. Repeatable.
    dask_scheduler
        The address of a Dask scheduler whose workers do the work.
    config
        A TOML file. Flags beat IONOGIM_* variables, which beat the file.
    """

    source: Annotated[list[str] | None, Parameter(json_list=False)] = None
    store: str | None = None
    out: str | None = None
    cache: str | None = None
    preset: Literal["classic", "operational"] | None = None
    systems: str | None = None
    exclude: Annotated[list[str] | None, Parameter(json_list=False)] = None
    alert: Annotated[list[str] | None, Parameter(json_list=False)] = None
    dask_scheduler: str | None = None
    config: Path | None = None


@contextmanager
def applied(options: Options | None) -> Iterator["Settings"]:
    """The checked settings, which flows started within this find too."""
    from flows.settings import flags_in_environment, load_settings
    from tasks.alert import check_urls

    flags = asdict(options or Options())
    if flags["config"]:
        flags["config"] = flags["config"].expanduser().absolute()
    with flags_in_environment(**flags):
        settings = load_settings()
        try:
            check_urls([url.get_secret_value() for url in settings.alert])
        except IonogimError as error:
            raise UsageError(str(error)) from None
        yield settings


def day_argument(text: str) -> date:
    try:
        return parse_day(text)
    except ValueError as error:
        raise UsageError(str(error)) from None


def show_progress() -> None:
    """Our own messages on the terminal, in place of Prefect's line for every task. Call it after importing Prefect."""
    for logger in (logging.getLogger(), logging.getLogger("prefect")):
        for handler in logger.handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.setLevel(logging.CRITICAL)
    console = logging.StreamHandler(sys.stderr)
    console.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%H:%M:%S"))
    for name in ("ionogim", "tasks"):
        logger = logging.getLogger(name)
        logger.setLevel(logging.INFO)
        logger.handlers = [*(h for h in logger.handlers if not isinstance(h, logging.StreamHandler)), console]
