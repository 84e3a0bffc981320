"""A stored day's three models of the ionosphere, the TEC that each gives, and its expected error.

``harmonic`` is the degree-15 map. ``fine`` is a 15-minute map with local detail, also on one shell.
``layered`` is the degree-15 map plus corrections on several shells. A regional day publishes no degree-15 map,
so there the region's map answers for ``harmonic`` too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from ionocore.archive import chunks, cube, group, parts
from ionocore.archive.records import DayRecord, group_metadata
from ionocore.arrays import Floats, Ints, Times
from ionocore.errors import NoMapError
from ionocore.extent import IGS_GRID, Grid, Region, Window
from ionocore.model.geometry import earth_fixed, mapping, pierce_point
from ionocore.model.interpolation import interpolate
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Geometry, Maps, Shell

if TYPE_CHECKING:
    from ionocore.model.uncertainty import BestRms

Model = Literal["harmonic", "fine", "layered"]
MODELS: tuple[Model, ...] = get_args(Model)
_MAP_STEP_S = 900  # of the fine map, and of the layers where they are asked for as maps
_SLACK_DEG = 1e-6


@dataclass(frozen=True)
class DayModel:
    """One model of one day. Only the layers have shells; they alone import ``rays``, which loads SciPy."""

    maps: Maps
    geometry: Geometry
    shells: tuple[Shell, ...] = ()
    region_map: Maps | None = None  # a cut of ``maps``, which reach further for the sake of low rays

    def vertical_tec(self, times: Times, lat_deg: Floats, lon_deg: Floats) -> Floats:
        if not self.shells:
            return interpolate(self.region_map or self.maps, times, lat_deg, lon_deg)
        from ionocore.model import rays

        return rays.vertical_tec(self.maps, self.shells, times, lat_deg, lon_deg)

    def slant_tec(
        self,
        times: Times,
        lat_deg: Floats,
        lon_deg: Floats,
        azimuth_deg: Floats,
        elevation_deg: Floats,
        height_m: Floats,
    ) -> Floats:
        ray = (lat_deg, lon_deg, azimuth_deg, elevation_deg, height_m)
        if not self.shells:
            factor = mapping(np.radians(elevation_deg), self.geometry.mapping_height_km)
            return factor * interpolate(self.maps, times, *pierced(self.maps.height_km, *ray))
        from ionocore.model import rays

        return rays.slant_tec(self.maps, self.geometry, self.shells, times, *ray)


@dataclass(frozen=True)
class DayErrors:
    """The expected errors of one model of one day. ``model.uncertainty`` explains them."""

    best: "BestRms"  # of the day's best model: the layers, or else the degree-15 map
    compared: tuple[DayModel, DayModel] | None = None  # the model and the best one, where these differ

    def vertical_rms(self, *point: Any) -> Floats:
        """For the arguments of ``DayModel.vertical_tec``."""
        return self._widened(self.best.vertical_tecu(*point), DayModel.vertical_tec, point)

    def slant_rms(self, *ray: Any) -> Floats:
        """For the arguments of ``DayModel.slant_tec``."""
        return self._widened(self.best.slant_tecu(*ray), DayModel.slant_tec, ray)

    def _widened(self, best_tecu: Floats, tec: Callable[..., Floats], where: tuple[Any, ...]) -> Floats:
        from ionocore.model.uncertainty import widened_tecu

        if self.compared is None:
            return best_tecu
        own, best = self.compared
        return widened_tecu(best_tecu, tec(own, *where) - tec(best, *where))


def pierced(shell_height_km: float, *ray: Floats) -> tuple[Floats, Floats]:
    """Where rays cross a shell. They are given as to ``DayModel.slant_tec``, without their times."""
    lat_deg, lon_deg, azimuth_deg, elevation_deg, height_m = ray
    direction_rad = np.radians(azimuth_deg), np.radians(elevation_deg)
    return pierce_point(earth_fixed(lat_deg, lon_deg, height_m), *direction_rad, shell_height_km)


def has_model(record: DayRecord, model: Model) -> bool:
    return model == "harmonic" or record.layers


def require_model(record: DayRecord, model: Model) -> None:
    if has_model(record, model):
        return
    classic = record.settings.get("preset") == "classic"
    raise NoMapError(
        f"{record.store.url} has no {model} model for {record.day}, only the harmonic one; add it with "
        f"`ionogim backfill {record.day} {record.day} --force`"
        + (" under the operational preset, as the classic preset makes no layers" if classic else "")
    )


def read_model(record: DayRecord, model: Model, *, with_rms: bool = False) -> DayModel:
    require_model(record, model)
    store = record.store
    is_region_map = record.region is not None and model != "layered"
    region_map = parts.read_regional(store, record.folder, with_rms=with_rms) if is_region_map else None
    if model == "fine" or (is_region_map and record.layers):
        return DayModel(
            parts.read_fine(store, record.folder, with_rms=with_rms), record.geometry, (), region_map
        )

    def grid(name: str) -> Floats:
        return chunks.to_tecu(cube.read_steps(store, record.day, record.group, name))

    rms_tecu = grid("vtec_rms") if with_rms else None
    maps = Maps(cube.day_epochs(record.day), GRID_LAT_DEG, GRID_LON_DEG, grid("vtec"), rms_tecu)
    shells = parts.read_shells(store, record.folder) if model == "layered" else ()
    return DayModel(maps, record.geometry, shells, region_map)


def read_errors(record: DayRecord, model: Model) -> DayErrors:
    """A day that was stored without the layers' RMS gets one from its stations and its maps."""
    from ionocore.model import uncertainty

    require_model(record, model)
    best = read_model(record, "layered" if record.layers else "harmonic", with_rms=True)
    rms = _stored_rms(record)
    if rms is None:
        stations = group.station_fits(_attributes(record))
        rms = uncertainty.estimated_rms(best.maps, best.shells, stations)
    compared = (read_model(record, model), best) if record.layers and model != "layered" else None
    return DayErrors(uncertainty.BestRms(rms, record.geometry), compared)


