"""One day's arcs to its reduction.

A first pass with 2 h nodes screens the data and gives the weights; the second makes the normal equations.
Coarsened to 2 h nodes, these give the prior's strength and two side solutions, with GPS alone and without
some stations.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.constants import DAY_S
from ionocore.errors import DayError
from ionocore.model.frames import Pole, frame_pole
from ionocore.parallel import own_threads
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import Finding, Harmonics
from ionocore.solve import statistics
from ionocore.solve.fit import residuals, solve
from ionocore.solve.method import Method
from ionocore.solve.network import Network, build_network
from ionocore.solve.normals import Normals, Weights
from ionocore.solve.prior import EstimatedPrior, FixedPrior, Prior
from ionocore.solve.reduction import Reduction, posterior
from ionocore.solve.rows import bias_rows, signal_rows
from ionocore.solve.screening import require_stations, screen
from ionocore.solve.signal_biases import SignalBiases, SignalSources, complete
from ionocore.solve.weights import estimated_weights, first_weights

_COARSE_STEP_S = 7200
_SCREENING_ROUNDS = 6
# A larger network is thinned for the first pass, though every sample is screened.
_SCREENING_SAMPLES = 150_000
_LONGEST_SCREENING_STEP_S = 2700
_PRIOR_ROUNDS = 6
_PRIOR_TOLERANCE = 0.1
_LOWEST_LEVEL_TECU = 3.0
_LONGEST_HOLE_S = 3 * 3600


@own_threads()
def reduce_day(
    day: date,
    stations: Sequence[StationArcs],
    published: SignalBiases,
    method: Method,
    *,
    sources: SignalSources | None = None,
    orbit_prns: Collection[str] | None = None,
) -> Reduction:
    """``published`` holds the satellites' biases between signals of one band; what it lacks is estimated."""
    require_stations(day, len(stations), method.min_stations, {})
    pole = frame_pole(method.frame, day)
    signal_biases = complete(published, stations)
    whole = build_network(stations, signal_biases, pole, method.mapping_height_km, method.sample_step_s)
    _require_whole_day(day, whole)
    prior: Prior = FixedPrior()
    if method.estimated_prior:
        prior = EstimatedPrior.usual(day, pole, method.background)

    network, weights, prior, rejected = _screened(day, whole, method, prior)
    held = statistics.choose_held_out(network, stations)
    normals = Normals(method.node_step_s, len(network.satellites), prior.spare)
    prior, gps_only_change_tecu, without_held_tecu = _accumulate(normals, network, weights, prior, held)

    fit = solve(normals, network, prior)
    left = residuals(network, weights.sample, fit)
    estimates = fit.biases(network)
    errors = posterior(fit, network, prior)
    # The published method's weights are only relative; its variance of unit weight scales the formal errors.
    unit_variance = 1.0 if method.estimated_prior else statistics.unit_variance(network, weights, left)

    rows = bias_rows(network, replace(estimates, sigma_ns=np.sqrt(errors.bias_variance_ns2 * unit_variance)))
    held_out = None
    if without_held_tecu is not None:
        held_out = statistics.held_out_arcs(network, held, _harmonics(day, without_held_tecu, method, pole))
    return Reduction(
        day=day,
        harmonics=_harmonics(day, fit.coefficients_tecu, method, pole),
        hourly_covariance=errors.hourly_covariance * unit_variance,
        unresolved_share=statistics.unresolved_share(network, left) if method.estimated_prior else 0.0,
        biases=rows.main,
        further_biases=(*rows.further, *signal_rows(network, signal_biases, published, sources or {})),
        bias_unknown=rows.unknown,
        shared=errors.shared,
        stations=statistics.station_fits(network, stations, left),
        rejected=rejected,
        pierce_points=statistics.pierce_points(network, pole),
        gps_only_change_tecu=gps_only_change_tecu,
        held_out=held_out,
        simulated=any(station.simulated for station in stations),
        diagnostics={
            **statistics.counts(whole, network, stations, left),
            "signal_biases": {
                f"{s} {pair}": _origin(published.get((s, pair)), values)
                for (s, pair), values in sorted(signal_biases.items())
            },
            "prior": prior.summary() if isinstance(prior, EstimatedPrior) else None,
        },
        warnings=(
            *(Finding(station.name, cause) for station in stations for cause in station.warnings),
            *(Finding(name, f"left out, because {reason}") for name, reason in rejected.items()),
        ),
        network=network,
    )


