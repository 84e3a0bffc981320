"""A day's degree-15 solution to its layers, its fine map and its refitted biases."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ionocore.arrays import Bools, Floats, Times
from ionocore.extent import Window
from ionocore.model.geometry import mapping
from ionocore.model.harmonics import on_grid
from ionocore.model.rays import QUANTUM_TECU
from ionocore.parallel import each, own_threads
from ionocore.products import Harmonics, HeldOut, Refinement, Shell, Solution
from ionocore.shells.fit import Fit, Fitted, Projection
from ionocore.shells.prior import ShellPrior
from ionocore.shells.recipe import FINE, LAYERED, STEP_S, Layer, Recipe
from ionocore.shells.sights import (
    Sights,
    crowding,
    held_out_sights,
    network_sights,
    ray_weights,
    roughness_tecu2,
)
from ionocore.shells.uncertainty import fine_rms_tecu
from ionocore.solve.network import Network
from ionocore.solve.refit import refit_biases
from ionocore.validate.dstec import arc_errors_tecu, compare_dstec

_TEST_EFFORT = 0.6  # the share of the iterations for the fit without the held-out stations
_LARGEST_STEPS = np.iinfo(np.int16).max
_LEVEL_SIGMA_TECU = 5.0  # how closely the fine map keeps to the layers' slant TEC, averaged over an arc


@own_threads()
def refine(solution: Solution, network: Network, effort: float = 1.0) -> Refinement:
    """The layered model of a day. ``network`` holds the screened observations from which it was solved.

    The stations of ``solution.held_out`` are first left out, so that their arcs can test the models, and
    ``diagnostics["held_out"]`` has the result. The published fit then goes on from there with all stations.
    ``effort`` scales the number of iterations; less is quicker and coarser.
    """
    rays = network_sights(solution, network)
    day, without, tested = WindowRays(solution, rays), None, None
    if held := solution.held_out:
        is_held = np.isin(network.stations, held.stations)[day.rays.station]
        without = day.fit(held.harmonics, ~is_held, effort * _TEST_EFFORT)
        tested = _held_out_dstec(solution, held, without)
    everything = np.ones(len(day.rays.arc), np.bool_)
    fitted = day.fit(solution.harmonics, everything, effort, without)

    rays_at_nodes = day.fine_projection.transposed(everything.astype(np.float32))
    fine = replace(fitted.fine, rms_tecu=fine_rms_tecu(solution.maps, fitted, rays_at_nodes))
    layered_tecu = rays.modelled_tecu(solution.maps, solution.geometry, fitted.shells)
    biases, further_biases = refit_biases(solution, network, layered_tecu)
    return Refinement(fitted.shells, fine, biases, further_biases, {"held_out": tested})


def _held_out_dstec(solution: Solution, held: HeldOut, without: Fitted) -> dict[str, Any] | None:
    geometry = solution.geometry
    known_m = {station.name: station.position_m for station in solution.stations}
    rays = held_out_sights(
        held, np.array([known_m[name] for name in held.stations]), geometry.shell_height_km
    )
    predicted_tecu = {
        "harmonic": rays.modelled_tecu(without.harmonic, geometry),
        "fine": rays.modelled_tecu(without.fine, geometry),
        "layered": rays.modelled_tecu(without.harmonic, geometry, without.shells),
    }
    return compare_dstec(
        held, {name: arc_errors_tecu(held, np.maximum(tecu, 0.0)) for name, tecu in predicted_tecu.items()}
    )


class WindowRays:
    """The rays at the shells' epochs, in the order of time, with their pierce points on every shell."""

    def __init__(self, solution: Solution, rays: Sights) -> None:
        rows = np.flatnonzero(rays.time_s % STEP_S == 0)
        self.rays = rays.take(rows[np.argsort(rays.time_s[rows], kind="stable")])
        self._solution, self._window = solution, Window.spanning(solution.maps.epochs)
        self._factor = mapping(self.rays.elevation_rad, solution.geometry.mapping_height_km).astype(
            np.float32
        )
        self._crowd = crowding(self._window, self.rays)
        self._projections = each(partial(Projection, window=self._window, rays=self.rays), LAYERED.layers)
        self.fine_projection = Projection(FINE.layers[0], self._window, self.rays, self._factor)

    def fit(self, harmonics: Harmonics, used: Bools, effort: float, start: Fitted | None = None) -> Fitted:
        """Fit the ``used`` rays on top of ``harmonics``, with that share of the recipes' iterations."""
        rays, hourly = self.rays, self._solution.maps
        epochs = self._window.epochs(STEP_S)
        harmonic = replace(
            hourly, vtec_tecu=np.maximum(on_grid(harmonics, hourly.epochs), 0.0), rms_tecu=None
        )
        vtec_tecu = np.maximum(on_grid(harmonics, epochs), 0.0).astype(np.float32)
        mapped_tecu = rays.modelled_tecu(harmonic, self._solution.geometry)
        left_tecu = rays.slant_tecu - mapped_tecu
        rough_tecu2 = roughness_tecu2(self._window, rays, left_tecu / self._factor)
        maps = replace(harmonic, epochs=epochs, vtec_tecu=vtec_tecu)
        pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg

        def prepared(recipe: Recipe, projections: list[Projection]) -> tuple[Fit, Floats, int]:
            priors = each(lambda layer: ShellPrior(layer, pole, maps), recipe.layers)
            weight = ray_weights(
                recipe.noise, self._factor, mapped_tecu / self._factor, rough_tecu2, self._crowd
            )
            return Fit(priors, projections, rays.arc), weight * used, round(effort * recipe.iterations)

        fit, weight, iterations = prepared(LAYERED, self._projections)
        layered_noise = fit.solve(left_tecu, weight, iterations, start.layered_noise if start else None)
        fields_tecu = fit.fields_tecu(layered_noise)
        shells = tuple(map(partial(_as_archived, epochs), LAYERED.layers, fields_tecu))

        # The layers give each arc its level. So the fine map goes with the biases that are refitted to them.
        misfit_tecu = left_tecu - fit.slant_tecu(layered_noise)
        level_tecu = np.bincount(rays.arc, weight * misfit_tecu) / np.bincount(rays.arc, weight).clip(1e-20)
        left_tecu = rays.slant_tecu - level_tecu[rays.arc] - self.fine_projection.slant_tecu(vtec_tecu)
        fit, weight, iterations = prepared(FINE, [self.fine_projection])
        fine_noise = fit.solve(
            left_tecu, weight, iterations, start.fine_noise if start else None, _LEVEL_SIGMA_TECU**-2
        )
        fine_tecu = np.maximum(vtec_tecu + fit.fields_tecu(fine_noise)[0].reshape(vtec_tecu.shape), 0.0)
        fine_tecu[..., -1] = fine_tecu[..., 0]
        fine = replace(harmonic, epochs=epochs, vtec_tecu=fine_tecu.astype(float))
        return Fitted(harmonic, shells, fine, layered_noise, fine_noise)


def _as_archived(epochs: Times, layer: Layer, field_tecu: Floats) -> Shell:
    """Rounded to whole steps, so that the archive gives back exactly this shell."""
    steps = np.rint(field_tecu / QUANTUM_TECU).clip(-_LARGEST_STEPS, _LARGEST_STEPS)
    values_tecu = QUANTUM_TECU * steps.astype(float).reshape(-1, layer.grid.rows, layer.grid.columns)
    if layer.grid.wraps:
        values_tecu[..., -1] = values_tecu[..., 0]
    return Shell(layer.height_km, epochs, layer.grid.lat_deg, layer.grid.lon_deg, values_tecu)
