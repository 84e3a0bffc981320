"""The expected error of each model, against the true TEC. docs/layers.md says how often it holds.

Conjugate gradients give no covariance, so the variance of the day's best model is a sum of what can be seen:

- The level's, which the phase hardly fixes. It is the same all day, everywhere, and along any ray. It grows
  with the rays' misfit to the degree-15 map, which shows how unlike a smooth, thin shell the day was.
- The degree-15 map's own, as far as no station observes nearby at about that time. Where most of the globe
  is unseen, the layers are a climatology away from the stations, and that errs by at least a share of its TEC.
- That of structure finer than the grid: a share of the vertical TEC, and what the nearby rays still miss by.

A coarser model errs by as much, and by its distance from the best model. Here an RMS is held as maps whose
values are that RMS.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ionocore.arrays import Floats, Ints, Times
from ionocore.constants import BASE_RADIUS_KM
from ionocore.model.geometry import (
    crossings,
    earth_fixed,
    geocentric_deg,
    line_of_sight,
    mapping,
    unit_vector,
)
from ionocore.model.rays import correction_tecu, vertical_tec
from ionocore.products import Geometry, Maps, Refinement, Shell, StationFit

_HALF_SEEN_KM = 1200.0  # a lone station halves the degree-15 map's variance at this distance
_NEAREST_KM = 100.0
_MEMORY_S = 1800.0  # for about so long a station's rays still count
_ENOUGH_RAYS = 5.0  # at one epoch; a station's further rays add ever less
_MISFIT_KM = 700.0
_SLANT_POWER = 2.3  # all variance but the level's grows as this power of the mapping function
_PIERCE_SHARE = 0.25  # a ray takes so much of its variance from its pierce point, and the rest from its start
_GAP_FACTOR = 1.12
_LEVEL_OF_LEAST = 0.9  # the day's least RMS is nearly all level
_LEAST_TECU = 0.1  # the archive's step
_SOLVED_EPOCHS = 96

# Without layers, the degree-15 map's RMS is joined by a share of the vertical TEC and by the rays' misfit.
_MAP_RMS_FACTOR = 0.85
_MAP_DETAIL_SHARE = 0.078
_MAP_MISFIT_SHARE = 0.85
_MAP_UNSEEN_SHARE = 0.72  # more of the misfit far from stations, where the classic preset's RMS is too small


@dataclass(frozen=True)
class Budget:
    """The sizes of the parts of a best model's error."""

    level_tecu: float
    level_share: float  # of the rays' misfit to the degree-15 map
    unseen: float  # times the degree-15 map's RMS
    detail_share: float  # of the vertical TEC at the place
    climate_share: float = 0.0  # likewise, if no station were anywhere


LAYERS = Budget(level_tecu=0.1, level_share=0.3, unseen=0.92, detail_share=0.012, climate_share=0.26)
LAYERS_OF_RELEASE_110 = Budget(level_tecu=1.05, level_share=0.33, unseen=1.15, detail_share=0.027)


@dataclass(frozen=True)
class Coverage:
    """Where and when there were rays, and how well they were fitted."""

    position_m: Floats  # (station, 3)
    rays: Floats  # their number, over (epoch, station)
    misfit_tecu2: Floats  # the sum of their squared vertical misfits, likewise

    @classmethod
    def of_rays(
        cls, epochs: Times, station: Ints, start_m: Floats, time_s: Floats, misfit_tecu: Floats
    ) -> "Coverage":
        """From each ray's station, start, time and vertical misfit."""
        _, first, number = np.unique(station, return_index=True, return_inverse=True)
        shape = len(epochs), len(first)
        slot = np.ravel_multi_index((np.rint(time_s / _step_s(epochs)).astype(np.intp), number), shape)
        rays, misfit_tecu2 = (
            np.bincount(slot, values, shape[0] * shape[1]).reshape(shape).astype(float)
            for values in (None, misfit_tecu**2)
        )
        return cls(start_m[first].astype(float), rays, misfit_tecu2)

    @classmethod
    def all_day(cls, epochs: Times, stations: Sequence[StationFit]) -> "Coverage":
        """For a day whose rays are no longer known. Its gaps in time still show in the degree-15 map's RMS."""
        rays = np.tile([station.observations / _SOLVED_EPOCHS for station in stations], (len(epochs), 1))
        return cls(np.reshape([station.position_m for station in stations], (-1, 3)), rays, 0 * rays)


