"""``ionogim plot``: a map, an animation or a series as a picture file."""

from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ionocore.errors import NoMapError
from ionocore.times import split_time
from ionogim.deployments.cli.arguments import (
    Config,
    Model,
    Store,
    check_place,
    output_kind,
    source_argument,
    time_argument,
    time_series,
)
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionogim.deployments.cli.models import Source

_KINDS = ("png", "pdf", "svg", "gif")
_MOST_FRAMES = 400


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
    ionex: str | None = None,
    config: Config = None,
) -> None:
    """Draw vertical TEC: a map, an animation, or with --lat and --lon a series.

    Parameters
    ----------
    start
        A day or a UTC time, such as 2020-01-01 or 2020-01-01T15:30. A day's map is that of 12:00.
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
        The end of the colour scale in TECU. Values beyond it get a colour of their own.
    step
        The time between frames (1h by default), or between the points of a series (15min).
    model
        The archive's degree-15 map (harmonic), its fine map, or its layers (layered).
    ionex
        An IONEX file to draw in place of the archive.
    """
    to, place = to.expanduser(), _place(lat, lon)
    kind = output_kind(to, _KINDS)
    if place and (kind == "gif" or limit is not None):
        raise UsageError("a series is a still picture without a colour scale, so it takes no .gif or --limit")
    if limit is not None and not 0 < limit < float("inf"):
        raise UsageError("--limit must be a number of TECU above zero")
    if place:
        times = time_series(*_span(start, end), step or "15min")
    elif kind == "gif":
        times = time_series(*_span(start, end), step or "1h", _MOST_FRAMES)
    elif end or step:
        raise UsageError("a map shows one time; for a range, write to a .gif, or give --lat and --lon")
    else:
        times = [time_argument(start) + timedelta(hours=0 if split_time(start)[1] else 12)]
    if place and len(times) < 2:
        raise UsageError("a series needs two times or more; give a later END or a shorter --step")
    sources = [source_argument(config, store, ionex, model)]
    if reference:
        sources.append(source_argument(None, None, reference, "harmonic"))

    from ionocore.storage import Folder

    picture = _series(sources, times, *place, kind) if place else _maps(sources, times, limit, kind)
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
    if end and split_time(end)[1]:
        return first, last
    if last.date() < first.date():
        raise UsageError(f"the range ends ({last.date()}) before it starts ({first.date()})")
    return first, datetime.fromordinal(last.toordinal() + 1)


def _series(sources: list["Source"], times: list[datetime], lat: float, lon: float, kind: str) -> bytes:
    import numpy as np

    from ionogim.deployments.cli.models import report_gaps

    instants, curves_tecu = np.array(times, "datetime64[us]"), []
    for source in sources:
        values = source.vtec(lat, lon, instants)
        report_gaps(instants, np.isnan(values), partial(source.why_missing, lat, lon))
        curves_tecu.append((source.title(), values))

    from ionocore.pictures import file_bytes, series_figure

    return file_bytes(series_figure(instants, curves_tecu, lat, lon), kind)


def _maps(sources: list["Source"], times: list[datetime], limit_tecu: float | None, kind: str) -> bytes:
    import numpy as np

    from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Maps
    from ionogim.deployments.cli.models import report_gaps

    instants, grids_tecu = np.array(times, "datetime64[us]"), []
    for source in sources:
        grids_tecu.append(source.vtec(GRID_LAT_DEG[:, None], GRID_LON_DEG, instants[:, None, None]))
        report_gaps(instants, np.isnan(grids_tecu[-1]).all(axis=(1, 2)), partial(source.why_missing, 0, 0))
    shown_tecu = grids_tecu[0] - sum(grids_tecu[1:])
    title = " minus ".join(source.title() for source in sources)
    if np.isnan(shown_tecu).all():
        raise NoMapError(f"{title}: the two have no time and place in common")

    from ionocore.pictures import Style, animation, map_picture

    maps = Maps(instants, GRID_LAT_DEG, GRID_LON_DEG, shown_tecu)
    style = Style(title, len(sources) > 1, limit_tecu)
    return animation(maps, style) if kind == "gif" else map_picture(maps, style, kind)
