"""``ionogim vtec``: a value or a series from the archive or an IONEX file."""

from functools import partial
from pathlib import Path

from ionogim.deployments.cli.arguments import Model, check_place, source_argument, time_argument, time_series
from ionogim.deployments.cli.terminal import Column, Format, print_table


def vtec(
    *,
    lat: float,
    lon: float,
    time: str,
    end: str | None = None,
    step: str = "1h",
    model: Model = "harmonic",
    store: str | None = None,
    ionex: str | None = None,
    format: Format = "text",
    config: Path | None = None,
    rms: bool = False,
) -> None:
    """Print vertical TEC in TECU at a place, for one time or a series.

    Parameters
    ----------
    lat
        Latitude in degrees, north positive.
    lon
        Longitude in degrees, east positive.
    time
        Such as 2020-01-01T12:30; UTC unless it has an offset.
    end
        The last time of a series. Times without a map are marked, and named in a warning.
    step
        The series' step, such as 30s, 15min, 1h or 1d.
    model
        The archive's degree-15 map (harmonic), its fine map, or its layers (layered).
    store
        The archive: a path or s3://bucket/prefix.
    ionex
        An IONEX file to read in place of the archive.
    format
        How to print the values.
    config
        A TOML configuration file.
    rms
        Also print the expected error in TECU. For an IONEX file, this is read from its RMS maps.
    """
    check_place(lat, lon)
    times = time_series(time_argument(time), time_argument(end or time), step)
    source = source_argument(config, store, ionex, model)

    import numpy as np

    from ionogim.deployments.cli.models import report_gaps

    instants = np.array(times, "datetime64[us]")
    vtec_tecu = source.vtec(lat, lon, instants)
    report_gaps(instants, np.isnan(vtec_tecu), partial(source.why_missing, lat, lon))
    columns = [Column("vtec_tecu", "TECU", 2, vtec_tecu)]
    if rms:
        columns.append(Column("vtec_rms_tecu", "TECU RMS", 2, source.vtec_rms(lat, lon, instants)))
    print_table(times, {"lat": lat, "lon": lon}, columns, format, is_series=bool(end))
