"""From one window's arcs to its reduction.

The first pass screens the data and gives the weights, and the second makes the normal equations. Coarsened to
fewer nodes, these give the prior's strength and two side solutions: one with GPS alone, and one without
the stations that are held out for validation.
"""

import operator
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.errors import DayError
from ionocore.extent import IGS_GRID, Grid, Window
from ionocore.model.frames import Pole, frame_pole
from ionocore.parallel import own_threads
from ionocore.preprocess.arcs import StationArcs
from ionocore.preprocess.claims import checked_pairs
from ionocore.products import Harmonics
from ionocore.solve import findings, statistics
from ionocore.solve.admission import admitted
from ionocore.solve.coverage import coverage_findings, hourly_coverage, region_findings
from ionocore.solve.first_pass import coarse_step_s, first_pass
from ionocore.solve.fit import residuals, solve
from ionocore.solve.method import Method
from ionocore.solve.network import Network, Steps, build_network
from ionocore.solve.normals import Normals, Weights
from ionocore.solve.prior import EstimatedPrior, FixedPrior, Prior
from ionocore.solve.reduction import Reduction, posterior
from ionocore.solve.rows import bias_rows, signal_rows
from ionocore.solve.screening import require_stations
from ionocore.solve.signal_biases import ESTIMATED, P1_C1, SignalBiases, SignalSources, complete

_PRIOR_ROUNDS = 6
_PRIOR_TOLERANCE = 0.1
_LONGEST_HOLE_S = 3 * 3600


@own_threads()
def reduce_window(
    window: Window,
    stations: Sequence[StationArcs],
    published: SignalBiases,
    method: Method,
    *,
    sources: SignalSources | None = None,
    orbit_prns: Collection[str] = (),
    grid: Grid = IGS_GRID,
    expected: Harmonics | None = None,
) -> Reduction:
    """Solve one window by itself.

    ``published`` holds the satellites' biases between signals of one band, and ``sources`` the files that
    they came from; what is lacking is estimated. ``orbit_prns`` are the satellites that have orbits, by which
    a lost system is told from one that was never there. Pierce points are counted on the ``grid``.
    ``expected`` is a first guess with hourly nodes, which an estimated prior takes for its main shape.
    """
    window.require_nodes(method.node_step_s)
    stations, turned_away = admitted(stations)
    reasons = {name: note.cause for name, note in turned_away.items()}
    require_stations(window, len(stations), method.min_stations, reasons)
    pole, sources = frame_pole(method.frame, window.day), sources or {}
    stations, signal_biases = _with_checked_signals(stations, published)
    prior: Prior = (
        EstimatedPrior.usual(window, pole, method.background, expected)
        if method.estimated_prior
        else FixedPrior()
    )

    def network_with(steps: Steps) -> Network:
        network = build_network(
            window, stations, signal_biases, pole, method.mapping_height_km, method.sample_step_s, steps
        )
        if not method.holes:
            _require_no_hole(network)
        return network

    first = first_pass(window, stations, network_with, method, prior)
    network, weights, prior = first.kept, first.weights, first.prior
    region = method.region.region if method.region else None
    held = statistics.choose_held_out(network, stations, region)
    normals = Normals(window, method.node_step_s, len(network.satellites), prior.spare, prior.precision)
    prior, gps_only_change_tecu, without_held_tecu = _accumulate(normals, network, weights, prior, held)

    fit = solve(normals, network, prior)
    left = residuals(network, weights.sample, fit)
    estimates = fit.biases(network)
    errors = posterior(fit, network, prior)
    # The published method's weights are only relative; its variance of unit weight scales the formal errors.
    unit_variance = 1.0 if method.estimated_prior else statistics.unit_variance(network, weights, left)

    rows = bias_rows(network, replace(estimates, sigma_ns=np.sqrt(errors.bias_variance_ns2 * unit_variance)))
    pierce = statistics.pierce_directions(network, pole)
    coverage = hourly_coverage(network, stations, pierce, method.sample_step_s)
    held_out = None
    if without_held_tecu is not None:
        held_out = statistics.held_out_arcs(
            network, held, _harmonics(window, without_held_tecu, method, pole)
        )
    return Reduction(
        harmonics=_harmonics(window, fit.coefficients_tecu, method, pole),
        hourly_covariance=errors.hourly_covariance * unit_variance,
        unresolved_share=statistics.unresolved_share(network, left) if method.estimated_prior else 0.0,
        variance_factors=coverage.variance_factors(),
        biases=rows.main,
        further_biases=(*rows.further, *signal_rows(network, signal_biases, published, sources)),
        bias_unknown=rows.unknown,
        shared=errors.shared,
        stations=statistics.station_fits(network, stations, left),
        rejected=reasons | first.rejected,
        pierce_points=statistics.pierce_points(pierce, grid),
        gps_only_change_tecu=gps_only_change_tecu,
        held_out=held_out,
        simulated=any(station.simulated for station in stations),
        diagnostics={
            **statistics.counts(first.whole, network, stations, left),
            "coverage": coverage.summary(),
            "signal_biases": {
                f"{s} {pair}": _origin(published.get((s, pair)), values)
                for (s, pair), values in sorted(signal_biases.items())
            },
            "prior": prior.summary() if isinstance(prior, EstimatedPrior) else None,
        },
        warnings=(
            *(region_findings(coverage, region) if region else coverage_findings(coverage)),
            *findings.lost_system_findings(method.systems, stations, network, orbit_prns),
            *findings.step_findings(window, (*rows.main, *rows.further)),
            *findings.overruled_findings(signal_biases, published, sources),
            *findings.unknown_bias_findings(stations, signal_biases),
            *findings.left_out_findings(turned_away),
            *(finding for station in stations for finding in station.warnings),
            *findings.screening_findings(first),
        ),
        network=network,
    )


