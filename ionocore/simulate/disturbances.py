"""What spoils a receiver's measurements: noise, multipath, gaps, cycle slips and outliers."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S
from ionocore.simulate.scenario import Scenario

# Standard deviations at the zenith, per signal.
_CODE_NOISE_M = 0.12
_PHASE_NOISE_M = 0.001
# Multipath by its correlation time in seconds. The slow part does not average out along an arc.
_MULTIPATH_M = {300: 0.09, 7200: 0.04}

# Events per hour of one satellite's tracking, and of the whole receiver.
_GAPS_PER_H = 0.03
_SLIPS_PER_H = 0.08
_OUTLIERS_PER_H = 0.03
_OUTAGES_PER_H = 0.005


@dataclass(frozen=True)
class Tracks:
    """The rows that a station records of one system, sorted by satellite and then by time."""

    satellite: Ints
    time_s: Floats
    elevation_rad: Floats


def outages(scenario: Scenario, rng: np.random.Generator, time_s: Floats) -> Bools:
    """Epochs at which the whole receiver is off, for 10 to 60 minutes at a time."""
    return _spells(rng, time_s, 1, scenario.fault_scale * _OUTAGES_PER_H, (600, 3600)).ravel()


def gaps(scenario: Scenario, rng: np.random.Generator, time_s: Floats, satellites: int) -> Bools:
    """Over (satellite, epoch), where one satellite is lost, for 2 to 20 minutes at a time."""
    return _spells(rng, time_s, satellites, scenario.fault_scale * _GAPS_PER_H, (120, 1200))


def _spells(
    rng: np.random.Generator, time_s: Floats, rows: int, per_h: float, length_s: tuple[int, int]
) -> Bools:
    off = np.zeros((rows, len(time_s)), bool)
    for row in rng.integers(rows, size=rng.poisson(24 * rows * per_h)):
        start_s = rng.uniform(0, DAY_S)
        off[row] |= (time_s >= start_s) & (time_s < start_s + rng.uniform(*length_s))
    return off


def code_error_m(scenario: Scenario, rng: np.random.Generator, tracks: Tracks) -> Floats:
    """White noise and multipath, both larger near the horizon, and rare blunders of 10 to 100 m."""
    error_m = rng.normal(0, _CODE_NOISE_M, len(tracks.time_s))
    for correlation_s, sigma_m in _MULTIPATH_M.items():
        error_m += sigma_m * _wander(rng, tracks, correlation_s)
    error_m *= _noise_factor(scenario, tracks)
    rows = _events(scenario, rng, tracks, _OUTLIERS_PER_H)
    error_m[rows] += rng.choice([-1, 1], len(rows)) * rng.uniform(10, 100, len(rows))
    return error_m


def phase_error_m(scenario: Scenario, rng: np.random.Generator, tracks: Tracks) -> Floats:
    return rng.normal(0, _PHASE_NOISE_M, len(tracks.time_s)) * _noise_factor(scenario, tracks)


def _noise_factor(scenario: Scenario, tracks: Tracks) -> Floats:
    factor: Floats = scenario.noise_scale * (1 + 4 * np.exp(-np.degrees(tracks.elevation_rad) / 15))
    return factor


def _wander(rng: np.random.Generator, tracks: Tracks, correlation_s: int) -> Floats:
    """Slowly varying noise of variance 1 for each satellite: random values, joined by straight lines."""
    knots = DAY_S // correlation_s + 2
    place = tracks.satellite * knots + tracks.time_s / correlation_s + rng.random()
    heights = rng.normal(0, 1.5**0.5, (tracks.satellite.max(initial=0) + 1) * knots)
    return np.asarray(np.interp(place, np.arange(len(heights)), heights))


def ambiguities(scenario: Scenario, rng: np.random.Generator, tracks: Tracks) -> tuple[Ints, Bools]:
    """Whole cycles and loss-of-lock flags over (row, band).

    The ambiguities are drawn anew when a satellite rises and after each gap. A cycle slip has 1 to 20 cycles,
    small ones being commoner. It hits one band or both, and one in four is equal on both, which the
    Melbourne-Wubbena combination cannot see. The receiver flags half of the slips.
    """
    acquired = np.diff(tracks.satellite * 2.0 * DAY_S + tracks.time_s, prepend=-np.inf) > scenario.interval_s
    initial = rng.integers(-100_000, 100_000, (np.count_nonzero(acquired), 2))
    rows = _events(scenario, rng, tracks, _SLIPS_PER_H)
    sizes = rng.choice([-1, 1], (len(rows), 2)) * (21 ** rng.random((len(rows), 2))).astype(np.int64)
    kind = rng.integers(4, size=len(rows))
    sizes[kind == 0, 0] = 0
    sizes[kind == 1, 1] = 0
    sizes[kind == 2, 1] = sizes[kind == 2, 0]
    slips = np.zeros((len(acquired), 2), np.int64)
    slips[rows] = sizes
    flagged = np.zeros(slips.shape, bool)
    flagged[rows] = (sizes != 0) & (rng.random((len(rows), 1)) < 0.5)
    return initial[np.cumsum(acquired) - 1] + np.cumsum(slips, axis=0), flagged


def _events(scenario: Scenario, rng: np.random.Generator, tracks: Tracks, per_h: float) -> Ints:
    chance = scenario.fault_scale * per_h * scenario.interval_s / 3600
    return np.flatnonzero(rng.random(len(tracks.time_s)) < chance)
