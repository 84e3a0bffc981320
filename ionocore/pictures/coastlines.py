"""The daily report's coastlines, as lines in degrees."""

import re
from importlib.resources import files

import numpy as np

from ionocore.arrays import Floats


def coastlines() -> list[Floats]:
    """Each line's points as (longitude, latitude).

    The file is an SVG path in quarter degrees from 180 W, 90 N. A line starts with ``M`` and its first
    point, and each further pair of numbers is a step.
    """
    drawing = (files("ionocore.validate.pages") / "coastlines.svg").read_text("utf-8")
    path = drawing.partition(' d="')[2].partition('"')[0]
    steps = (np.array(re.findall(r"-?\d+", line), float).reshape(-1, 2) for line in path.split("M")[1:])
    return [np.cumsum(line, axis=0) * [0.25, -0.25] + [-180, 90] for line in steps]
