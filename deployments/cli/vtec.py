"""``ionogim vtec``: a value or a series from the archive or IONEX files."""

from functools import partial
from pathlib import Path

from ionogim.deployments.cli.arguments import Flag, IonexFiles, Model, check_place, time_argument, time_series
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
    ionex: IonexFiles = None,
    format: Format = "text",
    config: Path | None = None,
    rms: bool = False,
    live: Flag = False,
) -> None:
    """Print vertical TEC in TECU at a place, for one time or a series.

    Parameters
    ----------
    lat
        Latitude in degrees, north positive.
    lon
        Longitude in degrees, east positive.
    time
        Such as 2020-01-01T12:30, or now; UTC unless it has an offset.
    end
        The last time of a series. Times without a map are marked, and named in a warning.
    step
        The series' step, such as 30s, 15min, 1h or 1d.
    model
        The archive's degree-15 map (harmonic), its fine map, or its layers (layered).
    store
        The archive: a path or s3://bucket/prefix.
    ionex
        IONEX files to read in place of the archive.
    format
        How to print the values.
    config
        A TOML configuration file.
    rms
        Also print the expected error in TECU. For an IONEX file, this is read from its RMS maps.
    live
        Answer for times without a daily solution from the latest live update. Each value then says whether it
        is final, rapid, live or a forecast.
    """
    check_place(lat, lon)
    times = time_series(time_argument(time), time_argument(end or time), step)

    import numpy as np

    from ionogim.deployments.cli.models import open_source, printed_warnings, report_gaps

    with printed_warnings():
        source, instants = open_source(config, store, ionex, model, live), np.array(times, "datetime64[us]")
        labels, vtec_tecu = source.labels(instants), source.vtec(lat, lon, instants)
        report_gaps(instants, np.isnan(vtec_tecu), partial(source.why_missing, lat, lon))
        columns = [Column("vtec_tecu", "TECU", 2, vtec_tecu)]
        if rms:
            columns.append(Column("vtec_rms_tecu", "TECU RMS", 2, source.rms(lat, lon, instants)))
    given = {"lat": lat, "lon": lon}
    print_table(
        times, given, columns, format, is_series=bool(end), labels=labels.columns() if labels else None
    )
