"""Stations, their lines of sight, and where those cross a shell: a sphere about the Earth's centre."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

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


def line_of_sight(
    lat_deg: ArrayLike, lon_deg: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
) -> Floats:
    """The Earth-fixed unit vectors in which receivers at WGS 84 coordinates look; azimuth runs from north to east."""
    lat, lon, azimuth, elevation = np.radians(
        np.broadcast_arrays(lat_deg, lon_deg, azimuth_deg, elevation_deg)
    )
    level, up = np.cos(elevation), np.sin(elevation)
    east, north = level * np.sin(azimuth), level * np.cos(azimuth)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    outward = up * cos_lat - north * sin_lat
    x, y = outward * cos_lon - east * sin_lon, outward * sin_lon + east * cos_lon
    return np.stack([x, y, up * sin_lat + north * cos_lat], axis=-1)


def crossings(start_m: Floats, sight: Floats) -> Callable[[float], tuple[Floats, Floats, Floats]]:
    """A function from a shell's height in km to the rays' geocentric latitude, longitude and 1 / cos z'.

    It works in single precision, which places a pierce point within a few metres, except at the very poles.
    """
    leaving = _leaving(start_m, sight, np.float32)

    def crossing(height_km: float) -> tuple[Floats, Floats, Floats]:
        (x, y, z), obliquity = leaving(height_km)
        sine = np.clip(
            z / float(BASE_RADIUS_KM + height_km), -1, 1
        )  # arcsin is four times as quick as arctan2
        return np.degrees(np.arcsin(sine)), np.degrees(np.arctan2(y, x)), obliquity

    return crossing


def pierce_direction(position_m: ArrayLike, sight: Floats, shell_height_km: float) -> Floats:
    """The unit vector to where a line of sight (a unit vector) leaves the sphere of radius R + H."""
    point_km, _ = _leaving(position_m, sight, np.float64)(shell_height_km)
    return np.ascontiguousarray(np.moveaxis(point_km, 0, -1)) / (BASE_RADIUS_KM + shell_height_km)


def pierce_point(
    position_m: ArrayLike, azimuth_rad: ArrayLike, elevation_rad: ArrayLike, shell_height_km: float
) -> tuple[Floats, Floats]:
    """Geocentric latitude and longitude in degrees of the pierce point."""
    lat_rad, lon_rad, _ = geodetic(position_m)
    sight = line_of_sight(*(np.degrees(angle) for angle in (lat_rad, lon_rad, azimuth_rad, elevation_rad)))
    return geocentric_deg(pierce_direction(position_m, sight, shell_height_km))


def _leaving(start_m: ArrayLike, sight: Floats, kind: DTypeLike) -> Callable[[float], tuple[Floats, Floats]]:
    """A function from a shell's height to where the rays leave it (x, y, z in km, first axis) and 1 / cos z'."""
    given = np.broadcast_arrays(np.asarray(start_m) / 1e3, sight)
    start_km, step = (np.ascontiguousarray(np.moveaxis(array, -1, 0), kind) for array in given)
    behind_km = (start_km * step).sum(axis=0)  # back to the line's nearest point to the Earth's centre
    miss_km2 = (start_km**2).sum(axis=0) - behind_km**2

    def leaving(height_km: float) -> tuple[Floats, Floats]:
        radius_km = float(BASE_RADIUS_KM + height_km)
        ahead_km = np.sqrt(radius_km**2 - miss_km2)
        return start_km + (ahead_km - behind_km) * step, radius_km / ahead_km

    return leaving
