"""``ionogim slant``: the TEC and the delay along a ray from a receiver to the sky."""

import re
from functools import partial
from pathlib import Path

from ionocore.constants import DELAY_M_HZ2_PER_TECU, carrier_hz
from ionogim.deployments.cli.arguments import Model, check_place, store_argument, time_argument, time_series
from ionogim.deployments.cli.terminal import Column, Format, print_table
from ionogim.tasks.runtime.errors import UsageError

_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_LOWEST_HZ = 3e7  # the ionosphere bends or reflects slower waves, and the formula for the delay fails


def slant(
    *,
    lat: float,
    lon: float,
    time: str,
    azimuth: float,
    elevation: float,
    height: float = 0.0,
    frequency: str = "L1",
    end: str | None = None,
    step: str = "1h",
    model: Model = "layered",
    store: str | None = None,
    format: Format = "text",
    config: Path | None = None,
    rms: bool = False,
) -> None:
    """Print a ray's slant TEC in TECU and its delay in metres, for one time or a series.

    Parameters
    ----------
    lat
        The receiver's WGS 84 latitude in degrees, north positive.
    lon
        Its longitude in degrees, east positive.
    time
        Such as 2020-01-01T12:30; UTC unless it has an offset.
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
        The layers, which predict rays best, the fine map, or the degree-15 map (harmonic).
    store
        The archive: a path or s3://bucket/prefix.
    format
        How to print the values.
    config
        A TOML configuration file.
    rms
        Also print the expected error, in TECU and in metres.
    """
    check_place(lat, lon)
    _check_ray(azimuth, elevation, height)
    frequency_hz = _frequency_hz(frequency)
    times = time_series(time_argument(time), time_argument(end or time), step)

    import numpy as np

    from ionogim.deployments.cli.models import ArchiveSource, report_gaps

    source, instants = ArchiveSource(store_argument(config, store), model), np.array(times, "datetime64[us]")
    ray = {"azimuth_deg": azimuth, "elevation_deg": elevation, "height_m": height}
    stec_tecu = source.archive.slant_tec(lat, lon, instants, **ray, model=model, missing="nan")
    report_gaps(instants, np.isnan(stec_tecu), partial(source.why_missing, lat, lon))
    m_per_tecu = DELAY_M_HZ2_PER_TECU / frequency_hz**2
    columns = [
        Column("stec_tecu", "TECU", 2, stec_tecu),
        Column("delay_m", f"m at {frequency_hz / 1e6:.10g} MHz", 4, m_per_tecu * stec_tecu),
    ]
    if rms:
        rms_tecu = source.archive.slant_tec_rms(lat, lon, instants, **ray, model=model, missing="nan")
        columns.append(Column("stec_rms_tecu", "TECU RMS", 2, rms_tecu))
        columns.append(Column("delay_rms_m", "m RMS", 4, m_per_tecu * rms_tecu))
    given = {"lat": lat, "lon": lon, **ray, "frequency_hz": frequency_hz}
    print_table(times, given, columns, format, is_series=bool(end))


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
