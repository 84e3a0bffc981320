"""What all pictures share: their size, their headings, and how they become a file."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH_IN = 7.2  # both columns of a journal's page
_PRINT_DPI = 300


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
