"""A day's degree-15 solution to its layers, its fine map and its refitted biases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ionocore.model.geometry import mapping
from ionocore.model.harmonics import on_grid
from ionocore.model.uncertainty import Coverage, with_rms
from ionocore.parallel import own_threads
from ionocore.products import HeldOut, Refinement, Seam, Solution
from ionocore.shells.drifts import drift_findings
from ionocore.shells.local import cut
from ionocore.shells.models import Fitted, WindowRays, published
from ionocore.shells.recipe import LAYERED, Recipe
from ionocore.shells.regional import RegionRays, ray_prns, vertical_misfit_tecu, with_level_doubt
from ionocore.shells.seams import joined
from ionocore.shells.sights import held_out_sights, network_sights
from ionocore.solve.network import Network
from ionocore.solve.refit import refit_biases
from ionocore.validate.dstec import arc_errors_tecu, compare_dstec

_TEST_EFFORT = 0.5  # the share of the iterations for the fit without the held-out stations


@own_threads()
def refine(
    solution: Solution,
    network: Network,
    effort: float = 1.0,
    seams: Sequence[Seam] = (),
    recipe: Recipe = LAYERED,
    usual: Fitted | None = None,
) -> Refinement:
    """The layers of a day. ``network`` holds the screened observations from which it was solved.

    The stations of ``solution.held_out`` are first left out, so that their arcs can test the models, and
    ``diagnostics["held_out"]`` has the result. The published fit then goes on from there with all stations, and
    is tied to the ``seams`` at the day's ends. ``effort`` scales the number of iterations; less is quicker and
    coarser. The warnings name each receiver that drifts. ``usual`` is what earlier days showed at these times of
    day, and the published fit then starts from that. A regional solution gets the detail and the map of its region.
    """
    rays, hourly = network_sights(solution, network), solution.maps
    pole = solution.harmonics.pole_lat_deg, solution.harmonics.pole_lon_deg
    day, without, tested = WindowRays(rays, hourly, solution.geometry, pole, recipe), None, None
    region = None
    if asked := solution.extent:
        region = RegionRays(solution.window, rays, ray_prns(network), solution.geometry, asked)
    if held := solution.held_out:
        maps = replace(
            hourly, vtec_tecu=np.maximum(on_grid(held.harmonics, hourly.epochs), 0.0), rms_tecu=None
        )
        others = ~np.isin(network.stations, held.stations)
        without = day.fit(maps, others, effort * _TEST_EFFORT)
        contents = region.completed(without, others, effort * _TEST_EFFORT) if region else without.contents
        tested = _held_out_dstec(solution, held, published(contents))
    everyone = np.ones(len(network.stations), np.bool_)
    result = day.fit(hourly, everyone, effort, without, usual)
    fitted = published(
        joined(region.completed(result, everyone, effort) if region else result.contents, seams)
    )

    layered_tecu = rays.modelled_tecu(hourly, solution.geometry, fitted.shells)
    biases, further_biases = refit_biases(solution, network, layered_tecu)
    warnings = drift_findings(network.stations, result.drift_rms_tecu, result.station_vtec_tecu)
    shells = fitted.shells
    if solution.region:
        # The detail follows a lone station's own rays, so what it leaves of them says nothing about other places.
        broad, details = shells[: len(recipe.layers)], shells[len(recipe.layers) :]
        layered_tecu = rays.modelled_tecu(hourly, solution.geometry, broad)
        shells = (*(cut(shell, solution.region) for shell in broad), *details)
    refinement = Refinement(shells, fitted.fine, biases, further_biases, {"held_out": tested}, warnings)
    factor = mapping(rays.elevation_rad, solution.geometry.mapping_height_km)
    misfit_tecu = vertical_misfit_tecu(rays, rays.slant_tecu - layered_tecu, factor)
    coverage = Coverage.of_rays(fitted.fine.epochs, rays.station, rays.start_m, rays.time_s, misfit_tecu)
    refinement = with_rms(refinement, hourly, solution.stations, coverage)
    return with_level_doubt(refinement, solution.stations) if region else refinement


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