def _with_checked_signals(
    stations: Sequence[StationArcs], published: SignalBiases
) -> tuple[Sequence[StationArcs], SignalBiases]:
    """The stations, with the names of their signals checked against the network, and the biases within a band."""
    biases = complete(published, stations)
    checked = checked_pairs(stations, biases.get(P1_C1, {}))
    return checked, biases if all(map(operator.is_, checked, stations)) else complete(published, checked)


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

    gps, step_s = network.system == "G", coarse_step_s(network.window)
    add(normals, gps)
    gps_only = normals.coarsened(step_s) if gps.any() and not gps.all() else None
    coarse = add(normals, ~gps).coarsened(step_s)
    change_tecu = None
    if gps_only or isinstance(prior, EstimatedPrior):
        prior, all_tecu = _fitted_prior(coarse, network, prior)
        change_tecu = solve(gps_only, network, prior).coefficients_tecu - all_tecu if gps_only else None
    if not held_stations.any():
        return prior, change_tecu, None
    held = add(coarse.empty_like(step_s), held_stations[network.station])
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
        better = prior.refitted(fit.normals, fit.solution, fit.whitening)
        ratios = better.markov_share / prior.markov_share, better.constant_share / prior.constant_share
        if np.abs(np.log(ratios)).max() < _PRIOR_TOLERANCE:
            break
        prior = better
    return prior, fit.coefficients_tecu


def _require_no_hole(network: Network) -> None:
    """Orbits or observations that stop early would leave hours of the map to the prior alone."""
    window = network.window
    time_s = np.concatenate([[0], np.unique(network.place(1)), [window.length_s]])
    hole = int(np.argmax(np.diff(time_s)))
    if time_s[hole + 1] - time_s[hole] > min(_LONGEST_HOLE_S, window.length_s / 4):
        start_h, end_h = time_s[hole : hole + 2] / 3600
        raise DayError(
            f"no station has observations with orbits from {start_h:.1f} h to {end_h:.1f} h "
            f"{'on' if window.is_day else 'into'} {window}"
        )


def _harmonics(window: Window, coefficients_tecu: Floats, method: Method, pole: Pole) -> Harmonics:
    epochs = window.epochs(window.length_s // (len(coefficients_tecu) - 1))
    return Harmonics(epochs, coefficients_tecu.copy(), method.frame, *pole)


def _origin(published: dict[str, float] | None, values: dict[str, float]) -> str:
    return "from a file" if published else ESTIMATED if values else "unknown"
