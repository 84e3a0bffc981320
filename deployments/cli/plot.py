"""``ionogim plot``: a map, an animation or a series as a picture file."""

from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ionocore.errors import NoMapError
from ionocore.times import names_time
from ionogim.deployments.cli.arguments import (
    Config,
    Flag,
    Model,
    RegionFlag,
    Repeated,
    Store,
    check_place,
    output_kind,
    region_argument,
    time_argument,
    time_series,
)
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionocore.arrays import Floats, Times
    from ionocore.extent import Region
    from ionogim.deployments.cli.models import Source

_KINDS = ("png", "pdf", "svg", "gif")
_MOST_FRAMES = 400
_CELLS_ACROSS_A_REGION = 160


def plot(
    start: str,
    end: str | None = None,
    *,
    to: Path,
    lat: float | None = None,
    lon: float | None = None,
    reference: str | None = None,
    limit: float | None = None,
    step: str | None = None,
    model: Model = "harmonic",
    store: Store = None,
    ionex: Repeated = None,
    config: Config = None,
    region: RegionFlag = None,
    stations: Flag = False,
    live: Flag = False,
) -> None:
    """Draw vertical TEC: a map, an animation, or with --lat and --lon a series.

    Parameters
    ----------
    start
        A day or a UTC time, such as 2020-01-01, 2020-01-01T15:30 or now. A day's map is that of 12:00.
    end
        The last day or time of an animation or a series. Without it, they end with START's day.
    to
        The picture: a .png, .pdf or .svg file, or a .gif for an animation.
    lat
        The latitude of a series in degrees, north positive.
    lon
        The longitude of a series in degrees, east positive.
    reference
        An IONEX file to compare with. Maps show the difference from it, and a series shows both.
    limit
        The end of the colour scale in TECU, which then starts at zero for a region too. Values beyond it get
        a colour of their own.
    step
        The time between frames (1h by default), or between the points of a series (15min).
    model
        The archive's degree-15 map (harmonic), its fine map, or its layers (layered).
    ionex
        An IONEX file to draw in place of the archive. Repeatable.
    region
        The part of a map to show: SOUTH,NORTH,WEST,EAST in degrees, such as 35,55,-5,30. By default, all
        that the archive or the file covers.
    stations
        Mark the stations that the map was made from.
    live
        Draw times without a daily solution from the latest live update. The picture says what is forecast.
    """
    to, place, shown = to.expanduser(), _place(lat, lon), region_argument(region)
    kind = output_kind(to, _KINDS)
    if place and (kind == "gif" or limit is not None):
        raise UsageError("a series is a still picture without a colour scale, so it takes no .gif or --limit")
    if place and (shown or stations):
        raise UsageError("--region and --stations are for maps, and do not go with --lat and --lon")
    if limit is not None and not 0 < limit < float("inf"):
        raise UsageError("--limit must be a number of TECU above zero")
    if place:
        times = time_series(*_span(start, end), step or "15min")
    elif kind == "gif":
        times = time_series(*_span(start, end), step or "1h", _MOST_FRAMES)
    elif end or step:
        raise UsageError("a map shows one time; for a range, write to a .gif, or give --lat and --lon")
    else:
        times = [time_argument(start) + timedelta(hours=0 if names_time(start) else 12)]
    if place and len(times) < 2:
        raise UsageError("a series needs two times or more; give a later END or a shorter --step")

    import numpy as np

    from ionocore.storage import Folder
    from ionogim.deployments.cli.models import IonexSource, open_source, printed_warnings

    instants = np.array(times, "datetime64[us]")
    with printed_warnings():
        sources = [open_source(config, store, ionex, model, live)]
        if reference:
            sources.append(IonexSource(reference))
        if place:
            picture = _series(sources, instants, *place, kind)
        else:
            stations_m = sources[0].stations_m(instants) if stations else None
            picture = _maps(sources, instants, shown, limit, stations_m, kind)
    Folder(to.parent).write(to.name, picture)
    print(to)


