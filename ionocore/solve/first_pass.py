"""A rough solution with few nodes. It finds the remaining steps, screens the data and gives the weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocore.arrays import Floats
from ionocore.extent import HOUR_S, Window
from ionocore.preprocess.arcs import StationArcs
from ionocore.solve.fit import Residuals, residuals, solve
from ionocore.solve.method import Method
from ionocore.solve.network import Network, Steps, merged
from ionocore.solve.normals import Normals, Weights
from ionocore.solve.prior import EstimatedPrior, Prior
from ionocore.solve.screening import require_stations, screen
from ionocore.solve.steps import confirmed, find_jumps, outages, satellite_shifts
from ionocore.solve.weights import estimated_weights, first_weights

_SHIFT_ROUNDS = 4
_SCREENING_ROUNDS = 6
# A network with more samples than this is thinned for the rough solution, though every sample is screened.
_MOST_SAMPLES = 150_000
_LONGEST_SAMPLE_STEP_S = 2700
_LOWEST_LEVEL_TECU = 3.0


@dataclass(frozen=True)
class FirstPass:
    whole: Network  # before screening
    kept: Network
    weights: Weights  # of what is kept
    prior: Prior  # scaled to the day's TEC
    rejected: dict[str, str]  # stations, each with its reason


@dataclass(frozen=True)
class _Rough:
    left: Residuals  # of all samples
    level_tecu: float  # the map's mean over the globe and the window
    receivers_ns: Floats


def coarse_step_s(window: Window) -> int:
    """Rough solutions have a node every two hours, or every hour if the window has an odd number of them."""
    return HOUR_S if window.hours % 2 else 2 * HOUR_S


def first_pass(
    window: Window,
    stations: Sequence[StationArcs],
    network_with: Callable[[Steps], Network],
    method: Method,
    prior: Prior,
) -> FirstPass:
    """``network_with`` builds the stations' network for given steps.

    A step or a gross fault bends the solution, so the window is solved again after each round that finds one.
    """
    whole, rough = _with_steps(window, stations, network_with, lambda network: _rough(network, method, prior))
    network = whole
    rejected: dict[str, str] = {}
    for rounds_left in reversed(range(_SCREENING_ROUNDS)):
        verdict = screen(network, rough.left, patient=rounds_left >= _SCREENING_ROUNDS // 2)
        rejected |= verdict.stations
        require_stations(window, len(np.unique(network.station[verdict.keep])), method.min_stations, rejected)
        samples = verdict.keep[network.arc]
        network = network.of_samples(samples)
        if not verdict.gross or not rounds_left:
            break
        rough = _rough(network, method, prior)

    left = rough.left
    left = Residuals(left.level_tecu[verdict.keep], left.shape_tecu[samples], left.vertical_tecu[samples])
    if isinstance(prior, EstimatedPrior):
        prior = replace(prior, level_tecu=max(rough.level_tecu, _LOWEST_LEVEL_TECU))
    used = {network.stations[station] for station in np.unique(network.station)}
    unused = {name: "none of its arcs could be used" for name in network.stations if name not in used}
    return FirstPass(whole, network, estimated_weights(network, method, left), prior, unused | rejected)


def _with_steps(
    window: Window,
    stations: Sequence[StationArcs],
    network_with: Callable[[Steps], Network],
    solved: Callable[[Network], _Rough],
) -> tuple[Network, _Rough]:
    """The network with all the steps that can be found, and a rough solution for its arcs."""
    steps = find_jumps(window, stations)
    trials = outages(stations, steps)
    for rounds_left in reversed(range(_SHIFT_ROUNDS)):
        network = network_with(merged(steps, trials))
        rough = solved(network)
        if not rounds_left or not (shifts := satellite_shifts(network, rough.left)):
            break
        steps = merged(steps, shifts)
    real = confirmed(trials, network, rough.left, rough.receivers_ns)
    # No arc reaches across an outage, so the arcs and their residuals stay the same without the other trials.
    return network if real == trials else network_with(merged(steps, real)), rough


def _rough(network: Network, method: Method, prior: Prior) -> _Rough:
    weights = first_weights(network, method)
    every = max(1, min(len(network.arc) // _MOST_SAMPLES, _LONGEST_SAMPLE_STEP_S // method.sample_step_s))
    some = network.thinning(every)
    normals = Normals(
        network.window, coarse_step_s(network.window), len(network.satellites), prior.spare, prior.precision
    )
    normals.add(
        network.of_samples(some), replace(weights, sample=weights.sample * every).of_samples(network, some)
    )
    fit = solve(normals, network, prior)
    return _Rough(
        residuals(network, weights.sample, fit),
        float(fit.coefficients_tecu[:, 0].mean()),
        fit.biases(network).value_ns[len(network.satellites) :],
    )
