"""Maps, animations and series as picture files, drawn by matplotlib without a display."""

import io
import os
from pathlib import Path

from ionocore.storage import spare_folder

# With a read-only home, matplotlib would warn and search the system's fonts anew in every run.
if "MPLCONFIGDIR" not in os.environ and not os.access(Path.home(), os.W_OK):
    os.environ["MPLCONFIGDIR"] = str(spare_folder("matplotlib"))

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, to_rgb
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ionocore.arrays import Bools, Floats, Times
from ionocore.extent import Region
from ionocore.model.geometry import geocentric_deg
from ionocore.products import Maps

WIDTH_IN = 7.2  # both columns of a journal's page
_PRINT_DPI = 300
_SCREEN_DPI = 140
_FRAME_MS = 200
_NO_VALUE = "#b4b4b4"
# Values beyond the scale get colours that the scale does not hold.
_VTEC_COLOURS = matplotlib.colormaps["viridis"].with_extremes(bad=_NO_VALUE, under="black", over="#f03b20")
_DIFFERENCE_COLOURS = matplotlib.colormaps["RdBu_r"].with_extremes(
    bad=_NO_VALUE, under="#00e5ff", over="#ffd400"
)
# Told apart in print and by colour-blind readers too.
_LINES = (("#0072b2", "solid"), ("#d55e00", "dashed"))


def new_page(height_in: float) -> tuple[Figure, Axes]:
    figure = Figure((WIDTH_IN, height_in), layout="constrained")
    axes = figure.add_subplot()
    axes.tick_params(labelsize=9)
    return figure, axes


def set_headings(axes: Axes, title: str, remark: str) -> None:
    """Write above the axes. A title may hold a file's name, so a dollar sign must not start a formula."""
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.set_title(remark, loc="right", fontsize=9, parse_math=False)


