"""A climatological ionosphere, as harmonics. The solver takes its shapes and scales them by the day's data."""

from datetime import date
from pathlib import Path

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.extent import Window
from ionocore.model.frames import GEOGRAPHIC_POLE, Pole, sun_fixed_axes
from ionocore.model.harmonics import basis, quadrature

TABLE_PATH = Path(__file__).with_name("background.npy")  # made by scripts/make_background.py


def climatology_tecu(window: Window, pole: Pole, node_s: Floats) -> Floats:
    """Coefficients over (solar level low and high, node, column), in the Sun-fixed frame of that pole.

    Nodes fall on whole hours. A window's last node equals the next window's first.
    """
    table = np.load(TABLE_PATH)
    points, _, analysis = quadrature()
    fields = []
    for time_s in window.offset_s + node_s:
        month = ((window.day - date(2000, 1, 16)).days + time_s / DAY_S) / 365.25 * 12 % 12
        before, after = (table[(int(month) + step) % 12, :, int(time_s // 3600) % 24] for step in (0, 1))
        geographic = (1 - month % 1) * before.astype(float) + month % 1 * after.astype(float)
        turned = points @ sun_fixed_axes(pole, time_s) @ sun_fixed_axes(GEOGRAPHIC_POLE, time_s).T
        fields.append(geographic @ basis(turned).T @ analysis.T)
    return np.stack(fields, axis=1)
