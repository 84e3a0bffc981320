"""What a region adds to the layers: two shells of local detail, and a map that suits receivers all over it.

The detail is fitted to what the layers leave of the rays, every five minutes. The map is then fitted to the whole
model, along the rays that receivers spread evenly over the region would have to the GPS satellites. A fit to
the stations' own rays would bend the one shell to suit those few places. docs/region.md has the figures.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ionocore.arrays import Bools, Floats
from ionocore.constants import BASE_RADIUS_KM
from ionocore.extent import IGS_GRID, Grid, Region, Regional, Window
from ionocore.model.geometry import crossings, earth_fixed, mapping, unit_vector
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.products import Geometry, Refinement, StationFit
from ionocore.shells.background import at_nodes, regridded
from ionocore.shells.fit import Projection, Weights
from ionocore.shells.local import LocalField, Smoothing, fit_fields, reached, smoother
from ionocore.shells.models import Contents, Fitted, Result, floored_tecu, grid_of, published
from ionocore.shells.recipe import STEP_S, Layer
from ionocore.shells.sights import Sights
from ionocore.solve.network import Network

Prns = np.typing.NDArray[np.str_]

_DEGREE_KM = math.radians(BASE_RADIUS_KM)

_DETAIL_HEIGHTS_KM = (250.0, 450.0)
_DETAIL_ELEVATION_DEG = 10.0  # lower rays from the region's edge leave the detail's grids
_DETAIL_STEP_KM, _DETAIL_NODES = 60.0, 6000
_DETAIL_KM = 150.0  # the correlation length
_DETAIL_SIGMA = 1.4  # of each shell, over the noise of a usual station's vertical ray
_DETAIL_ITERATIONS = 15
_USUAL_MISFIT = 2.0  # a station loses weight if its RMS misfit is over so many times the median

_MAP_NODES = 30_000
_USER_STEP_KM, _USERS = 200.0, 200
_BEND_STEP_KM, _BEND_NODES = 150.0, 4000
_BEND_KM, _BEND_S, _BEND_SIGMA_TECU = 400.0, 1800.0, 3.0
_LASTING_S = 6 * 3600.0  # half of the bend's variance lasts this long, and so bridges gaps in the data
_LEVEL_SIGMA_TECU = 5.0  # how closely the map keeps to the layers' slant TEC, averaged over an arc
_TOP_WEIGHT = 30.0  # of an arc's highest ray, from which dSTEC is counted
_OUTSIDE_WEIGHT = 0.1  # of a ray that crosses the shell outside the region
_MAP_ITERATIONS = 30
_ORBIT_RADIUS_M = 26.6e6  # of GPS; for other satellites it only turns the receivers' rays a little

_LONE_LEVEL_TECU = 2.0  # the doubt in the level with one site; it falls with the number of sites,
_SITE_KM = 400.0  # and stations within about this distance count as one


def sky_m(window: Window, rays: Sights, prn: Prns) -> Floats:
    """Roughly where the GPS satellites were, over (satellite, the layers' epoch, 3); NaN where no station saw one.

    ``prn`` names each ray's satellite. A network without GPS gives the satellites that it has.
    """
    chosen = rays.time_s % STEP_S == 0
    if (of_gps := chosen & np.char.startswith(prn, "G")).any():
        chosen = of_gps
    rays, (prns, satellite) = rays.take(chosen), np.unique(prn[chosen], return_inverse=True)
    start_m = rays.start_m.astype(float)
    behind_m = np.sum(start_m * rays.sight, axis=1)
    range_m = np.sqrt(_ORBIT_RADIUS_M**2 - np.sum(start_m**2, axis=1) + behind_m**2) - behind_m
    position_m = np.full((len(prns), len(window.nodes_s(STEP_S)), 3), np.nan, np.float32)
    position_m[satellite, (rays.time_s // STEP_S).astype(np.intp)] = start_m + range_m[:, None] * rays.sight
    return position_m


def ray_prns(network: Network) -> Prns:
    """The satellite of each of a network's rays."""
    return np.array([satellite.prn for satellite in network.satellites])[network.satellite[network.arc]]


class RegionRays:
    """All rays of a window, made ready once like ``WindowRays``, whose fits are completed here."""

    def __init__(self, window: Window, rays: Sights, prn: Prns, geometry: Geometry, asked: Regional) -> None:
        self._window, self._rays, self._geometry = window, rays, geometry
        self._details = tuple(_detail_layer(asked.region, height_km) for height_km in _DETAIL_HEIGHTS_KM)
        sigmas = np.full(len(window.nodes_s(SAMPLE_S)), _DETAIL_SIGMA, np.float32)
        self._fields = [
            LocalField(
                Projection(layer, window, rays), Smoothing(layer.grid, _DETAIL_KM, bounded=True), sigmas
            )
            for layer in self._details
        ]
        self._map = _RegionMap(window, sky_m(window, rays, prn), geometry, asked)

    def completed(self, result: Result, used: Bools, effort: float) -> Contents:
        """The contents of a fit to the ``used`` stations, with the detail, and with the region's map as fine map."""
        rays, contents = self._rays, result.contents
        fitted = published(contents)
        left_tecu = rays.slant_tecu - rays.modelled_tecu(fitted.harmonic, self._geometry, fitted.shells)
        left_tecu -= _between_epochs(rays, result.drift_tecu)
        factor = mapping(rays.elevation_rad, self._geometry.mapping_height_km)
        weight = _trust(rays, vertical_misfit_tecu(rays, left_tecu, factor), used)[rays.station] / factor**2
        iterations = math.ceil(effort * _DETAIL_ITERATIONS)
        details_tecu = fit_fields(self._fields, left_tecu, Weights(rays.arc, weight, 0.0), iterations)
        contents = replace(
            contents,
            layers=(*contents.layers, *self._details),
            layered_tecu=(*contents.layered_tecu, *details_tecu),
        )
        return replace(
            contents, fine=self._map.layer, fine_tecu=self._map.fitted_tecu(published(contents), effort)
        )


class _RegionMap:
    """The layers' vertical TEC, plus a smooth bend that makes up for what one shell does wrong to slant rays."""

    def __init__(self, window: Window, satellites_m: Floats, geometry: Geometry, asked: Regional) -> None:
        self._window, self._geometry = window, geometry
        height_km, region = geometry.shell_height_km, asked.region
        self.layer = Layer(height_km, map_grid(asked, height_km))
        self._bend_grid = _spaced_grid(reached(region, height_km), _BEND_STEP_KM, _BEND_NODES)
        users = _spaced_grid(region, _USER_STEP_KM, _USERS)
        self._rays = _user_rays(users, satellites_m, geometry.cutoff_deg)

        rays, epoch_s = self._rays, window.nodes_s(STEP_S)
        factor = mapping(rays.elevation_rad, geometry.mapping_height_km)
        self._projection = Projection(self.layer, window, rays, factor)
        quick, lasting = (smoother((epoch_s[:, None] - epoch_s) / time_s) for time_s in (_BEND_S, _LASTING_S))
        self._bend = LocalField(
            Projection(Layer(height_km, self._bend_grid), window, rays, factor),
            Smoothing(self._bend_grid, max(_BEND_KM, 2 * _step_km(users))),
            np.float32(_BEND_SIGMA_TECU / 2) * (quick + lasting),
        )
        weight = factor**-2
        weight[~region.contains(*crossings(rays.start_m, rays.sight)(height_km)[:2])] *= _OUTSIDE_WEIGHT
        weight[np.lexsort((-rays.elevation_rad, rays.arc))[np.diff(rays.arc, prepend=-1) > 0]] *= _TOP_WEIGHT
        self._weights = Weights(rays.arc, weight, 0.0, _LEVEL_SIGMA_TECU**-2)

    def fitted_tecu(self, fitted: Fitted, effort: float) -> Floats:
        """Over (column, row, epoch)."""
        grid = self.layer.grid
        vertical_tecu = regridded(at_nodes(fitted.harmonic, IGS_GRID), IGS_GRID, grid)
        for shell in fitted.shells:
            every = (len(shell.epochs) - 1) // (vertical_tecu.shape[2] - 1)
            vertical_tecu += regridded(
                shell.correction_tecu[::every].T.astype(np.float32), grid_of(shell), grid
            )
        vertical_tecu = np.maximum(vertical_tecu, 0.0)
        left_tecu = self._rays.modelled_tecu(fitted.harmonic, self._geometry, fitted.shells)
        left_tecu -= self._projection.slant_tecu(vertical_tecu)
        (bend_tecu,) = fit_fields([self._bend], left_tecu, self._weights, math.ceil(effort * _MAP_ITERATIONS))
        return floored_tecu(vertical_tecu + regridded(bend_tecu, self._bend_grid, grid), vertical_tecu)


def with_level_doubt(refinement: Refinement, stations: Sequence[StationFit]) -> Refinement:
    """The same with a larger RMS. Few sites hardly fix the level, however well their rays are fitted."""
    assert refinement.rms_tecu is not None
    assert refinement.fine.rms_tecu is not None
    position_km = np.array([station.position_m for station in stations]) / 1e3
    sites = np.sum(1 / np.exp(-cdist(position_km, position_km, "sqeuclidean") / _SITE_KM**2).sum(axis=1))
    level_tecu = _LONE_LEVEL_TECU / sites**1.5
    fine = replace(refinement.fine, rms_tecu=np.hypot(refinement.fine.rms_tecu, level_tecu))
    return replace(refinement, fine=fine, rms_tecu=np.hypot(refinement.rms_tecu, level_tecu))


def map_grid(asked: Regional, height_km: float) -> Grid:
    """The asked nodes, as far out as rays from the region cross the shell; or every second, third and so on."""
    around, every = reached(asked.region, height_km), 1
    while (grid := around.grid(every * asked.step_deg)).rows * grid.columns > _MAP_NODES:
        every += 1
    return grid


def vertical_misfit_tecu(rays: Sights, left_tecu: Floats, factor: Floats) -> Floats:
    """What a model leaves of each ray once its arc's mean is removed, mapped to the vertical."""
    mean_tecu = np.bincount(rays.arc, left_tecu / factor**2) / np.bincount(rays.arc, factor**-2).clip(1e-20)
    misfit_tecu: Floats = (left_tecu - mean_tecu[rays.arc]) / factor
    return misfit_tecu


def _detail_layer(region: Region, height_km: float) -> Layer:
    around = reached(region, height_km, _DETAIL_ELEVATION_DEG)
    return Layer(height_km, _spaced_grid(around, _DETAIL_STEP_KM, _DETAIL_NODES), SAMPLE_S)


def _spaced_grid(region: Region, step_km: float, nodes: int) -> Grid:
    """A grid from edge to edge with nearly square cells of that size, or larger ones to have about so many nodes."""
    high_km = _DEGREE_KM * (region.north_deg - region.south_deg)
    narrowing = float(np.cos(np.radians(np.linspace(region.south_deg, region.north_deg))).mean())
    wide_km = _DEGREE_KM * (region.east_deg - region.west_deg) * narrowing
    step_km = max(step_km, math.sqrt(high_km * wide_km / nodes))
    rows, columns = (math.ceil(km / step_km) + 1 for km in (high_km, wide_km))
    return Grid(region.north_deg, region.south_deg, region.west_deg, region.east_deg, rows, columns)


def _step_km(grid: Grid) -> float:
    return _DEGREE_KM * (grid.north_deg - grid.south_deg) / (grid.rows - 1)


def _between_epochs(rays: Sights, drift_tecu: Floats) -> Floats:
    """Each ray's drift, from those of the rays at the layers' epochs."""
    key_s = rays.station * 1e9 + rays.time_s
    known_s, first = np.unique(key_s[rays.time_s % STEP_S == 0], return_index=True)
    return np.asarray(np.interp(key_s, known_s, drift_tecu[first]))


def _trust(rays: Sights, misfit_tecu: Floats, used: Bools) -> Floats:
    """Each station's weight. A sick receiver must not pass its faults on to its neighbours as detail."""
    count = np.bincount(rays.station, minlength=len(used))
    square_tecu2 = np.bincount(rays.station, misfit_tecu**2, len(used)) / count.clip(1)
    limit_tecu2 = _USUAL_MISFIT**2 * np.median(square_tecu2[used & (count > 0)]) + 1e-6
    trust: Floats = used * (limit_tecu2 / np.maximum(square_tecu2, limit_tecu2)) ** 2
    return trust


def _user_rays(users: Grid, satellites_m: Floats, cutoff_deg: float) -> Sights:
    """The rays of a receiver at each node."""
    lat_deg, lon_deg = (np.ravel(axis) for axis in np.meshgrid(users.lat_deg, users.lon_deg))
    start_m = earth_fixed(lat_deg, lon_deg).astype(np.float32)
    sight = satellites_m - start_m[:, None, None]
    sight /= np.linalg.norm(sight, axis=-1, keepdims=True)
    sine = np.einsum("usei,ui->use", sight, unit_vector(lat_deg, lon_deg).astype(np.float32))
    user, satellite, epoch = seen = np.nonzero(sine >= math.sin(math.radians(cutoff_deg)))
    starts = np.diff((user * len(satellites_m) + satellite) * (sine.shape[2] + 1) + epoch, prepend=-2) != 1
    elevation_rad, time_s = np.arcsin(sine[seen].clip(max=1)), epoch * float(STEP_S)
    return Sights(user, np.cumsum(starts) - 1, time_s, start_m[user], sight[seen], elevation_rad, 0 * time_s)