def read_maps(record: DayRecord, model: Model) -> Maps:
    """A model's vertical TEC on the day's grid, from 00:00 to 24:00. Layers of release 1.1.0 have no RMS."""
    day = read_model(record, model, with_rms=model != "layered")
    if model != "layered":
        return day.region_map or day.maps
    epochs, grid, rms = map_epochs(record, model), map_grid(record), _stored_rms(record)
    nodes = (epochs[:, None, None], grid.lat_deg[:, None], grid.lon_deg)
    rms_tecu = None if rms is None else interpolate(rms, *nodes) if record.region else rms.vtec_tecu
    return Maps(epochs, grid.lat_deg, grid.lon_deg, day.vertical_tec(*nodes), rms_tecu)


def map_epochs(record: DayRecord, model: Model) -> Times:
    if record.extent is None and model == "harmonic":
        return cube.day_epochs(record.day)
    return Window.of_day(record.day).epochs(record.extent.step_s if record.extent else _MAP_STEP_S)


def map_grid(record: DayRecord) -> Grid:
    return record.extent.grid if record.extent else IGS_GRID


def cut(maps: Maps, region: Region) -> Maps:
    """The fewest rows and columns that hold as much of the region as the maps do. No value changes.

    Longitudes run eastwards from the region's western edge, and so beyond 180 across the date line.
    """

    def holding(nodes_deg: Floats, step_deg: float, low_deg: float, high_deg: float) -> Ints:
        reach_deg = step_deg - _SLACK_DEG
        return np.flatnonzero((nodes_deg > low_deg - reach_deg) & (nodes_deg < high_deg + reach_deg))

    rows = holding(maps.lat_deg, maps.lat_deg[0] - maps.lat_deg[1], region.south_deg, region.north_deg)
    step_deg = maps.lon_deg[1] - maps.lon_deg[0]
    turned_deg, source = np.unique(
        np.add.outer([-360, 0, 360, 720], maps.lon_deg).round(6), return_index=True
    )
    columns = holding(turned_deg, step_deg, region.west_deg, region.east_deg)[: round(360 / step_deg) + 1]
    runs = np.split(columns, np.flatnonzero(np.diff(turned_deg[columns]) > 1.5 * step_deg) + 1)
    columns = max(runs, key=len)
    if min(rows.size, columns.size) < 2:
        raise NoMapError(
            f"the region {region} lies outside the maps, which cover latitudes {maps.lat_deg[-1]:g} to "
            f"{maps.lat_deg[0]:g} and longitudes {maps.lon_deg[0]:g} to {maps.lon_deg[-1]:g}"
        )
    lon_deg, kept = turned_deg[columns], np.s_[:, rows[:, None], source[columns] % maps.lon_deg.size]
    return replace(
        maps,
        lat_deg=maps.lat_deg[rows],
        lon_deg=lon_deg - 360 * (lon_deg[-1] > 360),  # IONEX readers take none beyond that
        vtec_tecu=maps.vtec_tecu[kept],
        rms_tecu=None if maps.rms_tecu is None else maps.rms_tecu[kept],
    )


def _stored_rms(record: DayRecord) -> Maps | None:
    """Maps whose values are the RMS of the layers' vertical TEC."""
    if "layered_rms" not in _attributes(record).get("parts", ()):
        return None
    _, arrays = parts.read_part(record.store, f"{record.folder}/layered_rms")
    epochs = cube.ORIGIN + arrays["time"].astype("timedelta64[s]")
    return Maps(epochs, arrays["lat"], arrays["lon"], chunks.to_tecu(arrays["vtec_rms"]))


def _attributes(record: DayRecord) -> dict[str, Any]:
    attributes: dict[str, Any] = group_metadata(record.store, record.day, record.group)["attributes"]
    return attributes