def _screened(
    day: date, network: Network, method: Method, prior: Prior
) -> tuple[Network, Weights, Prior, dict[str, str]]:
    """Solve, drop what does not fit, and solve again for as long as the faults were gross."""
    rejected: dict[str, str] = {}
    for rounds_left in reversed(range(_SCREENING_ROUNDS)):
        weights = first_weights(network, method)
        normals = Normals(_COARSE_STEP_S, len(network.satellites), prior.spare)
        every = max(
            1, min(len(network.arc) // _SCREENING_SAMPLES, _LONGEST_SCREENING_STEP_S // method.sample_step_s)
        )
        some = network.thinning(every)
        thinned = replace(weights, sample=weights.sample * every).of_samples(network, some)
        normals.add(network.of_samples(some), thinned)
        fit = solve(normals, network, prior)
        left = residuals(network, weights.sample, fit)
        verdict = screen(network, left, patient=rounds_left >= _SCREENING_ROUNDS // 2)
        rejected |= verdict.stations
        require_stations(day, len(set(network.station[verdict.keep])), method.min_stations, rejected)
        if not verdict.gross or not rounds_left:
            break
        network = network.of_samples(verdict.keep[network.arc])
    if isinstance(prior, EstimatedPrior):
        prior = replace(prior, level_tecu=max(float(fit.coefficients_tecu[:, 0].mean()), _LOWEST_LEVEL_TECU))
    samples = verdict.keep[network.arc]
    kept = network.of_samples(samples)
    left = replace(left, level_tecu=left.level_tecu[verdict.keep], shape_tecu=left.shape_tecu[samples])
    used = {network.stations[station] for station in set(kept.station)}
    rejected = {
        name: "none of its arcs could be used" for name in network.stations if name not in used
    } | rejected
    return kept, estimated_weights(kept, method, left), prior, rejected


def _accumulate(
    normals: Normals, network: Network, weights: Weights, prior: Prior, held_stations: Bools
) -> tuple[Prior, Floats | None, Floats | None]:
    """Fill the normals. Returns the fitted prior, the change of the coefficients with GPS alone, and the
    coefficients without the held stations."""

    def add(target: Normals, arcs: Bools) -> Normals:
        if arcs.any():
            samples = arcs[network.arc]
            target.add(network.of_samples(samples), weights.of_samples(network, samples))
        return target

    gps = network.system == "G"
    add(normals, gps)
    gps_only = normals.coarsened(_COARSE_STEP_S) if gps.any() and not gps.all() else None
    coarse = add(normals, ~gps).coarsened(_COARSE_STEP_S)
    prior, all_tecu = _fitted_prior(coarse, network, prior)
    change_tecu = solve(gps_only, network, prior).coefficients_tecu - all_tecu if gps_only else None
    if not held_stations.any():
        return prior, change_tecu, None
    held = add(coarse.empty_like(_COARSE_STEP_S), held_stations[network.station])
    coarse.matrix -= held.matrix
    coarse.right -= held.right
    return prior, change_tecu, solve(coarse, network, prior).coefficients_tecu


def _fitted_prior(normals: Normals, network: Network, prior: Prior) -> tuple[Prior, Floats]:
    """The prior that the data ask for, and the coefficients under it."""
    scratch = normals.empty_like(normals.node_step_s)
    for rounds_left in reversed(range(_PRIOR_ROUNDS)):
        scratch.copy_from(normals)
        fit = solve(scratch, network, prior)
        if not isinstance(prior, EstimatedPrior) or not rounds_left:
            break
        better = prior.refitted(fit.normals, fit.solution)
        ratios = better.markov_share / prior.markov_share, better.constant_share / prior.constant_share
        if np.abs(np.log(ratios)).max() < _PRIOR_TOLERANCE:
            break
        prior = better
    return prior, fit.coefficients_tecu


def _require_whole_day(day: date, network: Network) -> None:
    """Orbits or observations that stop early would leave hours of the map to the prior alone."""
    time_s = np.concatenate([[0], np.unique(network.place(1)), [DAY_S]])
    hole = int(np.argmax(np.diff(time_s)))
    if time_s[hole + 1] - time_s[hole] > _LONGEST_HOLE_S:
        start_h, end_h = time_s[hole : hole + 2] / 3600
        raise DayError(
            f"no station has observations with orbits from {start_h:.1f} h to {end_h:.1f} h on {day}"
        )


def _harmonics(day: date, coefficients_tecu: Floats, method: Method, pole: Pole) -> Harmonics:
    epochs = np.datetime64(day, "s") + np.linspace(0, DAY_S, len(coefficients_tecu)).astype(np.int64)
    return Harmonics(epochs, coefficients_tecu.copy(), method.frame, *pole)


def _origin(published: dict[str, float] | None, values: dict[str, float]) -> str:
    return "from a file" if published else "estimated from the day's receivers" if values else "unknown"
