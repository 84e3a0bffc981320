"""Values between the nodes and epochs of gridded maps."""

from collections.abc import Callable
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
    values, (_, rows, columns) = maps.vtec_tecu.ravel(), maps.vtec_tecu.shape
    parallels = _neighbours(_row(maps, lat_deg), rows)

    def on_map(epoch: Ints) -> Floats:
        meridians = _meridians(maps, lon_deg + turn_deg * (time_s - epoch_s.take(epoch)) / DAY_S)

        def on_parallel(row: Ints) -> Floats:
            first = (epoch * rows + row) * columns
            return _linear(lambda column: values.take(first + column), *meridians)

        return _linear(on_parallel, *parallels)

    place = np.interp(time_s, epoch_s, np.arange(len(epoch_s)), left=np.nan, right=np.nan)
    return np.asarray(_linear(on_map, *_neighbours(place, len(epoch_s))))


def _linear(read: Callable[[Ints], Floats], low: Ints, high: Ints, share: Floats) -> Floats:
    first = read(low)
    return first + share * (read(high) - first)


def _neighbours(place: Floats, count: int) -> tuple[Ints, Ints, Floats]:
    """The indices before and after fractional ones, and the share of the second, which is NaN off the axis.

    On a node both indices are the same, so that a missing node beside it does no harm.
    """
    held = np.fmin(np.fmax(place, 0), count - 1)  # which turns NaN into 0
    low = np.floor(held)
    share = np.where(np.abs(place - held) <= _SLACK, held - low, np.nan)
    return low.astype(np.intp), np.ceil(held).astype(np.intp), share


def _row(maps: Maps, lat_deg: Floats) -> Floats:
    """The fractional row. A row that lies next to a pole holds up to it."""
    step_deg = maps.lat_deg[1] - maps.lat_deg[0] if len(maps.lat_deg) > 1 else 1.0
    held_deg = np.clip(lat_deg, maps.lat_deg.min(), maps.lat_deg.max())
    is_polar = (np.abs(lat_deg) <= 90) & (np.abs(held_deg) + abs(step_deg) >= 90)
    row: Floats = (np.where(is_polar, held_deg, lat_deg) - maps.lat_deg[0]) / step_deg
    return row


def _meridians(maps: Maps, lon_deg: Floats) -> tuple[Ints, Ints, Floats]:
    """``_neighbours`` among the columns, whichever turn of the globe the longitudes are on."""
    columns = len(maps.lon_deg)
    step_deg = maps.lon_deg[1] - maps.lon_deg[0] if columns > 1 else 1.0
    around, place = 360.0 / abs(step_deg), (lon_deg - maps.lon_deg[0]) / step_deg
    place = place - around * np.floor(place / around)
    if abs(columns - around) >= _SLACK:
        return _neighbours(place, columns)
    low, high, share = _neighbours(place, columns + 1)  # a global map without the repeated column
    return low % columns, high % columns, share