class BestRms:
    """The RMS of a day's best model at any place, or along any ray, from its values on a grid."""

    def __init__(self, rms: Maps, geometry: Geometry) -> None:
        # The RMS stays with the stations. So it is read as a shell is, and not turned with the Sun.
        self._shell = Shell(geometry.shell_height_km, rms.epochs, rms.lat_deg, rms.lon_deg, rms.vtec_tecu)
        self._level_tecu2 = float(_LEVEL_OF_LEAST * rms.vtec_tecu.min()) ** 2
        self._mapping_height_km = geometry.mapping_height_km

    def vertical_tecu(self, times: Times, lat_deg: Floats, lon_deg: Floats) -> Floats:
        return correction_tecu(self._shell, times, lat_deg, lon_deg)

    def slant_tecu(
        self,
        times: Times,
        lat_deg: Floats,
        lon_deg: Floats,
        azimuth_deg: Floats,
        elevation_deg: Floats,
        height_m: Floats,
    ) -> Floats:
        """The receiver's own place counts for more than the pierce point.

        From near a station, a ray runs beside that station's rays at every height. So it needs no knowledge of
        the heights at which the electrons are.
        """
        start_m = earth_fixed(lat_deg, lon_deg, height_m)
        sight = line_of_sight(lat_deg, lon_deg, azimuth_deg, elevation_deg)
        *pierce, _ = crossings(start_m, sight)(self._shell.height_km)
        vertical_tecu2 = _PIERCE_SHARE * self.vertical_tecu(times, *pierce) ** 2
        vertical_tecu2 += (1 - _PIERCE_SHARE) * self.vertical_tecu(times, *geocentric_deg(start_m)) ** 2
        growth = mapping(np.radians(elevation_deg), self._mapping_height_km) ** _SLANT_POWER
        rms_tecu: Floats = np.sqrt(self._level_tecu2 + growth * (vertical_tecu2 - self._level_tecu2))
        return rms_tecu


def layered_rms(
    hourly: Maps, stations: Sequence[StationFit], layered: Maps, coverage: Coverage, budget: Budget = LAYERS
) -> Maps:
    """The RMS of ``layered``, the layers' vertical TEC. The degree-15 map ``hourly`` was made from ``stations``."""
    unseen_share, misfit_tecu2 = _spread(coverage, layered)
    map_rms_tecu = on_nodes(_own_rms(hourly), (), layered).vtec_tecu
    unseen_globe = np.average(unseen_share.mean(axis=(0, 2)), weights=np.cos(np.radians(layered.lat_deg)))
    climate_tecu = budget.climate_share * unseen_globe**2 * unseen_share * layered.vtec_tecu
    variance_tecu2 = (
        budget.level_tecu**2
        + budget.level_share**2 * _map_misfit_tecu2(stations)
        + np.maximum(unseen_share * (budget.unseen * map_rms_tecu) ** 2, climate_tecu**2)
        + (budget.detail_share * layered.vtec_tecu) ** 2
        + misfit_tecu2
    )
    return replace(layered, vtec_tecu=np.sqrt(variance_tecu2), rms_tecu=None)


def with_rms(
    refinement: Refinement, hourly: Maps, stations: Sequence[StationFit], coverage: Coverage
) -> Refinement:
    """The same, with the RMS of its layers and of its fine map."""
    fine = refinement.fine
    layered = on_nodes(hourly, refinement.shells, fine)
    rms_tecu = layered_rms(hourly, stations, layered, coverage).vtec_tecu
    fine = replace(fine, rms_tecu=widened_tecu(rms_tecu, fine.vtec_tecu - layered.vtec_tecu))
    return replace(refinement, fine=fine, rms_tecu=rms_tecu)


