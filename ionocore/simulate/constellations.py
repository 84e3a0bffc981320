"""Idealised constellations on Keplerian orbits. Positions depend on time alone, so consecutive days join smoothly."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import DAY_S, EARTH_ROTATION_RAD_S

_ORIGIN = date(2020, 1, 1)
_GM_M3_S2 = 3.986004418e14  # IERS Conventions 2010, table 1.1

# GLONASS frequency channels by orbital plane. Two satellites on opposite sides of the Earth share one.
_PLANE_CHANNELS = ((1, -4, 5, 6), (-2, -7, 0, -1), (4, -3, 3, 2))
GLONASS_CHANNELS = {f"R{slot + 1:02d}": _PLANE_CHANNELS[slot // 8][slot % 4] for slot in range(24)}


@dataclass(frozen=True)
class _Design:
    first_prn: int
    planes: tuple[int, ...]  # the number of satellites in each
    semi_major_axis_m: float
    inclination_deg: float
    eccentricity: float
    first_node_deg: float


_DESIGNS = {
    "G": _Design(1, (6, 5, 5, 6, 5, 5), 26_559_700.0, 55.0, 0.01, 0.0),
    "R": _Design(1, (8, 8, 8), 25_508_000.0, 64.8, 0.001, 25.0),
    "E": _Design(1, (8, 8, 8), 29_600_000.0, 56.0, 0.0003, 50.0),
    "C": _Design(19, (8, 8, 8), 27_906_000.0, 55.0, 0.0007, 95.0),
}


@dataclass(frozen=True)
class Constellation:
    """One system's satellites over (satellite, epoch)."""

    system: str
    prns: tuple[str, ...]
    time_s: Floats  # since the day's start
    position_m: Floats  # Earth-fixed
    velocity_m_s: Floats  # inertial, along the Earth-fixed axes of the moment
    clock_s: Floats


def satellite_names(system: str) -> tuple[str, ...]:
    design = _DESIGNS[system]
    return tuple(f"{system}{design.first_prn + index:02d}" for index in range(sum(design.planes)))


def elapsed_s(day: date, time_s: Floats) -> Floats:
    """Seconds since the simulation's fixed origin."""
    return (day - _ORIGIN).days * DAY_S + time_s


def constellation(system: str, day: date, time_s: Floats) -> Constellation:
    design, t_s = _DESIGNS[system], elapsed_s(day, time_s)
    plane = np.repeat(np.arange(len(design.planes)), design.planes)[:, None]
    slot = np.concatenate([np.arange(count) / count for count in design.planes])[:, None]
    axis_m, eccentricity = design.semi_major_axis_m, design.eccentricity
    motion_rad_s = np.sqrt(_GM_M3_S2 / axis_m**3)
    mean = (2 * np.pi * (slot + plane / len(slot)) + motion_rad_s * t_s) % (2 * np.pi)
    anomaly = mean
    for _ in range(6):  # solves Kepler's equation; each round multiplies the error by the eccentricity
        anomaly = mean + eccentricity * np.sin(anomaly)

    node = np.radians(design.first_node_deg + 360 * plane / len(design.planes)) - EARTH_ROTATION_RAD_S * t_s
    tilt = np.radians(design.inclination_deg)
    to_perigee = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], -1)  # perigee is at the node
    ahead = np.cos(tilt) * np.cross([0.0, 0.0, 1.0], to_perigee) + [0.0, 0.0, np.sin(tilt)]
    major_m, minor_m = axis_m * to_perigee, axis_m * np.sqrt(1 - eccentricity**2) * ahead
    cosine, sine = np.cos(anomaly)[..., None], np.sin(anomaly)[..., None]
    return Constellation(
        system=system,
        prns=satellite_names(system),
        time_s=time_s,
        position_m=(cosine - eccentricity) * major_m + sine * minor_m,
        velocity_m_s=(cosine * minor_m - sine * major_m) * motion_rad_s / (1 - eccentricity * cosine),
        clock_s=3e-4 * np.sin(np.arange(len(slot))[:, None] + t_s / 3e7),
    )