def file_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as a file of that kind: png, pdf or svg."""
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=_PRINT_DPI)
    return file.getvalue()


def coastlines() -> list[Floats]:
    """Each line's points as (longitude, latitude).

    The file is an SVG path in quarter degrees from 180 W, 90 N. A line starts with ``M`` and its first
    point, and each further pair of numbers is a step.
    """
    drawing = (files("ionocore.validate.pages") / "coastlines.svg").read_text("utf-8")
    path = drawing.partition(' d="')[2].partition('"')[0]
    steps = (np.array(re.findall(r"-?\d+", line), float).reshape(-1, 2) for line in path.split("M")[1:])
    return [np.cumsum(line, axis=0) * [0.25, -0.25] + [-180, 90] for line in steps]


@dataclass(frozen=True)
class Style:
    title: str
    difference: bool = False  # the scale is then centred on zero
    limit_tecu: float | None = None  # the scale's end; by default it holds every value of every epoch
    region: Region | None = None  # what is shown; by default the globe
    stations_m: Floats | None = None  # Earth-fixed positions to mark
    remarks: Sequence[str] = ()  # for each epoch, a line that says it is a forecast or from a live update

    @property
    def colours(self) -> Colormap:
        return _DIFFERENCE_COLOURS if self.difference else _VTEC_COLOURS

    @property
    def coast_colour(self) -> str:
        return "0.2" if self.difference else "white"


class WorldMap:
    """One figure with one colour scale, which shows the maps' epochs in turn."""

    def __init__(self, maps: Maps, style: Style) -> None:
        self._maps, self._style = maps, style
        self.figure, self._axes = new_page(_height_in(style.region) + 0.25 * any(style.remarks))
        low, high = _scale_tecu(maps.vtec_tecu, style)
        half_lat, half_lon = (np.diff(axis[:2]).item() / 2 for axis in (maps.lat_deg, maps.lon_deg))
        self._image = self._axes.imshow(
            maps.vtec_tecu[0],
            style.colours,
            vmin=low,
            vmax=high,
            interpolation="bilinear",
            interpolation_stage="data",
            extent=(
                *(maps.lon_deg[0] - half_lon, maps.lon_deg[-1] + half_lon),
                *(maps.lat_deg[-1] + half_lat, maps.lat_deg[0] - half_lat),
            ),
        )
        self._draw_world()
        self._mark_stations()
        widening = max(1.0, 1.2 / _width_over_height(style.region)) if style.region else 1.0
        bar_axes = self._axes.inset_axes((1 + 0.02 * widening, 0, 0.025 * widening, 1))
        bar = self.figure.colorbar(self._image, cax=bar_axes, extend=_overflow(maps.vtec_tecu, low, high))
        bar.set_label("Difference (TECU)" if style.difference else "Vertical TEC (TECU)", fontsize=9)
        bar.ax.tick_params(labelsize=9)
        self.show(0)

    def _draw_world(self) -> None:
        region = self._style.region
        turns_deg = (-360, 0, 360) if region else (0,)  # a region may reach across the date line
        lines = [line + np.array([turn, 0]) for line in coastlines() for turn in turns_deg]
        self._axes.add_collection(LineCollection(lines, colors=self._style.coast_colour, linewidths=0.45))
        lon_deg: Sequence[float] = range(-180, 181, 60)
        lat_deg: Sequence[float] = range(-60, 61, 30)
        if region:
            lon_deg = _ticks_deg(
                region.west_deg, region.east_deg, min(7, 2 + int(4 * _width_over_height(region)))
            )
            lat_deg = _ticks_deg(
                region.south_deg, region.north_deg, min(6, 1 + int(9 / _width_over_height(region)))
            )
            self._axes.set_aspect(_stretch(region))
        shown = region or Region(-87.5, 87.5, -180, 180)
        self._axes.set_xticks(lon_deg, [degrees_text((lon + 180) % 360 - 180, "EW") for lon in lon_deg])
        self._axes.set_yticks(lat_deg, [degrees_text(lat, "NS") for lat in lat_deg])
        self._axes.set(xlim=(shown.west_deg, shown.east_deg), ylim=(shown.south_deg, shown.north_deg))

    def _mark_stations(self) -> None:
        if self._style.stations_m is not None:
            (lat_deg, lon_deg), west_deg = geocentric_deg(self._style.stations_m), self._axes.get_xlim()[0]
            lon_deg = west_deg + (lon_deg - west_deg) % 360
            self._axes.scatter(
                lon_deg, lat_deg, 16, "white", marker="^", edgecolors="black", linewidths=0.6, zorder=3
            )

    def show(self, epoch: int) -> None:
        values = self._maps.vtec_tecu[epoch]
        self._image.set_data(values)
        known = values[np.isfinite(values)]
        span = f"{known.min():.1f} to {known.max():.1f} TECU" if known.size else "no map"
        moment = self._maps.epochs[epoch].astype("datetime64[s]").item()
        time = f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
        remark = [self._style.remarks[epoch]] if any(self._style.remarks) else []
        title, span = (
            "\n".join([self._style.title, *remark, f"{time} UTC"]),
            span.replace("-", "\N{MINUS SIGN}"),
        )
        if self._style.region:  # it may be too narrow for headings on both sides
            title, span = f"{title}, {span}", ""
        set_headings(self._axes, title, span)


def _stretch(region: Region) -> float:
    """How much longer a degree of latitude is drawn than one of longitude, so that shapes are true in the middle."""
    return 1 / max(float(np.cos(np.radians((region.south_deg + region.north_deg) / 2))), 0.3)


def _width_over_height(region: Region) -> float:
    return (region.east_deg - region.west_deg) / (region.north_deg - region.south_deg) / _stretch(region)


def _height_in(region: Region | None) -> float:
    return float(np.clip(0.9 + 5.7 / _width_over_height(region), 2.2, 6.0)) if region else 3.55


def _ticks_deg(low_deg: float, high_deg: float, most_steps: int) -> list[float]:
    steps = [1, 2, 5, 10] if high_deg - low_deg < 100 else [1, 3, 6, 10]
    return [
        round(float(tick), 6) for tick in MaxNLocator(most_steps, steps=steps).tick_values(low_deg, high_deg)
    ]


def degrees_text(degrees: float, sides: str) -> str:
    """Such as 30°N; ``sides`` names the positive side, then the negative one."""
    return f"{abs(degrees):g}°{sides[degrees < 0] if degrees % 180 else ''}"