def estimated_rms(hourly: Maps, shells: Sequence[Shell], stations: Sequence[StationFit]) -> Maps:
    """The RMS of the best model of a day that was stored without it: layers of release 1.1.0, or the map alone."""
    coverage = Coverage.all_day(hourly.epochs, stations)
    if shells:
        layered = on_nodes(hourly, shells, hourly)
        return layered_rms(hourly, stations, layered, coverage, LAYERS_OF_RELEASE_110)
    unseen_share, _ = _spread(coverage, hourly)
    variance_tecu2 = (
        (_MAP_RMS_FACTOR * _own_rms(hourly).vtec_tecu) ** 2
        + (_MAP_DETAIL_SHARE * hourly.vtec_tecu) ** 2
        + (_MAP_MISFIT_SHARE**2 + _MAP_UNSEEN_SHARE**2 * unseen_share) * _map_misfit_tecu2(stations)
    )
    return replace(hourly, vtec_tecu=np.maximum(np.sqrt(variance_tecu2), _LEAST_TECU), rms_tecu=None)


def widened_tecu(best_rms_tecu: Floats, gap_tecu: Floats | float) -> Floats:
    """The RMS of a model that lies so far from the best one."""
    rms_tecu: Floats = np.hypot(best_rms_tecu, _GAP_FACTOR * gap_tecu)
    return rms_tecu


def on_nodes(hourly: Maps, shells: Sequence[Shell], like: Maps) -> Maps:
    """The vertical TEC of a map and its shells, at the epochs and on the grid of ``like``."""
    nodes = like.epochs[:, None, None], like.lat_deg[:, None], like.lon_deg
    return replace(like, vtec_tecu=vertical_tec(hourly, shells, *nodes), rms_tecu=None)


def _spread(coverage: Coverage, like: Maps) -> tuple[Floats, Floats]:
    """At each node, the share of the variance that no station removes, and the nearby rays' mean squared misfit."""
    nodes = unit_vector(like.lat_deg[:, None], like.lon_deg).reshape(-1, 3)
    stations = coverage.position_m / np.linalg.norm(coverage.position_m, axis=1, keepdims=True)
    distance_km2 = (BASE_RADIUS_KM**2 * (2 - 2 * stations @ nodes.T)).astype(np.float32)

    def around(per_station: Floats, nearness: Floats) -> Floats:
        lasting = gaussian_filter1d(per_station, _MEMORY_S / _step_s(like.epochs), axis=0, mode="nearest")
        return np.reshape(lasting.astype(np.float32) @ nearness, like.vtec_tecu.shape).astype(float)

    observing = -np.expm1(-coverage.rays / _ENOUGH_RAYS)
    seen = around(observing, (_HALF_SEEN_KM**2 / (distance_km2 + _NEAREST_KM**2)) ** 2)
    nearness = 1 / (1 + distance_km2 / _MISFIT_KM**2) ** 2
    # The usual station's misfit counts as one more ray, and so it holds wherever there are none.
    daily_rays = coverage.rays.sum(axis=0)
    means_tecu2 = coverage.misfit_tecu2.sum(axis=0)[daily_rays > 0] / daily_rays[daily_rays > 0]
    usual_tecu2 = float(np.median(means_tecu2)) if means_tecu2.size else 0.0
    squares_tecu2, rays = around(coverage.misfit_tecu2, nearness), around(coverage.rays, nearness)
    return 1 / (1 + seen), (squares_tecu2 + usual_tecu2) / (rays + 1)


def _own_rms(hourly: Maps) -> Maps:
    """Maps whose values are the RMS of these maps, or zero where they have none."""
    rms_tecu = np.zeros_like(hourly.vtec_tecu) if hourly.rms_tecu is None else np.nan_to_num(hourly.rms_tecu)
    return replace(hourly, vtec_tecu=rms_tecu)


def _map_misfit_tecu2(stations: Sequence[StationFit]) -> float:
    """The mean square of what the degree-15 map and its biases leave of all rays."""
    squares_tecu2 = np.nansum([fit.observations * fit.residual_rms_tecu**2 for fit in stations])
    return float(squares_tecu2) / max(sum(fit.observations for fit in stations), 1)


def _step_s(epochs: Times) -> float:
    return float((epochs[1] - epochs[0]) / np.timedelta64(1, "s"))
