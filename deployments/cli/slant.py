"""``ionogim slant``: the TEC and the delay along a ray from a receiver to the sky, or along a table of rays."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ionocore.constants import DELAY_M_HZ2_PER_TECU, carrier_hz
from ionocore.errors import FormatError, NoMapError
from ionogim.deployments.cli.arguments import (
    Flag,
    IonexFiles,
    Model,
    check_place,
    output_kind,
    time_argument,
    time_series,
)
from ionogim.deployments.cli.terminal import Column, Format, print_table, printable, warn
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.deployments.cli.models import Source

_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LOWEST_HZ = 3e7  # the ionosphere bends or reflects slower waves, and the formula for the delay fails


def slant(
    *,
    lat: float | None = None,
    lon: float | None = None,
    time: str | None = None,
    azimuth: float | None = None,
    elevation: float | None = None,
    height: float = 0.0,
    frequency: str = "L1",
    end: str | None = None,
    step: str = "1h",
    model: Model | None = None,
    store: str | None = None,
    format: Format = "text",
    config: Path | None = None,
    rms: bool = False,
    ionex: IonexFiles = None,
    rays: Path | None = None,
    to: Path | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
    live: Flag = False,
) -> None:
    """Print a ray's slant TEC in TECU and its delay in metres, for one time or a series.

    Give --lat, --lon, --time, --azimuth and --elevation for one ray, or --rays and --to for a table of them.

    Parameters
    ----------
    lat
        The receiver's WGS 84 latitude in degrees, north positive.
    lon
        Its longitude in degrees, east positive.
    time
        Such as 2020-01-01T12:30, or now; UTC unless it has an offset.
    azimuth
        The ray's direction in degrees, clockwise from north.
    elevation
        The ray's angle above the horizon in degrees.
    height
        The receiver's height above the ellipsoid in metres.
    frequency
        L1, L2, L5, or a number such as 1575.42e6 (in Hz) or 150MHz.
    end
        The last time of a series. Times without a map are marked, and named in a warning.
    step
        The series' step, such as 30s, 15min, 1h or 1d.
    model
        The layers, which predict rays best and are the default, the fine map, or the degree-15 map (harmonic).
    store
        The archive: a path or s3://bucket/prefix.
    format
        How to print the values.
    config
        A TOML configuration file.
    rms
        Also print the expected error, in TECU and in metres.
    ionex
        IONEX files to read in place of the archive, with the height and the mapping function of their headers.
    rays
        A CSV file with the columns time, lat, lon, azimuth_deg and elevation_deg, and perhaps height_m. The
        columns ra_deg and dec_deg (J2000) may stand for the direction.
    to
        The CSV file to write. It has the table's own columns, then stec_tecu and stec_rms_tecu.
    dates
        How to read a table's dates such as 01/02/2020, where the table itself does not show it.
    live
        Answer for times without a daily solution from the latest live update. Each value then says whether it
        is final, rapid, live or a forecast.
    """
    one_ray = {"lat": lat, "lon": lon, "time": time, "azimuth": azimuth, "elevation": elevation}
    if rays or to or dates:
        others = {"height": height, "end": end, "frequency": frequency != "L1", "format": format != "text"}
        given = [name for name, value in one_ray.items() if value is not None]
        rays, to = _table_paths(rays, to, given + [name for name, value in others.items() if value])
        from ionogim.deployments.cli.models import open_source, printed_warnings

        with printed_warnings():
            _write_table(open_source(config, store, ionex, model, live, "layered"), rays, to, dates)
        return
    if lat is None or lon is None or time is None or azimuth is None or elevation is None:
        lacking = ", ".join(f"--{name}" for name, value in one_ray.items() if value is None)
        raise UsageError(f"the ray lacks {lacking}; or give a table of rays with --rays and --to")
    check_place(lat, lon)
    _check_ray(azimuth, elevation, height)
    frequency_hz = _frequency_hz(frequency)
    times = time_series(time_argument(time), time_argument(end or time), step)

    import numpy as np

    from ionogim.deployments.cli.models import open_source, printed_warnings, report_gaps

    instants, m_per_tecu = np.array(times, "datetime64[us]"), DELAY_M_HZ2_PER_TECU / frequency_hz**2
    ray: dict[str, Any] = {"azimuth_deg": azimuth, "elevation_deg": elevation, "height_m": height}
    with printed_warnings():
        source = open_source(config, store, ionex, model, live, "layered")
        labels = source.labels(instants)
        stec_tecu = source.queries.slant_tec(lat, lon, instants, **ray, model=source.model, missing="nan")
        report_gaps(instants, np.isnan(stec_tecu), partial(source.why_missing, lat, lon, **ray))
        columns = [
            Column("stec_tecu", "TECU", 2, stec_tecu),
            Column("delay_m", f"m at {frequency_hz / 1e6:.10g} MHz", 4, m_per_tecu * stec_tecu),
        ]
        if rms:
            rms_tecu = source.rms(lat, lon, instants, **ray)
            columns.append(Column("stec_rms_tecu", "TECU RMS", 2, rms_tecu))
            columns.append(Column("delay_rms_m", "m RMS", 4, m_per_tecu * rms_tecu))
    asked = {"lat": lat, "lon": lon, **ray, "frequency_hz": frequency_hz}
    print_table(
        times, asked, columns, format, is_series=bool(end), labels=labels.columns() if labels else None
    )


def _table_paths(rays: Path | None, to: Path | None, flags_of_one_ray: list[str]) -> tuple[Path, Path]:
    if not (rays and to):
        raise UsageError("a table of rays needs both --rays IN.csv and --to OUT.csv")
    if flags_of_one_ray:
        raise UsageError(f"--{flags_of_one_ray[0]} is for a single ray, and does not go with --rays")
    rays, to = rays.expanduser(), to.expanduser()
    output_kind(to, ("csv", "tsv", "txt"))
    if rays.resolve() == to.resolve():
        raise UsageError("--to must name another file than --rays")
    return rays, to


def _write_table(source: "Source", path: Path, to: Path, dates: str | None) -> None:
    """The table is written even if no row gets a value, but the command then fails."""
    from ionocore.archive.ray_table import RayTable
    from ionocore.storage import whole_file

    try:
        table = RayTable(path.read_bytes(), str(path), None if dates is None else dates == "day-first")
    except OSError as error:
        raise FormatError(f"{path}: {error.strerror}") from None
    labels = source.labels(table.times)
    values = table.evaluate(source.queries, source.model)
    with whole_file(to) as partial_file:
        table.sheet.write(partial_file, values, labels.columns() if labels else {})
    for line in table.report():
        warn(f"{path}: {line}")
    if len(table.times) and not table.count_with_value:
        raise NoMapError(printable(f"no row of {path} has a value in {to}"))
    print(printable(f"Wrote {len(table.times)} rows to {to}, {table.count_with_value} of them with a value"))


def _check_ray(azimuth_deg: float, elevation_deg: float, height_m: float) -> None:
    if not -360 <= azimuth_deg <= 360:
        raise UsageError("--azimuth must lie between -360 and 360 degrees")
    if not 0 <= elevation_deg <= 90:
        raise UsageError("--elevation must lie between 0 and 90 degrees")
    if not -1e4 <= height_m <= 1e5:
        raise UsageError("--height must lie between -10000 and 100000 metres, below the ionosphere")


def _frequency_hz(text: str) -> float:
    word = text.strip().lower()
    if word in ("l1", "l2", "l5"):
        return carrier_hz("G", word[1])
    match = re.fullmatch(r"(\d{1,15}(?:\.\d*)?(?:e\+?\d\d?)?) ?([kmg]?hz)?", word)
    if not match:
        raise UsageError(f"{text!r} is not a frequency; write L1, L2, L5, 1575.42e6 or 1575.42MHz")
    frequency_hz = float(match[1]) * _UNITS_HZ[match[2] or "hz"]
    if frequency_hz < _LOWEST_HZ:
        hint = "" if match[2] else f"; a bare number is in Hz, so perhaps you mean {match[1]}MHz"
        raise UsageError(f"--frequency must be at least 30 MHz{hint}")
    return frequency_hz
