"""One station's day of levelled phases, freed of the code biases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocore.constants import DAY_S
from ionocore.errors import StationError
from ionocore.findings import clock
from ionocore.formats.observations.types import SAME_PLACE_M
from ionocore.model.geometry import geocentric_deg
from ionocore.model.interpolation import interpolate
from ionocore.model.rays import along
from ionocore.preprocess.checked import CheckedStation
from ionocore.products import Bias, Solution
from ionocore.tec.observed import Rays, north_and_east, station_rays
from ionocore.tec.receiver import Samples, estimate_biases

_SAMPLE_S = 600  # for the estimate; a model's errors change more slowly than this
_LEAST_MODEL_SIGMA_TECU = 0.5
_FEWEST_ARCS = 4  # that have ended before a step, and that start at it
_SAME_BREAK_S = 120
_MOST_BREAKS = 6
_LEAST_STEP_NS, _STEP_SIGMAS = 4.0, 5.0


@dataclass(frozen=True)
class Calibrated:
    rays: Rays
    receiver_biases: tuple[Bias, ...]  # with a source where they were taken from the archive
    warnings: tuple[str, ...]


def calibrate(name: str, station: CheckedStation, solution: Solution) -> Calibrated:
    """Use the biases of the day's best model. The receiver's are estimated where the day has none."""
    best = solution.refinement or solution
    in_network = any(
        fit.name == name and math.dist(fit.position_m, station.place.position_m) < SAME_PLACE_M
        for fit in solution.stations
    )
    owners = ("", name) if in_network else ("",)
    biases = [bias for bias in (*best.biases, *best.further_biases) if bias.station in owners]
    warnings: list[str] = []
    rays = station_rays(station, biases, solution.geometry, warnings)
    if not len(rays.arc):
        raise StationError(f"the archive has no bias of any of its satellites on {solution.day}")
    pairs = [(levelled.pair.system, levelled.pair.name) for levelled in station.pairs]
    own = [bias for bias in biases if bias.station and not bias.prn and (bias.system, bias.pair) in pairs]
    own = [replace(bias, source="archive") for bias in own]
    if (missing := np.isnan(rays.receiver_ns)).any():
        sampled = missing & (rays.starts | (np.diff(rays.time_s // _SAMPLE_S, prepend=0) != 0))
        samples = _samples(rays.take(sampled), station, solution)
        changes_s = _with_steps(samples, station.changes_s, _breaks_s(rays, station.changes_s), warnings)
        estimate = estimate_biases(samples, changes_s)
        rays.receiver_ns[missing] = estimate.of_samples_ns[np.cumsum(sampled[missing]) - 1]
        bounds_s = [0, *map(round, changes_s), DAY_S]
        for index, (pair, part) in enumerate(zip(estimate.pair, estimate.part, strict=True)):
            value_ns = float(estimate.value_ns[index])
            sigma_ns = math.sqrt(estimate.covariance_ns2[index, index])
            system, signals = pairs[pair]
            start_s, end_s = bounds_s[part : part + 2]
            own.append(Bias(system, signals, value_ns, sigma_ns, "", name, "", start_s, end_s))
    return Calibrated(rays, tuple(own), tuple(warnings))


def _samples(rays: Rays, station: CheckedStation, solution: Solution) -> Samples:
    maps, shells = solution.maps, solution.refinement.shells if solution.refinement else ()
    times = np.datetime64(solution.day, "s") + np.clip(rays.time_s, 0, DAY_S).astype("m8[s]")
    start_m = np.broadcast_to(station.sky.position_m, rays.sight.shape)
    model_tecu = along(maps, solution.geometry, shells, times, start_m, rays.sight, rays.elevation_rad)
    sigma_tecu = _LEAST_MODEL_SIGMA_TECU
    if maps.rms_tecu is not None:
        rms_tecu = interpolate(replace(maps, vtec_tecu=maps.rms_tecu), times, *geocentric_deg(rays.pierce))
        sigma_tecu = max(sigma_tecu, float(rms_tecu.mean()))
    is_glonass = np.array([levelled.pair.system == "R" for levelled in station.pairs])
    return Samples(
        rays=rays,
        has_link=is_glonass[rays.pair] | ~rays.is_exact,
        offset_rad=rays.pierce @ north_and_east(station.sky.up).T,
        left_tecu=rays.levelled_tecu - rays.tecu_per_ns * rays.satellite_ns - model_tecu,
        model_sigma_tecu=sigma_tecu,
    )


def _breaks_s(rays: Rays, known_s: Sequence[float]) -> list[float]:
    """The times, other than the known ones, at which most arcs start anew, as they do when a bias steps."""
    start_s, end_s = rays.time_s[rays.starts], rays.time_s[np.roll(rays.starts, -1)]
    when_s = np.unique(start_s)[:, None]
    starting = ((start_s >= when_s) & (start_s <= when_s + _SAME_BREAK_S)).sum(axis=1)
    crossing = ((start_s < when_s) & (end_s >= when_s)).sum(axis=1)
    is_break = ((end_s < when_s).sum(axis=1) >= _FEWEST_ARCS) & (
        starting >= np.maximum(_FEWEST_ARCS, crossing)
    )
    found_s: list[float] = []
    for time_s in when_s[is_break, 0][np.argsort((crossing - starting)[is_break], kind="stable")].tolist():
        if all(abs(time_s - other_s) > _SAMPLE_S for other_s in (*known_s, *found_s)):
            found_s.append(time_s)
    return found_s[:_MOST_BREAKS]


def _with_steps(
    samples: Samples, known_s: Sequence[float], breaks_s: Sequence[float], warnings: list[str]
) -> list[float]:
    """The known changes of the receiver, and each of the breaks at which a bias clearly steps."""
    changes_s = list(known_s)
    for break_s in breaks_s:
        tried_s = sorted([*changes_s, break_s])
        estimate, before = estimate_biases(samples, tried_s), tried_s.index(break_s)
        for pair in np.unique(estimate.pair):
            sides = (estimate.pair == pair) * (
                1.0 * (estimate.part == before + 1) - (estimate.part == before)
            )
            step_ns, sigma_ns = sides @ estimate.value_ns, math.sqrt(sides @ estimate.covariance_ns2 @ sides)
            if np.count_nonzero(sides) == 2 and abs(step_ns) > max(_LEAST_STEP_NS, _STEP_SIGMAS * sigma_ns):
                warnings.append(f"its bias steps by {step_ns:+.1f} ns at {clock(break_s)}")
                changes_s = tried_s
                break
    return changes_s
