"""Values between the nodes and epochs of gridded maps."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats, Ints, Times
from ionocore.constants import DAY_S
from ionocore.products import Maps

_SLACK = 1e-9  # in cells or epochs


def interpolate(maps: Maps, times: ArrayLike, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """VTEC as IONEX 1.0 recommends: both neighbouring maps are rotated with the Sun, then read bilinearly.

    Where that rotation leaves a regional map, or meets a missing node, both maps are read at the place itself.
    A global map's last row holds up to the pole. The result is NaN outside the epochs, on a day that a
    joined file skips, outside a regional map, and next to a missing node; ``why_missing`` says which.
    The arguments broadcast.
    """
    second = np.timedelta64(1, "s")
    epoch_s = (maps.epochs - maps.epochs[0]) / second
    since_s = (np.asarray(times, "datetime64[ns]") - maps.epochs[0]) / second
    for gap in _gaps(maps):
        before_s, after_s = (gap - maps.epochs[0]) / second
        since_s = np.where((since_s > before_s) & (since_s < after_s), np.nan, since_s)
    time_s, lat, lon = np.broadcast_arrays(since_s, np.asarray(lat_deg, float), np.asarray(lon_deg, float))
    total = _between_epochs(maps, epoch_s, time_s, lat, lon, turn_deg=360.0)
    if (lost := np.isnan(total)).any():
        total[lost] = _between_epochs(maps, epoch_s, time_s[lost], lat[lost], lon[lost], turn_deg=0.0)
    return total


def why_missing(maps: Maps, time: ArrayLike, lat_deg: float, lon_deg: float) -> str:
    """Why ``interpolate`` gives NaN for one time and place, as a clause about the maps' file."""
    if not maps.epochs[0] <= np.asarray(time, "datetime64[ns]") <= maps.epochs[-1]:
        return f"its maps run from {maps.epochs[0]} to {maps.epochs[-1]}"
    for before, after in _gaps(maps):
        if before < np.asarray(time, "datetime64[ns]") < after:
            return f"it has no maps between {before} and {after}"
    filled = replace(maps, vtec_tecu=np.zeros_like(maps.vtec_tecu))
    if np.isnan(interpolate(filled, time, lat_deg, lon_deg)):
        return (
            f"its maps cover latitudes {maps.lat_deg.min():g} to {maps.lat_deg.max():g} "
            f"and longitudes {maps.lon_deg.min():g} to {maps.lon_deg.max():g}"
        )
    return "it marks a grid node next to that place as missing at that time"


def _gaps(maps: Maps) -> Times:
    """The epochs before and after each day or more that has no map, in maps that are otherwise denser."""
    long = np.diff(maps.epochs) >= np.timedelta64(1, "D")
    return np.column_stack([maps.epochs[:-1], maps.epochs[1:]])[long & ~long.all()]


def _between_epochs(
    maps: Maps, epoch_s: Floats, time_s: Floats, lat_deg: Floats, lon_deg: Floats, turn_deg: float
) -> Floats:
    """Linear in time between the two neighbouring maps, which turn westwards by ``turn_deg`` in a day."""
    place = np.interp(time_s, epoch_s, np.arange(len(epoch_s)), left=np.nan, right=np.nan)
    total = np.zeros(time_s.shape)
    for epoch, weight in _neighbours(place, len(epoch_s)):
        turned_deg = lon_deg + turn_deg * (time_s - epoch_s[epoch]) / DAY_S
        total += np.where(weight == 0, 0.0, weight * _bilinear(maps, epoch, lat_deg, turned_deg))
    return total


def _neighbours(place: Floats, count: int) -> list[tuple[Ints, Floats]]:
    """The two indices around fractional ones, with weights that are NaN off the axis."""
    inside = (place >= -_SLACK) & (place <= count - 1 + _SLACK)
    low = np.where(inside, place, 0).astype(int)
    share = np.where(inside, np.clip(place - low, 0, 1), np.nan)
    return [(low, 1 - share), (np.minimum(low + 1, count - 1), share)]


def _bilinear(maps: Maps, epoch: Ints, lat_deg: Floats, lon_deg: Floats) -> Floats:
    rows, columns = len(maps.lat_deg), len(maps.lon_deg)
    lat_step = maps.lat_deg[1] - maps.lat_deg[0] if rows > 1 else 1.0
    lon_step = maps.lon_deg[1] - maps.lon_deg[0] if columns > 1 else 1.0
    near_pole = np.abs(maps.lat_deg).max() + abs(lat_step) >= 90
    held_deg = np.clip(lat_deg, maps.lat_deg.min(), maps.lat_deg.max())
    lat_deg = np.where(
        near_pole & (np.abs(lat_deg) <= 90) & (np.abs(held_deg) + abs(lat_step) >= 90), held_deg, lat_deg
    )
    around = 360.0 / abs(lon_step)
    wraps = abs(columns - around) < _SLACK  # global, without the repeated column
    total = np.zeros(np.shape(lat_deg))
    for row, row_weight in _neighbours((lat_deg - maps.lat_deg[0]) / lat_step, rows):
        for column, weight in _neighbours((lon_deg - maps.lon_deg[0]) / lon_step % around, columns + wraps):
            share = row_weight * weight
            total += np.where(share == 0, 0.0, share * maps.vtec_tecu[epoch, row, column % columns])
    return total
