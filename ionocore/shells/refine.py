"""A day's degree-15 solution to its layers, its fine map and its refitted biases."""

from dataclasses import replace
from typing import Any

import numpy as np

from ionocore.arrays import Floats
from ionocore.model.geometry import mapping
from ionocore.model.harmonics import on_grid
from ionocore.model.interpolation import interpolate
from ionocore.parallel import own_threads
from ionocore.products import Maps, Refinement, Shell, Solution
from ionocore.shells.fit import Fit, ShellModel
from ionocore.shells.recipe import EPOCH_S, FINE, LAYERED, STEP_S, USUAL_TECU, Layer, Recipe
from ionocore.shells.sights import Sights, held_out_sights, network_sights
from ionocore.solve.network import Network
from ionocore.validate.dstec import arc_errors_tecu, compare_dstec


@own_threads()
def refine(solution: Solution, network: Network) -> Refinement:
    """The layered model of a day. ``network`` holds the screened observations from which it was solved."""
    rays = network_sights(solution, network)
    rays = rays.take(rays.time_s % STEP_S == 0)
    return Refinement(
        shells=_shells(solution, solution.maps, rays, LAYERED),
        fine=_fine_map(solution, solution.maps, rays),
        biases=solution.biases,
        further_biases=solution.further_biases,
        diagnostics={"held_out": _tested(solution, network, rays)},
    )


def _on_grid(maps: Maps, layer: Layer) -> Floats:
    return interpolate(maps, (maps.epochs[0] + EPOCH_S)[:, None, None], layer.lat_deg[:, None], layer.lon_deg)


def _shells(solution: Solution, maps: Maps, rays: Sights, recipe: Recipe) -> tuple[Shell, ...]:
    pole = solution.harmonics.pole_lat_deg, solution.harmonics.pole_lon_deg
    factor = mapping(rays.elevation_rad, solution.geometry.mapping_height_km)
    models = [
        ShellModel(
            layer, pole, np.maximum(_on_grid(maps, layer), 2.0), rays, factor if recipe is FINE else None
        )
        for layer in recipe.layers
    ]
    mapped_tecu = rays.modelled_tecu(maps, solution.geometry)
    variance_tecu2 = (recipe.noise_tecu * factor) ** 2 * np.maximum(mapped_tecu / factor, 2.0) / USUAL_TECU
    fit = Fit(models, rays)
    fit.improve(rays.slant_tecu - mapped_tecu, 1 / variance_tecu2, recipe.iterations)
    return fit.shells(maps.epochs[0])


def _fine_map(solution: Solution, maps: Maps, rays: Sights) -> Maps:
    (shell,) = _shells(solution, maps, rays, FINE)
    vtec_tecu = np.maximum(_on_grid(maps, FINE.layers[0]) + shell.correction_tecu, 0.0)
    rms_tecu = _on_grid(replace(maps, vtec_tecu=solution.maps.rms_tecu), FINE.layers[0])
    return replace(maps, epochs=shell.epochs, vtec_tecu=vtec_tecu, rms_tecu=rms_tecu)


def _tested(solution: Solution, network: Network, rays: Sights) -> dict[str, Any] | None:
    held, geometry = solution.held_out, solution.geometry
    if held is None:
        return None
    maps = replace(solution.maps, vtec_tecu=np.maximum(on_grid(held.harmonics, solution.maps.epochs), 0.0))
    others = rays.take(~np.isin(network.stations, held.stations)[rays.station])
    known_m = {station.name: station.position_m for station in solution.stations}
    test = held_out_sights(
        held, np.array([known_m[name] for name in held.stations]), geometry.shell_height_km
    )
    predicted_tecu = {
        "harmonic": test.modelled_tecu(maps, geometry),
        "fine": test.modelled_tecu(_fine_map(solution, maps, others), geometry),
        "layered": test.modelled_tecu(maps, geometry, _shells(solution, maps, others, LAYERED)),
    }
    return compare_dstec(
        held, {name: arc_errors_tecu(held, np.maximum(tecu, 0.0)) for name, tecu in predicted_tecu.items()}
    )
