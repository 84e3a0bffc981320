"""The last checks of a station's table, which use neither a map nor the fit that calibrated it.

Two rays that cross the ionosphere at nearly one place and time must show nearly the same TEC, and no TEC is far
below zero. What fails either check stays in the table, and is named.
"""

from collections.abc import Iterator

import numpy as np
import xarray

from ionocore.arrays import Floats, Ints
from ionocore.findings import Note
from ionocore.model.geometry import mapping, unit_vector

_STEP = np.timedelta64(60, "s")
# Rays are near if their pierce points are, or their directions. The first is stricter at the horizon.
_NEAR_DEG = {("pierce_lat", "pierce_lon"): 1.5, ("elevation_deg", "azimuth_deg"): 10.0}
_NAMED_TECU, _WARNED_TECU = 3.0, 4.0
_LOWEST_TECU = -5.0


def doubts(table: xarray.Dataset) -> Iterator[Note]:
    off_tecu = {sv: tecu for sv, tecu in _from_gps_tecu(table).items() if abs(tecu) > _NAMED_TECU}
    if off_tecu:
        sizes = ", ".join(f"{sv} by {tecu:+.1f}" for sv, tecu in off_tecu.items())
        is_far = max(map(abs, off_tecu.values())) > _WARNED_TECU
        cause = f"these differ from the GPS rays near them, on average: {sizes} TECU"
        yield Note(cause, "signal_bias", "notice" if is_far else "routine")
    slant_tecu = table.stec_tecu.values
    if (is_low := slant_tecu < _LOWEST_TECU).any():
        names = ", ".join(np.unique(table.sv.values[is_low]))
        cause = (
            f"{names}: the slant TEC falls as low as {slant_tecu[is_low].min():.0f} TECU, so a level is wrong"
        )
        yield Note(cause, "signal_bias")


def _from_gps_tecu(table: xarray.Dataset) -> dict[str, float]:
    """Each satellite's mean slant TEC less what the GPS rays near it give for its elevation.

    Of the two meanings of near, the one that gives the larger difference counts.
    """
    times = table.time.values
    minutes = np.arange(times[0], times[-1] + _STEP, _STEP)
    first = np.unique(np.minimum(np.searchsorted(times, minutes), len(times) - 1))
    ends = np.searchsorted(times, times[first], side="right")
    some = table.isel(row=np.concatenate([np.arange(*bounds) for bounds in zip(first, ends, strict=True)]))
    names, satellite = np.unique(some.sv.values, return_inverse=True)
    is_gps, vertical_tecu = np.char.startswith(names, "G")[satellite], some.vtec_tecu.values
    factor = mapping(np.radians(some.elevation_deg.values), table.mapping_height_km)
    worst_tecu = np.zeros(len(names))
    for (lat, lon), near_deg in _NEAR_DEG.items():
        own, other = _neighbours(
            some.time.values.view(np.int64), unit_vector(some[lat].values, some[lon].values), near_deg
        )
        own, other = own[is_gps[other]], other[is_gps[other]]
        apart_tecu = factor[own] * (vertical_tecu[own] - vertical_tecu[other])
        count = np.bincount(satellite[own], minlength=len(names))
        mean_tecu = np.bincount(satellite[own], apart_tecu, len(names)) / np.maximum(count, 1)
        worst_tecu = np.where(np.abs(mean_tecu) > np.abs(worst_tecu), mean_tecu, worst_tecu)
    return dict(zip(names.tolist(), worst_tecu.tolist(), strict=True))


def _neighbours(time: Ints, direction: Floats, near_deg: float) -> tuple[Ints, Ints]:
    """Every two rows of one time whose unit vectors are near, in both orders. The times are sorted."""
    earlier, later = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    for apart in range(1, np.unique(time, return_counts=True)[1].max()):
        is_near = np.einsum("ij,ij->i", direction[apart:], direction[:-apart]) > np.cos(np.radians(near_deg))
        earlier.append(np.flatnonzero(is_near & (time[apart:] == time[:-apart])))
        later.append(earlier[-1] + apart)
    return np.concatenate(earlier + later), np.concatenate(later + earlier)
