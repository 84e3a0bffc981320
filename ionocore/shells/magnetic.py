"""A magnetic latitude that follows the dip equator, along which the low-latitude ionosphere is arranged."""

import numpy as np

from ionocore.arrays import Floats
from ionocore.model.frames import Pole
from ionocore.model.geometry import unit_vector

# Where the field is level at a height of 450 km: geocentric latitude, every 15 degrees east from 180 west.
# From IGRF-14 for 2022. The line moves by a quarter of a degree a year over Brazil, and less elsewhere.
_DIP_EQUATOR_DEG = np.ravel(
    [
        [3.1, 0.6, -1.3, -3.3, -5.4, -7.7, -10.4, -11.0, -6.3, 1.9, 8.2, 10.8],
        [11.1, 10.3, 8.6, 6.9, 6.6, 6.9, 7.2, 7.0, 7.0, 7.6, 7.5, 5.8],
    ]
)
_BLEND_DEG = 40.0  # farther than this from the equator, the dipole alone describes the field well


def magnetic_lat_deg(pole: Pole, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """The latitude about the dipole's pole, shifted near the equator so that it is zero on the dip equator."""

    def dipole_deg(lat: Floats) -> Floats:
        return np.degrees(np.arcsin(np.clip(unit_vector(lat, lon_deg) @ unit_vector(*pole), -1.0, 1.0)))

    equator_deg = np.interp(lon_deg, np.arange(-180.0, 180.0, 15.0), _DIP_EQUATOR_DEG, period=360.0)
    here_deg, shift_deg = dipole_deg(lat_deg), dipole_deg(equator_deg)
    return here_deg - shift_deg * np.exp(-(((here_deg - shift_deg) / _BLEND_DEG) ** 2))
