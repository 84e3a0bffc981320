"""A stored day's three models of the ionosphere, the TEC that each gives, and its expected error.

``harmonic`` is the degree-15 map. ``fine`` is a 15-minute map with local detail, also on one shell.
``layered`` is the degree-15 map plus corrections on several shells.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from ionocore.archive import chunks, cube, group, parts
from ionocore.archive.records import DayRecord, group_metadata
from ionocore.arrays import Floats, Times
from ionocore.errors import NoMapError
from ionocore.model.geometry import earth_fixed, mapping, pierce_point
from ionocore.model.interpolation import interpolate
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Geometry, Maps, Shell

if TYPE_CHECKING:
    from ionocore.model.uncertainty import BestRms

Model = Literal["harmonic", "fine", "layered"]
MODELS: tuple[Model, ...] = get_args(Model)
_MAP_STEP = np.timedelta64(900, "s")  # of the layers, where they are asked for as maps


@dataclass(frozen=True)
class DayModel:
    """One model of one day. Only the layers have shells; they alone import ``rays``, which loads SciPy."""

    maps: Maps
    geometry: Geometry
    shells: tuple[Shell, ...] = ()

    def vertical_tec(self, times: Times, lat_deg: Floats, lon_deg: Floats) -> Floats:
        if not self.shells:
            return interpolate(self.maps, times, lat_deg, lon_deg)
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
        if not self.shells:
            position_m, elevation_rad = earth_fixed(lat_deg, lon_deg, height_m), np.radians(elevation_deg)
            point = pierce_point(position_m, np.radians(azimuth_deg), elevation_rad, self.maps.height_km)
            factor = mapping(elevation_rad, self.geometry.mapping_height_km)
            return factor * interpolate(self.maps, times, *point)
        from ionocore.model import rays

        ray = (lat_deg, lon_deg, azimuth_deg, elevation_deg, height_m)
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
    if model == "fine":
        return DayModel(parts.read_fine(store, record.folder, with_rms=with_rms), record.geometry)

    def grid(name: str) -> Floats:
        return chunks.to_tecu(cube.read_steps(store, record.day, record.group, name))

    rms_tecu = grid("vtec_rms") if with_rms else None
    maps = Maps(cube.day_epochs(record.day), GRID_LAT_DEG, GRID_LON_DEG, grid("vtec"), rms_tecu)
    shells = parts.read_shells(store, record.folder) if model == "layered" else ()
    return DayModel(maps, record.geometry, shells)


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
    """A model's vertical TEC on the IGS grid, from 00:00 to 24:00. Layers of release 1.1.0 have no RMS."""
    if model != "layered":
        return read_model(record, model, with_rms=True).maps
    epochs = map_epochs(record, model)
    nodes = (epochs[:, None, None], GRID_LAT_DEG[:, None], GRID_LON_DEG)
    vtec_tecu, rms = read_model(record, model).vertical_tec(*nodes), _stored_rms(record)
    return Maps(epochs, GRID_LAT_DEG, GRID_LON_DEG, vtec_tecu, rms.vtec_tecu if rms else None)


def map_epochs(record: DayRecord, model: Model) -> Times:
    hours = cube.day_epochs(record.day)
    return hours if model == "harmonic" else np.arange(hours[0], hours[-1] + _MAP_STEP, _MAP_STEP)


def _stored_rms(record: DayRecord) -> Maps | None:
    """Maps whose values are the RMS of the layers' vertical TEC."""
    if "layered_rms" not in _attributes(record).get("parts", ()):
        return None
    rms_tecu = parts.read_layered_rms_tecu(record.store, record.folder)
    return Maps(map_epochs(record, "layered"), GRID_LAT_DEG, GRID_LON_DEG, rms_tecu)


def _attributes(record: DayRecord) -> dict[str, Any]:
    attributes: dict[str, Any] = group_metadata(record.store, record.day, record.group)["attributes"]
    return attributes
