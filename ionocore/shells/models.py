"""From the rays of one window of time to the layers and the fine map, and from those to what is published."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ionocore.arrays import Bools, Floats
from ionocore.constants import BASE_RADIUS_KM
from ionocore.extent import Grid, Region, Window
from ionocore.model.frames import Pole
from ionocore.model.geometry import mapping
from ionocore.model.rays import QUANTUM_TECU
from ionocore.parallel import each
from ionocore.products import Geometry, Maps, Shell
from ionocore.shells.background import Background, at_nodes, regridded, smoothed
from ionocore.shells.drifts import Drifts
from ionocore.shells.fit import Fit, Projection, State, Weights, bent, fit_contents
from ionocore.shells.prior import Prior
from ionocore.shells.recipe import FINE, STEP_S, Layer, Noise, Recipe, map_shell
from ionocore.shells.sights import Sights, crowding, ray_weights, roughness_tecu2

_LARGEST_STEPS = np.iinfo(np.int16).max
_LEVEL_SIGMA_TECU = 5.0  # how closely the fine map keeps to the layers' slant TEC, averaged over an arc
_MOVED_SMOOTHING_DEG = 15.0
_DETAIL_DEG, _DETAIL_EPOCHS = 4.0, 3.0  # detail is what a Gaussian mean of these widths takes away
_WHOLE_SHARE_TECU = 13.0  # up to this global mean TEC, the fine map keeps all of its own fit
_LEAST_SHARE = 0.1
# Where earlier days' layers are given: their share of the background, and the share of the sigmas that is left.
_USUAL_SHARE, _USUAL_SIGMA_SHARE = 0.9, 0.7
_FINE_FLOOR_TECU = 0.2


@dataclass(frozen=True)
class Contents:
    """Both models as they are fitted: vertical TEC over (column, row, epoch), positive but for a region's detail."""

    window: Window
    layers: tuple[Layer, ...]
    layered_tecu: tuple[Floats, ...]
    fine_tecu: Floats
    hourly: Maps  # the degree-15 map from which they were fitted,
    map_tecu: dict[int, Floats]  # and what ``map_in_shells`` makes of it
    fine: Layer = FINE.layers[0]


@dataclass(frozen=True)
class Result:
    """What one fit found."""

    contents: Contents
    layered: State
    fine_noise: Floats
    drift_tecu: Floats  # for each ray at the shells' epochs
    drift_rms_tecu: Floats  # for each station
    station_vtec_tecu: Floats  # the mean of the map along each station's rays


@dataclass(frozen=True)
class Fitted:
    """The three models as they are published, from one set of stations."""

    harmonic: Maps
    shells: tuple[Shell, ...]
    fine: Maps  # without an RMS