def _scale_tecu(values: Floats, style: Style) -> tuple[float, float]:
    largest = max(float(np.nanmax(np.abs(values))), 0.1)
    if style.region and not (style.difference or style.limit_tecu):  # from zero, it would look all one colour
        least = max(min(float(np.nanmin(values)), largest - 1), 0.0)
    else:
        least = 0.0
    ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(least, largest)
    high = style.limit_tecu or float(ticks[-1])
    return -high if style.difference else float(ticks[0]), high


def _overflow(values: Floats, low: float, high: float) -> Literal["neither", "min", "max", "both"]:
    """The ends of the colour bar that get an arrow, because values lie beyond them."""
    if (values < low).any():
        return "both" if (values > high).any() else "min"
    return "max" if (values > high).any() else "neither"


def map_picture(maps: Maps, style: Style, kind: str) -> bytes:
    """The first epoch as a png, pdf or svg file."""
    return file_bytes(WorldMap(maps, style).figure, kind)


def animation(maps: Maps, style: Style) -> bytes:
    """All epochs as a GIF that repeats."""
    world = WorldMap(maps, style)
    world.figure.set_dpi(_SCREEN_DPI)
    canvas = FigureCanvasAgg(world.figure)

    def drawn(epoch: int) -> Image.Image:
        world.show(epoch)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    # All frames share one layout and one palette, so that nothing jumps or flickers.
    canvas.draw()
    world.figure.set_layout_engine("none")
    palette = _palette(style)
    first, *others = (
        drawn(epoch).quantize(palette=palette, dither=Image.Dither.NONE) for epoch in range(len(maps.epochs))
    )
    file = io.BytesIO()
    first.save(file, "GIF", save_all=True, append_images=others, duration=_FRAME_MS, loop=0)
    return file.getvalue()


def _palette(style: Style) -> Image.Image:
    """The 256 colours that a GIF may hold: the scale, its blends with the coastlines, and greys for the text."""
    colours, coast = style.colours, to_rgb(style.coast_colour)
    shades = [
        colours(np.linspace(0, 1, 160))[:, :3],
        colours(np.array([-1.0, 2.0, np.nan]))[:, :3],
        (colours(np.linspace(0, 1, 60))[:, :3] + coast) / 2,
        np.linspace([0, 0, 0], [1, 1, 1], 33),
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * np.vstack(shades)).astype(np.uint8).tobytes())
    return palette


def series_figure(
    times: Times,
    curves_tecu: Sequence[tuple[str, Floats]],
    lat_deg: float,
    lon_deg: float,
    is_forecast: Bools,
) -> Figure:
    """One or two curves with their names. A line breaks where values are missing. Forecast times are shaded."""
    figure, axes = new_page(3.2)
    names, curves = zip(*curves_tecu, strict=True)
    lines: list[Artist] = [
        axes.plot(times, values, color=colour, linestyle=dashes, marker=".", markevery=_alone(values))[0]
        for values, (colour, dashes) in zip(curves, _LINES, strict=False)
    ]
    if is_forecast.any():
        shade = axes.fill_between(
            times, 0, 1, where=is_forecast.tolist(), color="0.88", transform=axes.get_xaxis_transform()
        )
        lines, names = [*lines, shade], (*names, "Forecast")
    legend = figure.legend(lines, names, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    place = f"{degrees_text(lat_deg, 'NS')}, {degrees_text((lon_deg + 180) % 360 - 180, 'EW')}"
    start, end = (f"{time.item():%Y-%m-%d %H:%M}" for time in times[[0, -1]].astype("datetime64[s]"))
    set_headings(axes, f"Vertical TEC at {place}", f"{start} to {end}")
    locator = AutoDateLocator()
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    axes.set_xlim(times[0], times[-1])
    axes.set_ylim(0, 1.08 * max(np.nanmax(curves), 1.0))
    axes.set_xlabel("Time (UTC)", fontsize=9)
    axes.set_ylabel("Vertical TEC (TECU)", fontsize=9)
    axes.grid(color="0.9", linewidth=0.6)
    return figure


def _alone(values: Floats) -> list[int]:
    """The values without a neighbour, which need a dot because no line passes through them."""
    known = np.pad(np.isfinite(values), 1)
    return np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()
