"""``ionogim tec``: one station's calibrated TEC as a CSV or NetCDF file, or as a picture."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ionocore.errors import FormatError
from ionogim.deployments.cli.arguments import Config, Flag, IonexFiles, Repeated, output_kind
from ionogim.deployments.cli.terminal import printable, warn
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionocore.tec.supplies import Supplier
    from ionogim.tasks.runtime.settings import Settings

_TABLES, _PICTURES = ("csv", "nc"), ("png", "pdf", "svg")


def tec(
    *files: Path,
    to: Path,
    store: str | None = None,
    source: Repeated = None,
    ionex: IonexFiles = None,
    live: Flag = False,
    indices: Flag = False,
    cutoff: float = 10.0,
    step: float | None = None,
    config: Config = None,
) -> None:
    """Write or draw one station's calibrated slant and vertical TEC for each satellite and epoch.

    Only the station's files are needed. Orbits and biases that are not at hand are downloaded, and biases that
    cannot be had are estimated.

    Parameters
    ----------
    files
        RINEX observation files of one station. Orbit and bias files may be among them, and so may zip or tar
        bundles of all these.
    to
        The file to write. Its ending chooses a table, .csv or .nc, or a picture, .png, .pdf or .svg.
    store
        An archive that holds the files' days: a path or s3://bucket/prefix. By default the configured one is
        used, if it exists.
    source
        A folder or listable folder URL with orbits and biases, in place of the public data centres. Repeatable.
    ionex
        IONEX files to calibrate against, in place of the archive's maps.
    live
        Use the latest live update for days without a daily solution.
    indices
        Add ROTI and the detrended TEC. ROTI is given even if there are no orbits.
    cutoff
        The lowest elevation in degrees.
    step
        Keep one epoch in this many seconds; by default all are kept.
    """
    to = to.expanduser()
    kind = _checked_call(files, to, cutoff, step)
    from ionogim.tasks.runtime.settings import load_settings

    settings = load_settings(config, store=store, source=source)
    from ionocore.tec.output import write_table
    from ionocore.tec.station import tec_table
    from ionogim.deployments.cli.models import printed_warnings

    with printed_warnings():
        supplier = _supplier(settings, ionex, live=live, needs_archive=bool(store) or live)
        table = tec_table(files, supplier, cutoff, step, indices)
    if kind in _TABLES:
        write_table(table, to)
    else:
        from ionocore.storage import whole_file
        from ionocore.tec.picture import picture_bytes

        with whole_file(to) as file:
            file.write_bytes(picture_bytes(table, kind))
    station = table.attrs["station"]
    for line in table.attrs["warnings"].splitlines():
        warn(f"{station}: {line}")
    for name in ("notes", "receiver_biases", "calibration"):
        for line in table.attrs[name].splitlines():
            print(printable(f"{station} {line}"))
    print(f"{'Wrote' if kind in _TABLES else 'Drew'} {table.sizes['row']} rows to {to}")


def _checked_call(files: tuple[Path, ...], to: Path, cutoff: float, step: float | None) -> str:
    """Find what can be wrong before anything slow is loaded. Returns the kind of file to write."""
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
    return output_kind(to, (*_PICTURES, *_TABLES))


def _supplier(
    settings: "Settings", ionex: list[str] | None, *, live: bool, needs_archive: bool
) -> "Supplier":
    from ionocore.archive.ionex_files import open_ionex
    from ionocore.archive.reader import open_archive
    from ionocore.tec.supplies import Supplier

    has_archive = needs_archive or "://" in settings.store or Path(settings.store).expanduser().exists()
    fetch = partial(_fetched, settings)
    return Supplier(
        archive=open_archive(settings.store, live=live) if has_archive else None,
        ionex=open_ionex(ionex) if ionex else None,
        source=fetch if settings.source else None,
        public=None if settings.source else fetch,
    )


def _fetched(settings: "Settings", day: date, systems: str) -> list[tuple[bytes, str]]:
    from ionogim.tasks.download.inputs import Inputs

    supplier = Inputs(settings.download, settings.cache, settings.source).supplier
    return [(file.read(), file.origin.name) for file in supplier.for_one_station(day, systems)]
