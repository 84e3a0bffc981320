"""dSTEC: how well a map predicts the change of slant TEC along phase arcs that it was not fitted to.

For an observation at time t of an arc that is highest at t0, the error is
``[S(t) - S(t0)] - [F(t) V(t) - F(t0) V(t0)]``, with S the slant TEC from the phase, F the mapping function
and V the map at the pierce point. Biases and ambiguities cancel, so no other centre is needed.
"""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import numpy as np

from ionocore.arrays import Floats, Times
from ionocore.model.geometry import mapping
from ionocore.products import HeldOut
from ionocore.validate.compare import figure, rms

CUTOFF_DEG = 15.0

VtecAt = Callable[[Times, Floats, Floats], Floats]


def dstec_errors_tecu(held_out: HeldOut, day: date, vtec_at: VtecAt, mapping_height_km: float) -> Floats:
    """The errors of a single-layer map, as ``arc_errors_tecu`` gives them."""
    if not held_out.arc.size:
        return np.empty(0)
    times = np.datetime64(day, "ms") + np.rint(held_out.time_s * 1e3).astype("timedelta64[ms]")
    vtec_tecu = vtec_at(times, held_out.lat_deg, held_out.lon_deg)
    return arc_errors_tecu(held_out, mapping(held_out.elevation_rad, mapping_height_km) * vtec_tecu)


def arc_errors_tecu(held_out: HeldOut, predicted_slant_tecu: Floats) -> Floats:
    """One error per observation; NaN below the cutoff, where there is no prediction, and at each arc's top.

    The top is the arc's reference. Its error is zero for any model, so it is not counted.
    """
    if not held_out.arc.size:
        return np.empty(0)
    residual = held_out.slant_tecu - predicted_slant_tecu
    starts_arc = np.r_[True, (np.diff(held_out.arc) != 0) | (np.diff(held_out.station) != 0)]
    arc = np.cumsum(starts_arc) - 1
    tops = np.lexsort((-held_out.elevation_rad, arc))[starts_arc]
    errors: Floats = residual - residual[tops][arc]
    errors[tops] = np.nan
    errors[held_out.elevation_rad < np.radians(CUTOFF_DEG)] = np.nan
    return errors


def compare_dstec(held_out: HeldOut, errors_tecu: Mapping[str, Floats]) -> dict[str, Any] | None:
    """The RMS of each map's errors as ``<name>_rms_tecu``, over the observations that all maps cover."""
    common = np.all([np.isfinite(errors) for errors in errors_tecu.values()], axis=0)
    if not common.any():
        return None

    def figures(rows: Any) -> dict[str, Any]:
        return {f"{name}_rms_tecu": figure(rms(errors[rows])) for name, errors in errors_tecu.items()}

    stations, arcs = held_out.station[common].astype(np.int64), held_out.arc[common]
    return {
        **figures(common),
        "arcs": len(np.unique(arcs.astype(np.int64) * len(held_out.stations) + stations)),
        "observations": int(common.sum()),
        "stations": {
            held_out.stations[index]: figures(common & (held_out.station == index))
            for index in np.unique(stations)
        },
    }
