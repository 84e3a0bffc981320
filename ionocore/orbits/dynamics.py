"""The two broadcast orbit models. Both take ``Navigation.elements``, one value for each position wanted."""

from collections.abc import Mapping

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import EARTH_ROTATION_RAD_S

_GPS_GM_M3_S2 = 3.986005e14  # IS-GPS-200, table 20-IV

# PZ-90 (GLONASS ICD 5.1, appendix 3.1.2)
_GLONASS_GM_M3_S2 = 3.9860044e14
_GLONASS_RADIUS_M = 6_378_136.0
_GLONASS_J2 = 1.0826257e-3
_GLONASS_ROTATION_RAD_S = 7.292115e-5
_GLONASS_STEPS = 8


def gps_position_m(elements: Mapping[str, Floats], elapsed_s: Floats) -> Floats:
    """Earth-fixed positions, ``elapsed_s`` after the time of ephemeris (IS-GPS-200, table 20-IV)."""
    axis_m, eccentricity = elements["sqrtA"] ** 2, elements["Eccentricity"]
    mean = elements["M0"] + (np.sqrt(_GPS_GM_M3_S2 / axis_m**3) + elements["DeltaN"]) * elapsed_s
    eccentric = mean
    for _ in range(4):  # Newton's method on Kepler's equation
        excess = eccentric - eccentricity * np.sin(eccentric) - mean
        eccentric = eccentric - excess / (1 - eccentricity * np.cos(eccentric))
    true = np.arctan2(np.sqrt(1 - eccentricity**2) * np.sin(eccentric), np.cos(eccentric) - eccentricity)
    latitude = true + elements["omega"]
    sine, cosine = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude = latitude + elements["Cus"] * sine + elements["Cuc"] * cosine
    radius_m = (
        axis_m * (1 - eccentricity * np.cos(eccentric)) + elements["Crs"] * sine + elements["Crc"] * cosine
    )
    tilt = elements["Io"] + elements["IDOT"] * elapsed_s + elements["Cis"] * sine + elements["Cic"] * cosine
    node = (
        elements["Omega0"]
        + elements["OmegaDot"] * elapsed_s
        - EARTH_ROTATION_RAD_S * (elapsed_s + elements["Toe"])
    )
    along_m, across_m = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
    x_m = along_m * np.cos(node) - across_m * np.cos(tilt) * np.sin(node)
    y_m = along_m * np.sin(node) + across_m * np.cos(tilt) * np.cos(node)
    return np.stack([x_m, y_m, across_m * np.sin(tilt)], axis=-1)


def glonass_position_m(elements: Mapping[str, Floats], elapsed_s: Floats) -> Floats:
    """Earth-fixed positions, ``elapsed_s`` after the epoch of the broadcast state."""
    state = np.stack([elements[name] for name in ("X", "Y", "Z", "dX", "dY", "dZ")])
    lunisolar_m_s2 = np.stack([elements[name] for name in ("dX2", "dY2", "dZ2")])
    return integrated_m(state, lunisolar_m_s2, elapsed_s, _GLONASS_STEPS)


def integrated_m(state: Floats, lunisolar_m_s2: Floats, elapsed_s: Floats, steps: int) -> Floats:
    """Where Earth-fixed states (position and velocity, state) lead, by the classical Runge-Kutta rule."""
    step_s = elapsed_s / steps
    for _ in range(steps):
        first = _rates(state, lunisolar_m_s2)
        second = _rates(state + step_s / 2 * first, lunisolar_m_s2)
        third = _rates(state + step_s / 2 * second, lunisolar_m_s2)
        fourth = _rates(state + step_s * third, lunisolar_m_s2)
        state = state + step_s / 6 * (first + 2 * (second + third) + fourth)
    return state[:3].T


def _rates(state: Floats, lunisolar_m_s2: Floats) -> Floats:
    """Velocity, and acceleration by gravity with J2, the rotating frame, the Moon and the Sun."""
    x, y, z, vx, vy, vz = state
    square_m2 = x * x + y * y + z * z
    central = _GLONASS_GM_M3_S2 / (square_m2 * np.sqrt(square_m2))
    oblate = 1.5 * _GLONASS_J2 * _GLONASS_RADIUS_M**2 * central / square_m2
    pull = -central - oblate * (1 - 5 * z * z / square_m2)
    spin = _GLONASS_ROTATION_RAD_S
    ax = (pull + spin**2) * x + 2 * spin * vy + lunisolar_m_s2[0]
    ay = (pull + spin**2) * y - 2 * spin * vx + lunisolar_m_s2[1]
    az = (pull - 2 * oblate) * z + lunisolar_m_s2[2]
    return np.stack([vx, vy, vz, ax, ay, az])
