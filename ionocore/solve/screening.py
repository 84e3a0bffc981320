"""Which arcs and stations a solution cannot explain.

Limits are relative to the day's own residuals and to the TEC over the station, so that neither the
equatorial anomaly nor a storm is taken for a fault.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.errors import DayError
from ionocore.extent import Window
from ionocore.solve.fit import Residuals
from ionocore.solve.network import Network

_STATION_OVER_MEDIAN = 6.0
_STATION_SHARE_OF_VTEC = 0.6
_ARC_OVER_MEDIAN = 7.0
_ARC_SHARE_OF_VTEC = 0.3
_ARC_FLOOR_TECU = 3.0
_WILD_OVER_LIMIT = 2.0
_GROSS_OVER_LIMIT = 10.0


@dataclass(frozen=True)
class Screened:
    keep: Bools  # per arc
    stations: dict[str, str]  # rejected, with the reason
    gross: bool  # what was dropped has bent the solution too far for the rest to be judged by it


def screen(network: Network, left: Residuals, patient: bool) -> Screened:
    """While ``patient``, a station with a few wild arcs loses those and is judged in a later round."""
    samples = np.diff(network.bounds)
    # A wild arc drags its receiver's bias along, and with it the levels of all the others.
    centres_tecu = _medians(network.receiver, left.level_tecu, len(network.receivers))
    level_tecu = left.level_tecu - centres_tecu[network.receiver]
    rms_tecu = np.sqrt(level_tecu**2 + network.per_arc(left.shape_tecu**2) / samples)
    vtec_tecu = np.abs(network.per_arc(left.vertical_tecu)) / samples
    typical_tecu = _medians(network.station, rms_tecu, len(network.stations))
    station_limit_tecu = np.maximum(
        _STATION_OVER_MEDIAN * np.nanmedian(typical_tecu),
        _STATION_SHARE_OF_VTEC * _medians(network.station, vtec_tecu, len(network.stations)),
    )
    arc_limit_tecu = np.maximum(
        _ARC_OVER_MEDIAN * _medians(network.receiver, rms_tecu, len(network.receivers))[network.receiver],
        np.maximum(_ARC_SHARE_OF_VTEC * vtec_tecu, _ARC_FLOOR_TECU),
    )
    station_excess, arc_excess = np.nan_to_num(typical_tecu / station_limit_tecu), rms_tecu / arc_limit_tecu
    # A bad station drags its neighbours' residuals up, so only the worst go in one round.
    bad = station_excess > max(1.0, station_excess.max() / 2)
    gross = bool(bad.any() or arc_excess.max() > _GROSS_OVER_LIMIT)
    wild = arc_excess > (_WILD_OVER_LIMIT if gross else 1.0)
    if patient:
        bad[network.station[wild]] = False
    reasons = {
        network.stations[station]: f"its arcs typically miss the map by {typical_tecu[station]:.1f} TECU, "
        f"against {np.nanmedian(typical_tecu):.1f} at other stations"
        for station in np.flatnonzero(bad)
    }
    return Screened(~bad[network.station] & ~wild, reasons, gross)


def require_stations(window: Window, usable: int, fewest: int, rejected: Mapping[str, str]) -> None:
    if usable < fewest:
        reasons = "".join(f"\n  {name}: {reason}" for name, reason in list(rejected.items())[:10])
        raise DayError(
            f"too few stations for a map of {window}: {usable} usable, and min_stations is {fewest}"
            + (f"; {len(rejected)} rejected:{reasons}" if rejected else "")
        )


def _medians(group: Ints, values: Floats, count: int) -> Floats:
    """Per group; NaN for an empty one."""
    order = np.lexsort((values, group))
    bounds = np.searchsorted(group[order], np.arange(count + 1))
    middle = np.array([bounds[:-1] + bounds[1:] - 1, bounds[:-1] + bounds[1:]]) // 2
    return np.where(np.diff(bounds) > 0, values[order].take(middle, mode="clip").mean(axis=0), np.nan)