def _place(lat: float | None, lon: float | None) -> tuple[float, float] | None:
    if lat is None and lon is None:
        return None
    if lat is None or lon is None:
        raise UsageError("a series needs both --lat and --lon")
    check_place(lat, lon)
    return lat, lon


def _span(start: str, end: str | None) -> tuple[datetime, datetime]:
    """An end without a time of day includes that day."""
    first, last = time_argument(start), time_argument(end or start)
    if end and names_time(end):
        return first, last
    if last.date() < first.date():
        raise UsageError(f"the range ends ({last.date()}) before it starts ({first.date()})")
    return first, datetime.fromordinal(last.toordinal() + 1)


def _series(sources: list["Source"], times: "Times", lat: float, lon: float, kind: str) -> bytes:
    import numpy as np

    from ionogim.deployments.cli.models import report_gaps

    curves_tecu, is_forecast = [], np.zeros(times.size, bool)
    for source in sources:
        remarks, values = _remarks(source, times), source.vtec(lat, lon, times)
        report_gaps(times, np.isnan(values), partial(source.why_missing, lat, lon))
        curves_tecu.append(("\n".join(dict.fromkeys(filter(None, [source.title(), *remarks]))), values))
        is_forecast |= source.queries.product_class(times, missing="nan") == "forecast"

    from ionocore.pictures import file_bytes, series_figure

    return file_bytes(series_figure(times, curves_tecu, lat, lon, is_forecast), kind)


def _maps(
    sources: list["Source"],
    times: "Times",
    region: "Region | None",
    limit_tecu: float | None,
    stations_m: "Floats | None",
    kind: str,
) -> bytes:
    import numpy as np

    from ionocore.products import Maps
    from ionogim.deployments.cli.models import report_gaps

    region = region or sources[0].region or sources[-1].region
    lat_deg, lon_deg = _nodes_deg(region)
    middle_deg = float(lat_deg.mean()), float(lon_deg.mean())
    remarks, grids_tecu = [_remarks(source, times) for source in sources], []
    for source in sources:
        grids_tecu.append(source.vtec(lat_deg[:, None], (lon_deg + 180) % 360 - 180, times[:, None, None]))
        why = partial(source.why_missing, middle_deg[0], (middle_deg[1] + 180) % 360 - 180)
        report_gaps(times, np.isnan(grids_tecu[-1]).all(axis=(1, 2)), why)
    shown_tecu = grids_tecu[0] - sum(grids_tecu[1:])
    title = " minus ".join(source.title() for source in sources)
    if np.isnan(shown_tecu).all():
        raise NoMapError(f"{title}: the two have no time and place in common")

    from ionocore.pictures import Style, animation, map_picture

    maps = Maps(times, lat_deg, lon_deg, shown_tecu)
    lines = [" minus ".join(filter(None, each)) for each in zip(*remarks, strict=True)]
    style = Style(title, len(sources) > 1, limit_tecu, region, stations_m, lines)
    return animation(maps, style) if kind == "gif" else map_picture(maps, style, kind)


def _nodes_deg(region: "Region | None") -> tuple["Floats", "Floats"]:
    """The latitudes and longitudes at which a map is read for drawing."""
    import numpy as np

    from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG

    if region is None:
        return GRID_LAT_DEG, GRID_LON_DEG
    count = _CELLS_ACROSS_A_REGION + 1
    return np.linspace(region.north_deg, region.south_deg, count), np.linspace(
        region.west_deg, region.east_deg, count
    )


def _remarks(source: "Source", times: "Times") -> list[str]:
    """For each time, such as "FORECAST, issued 2020-01-03 12:00 UTC". It is empty for a solved day."""
    labels = source.labels(times)
    if labels is None:
        return [""] * len(times)
    return [
        name.upper() + (f", issued {issued:%Y-%m-%d %H:%M} UTC" if issued else "") + ", STALE" * is_stale
        if name in ("live", "forecast")
        else ""
        for name, issued, is_stale in zip(
            labels.product_class.tolist(), labels.issued.tolist(), labels.is_stale.tolist(), strict=True
        )
    ]
