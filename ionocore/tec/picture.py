"""A station's table as a picture: its vertical TEC over time and, where the table has them, the two indices."""

import numpy as np
import xarray

from ionocore import pictures  # first, as it tells matplotlib where it may write
from ionocore.arrays import Ints
from ionocore.constants import TEC_SYSTEM_NAMES

_LABELS = {
    "vtec_tecu": "Vertical TEC (TECU)",
    "detrended_tecu": "Detrended (TECU)",
    "roti_tecu_min": "ROTI (TECU/min)",
}
# Told apart by colour-blind readers too.
_COLOURS = {"G": "#0072b2", "R": "#d55e00", "E": "#009e73", "C": "#e69f00", "J": "#cc79a7"}
_MOST_ROWS = 200_000  # more could not be told apart on the page


def picture_bytes(table: xarray.Dataset, kind: str) -> bytes:
    """A file of that kind, png, pdf or svg, with a line for each arc and a colour for each system."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure

    names = [name for name in _LABELS if name in table and table[name].notnull().any()]
    heights_in = [2.8 if name == "vtec_tecu" or len(names) == 1 else 1.4 for name in names]
    figure = Figure((pictures.WIDTH_IN, sum(heights_in) + 0.9), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights_in)[:, 0]
    rows = np.argsort(table.arc.values, kind="stable")[:: table.sizes["row"] // _MOST_ROWS + 1]
    systems = table.sv.values[rows].astype("U1")
    for system, title in TEC_SYSTEM_NAMES.items():
        if len(own := rows[systems == system]):
            for name, axes in zip(names, panels, strict=True):
                line = _broken(table, name, own)
                axes.plot(*line, color=_COLOURS[system], linewidth=0.6, alpha=0.8, label=title)
    for name, axes in zip(names, panels, strict=True):
        axes.set_ylabel(_LABELS[name], fontsize=9)
        axes.tick_params(labelsize=9)
        axes.grid(color="0.9", linewidth=0.5)
        axes.margins(x=0)
        if name != "detrended_tecu":
            axes.set_ylim(bottom=min(0.0, float(table[name].min())))
    locator = AutoDateLocator()
    panels[-1].xaxis.set(
        major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False)
    )
    panels[-1].set_xlabel("GPS time", fontsize=9)
    pictures.set_headings(panels[0], *_headings(table))
    handles, labels = panels[0].get_legend_handles_labels()
    legend = figure.legend(
        handles, labels, loc="outside lower center", ncols=len(labels), frameon=False, fontsize=9
    )
    for sample in legend.get_lines():
        sample.set_linewidth(2)
    return pictures.file_bytes(figure, kind)


def _broken(table: xarray.Dataset, name: str, rows: Ints) -> tuple[np.typing.ArrayLike, np.typing.ArrayLike]:
    """Times and values, with a NaN between one arc and the next."""
    gaps, times = np.flatnonzero(np.diff(table.arc.values[rows])) + 1, table.time.values[rows]
    return np.insert(times, gaps, times[gaps]), np.insert(table[name].values[rows], gaps, np.nan)


def _headings(table: xarray.Dataset) -> tuple[str, str]:
    first, last = table.time.values[[0, -1]].astype("M8[D]")
    title = f"{table.station}, {first}" + f" to {last}" * bool(last != first)
    error_tecu = table.expected_error_tecu
    return title, f"Expected error of slant TEC: {error_tecu:.1f} TECU" if np.isfinite(error_tecu) else ""
