"""``ionogim tec``: one station's calibrated TEC as a CSV or NetCDF file."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import DayError, FormatError, NoMapError
from ionogim.deployments.cli.arguments import Config, Repeated, output_kind
from ionogim.deployments.cli.terminal import printable, warn
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.tasks.runtime.settings import Settings


def tec(
    *files: Path,
    to: Path,
    store: str | None = None,
    source: Repeated = None,
    cutoff: float = 10.0,
    step: float | None = None,
    config: Config = None,
) -> None:
    """Write one station's calibrated slant and vertical TEC for each satellite and epoch.

    Parameters
    ----------
    files
        RINEX observation files of one station, which need not be in the network.
    to
        The file to write: OUT.csv or OUT.nc.
    store
        The archive that holds the files' days: a path or s3://bucket/prefix.
    source
        A folder or listable folder URL with orbits, for days that were archived without them. Repeatable.
    cutoff
        The lowest elevation in degrees.
    step
        Keep one epoch in this many seconds; by default all are kept.
    """
    to = to.expanduser()
    _check_call(files, to, cutoff, step)
    from ionogim.tasks.runtime.settings import load_settings

    settings = load_settings(config, store=store, source=source)
    from ionocore.archive.reader import open_archive

    archive = open_archive(settings.store)
    from ionocore.tec.output import write_table
    from ionocore.tec.station import tec_table

    table = tec_table(
        files, archive, partial(_orbit_files, settings) if settings.source else None, cutoff, step
    )
    write_table(table, to)
    station = table.attrs["station"]
    for line in table.attrs["warnings"].splitlines():
        warn(f"{station}: {line}")
    for line in table.attrs["receiver_biases"].splitlines():
        print(printable(f"{station} {line}"))
    print(f"Wrote {table.sizes['row']} rows to {to}")


def _check_call(files: tuple[Path, ...], to: Path, cutoff: float, step: float | None) -> None:
    """Find what can be wrong before anything slow is loaded."""
    if not files:
        raise UsageError("name at least one RINEX observation file")
    if not 5 <= cutoff <= 60:
        raise UsageError("--cutoff must lie between 5 and 60 degrees")
    if step is not None and not 0.001 <= step <= 600:
        raise UsageError("--step must lie between 0.001 and 600 seconds")
    for path in files:
        if not path.expanduser().is_file():
            raise FormatError(
                f"{path}: {'is a folder' if path.expanduser().is_dir() else 'there is no such file'}"
            )
    output_kind(to, ("csv", "nc"))


def _orbit_files(settings: "Settings", day: date) -> list[tuple[bytes, str]]:
    from ionogim.tasks.download.inputs import Inputs

    try:
        products = Inputs(settings.download, settings.cache, settings.source).products(day, SYSTEM_NAMES)
    except DayError as error:
        raise NoMapError(str(error)) from None
    return [(file.read(), file.origin.name) for file in (*products.orbits, *products.navigation)]
