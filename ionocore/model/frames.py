"""The Sun-fixed frame in which the harmonics are expanded."""

from datetime import date

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats
from ionocore.constants import DAY_S
from ionocore.model.geometry import geocentric_deg, unit_vector
from ionocore.products import Frame

Pole = tuple[float, float]  # geocentric latitude and longitude in degrees
GEOGRAPHIC_POLE: Pole = (90.0, 0.0)

# Year and the dipole coefficients g11, h11, g10 in nT (IGRF-14; 2030 is its forecast).
_DIPOLE_NT = np.array(
    [
        [1995, -1784.0, 5306.0, -29692.0],
        [2000, -1728.2, 5186.1, -29619.4],
        [2005, -1669.05, 5077.99, -29554.63],
        [2010, -1586.42, 4944.26, -29496.57],
        [2015, -1501.77, 4795.99, -29441.46],
        [2020, -1451.37, 4653.35, -29403.41],
        [2025, -1410.3, 4545.5, -29350.0],
        [2030, -1360.3, 4438.0, -29287.0],
    ]
)


def frame_pole(frame: Frame, day: date) -> Pole:
    """The frame's north pole: the Earth's axis, or the dipole's for that date."""
    if frame == "geographic":
        return GEOGRAPHIC_POLE
    year = 2000 + (day - date(2000, 1, 1)).days / 365.25
    lat_deg, lon_deg = geocentric_deg([-np.interp(year, _DIPOLE_NT[:, 0], c) for c in _DIPOLE_NT.T[1:]])
    return float(lat_deg), float(lon_deg)


def sun_fixed_axes(pole: Pole, time_s: ArrayLike) -> Floats:
    """Rotations (..., 3, 3) from Earth-fixed vectors: z is the pole, and the mean Sun has longitude zero.

    ``time_s`` counts from a midnight, so a window's times need its ``offset_s`` added.
    """
    sun = unit_vector(0.0, 180.0 - 360.0 * np.asarray(time_s, float) / DAY_S)
    z = np.broadcast_to(unit_vector(*pole), sun.shape)
    y = np.cross(z, sun)
    y /= np.linalg.norm(y, axis=-1, keepdims=True)
    return np.stack([np.cross(y, z), y, z], axis=-2)


def to_sun_fixed(pole: Pole, time_s: ArrayLike, direction: Floats) -> Floats:
    """Earth-fixed unit vectors in the frame, at seconds since a midnight UT."""
    turned: Floats = np.einsum("...ij,...j->...i", sun_fixed_axes(pole, time_s), direction)
    return turned
