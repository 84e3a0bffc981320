"""Slant and vertical TEC from a day's hourly maps and its shells.

The slant TEC of a ray is the degree-15 map's, plus one term for each shell:

    max(0, F(elevation) V(pierce point at 450 km) + sum of C(pierce point on the shell) / cos z')

V is the hourly map, read as IONEX recommends, and F is the day's mapping function. A shell is a sphere of
radius 6371 km plus its height. C is its correction, linear in time, geocentric latitude and longitude, and
z' is the angle between the ray and the sphere's normal. Vertical TEC is max(0, V + sum of C).

All of this is plain NumPy, so that reading an archive compiles nothing.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats, Ints, Times
from ionocore.model.geometry import crossings, earth_fixed, line_of_sight, mapping
from ionocore.model.interpolation import interpolate
from ionocore.parallel import each, pieces
from ionocore.products import Geometry, Maps, Shell

QUANTUM_TECU = 0.02  # every correction is a whole multiple of this, and fits a 16-bit integer
_RAYS_PER_PIECE = 16_384


def slant_tec(
    maps: Maps,
    geometry: Geometry,
    shells: Sequence[Shell],
    times: ArrayLike,
    lat_deg: ArrayLike,
    lon_deg: ArrayLike,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    height_m: ArrayLike = 0.0,
) -> Floats:
    """Slant TEC in TECU for a receiver at WGS 84 coordinates; NaN outside the day. The arguments broadcast.

    Azimuth runs from north to east. Without shells, this is the slant TEC of ``maps`` alone.
    """

    def some(
        times: Times, lat: Floats, lon: Floats, azimuth: Floats, elevation: Floats, height: Floats
    ) -> Floats:
        start_m, sight = earth_fixed(lat, lon, height), line_of_sight(lat, lon, azimuth, elevation)
        return np.maximum(along(maps, geometry, shells, times, start_m, sight, np.radians(elevation)), 0.0)

    return _in_pieces(some, times, lat_deg, lon_deg, azimuth_deg, elevation_deg, height_m)


def vertical_tec(
    maps: Maps, shells: Sequence[Shell], times: ArrayLike, lat_deg: ArrayLike, lon_deg: ArrayLike
) -> Floats:
    """Vertical TEC in TECU at geocentric degrees; NaN outside the day. The arguments broadcast."""

    def some(times: Times, lat: Floats, lon: Floats) -> Floats:
        total_tecu = interpolate(maps, times, lat, lon)
        for shell in shells:
            total_tecu += correction_tecu(shell, times, lat, lon)
        return np.maximum(total_tecu, 0.0)

    return _in_pieces(some, times, lat_deg, lon_deg)


def along(
    maps: Maps,
    geometry: Geometry,
    shells: Sequence[Shell],
    times: Times,
    start_m: Floats,
    sight: Floats,
    elevation_rad: Floats,
) -> Floats:
    """Slant TEC in TECU, negative values included, from Earth-fixed positions (n, 3) along unit vectors."""
    crossing = crossings(start_m, sight)
    lat_deg, lon_deg, _ = crossing(geometry.shell_height_km)
    total_tecu = mapping(elevation_rad, geometry.mapping_height_km) * interpolate(
        maps, times, lat_deg, lon_deg
    )
    for shell in shells:
        lat_deg, lon_deg, obliquity = crossing(shell.height_km)
        total_tecu += obliquity * correction_tecu(shell, times, lat_deg, lon_deg)
    return total_tecu


def correction_tecu(shell: Shell, times: Times, lat_deg: Floats, lon_deg: Floats) -> Floats:
    """One shell's value, linear between its nodes. Its edges hold beyond them."""
    epochs, rows, columns = shell.correction_tecu.shape
    epoch, later = cell((times - shell.epochs[0]) / (shell.epochs[1] - shell.epochs[0]), epochs)
    row, south, column, east = grid_cell(shell.lat_deg, shell.lon_deg, lat_deg, lon_deg)
    values, first = shell.correction_tecu.ravel(), (epoch * rows + row) * columns + column

    def on_parallel(offset: int) -> Floats:
        west: Floats = values[offset:].take(first)
        between: Floats = west + east * (values[offset + 1 :].take(first) - west)
        return between

    def on_map(offset: int) -> Floats:
        north = on_parallel(offset)
        return north + south * (on_parallel(offset + columns) - north)

    before = on_map(0)
    return before + later * (on_map(rows * columns) - before)


def grid_cell(
    rows_deg: Floats, columns_deg: Floats, lat_deg: Floats, lon_deg: Floats
) -> tuple[Ints, Floats, Ints, Floats]:
    """``cell`` along a grid's rows and along its columns. A place outside the grid gets the nearer edge."""
    west_deg, east_deg = float(columns_deg[0]), float(columns_deg[-1])
    around = 360.0 * (len(columns_deg) - 1) / (east_deg - west_deg)  # so many columns would circle the globe
    turns = (lon_deg - ((west_deg + east_deg) / 2 - 180.0)) / 360.0
    return (
        *cell((lat_deg - rows_deg[0]) / (rows_deg[1] - rows_deg[0]), len(rows_deg)),
        *cell((turns - np.floor(turns)) * around - (around + 1 - len(columns_deg)) / 2, len(columns_deg)),
    )


def cell(place: Floats, nodes: int) -> tuple[Ints, Floats]:
    """The node before each fractional index, and the share of the node after it."""
    place = np.clip(place, 0, nodes - 1)
    before = np.fmin(np.floor(place), nodes - 2)  # a NaN gets a valid node, and keeps NaN as its share
    return before.astype(np.intp), (place - before).astype(np.float32)


def _in_pieces(work: Callable[..., Floats], times: ArrayLike, *numbers: ArrayLike) -> Floats:
    """Broadcast the arguments, and work through them on all cores in pieces that fit a core's cache."""
    given = np.broadcast_arrays(np.asarray(times, "datetime64[ns]"), *(np.asarray(n, float) for n in numbers))
    flat = [array.ravel() for array in given]
    parts = each(lambda rows: work(*(array[rows] for array in flat)), pieces(given[0].size, _RAYS_PER_PIECE))
    return np.concatenate([np.empty(0), *parts]).reshape(given[0].shape)
