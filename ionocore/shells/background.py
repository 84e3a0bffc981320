"""The first guess of the layers: a climatology at the map's level, spread over the shells as electrons usually are.

A plasmasphere lies along the field lines of a dipole. The rest is ionosphere, whose height follows the Sun and
the magnetic latitude. A shell's content, which is its share of the vertical TEC, is always positive. The fit scales
the contents, and so finds the day's own heights. All fields here are over (column, row, epoch).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.extent import IGS_GRID, Grid, Window
from ionocore.model.background import climatology_tecu
from ionocore.model.frames import Pole
from ionocore.model.harmonics import on_grid
from ionocore.model.rays import grid_cell, vertical_tec
from ionocore.products import Harmonics, Maps
from ionocore.shells.prior import magnetic_lat_deg
from ionocore.shells.recipe import STEP_S, USUAL_TECU, Layer, Profile, activity, map_shell

_PLASMAPAUSE_L = 4.5
_BASE_KM = 100.0  # where the ionosphere begins
_TROPICS_DEG = 20.0
_TILT_DEG = 23.44  # of the Earth's axis


class Background:
    """What depends only on the window is worked out once, and serves each map that is spread."""

    def __init__(self, window: Window, pole: Pole, layers: Sequence[Layer], profile: Profile) -> None:
        self._layers, self._profile = layers, profile
        self.grid = grid = layers[map_shell(layers)].grid
        heights_km = np.array([layer.height_km for layer in layers])
        self._edges_km = np.sqrt(heights_km[1:] * heights_km[:-1]).tolist()  # between the shells
        self._climates_tecu = _climates_tecu(window, pole, grid)
        self._area = np.cos(np.radians(grid.lat_deg))
        magnetic_deg = magnetic_lat_deg(pole, grid.lat_deg, grid.lon_deg[:, None])
        self._magnetic_deg = magnetic_deg[..., None].astype(np.float32)
        self._daylight, self._evening = _times_of_day(window, grid)

    def spread(self, vtec_tecu: Floats) -> tuple[list[Floats], list[Floats]]:
        """For each shell, on its own grid: its content, and what a pattern's sigma of 1 stands for there."""
        profile = self._profile
        level = float(activity(np.average(vtec_tecu.mean(axis=(0, 2)), weights=self._area)))
        total_tecu = vtec_tecu + profile.climate_share * (self._nearest_climate_tecu(vtec_tecu) - vtec_tecu)
        above_tecu = self._plasmasphere_tecu()
        rest_tecu = total_tecu - profile.plasmasphere_seen * sum(above_tecu)
        below_tecu = (rest_tecu + np.sqrt(rest_tecu**2 + 4 * profile.night_tecu**2 * level)) / 2  # never zero
        local = (below_tecu + sum(above_tecu)) / USUAL_TECU
        growth = local**profile.sigma_growth * level**profile.sigma_level_growth
        contents_tecu: list[Floats] = []
        scales_tecu: list[Floats] = []
        for layer, share, own_tecu in zip(self._layers, self._ionosphere_shares(), above_tecu, strict=True):
            contents_tecu.append(regridded(share * below_tecu + own_tecu, self.grid, layer.grid))
            scales_tecu.append(contents_tecu[-1] * regridded(growth, self.grid, layer.grid))
        return contents_tecu, scales_tecu

    def _nearest_climate_tecu(self, vtec_tecu: Floats) -> Floats:
        """The sum of the climates of a quiet and of an active Sun that is nearest to the map."""
        weighed = self._climates_tecu * self._area[:, None]
        normal = np.tensordot(weighed, self._climates_tecu, ((1, 2, 3), (1, 2, 3)))
        shares = np.linalg.solve(normal, np.tensordot(weighed, vtec_tecu, 3)).astype(np.float32)
        nearest_tecu: Floats = np.maximum(np.tensordot(shares, self._climates_tecu, 1), 0.0)
        return nearest_tecu

    def _plasmasphere_tecu(self) -> list[Floats]:
        """A field line is named by L, its greatest distance from the Earth's centre in Earth radii."""
        profile, cosine2 = self._profile, np.cos(np.radians(self._magnetic_deg)) ** 2 + 1e-3
        lower = [
            1 / (1 + (profile.plasmasphere_km / km) ** profile.plasmasphere_steepness)
            for km in self._edges_km
        ]
        contents_tecu = []
        for layer, share in zip(self._layers, np.diff([0, *lower, 1]).tolist(), strict=True):
            inside = (1 - np.tanh((1 + layer.height_km / BASE_RADIUS_KM) / cosine2 - _PLASMAPAUSE_L)) / 2
            shape = profile.beyond_share + inside * cosine2**profile.plasmasphere_fall
            contents_tecu.append(profile.plasmasphere_tecu * share * shape)
        return contents_tecu

    def _ionosphere_shares(self) -> list[Floats]:
        """Each shell's share. The share below a height is a logistic function of that height's logarithm."""
        profile = self._profile
        always, by_day, in_evening = profile.lift_in_tropics
        tropical = np.exp(-((self._magnetic_deg / _TROPICS_DEG) ** 2))
        lift = tropical * (always + by_day * self._daylight + in_evening * self._evening)
        lift += profile.lift_by_day * self._daylight
        lift += profile.lift_at_poles * np.sin(np.radians(self._magnetic_deg)) ** 2
        median_km = (profile.median_km - _BASE_KM) * np.exp(lift)
        odds = median_km**profile.steepness
        lower = [1 / (1 + odds / (km - _BASE_KM) ** profile.steepness) for km in self._edges_km]
        return [lower[0], *(upper - under for under, upper in pairwise(lower)), 1 - lower[-1]]


