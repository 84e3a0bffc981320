"""Lines of sight and the thin shell, in vector form.

The solver has its own geometry in ``ionocore.model``. The two share no code, so that an error in one shows.
"""

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, SHELL_HEIGHT_KM, WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M

SHELL_RADIUS_M = (BASE_RADIUS_KM + SHELL_HEIGHT_KM) * 1e3
_AXES_M = WGS84_SEMI_MAJOR_AXIS_M * np.array([1.0, 1.0, 1.0 - WGS84_FLATTENING])
_ZENITH_FACTOR = 0.9782  # of the modified single-layer model


def dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def direction(lat_deg: Floats | float, lon_deg: Floats | float) -> Floats:
    """The Earth-fixed unit vector of a geocentric latitude and longitude, along a new last axis."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    return np.stack(
        np.broadcast_arrays(np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)), -1
    )


MAGNETIC_POLE = direction(79.0, -78.0)  # on purpose a little off the pole that the solver uses


def on_ellipsoid(directions: Floats) -> Floats:
    scaled = directions / _AXES_M
    return directions / np.sqrt(dot(scaled, scaled))[..., None]


def zenith(position_m: Floats) -> Floats:
    """The ellipsoid's normal: the gradient of (x/a)^2 + (y/a)^2 + (z/b)^2."""
    return unit(position_m / _AXES_M**2)


def pierce(position_m: Floats, sight: Floats) -> Floats:
    """The direction from the geocentre in which the ray ``position + s sight`` leaves the shell."""
    along_m = dot(sight, position_m)
    reach_m = np.sqrt(along_m**2 + SHELL_RADIUS_M**2 - dot(position_m, position_m)) - along_m
    return (position_m + reach_m[..., None] * sight) / SHELL_RADIUS_M


def slant_factor(elevation_rad: Floats, height_km: float) -> Floats:
    """1 / cos z' with sin z' = R / (R + H) sin(0.9782 z)."""
    sine = np.sin(_ZENITH_FACTOR * (np.pi / 2 - elevation_rad)) / (1 + height_km / BASE_RADIUS_KM)
    factor: Floats = 1 / np.sqrt(1 - sine**2)
    return factor
