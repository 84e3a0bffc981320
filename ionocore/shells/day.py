"""One day's rays, made ready once and then fitted on top of a map, with all stations or without some."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ionocore.arrays import Bools, Floats, Times
from ionocore.model.geometry import mapping
from ionocore.model.harmonics import on_grid
from ionocore.parallel import each
from ionocore.products import Harmonics, Maps, Shell, Solution
from ionocore.shells import weights
from ionocore.shells.fit import Fit, Projection
from ionocore.shells.prior import ShellPrior
from ionocore.shells.rays import QUANTUM_TECU
from ionocore.shells.recipe import EPOCH_S, FINE, LAYERED, STEP_S, Layer, Recipe
from ionocore.shells.sights import Sights

_LARGEST_STEPS = np.iinfo(np.int16).max
_LEVEL_SIGMA_TECU = 5.0  # how closely the fine map keeps to the layers' slant TEC, averaged over an arc


@dataclass(frozen=True)
class Fitted:
    """The three models of a day, from one set of stations."""

    harmonic: Maps
    shells: tuple[Shell, ...]
    fine: Maps  # without an RMS
    layered_noise: Floats  # the unknowns, from which another fit can start
    fine_noise: Floats


class DayRays:
    """The rays at the shells' epochs, in the order of time, with their pierce points on every shell."""

    def __init__(self, solution: Solution, rays: Sights) -> None:
        rows = np.flatnonzero(rays.time_s % STEP_S == 0)
        self.rays = rays.take(rows[np.argsort(rays.time_s[rows], kind="stable")])
        self._solution = solution
        self._factor = mapping(self.rays.elevation_rad, solution.geometry.mapping_height_km).astype(
            np.float32
        )
        self._crowd = weights.crowding(self.rays)
        self._projections = each(partial(Projection, rays=self.rays), LAYERED.layers)
        self.fine_projection = Projection(FINE.layers[0], self.rays, self._factor)

    def fit(self, harmonics: Harmonics, used: Bools, effort: float, start: Fitted | None = None) -> Fitted:
        """Fit the ``used`` rays on top of ``harmonics``, with that share of the recipes' iterations."""
        rays, hourly = self.rays, self._solution.maps
        epochs = hourly.epochs[0] + EPOCH_S
        harmonic = replace(
            hourly, vtec_tecu=np.maximum(on_grid(harmonics, hourly.epochs), 0.0), rms_tecu=None
        )
        vtec_tecu = np.maximum(on_grid(harmonics, epochs), 0.0).astype(np.float32)
        mapped_tecu = rays.modelled_tecu(harmonic, self._solution.geometry)
        left_tecu = rays.slant_tecu - mapped_tecu
        roughness_tecu2 = weights.roughness_tecu2(rays, left_tecu / self._factor)
        pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg

        def prepared(recipe: Recipe, projections: list[Projection]) -> tuple[Fit, Floats, int]:
            priors = each(lambda layer: ShellPrior(layer, pole, vtec_tecu), recipe.layers)
            weight = weights.ray_weights(
                recipe.noise, self._factor, mapped_tecu / self._factor, roughness_tecu2, self._crowd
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
    values_tecu = QUANTUM_TECU * steps.astype(float).reshape(-1, layer.rows, layer.columns)
    values_tecu[..., -1] = values_tecu[..., 0]
    return Shell(layer.height_km, epochs, layer.lat_deg, layer.lon_deg, values_tecu)