class WindowRays:
    """The rays at the shells' epochs, made ready once and then fitted with all stations or without some."""

    def __init__(self, rays: Sights, hourly: Maps, geometry: Geometry, pole: Pole, recipe: Recipe) -> None:
        self.rays = rays.take(rays.time_s % STEP_S == 0)
        self._window = window = Window.spanning(hourly.epochs)
        self._geometry, self._recipe = geometry, recipe
        self._background = Background(window, pole, recipe.layers, recipe.profile)
        self._factor = mapping(self.rays.elevation_rad, geometry.mapping_height_km).astype(np.float32)
        self._crowd = crowding(window, self.rays)
        self._projections = each(partial(Projection, window=window, rays=self.rays), recipe.layers)
        self._fine_projection = Projection(FINE.layers[0], window, self.rays, self._factor)
        self._prior, self._fine_prior = each(partial(Prior, window=window, pole=pole), (recipe, FINE))

    def fit(
        self,
        hourly: Maps,
        used: Bools,
        effort: float,
        start: Result | None = None,
        usual: Fitted | None = None,
    ) -> Result:
        """Fit the ``used`` stations from the degree-15 map ``hourly``, with that share of the recipes' iterations."""
        rays, layers = self.rays, self._recipe.layers
        mapped_tecu = rays.modelled_tecu(hourly, self._geometry)
        left_tecu = rays.slant_tecu - mapped_tecu
        rough_tecu2 = roughness_tecu2(self._window, rays, left_tecu / self._factor)

        def weight(noise: Noise) -> Floats:
            return used[rays.station] * ray_weights(
                noise, self._factor, mapped_tecu / self._factor, rough_tecu2, self._crowd
            )

        def rounds(recipe: Recipe) -> list[int]:
            return [max(round(effort * iterations), 1) for iterations in recipe.rounds]

        vtec_tecu = at_nodes(hourly, self._background.grid)
        taken_tecu = map_in_shells(vtec_tecu, self._geometry, layers)
        target_tecu = left_tecu + sum(self._projections[k].slant_tecu(tecu) for k, tecu in taken_tecu.items())
        backgrounds_tecu, scales_tecu = self._background.spread(vtec_tecu)
        if usual:
            backgrounds_tecu, scales_tecu = self._from_usual(usual, vtec_tecu, backgrounds_tecu, scales_tecu)
        layered_weight = weight(self._recipe.noise)
        drifts = Drifts.of(self._window, rays, left_tecu, float(np.mean(mapped_tecu / self._factor)))
        layered = fit_contents(
            Fit(self._prior, scales_tecu, self._projections, drifts),
            backgrounds_tecu,
            target_tecu,
            Weights(rays.arc, layered_weight, self._recipe.noise.memory),
            rounds(self._recipe),
            start.layered if start else None,
        )
        assert layered.drifts

        # The layers give each arc its level. So the fine map goes with the biases that are refitted to them.
        drift_tecu = layered.drifts.slant_tecu(layered.drift_noise)
        misfit_tecu = (
            target_tecu
            - drift_tecu
            - sum(map(Projection.slant_tecu, self._projections, layered.contents_tecu))
        )
        level_tecu = np.bincount(rays.arc, layered_weight * misfit_tecu) / np.bincount(
            rays.arc, layered_weight
        ).clip(1e-20)
        fine_tecu, fine_noise = self._fine(
            vtec_tecu,
            layered.contents_tecu,
            rays.slant_tecu - drift_tecu - level_tecu[rays.arc],
            Weights(rays.arc, weight(FINE.noise), FINE.noise.memory, _LEVEL_SIGMA_TECU**-2),
            sum(rounds(FINE)),
            start.fine_noise if start else None,
        )
        return Result(
            Contents(self._window, layers, tuple(layered.contents_tecu), fine_tecu, hourly, taken_tecu),
            layered,
            fine_noise,
            drift_tecu,
            layered.drifts.rms_tecu(layered.drift_noise),
            layered.drifts.station_means(mapped_tecu / self._factor),
        )

    def _from_usual(
        self, usual: Fitted, vtec_tecu: Floats, backgrounds_tecu: list[Floats], scales_tecu: list[Floats]
    ) -> tuple[list[Floats], list[Floats]]:
        """The backgrounds and scales of a fit that starts from earlier days' layers, brought to the map's level.

        Layers at other heights than the recipe's are of no use, and those of a region only as far as they reach.
        """
        layers, grid = self._recipe.layers, self._background.grid
        shells = usual.shells[: len(layers)]
        if [shell.height_km for shell in shells] != [layer.height_km for layer in layers]:
            return backgrounds_tecu, scales_tecu
        usual_tecu, area = at_nodes(usual.harmonic, grid), np.cos(np.radians(grid.lat_deg))
        level = float(area @ vtec_tecu.mean(axis=(0, 2)) / (area @ usual_tecu.mean(axis=(0, 2))))
        taken_tecu, mixed_tecu = map_in_shells(usual_tecu, self._geometry, layers), []
        for k, (shell, background_tecu) in enumerate(zip(shells, backgrounds_tecu, strict=True)):
            given, own = grid_of(shell), layers[k].grid
            extent = Region(given.south_deg, given.north_deg, given.west_deg, given.east_deg)
            share = _USUAL_SHARE * extent.contains(own.lat_deg[:, None], own.lon_deg[:, None, None])
            correction_tecu = regridded(shell.correction_tecu.T, given, own)
            content_tecu = level * np.maximum(correction_tecu + taken_tecu.get(k, 0.0), 0.0)
            mix_tecu = background_tecu + share * (content_tecu - background_tecu)
            mixed_tecu.append(np.ascontiguousarray(mix_tecu, np.float32))
        return mixed_tecu, [_USUAL_SIGMA_SHARE * scale_tecu for scale_tecu in scales_tecu]

    def _fine(
        self,
        vtec_tecu: Floats,
        contents_tecu: list[Floats],
        slant_tecu: Floats,
        weights: Weights,
        iterations: int,
        start: Floats | None,
    ) -> tuple[Floats, Floats]:
        """The fine map and its noise: the degree-15 map, plus the layers' detail, plus a fit of one shell.

        That fit mostly bends the shell to suit the stations' own rays, which misleads a user at another place.
        The harm grows with the TEC, so only a share of the fit is kept when the TEC is high.
        """
        grid = self._background.grid
        layered_tecu = np.sum(
            [
                regridded(tecu, own.grid, grid)
                for tecu, own in zip(contents_tecu, self._recipe.layers, strict=True)
            ],
            0,
        )
        broad_tecu = gaussian_filter1d(smoothed(layered_tecu - vtec_tecu, grid, _DETAIL_DEG), _DETAIL_EPOCHS)
        guess_tecu = layered_tecu - broad_tecu
        fit = Fit(self._fine_prior, [np.ones_like(guess_tecu)], [self._fine_projection])
        noise = fit.solve(
            slant_tecu - self._fine_projection.slant_tecu(guess_tecu), weights, iterations, start
        )
        mean_tecu = np.average(layered_tecu.mean(axis=(0, 2)), weights=np.cos(np.radians(grid.lat_deg)))
        share = float(np.clip((_WHOLE_SHARE_TECU / mean_tecu) ** 2, _LEAST_SHARE, 1.0))
        fine_tecu, _ = bent(layered_tecu, share * fit.fields_tecu(noise)[0] - broad_tecu)
        return floored_tecu(fine_tecu, layered_tecu), noise