def at_nodes(maps: Maps, grid: Grid) -> Floats:
    """The maps' vertical TEC at a grid's nodes and the shells' epochs, as a user of the archive reads it."""
    epochs = Window.spanning(maps.epochs).epochs(STEP_S)
    vtec_tecu = vertical_tec(maps, (), epochs, grid.lat_deg[:, None], grid.lon_deg[:, None, None])
    return vtec_tecu.astype(np.float32)


def regridded(field: Floats, source: Grid, target: Grid) -> Floats:
    """A field at another grid's nodes, linear between its own."""
    if source == target:
        return field
    row, south, column, east = grid_cell(source.lat_deg, source.lon_deg, target.lat_deg, target.lon_deg)
    columns = field[column] + east[:, None, None] * (field[column + 1] - field[column])
    return np.ascontiguousarray(columns[:, row] + south[:, None] * (columns[:, row + 1] - columns[:, row]))


def smoothed(field: Floats, grid: Grid, sigma_deg: float) -> Floats:
    """A field's Gaussian mean over so many degrees of latitude and of longitude."""

    def means(apart_deg: Floats, weight: Floats) -> Floats:
        shares = weight * np.exp(-((apart_deg / sigma_deg) ** 2) / 2)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True), np.float32)

    north = means(grid.lat_deg[:, None] - grid.lat_deg, np.cos(np.radians(grid.lat_deg)))
    counted = np.arange(grid.columns) >= grid.wraps  # a repeated column counts once
    east = means((grid.lon_deg[:, None] - grid.lon_deg + 180.0) % 360.0 - 180.0, counted.astype(float))
    return np.tensordot(east, north @ field, 1)


def _climates_tecu(window: Window, pole: Pole, grid: Grid) -> Floats:
    """The climatology's vertical TEC for a quiet and for an active Sun, over (which, column, row, epoch)."""
    node_s = np.arange(window.offset_s // 3600, -(-(window.offset_s + window.length_s) // 3600) + 1) * 3600
    nodes = np.datetime64(window.day, "s") + node_s
    maps_tecu = (
        on_grid(Harmonics(nodes, coefficients_tecu, "geomagnetic", *pole), window.epochs(STEP_S))
        for coefficients_tecu in climatology_tecu(Window.of_day(window.day), pole, node_s.astype(float))
    )
    return np.array([regridded(tecu.T, IGS_GRID, grid) for tecu in maps_tecu], np.float32, order="C")


def _times_of_day(window: Window, grid: Grid) -> tuple[Floats, Floats]:
    """Daylight, from -1 in the dark to 1 under a high Sun; and a wave from -1 at 4 h local time to 1 at 16 h."""
    sun_rad = np.radians(-_TILT_DEG * np.cos(2 * np.pi * (window.day.timetuple().tm_yday + 10) / 365.25))
    lat_rad = np.radians(grid.lat_deg)[:, None]
    hour_rad = np.radians(
        grid.lon_deg[:, None, None] + 360.0 * (window.offset_s + window.nodes_s(STEP_S)) / DAY_S - 180.0
    )
    height = np.sin(sun_rad) * np.sin(lat_rad) + np.cos(sun_rad) * np.cos(lat_rad) * np.cos(hour_rad)
    return np.tanh(3 * height, dtype=np.float32), np.cos(hour_rad - np.pi / 3, dtype=np.float32)
