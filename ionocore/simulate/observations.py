"""One station's code and phase measurements. On a carrier of frequency f:

code  = range + c (receiver clock - satellite clock) + 40.3e16 TEC / f^2 + c (both code delays) + error
phase = (range + c (receiver clock - satellite clock) - 40.3e16 TEC / f^2 + error) f / c + whole cycles
"""

from collections.abc import Sequence
from datetime import date

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.constants import DAY_S, SPEED_OF_LIGHT_M_S
from ionocore.formats.rinex_writer import Records
from ionocore.simulate import disturbances
from ionocore.simulate.constellations import GLONASS_CHANNELS, Constellation
from ionocore.simulate.disturbances import Tracks
from ionocore.simulate.geometry import dot, unit, zenith
from ionocore.simulate.hardware import SIGNALS, receiver_delays_ns, satellite_delays_ns
from ionocore.simulate.ionosphere import slant_tec
from ionocore.simulate.scenario import Position, Scenario

_MASK_DEG = 5.0

# The delay constant and the carriers are not taken from the solver's constants, so that an error there shows.
_DELAY_M_HZ2_PER_TECU = 40.3 * 1e16
_MULTIPLES_OF_1023_KHZ = {"G1": 1540, "G2": 1200, "E1": 1540, "E5": 1150, "C2": 1526, "C6": 1240}
_GLONASS_MULTIPLES = {"1": 9, "2": 7}  # of 178 MHz + 62.5 kHz per channel


def observe(
    scenario: Scenario, day: date, station: str, position_m: Position, sky: Sequence[Constellation]
) -> list[Records]:
    rng, time_s = scenario.random("station", station, day), sky[0].time_s
    clock_s = rng.normal(0, 2e-7) * np.cos(2 * np.pi * (time_s / DAY_S + rng.random()))
    off = disturbances.outages(scenario, rng, time_s)
    return [_observe(scenario, day, station, np.array(position_m), part, clock_s, off) for part in sky]


def _observe(
    scenario: Scenario,
    day: date,
    station: str,
    position_m: Floats,
    satellites: Constellation,
    clock_s: Floats,
    off: Bools,
) -> Records:
    rng = scenario.random("tracking", station, satellites.system, day)
    offset_m = satellites.position_m - position_m
    distance_m = np.sqrt(dot(offset_m, offset_m))
    up = zenith(position_m)
    seen = (dot(offset_m, up) > distance_m * np.sin(np.radians(_MASK_DEG))) & ~off
    seen &= ~disturbances.gaps(scenario, rng, satellites.time_s, len(satellites.prns))
    satellite, epoch = np.nonzero(seen)

    # Move each satellite back to where it sent the signal. Using its inertial velocity allows for the Earth's rotation.
    ray_m = offset_m[seen] - satellites.velocity_m_s[seen] * (distance_m[seen] / SPEED_OF_LIGHT_M_S)[:, None]
    sight = unit(ray_m)
    tracks = Tracks(satellite, satellites.time_s[epoch], np.arcsin(np.minimum(dot(sight, up), 1)))
    range_m = dot(ray_m, sight) + SPEED_OF_LIGHT_M_S * (clock_s[epoch] - satellites.clock_s[seen])
    slant_tecu = slant_tec(scenario, day, tracks.time_s, position_m, sight)
    return _measure(scenario, rng, station, satellites, tracks, range_m, slant_tecu)


def _measure(
    scenario: Scenario,
    rng: np.random.Generator,
    station: str,
    satellites: Constellation,
    tracks: Tracks,
    range_m: Floats,
    slant_tecu: Floats,
) -> Records:
    system, phases = satellites.system, SIGNALS[satellites.system].phases
    carrier_hz = {code[1]: _carriers_hz(satellites, code[1])[tracks.satellite] for code in phases}
    delay_m = {band: _DELAY_M_HZ2_PER_TECU * slant_tecu / hz**2 for band, hz in carrier_hz.items()}
    columns = {}
    in_satellite_ns = satellite_delays_ns(scenario, system)
    for code, in_receiver_ns in receiver_delays_ns(scenario, station, system).items():
        bias_m = 1e-9 * SPEED_OF_LIGHT_M_S * (in_satellite_ns[code] + in_receiver_ns)[tracks.satellite]
        columns[code] = range_m + delay_m[code[1]] + bias_m + disturbances.code_error_m(scenario, rng, tracks)
    cycles, flagged = disturbances.ambiguities(scenario, rng, tracks)
    for code, whole in zip(phases, cycles.T, strict=True):
        path_m = range_m - delay_m[code[1]] + disturbances.phase_error_m(scenario, rng, tracks)
        columns[code] = path_m * carrier_hz[code[1]] / SPEED_OF_LIGHT_M_S + whole
    return Records(
        system=system,
        codes=tuple(columns),
        time_s=tracks.time_s.astype(np.int64),
        prn=np.array([int(prn[1:]) for prn in satellites.prns])[tracks.satellite],
        values=np.column_stack(list(columns.values())),
        lost_lock=np.pad(flagged, ((0, 0), (len(columns) - len(phases), 0))),
    )


def _carriers_hz(satellites: Constellation, band: str) -> Floats:
    if satellites.system != "R":
        return np.full(len(satellites.prns), 1.023e6 * _MULTIPLES_OF_1023_KHZ[satellites.system + band])
    channels: Floats = np.array([GLONASS_CHANNELS[prn] for prn in satellites.prns], float)
    return _GLONASS_MULTIPLES[band] * (178e6 + 62.5e3 * channels)