def floored_tecu(map_tecu: Floats, layered_tecu: Floats) -> Floats:
    """A map goes very low only where the layers do, as IONEX would round it to nothing."""
    return np.maximum(map_tecu, np.minimum(layered_tecu, _FINE_FLOOR_TECU))


def published(contents: Contents) -> Fitted:
    """The archive holds the layers as corrections to the degree-15 map, so the map is taken out of the contents."""
    window, layers, fine = contents.window, contents.layers, contents.fine

    def as_shell(index: int) -> Shell:
        """Rounded to whole steps, so that the archive gives back exactly this shell."""
        layer, field_tecu = layers[index], contents.layered_tecu[index] - contents.map_tecu.get(index, 0.0)
        steps = np.rint(field_tecu / QUANTUM_TECU).clip(-_LARGEST_STEPS, _LARGEST_STEPS)
        epochs, values_tecu = window.epochs(layer.step_s), QUANTUM_TECU * _as_maps(steps, layer)
        return Shell(layer.height_km, epochs, layer.grid.lat_deg, layer.grid.lon_deg, values_tecu)

    return Fitted(
        contents.hourly,
        tuple(each(as_shell, range(len(layers)))),
        Maps(
            window.epochs(STEP_S),
            fine.grid.lat_deg,
            fine.grid.lon_deg,
            _as_maps(contents.fine_tecu, fine),
            None,
            fine.height_km,
        ),
    )


def map_in_shells(vtec_tecu: Floats, geometry: Geometry, layers: tuple[Layer, ...]) -> dict[int, Floats]:
    """Contents, by shell, that add up to the map's vertical TEC, and along rays nearly to its slant TEC.

    The map's mapping function is not that of any shell. It is that of the shell at the map's height with about a
    tenth of the content moved to the highest shell, and a little more taken from the lowest. Without that move,
    the layers would be too high by this tenth. Rays cross the highest shell far away, so a smoothed map is moved.
    """
    middle, elevation_rad = map_shell(layers), np.radians(np.arange(geometry.cutoff_deg, 90.0))
    grid, ends = layers[middle].grid, (0, len(layers) - 1)
    radii = 1 + np.array([layers[k].height_km for k in (middle, *ends)]) / BASE_RADIUS_KM
    own, *others = 1 / np.sqrt(1 - (np.cos(elevation_rad) / radii[:, None]) ** 2)
    lacking = mapping(elevation_rad, geometry.mapping_height_km) - own
    shares = np.linalg.lstsq(np.transpose(others - own), lacking)[0].tolist()
    smooth_tecu = smoothed(vtec_tecu, grid, _MOVED_SMOOTHING_DEG)
    moved_tecu = {
        k: share * regridded(smooth_tecu, grid, layers[k].grid) for k, share in zip(ends, shares, strict=True)
    }
    return moved_tecu | {
        middle: vtec_tecu - sum(regridded(moved_tecu[k], layers[k].grid, grid) for k in ends)
    }


def grid_of(shell: Shell) -> Grid:
    (north_deg, south_deg), (west_deg, east_deg) = (
        axis[[0, -1]].tolist() for axis in (shell.lat_deg, shell.lon_deg)
    )
    return Grid(north_deg, south_deg, west_deg, east_deg, len(shell.lat_deg), len(shell.lon_deg))


def _as_maps(field: Floats, layer: Layer) -> Floats:
    """Over (epoch, row, column), in double precision."""
    values = np.array(field.T, float, order="C")
    if layer.grid.wraps:
        values[..., -1] = values[..., 0]
    return values
