"""Stations, lines of sight and the single layer."""

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M

_ECCENTRICITY_SQUARED = WGS84_FLATTENING * (2 - WGS84_FLATTENING)
_ZENITH_FACTOR = 0.9782  # of the modified single-layer model (Schaer 1999)


def _normal_radius_m(lat_rad: Floats) -> Floats:
    return np.asarray(WGS84_SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2))


def geodetic(position_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """WGS 84 latitude and longitude in radians and height in metres; the last axis is x, y, z."""
    x, y, z = np.moveaxis(np.asarray(position_m, float), -1, 0)
    from_axis_m = np.hypot(x, y)
    lat_rad = np.arctan2(z, from_axis_m * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(4):
        lat_rad = np.arctan2(
            z + _ECCENTRICITY_SQUARED * _normal_radius_m(lat_rad) * np.sin(lat_rad), from_axis_m
        )
    surface_m = WGS84_SEMI_MAJOR_AXIS_M**2 / _normal_radius_m(lat_rad)
    return lat_rad, np.arctan2(y, x), from_axis_m * np.cos(lat_rad) + z * np.sin(lat_rad) - surface_m


def earth_fixed(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike = 0.0) -> Floats:
    """The position in metres of WGS 84 coordinates."""
    normal = unit_vector(lat_deg, lon_deg)
    radius_m = _normal_radius_m(np.arcsin(normal[..., 2]))[..., None]
    axes_m = radius_m * np.array([1.0, 1.0, 1 - _ECCENTRICITY_SQUARED])
    return np.asarray((axes_m + np.asarray(height_m, float)[..., None]) * normal)


def unit_vector(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    lat_rad, lon_rad = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg))
    cos_lat = np.cos(lat_rad)
    return np.stack([cos_lat * np.cos(lon_rad), cos_lat * np.sin(lon_rad), np.sin(lat_rad)], axis=-1)


def geocentric_deg(position_m: ArrayLike) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(np.asarray(position_m, float), -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def zenith(position_m: ArrayLike) -> Floats:
    """The ellipsoid's normal, from which elevations are counted."""
    lat_rad, lon_rad, _ = geodetic(position_m)
    return unit_vector(np.degrees(lat_rad), np.degrees(lon_rad))


def mapping(elevation_rad: ArrayLike, height_km: float) -> Floats:
    """Slant over vertical TEC: F = 1 / cos z', with sin z' = R / (R + H) sin(0.9782 z)."""
    zenith_rad = np.pi / 2 - np.asarray(elevation_rad, float)
    sine = BASE_RADIUS_KM / (BASE_RADIUS_KM + height_km) * np.sin(_ZENITH_FACTOR * zenith_rad)
    factor: Floats = 1 / np.sqrt(1 - sine**2)
    return factor


def pierce_direction(position_m: ArrayLike, sight: Floats, shell_height_km: float) -> Floats:
    """The unit vector to where a line of sight (a unit vector) leaves the sphere of radius R + H."""
    start = np.asarray(position_m, float) / (1e3 * (BASE_RADIUS_KM + shell_height_km))
    along = np.sum(start * sight, axis=-1, keepdims=True)
    length = np.sqrt(along**2 + 1 - np.sum(start**2, axis=-1, keepdims=True)) - along
    direction: Floats = start + length * sight
    return direction


def pierce_point(
    position_m: ArrayLike, azimuth_rad: ArrayLike, elevation_rad: ArrayLike, shell_height_km: float
) -> tuple[Floats, Floats]:
    """Geocentric latitude and longitude in degrees of the pierce point; azimuth runs from north to east."""
    _, lon_rad, _ = geodetic(position_m)
    up = zenith(position_m)
    east = unit_vector(0.0, np.degrees(lon_rad) + 90.0)
    azimuth, elevation = (
        np.asarray(azimuth_rad, float)[..., None],
        np.asarray(elevation_rad, float)[..., None],
    )
    level = np.sin(azimuth) * east + np.cos(azimuth) * np.cross(up, east)
    sight = np.cos(elevation) * level + np.sin(elevation) * up
    return geocentric_deg(pierce_direction(position_m, sight, shell_height_km))
