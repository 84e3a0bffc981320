"""A day's degree-15 solution to its layers, its fine map and its refitted biases."""

from dataclasses import replace
from typing import Any

import numpy as np

from ionocore.parallel import own_threads
from ionocore.products import HeldOut, Refinement, Solution
from ionocore.shells.day import DayRays, Fitted
from ionocore.shells.sights import held_out_sights, network_sights
from ionocore.shells.uncertainty import fine_rms_tecu
from ionocore.solve.network import Network
from ionocore.solve.refit import refit_biases
from ionocore.validate.dstec import arc_errors_tecu, compare_dstec

_TEST_EFFORT = 0.6  # the share of the iterations for the fit without the held-out stations


@own_threads()
def refine(solution: Solution, network: Network, effort: float = 1.0) -> Refinement:
    """The layered model of a day. ``network`` holds the screened observations from which it was solved.

    The stations of ``solution.held_out`` are first left out, so that their arcs can test the models, and
    ``diagnostics["held_out"]`` has the result. The published fit then goes on from there with all stations.
    ``effort`` scales the number of iterations; less is quicker and coarser.
    """
    rays = network_sights(solution, network)
    day, without, tested = DayRays(solution, rays), None, None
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
