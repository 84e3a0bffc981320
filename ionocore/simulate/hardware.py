"""Where the stations stand, which codes they track, and the code biases of satellites and receivers."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Floats
from ionocore.products import Bias
from ionocore.simulate.constellations import GLONASS_CHANNELS, satellite_names
from ionocore.simulate.geometry import direction, on_ellipsoid
from ionocore.simulate.scenario import Position, Scenario

_CIVIL_ONLY_SHARE = 0.4  # of receivers, which give C1C and no P code on the first band
_GOLDEN_ANGLE_DEG = 180 * (3 - 5**0.5)


@dataclass(frozen=True)
class Signals:
    """A system's RINEX 3 codes. Satellite DCBs are ``first`` minus ``second``."""

    first: str
    second: str
    phases: tuple[str, str]
    civil: str = ""  # the open code beside ``first``, where that is a P code


SIGNALS = {
    "G": Signals("C1W", "C2W", ("L1C", "L2W"), civil="C1C"),
    "R": Signals("C1P", "C2P", ("L1C", "L2P"), civil="C1C"),
    "E": Signals("C1C", "C5Q", ("L1C", "L5Q")),
    "C": Signals("C2I", "C6I", ("L2I", "L6I")),
}


def station_positions(scenario: Scenario) -> dict[str, Position]:
    """The stations given, or an even spread (a Fibonacci lattice) with random shifts of a fifth of its spacing."""
    if not isinstance(scenario.stations, int):
        return dict(scenario.stations)
    count = scenario.stations
    index = np.arange(count)
    lattice = direction(np.degrees(np.arcsin(1 - (2 * index + 1) / count)), _GOLDEN_ANGLE_DEG * index)
    shift = scenario.random("places").normal(0, 0.2 * np.sqrt(4 * np.pi / count), (count, 3))
    places_m = on_ellipsoid(lattice + shift).round(4).tolist()
    return {f"S{number:03d}": (x, y, z) for number, (x, y, z) in enumerate(places_m, 1)}


def satellite_delays_ns(scenario: Scenario, system: str) -> dict[str, Floats]:
    """Each code's delay in each satellite. They sum to zero over the satellites, as the solver's do."""
    signals, count = SIGNALS[system], len(satellite_names(system))
    draws = scenario.random("satellites", system).normal(size=(3, count))
    first, dcb, p1_c1 = draws - draws.mean(axis=1, keepdims=True)
    delays = {signals.first: first, signals.second: first - 4.0 * dcb}
    return {signals.civil: first - 1.2 * p1_c1, **delays} if signals.civil else delays


def receiver_delays_ns(scenario: Scenario, station: str, system: str) -> dict[str, Floats]:
    """The delay of each code that the station tracks, per satellite; it varies only by GLONASS channel."""
    signals, rng = SIGNALS[system], scenario.random("receiver", station, system)
    first, dcb, p1_c1 = rng.normal(size=(3, 1)) * np.ones(len(satellite_names(system)))
    delays = {signals.first: first, signals.second: first - 8.0 * dcb}
    if system == "R":
        delays[signals.second] += scenario.glonass_channel_bias_ns * _channel_pattern(rng)
    if signals.civil:
        delays = {signals.civil: first - 1.5 * p1_c1, **delays}
        if scenario.random("receiver", station).random() < _CIVIL_ONLY_SHARE:
            del delays[signals.first]
    return delays


def _channel_pattern(rng: np.random.Generator) -> Floats:
    """Per GLONASS satellite, a slope over the channels plus scatter: zero mean, and RMS 1 on average."""
    channels = np.array(list(GLONASS_CHANNELS.values()))
    scatter = rng.normal(size=14)[channels + 7]
    pattern: Floats = 0.8 * rng.normal() * channels / channels.std() + 0.6 * scatter
    return pattern - float(pattern.mean())


def p1_c1_biases_ns(scenario: Scenario) -> dict[str, float]:
    """The P1-C1 bias of every GPS and GLONASS satellite, even if the scenario leaves its system out."""
    biases_ns: dict[str, float] = {}
    for system, signals in SIGNALS.items():
        if signals.civil:
            delays = satellite_delays_ns(scenario, system)
            values_ns = delays[signals.first] - delays[signals.civil]
            biases_ns.update(zip(satellite_names(system), values_ns.tolist(), strict=True))
    return biases_ns


def true_biases(scenario: Scenario) -> tuple[Bias, ...]:
    """The satellites' biases, then the receivers'.

    A receiver's is for the best signal pair that it tracks. For GLONASS it is the mean over the satellites.
    """
    satellites, receivers = [], []
    stations = station_positions(scenario)
    for system in scenario.systems:
        pair, values_ns = _differential(system, satellite_delays_ns(scenario, system))
        for prn, value_ns in zip(satellite_names(system), values_ns.tolist(), strict=True):
            satellites.append(Bias(system, pair, value_ns, 0.0, prn=prn))
        for station in stations:
            pair, values_ns = _differential(system, receiver_delays_ns(scenario, station, system))
            receivers.append(Bias(system, pair, float(values_ns.mean()), 0.0, station=station))
    return (*satellites, *receivers)


def _differential(system: str, delays_ns: dict[str, Floats]) -> tuple[str, Floats]:
    signals = SIGNALS[system]
    first = signals.first if signals.first in delays_ns else signals.civil
    return f"{first}-{signals.second}", delays_ns[first] - delays_ns[signals.second]
