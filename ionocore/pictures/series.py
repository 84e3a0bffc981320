"""Vertical TEC at one place over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ionocore.arrays import Floats, Times
from ionocore.pictures.page import new_page, set_headings
from ionocore.pictures.world import degrees_text

# Told apart in print and by colour-blind readers too.
_LINES = (("#0072b2", "solid"), ("#d55e00", "dashed"))


def series_figure(
    times: Times, curves_tecu: Sequence[tuple[str, Floats]], lat_deg: float, lon_deg: float
) -> Figure:
    """One or two curves with their names. A line breaks where values are missing."""
    figure, axes = new_page(3.2)
    names, curves = zip(*curves_tecu, strict=True)
    lines = [
        axes.plot(times, values, color=colour, linestyle=dashes, marker=".", markevery=_alone(values))[0]
        for values, (colour, dashes) in zip(curves, _LINES, strict=False)
    ]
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
