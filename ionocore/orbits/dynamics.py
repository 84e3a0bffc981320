"""The broadcast orbit models. Each takes ``Navigation.elements``, one value for each position wanted."""

from collections.abc import Mapping

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import EARTH_ROTATION_RAD_S

_GPS_GM_M3_S2 = 3.986005e14  # IS-GPS-200, table 20-IV
_GALILEO_GM_M3_S2 = 3.986004418e14  # Galileo OS SIS ICD, section 5.1.1; its Earth turns as fast as GPS's

# CGCS2000 (BDS-SIS-ICD-B1I 3.0, section 5.2.4.12)
_BEIDOU_GM_M3_S2 = 3.986004418e14
_BEIDOU_ROTATION_RAD_S = 7.292115e-5
_GEOSTATIONARY_FRAME_RAD = np.radians(5.0)
# The inclined orbits of the same height are at 55 degrees, and the medium ones at 28,000 km.
_GEOSTATIONARY_BELOW_RAD = np.radians(30.0)
_GEOSTATIONARY_ABOVE_M = 4e7

# PZ-90 (GLONASS ICD 5.1, appendix 3.1.2)
_GLONASS_GM_M3_S2 = 3.9860044e14
_GLONASS_RADIUS_M = 6_378_136.0
_GLONASS_J2 = 1.0826257e-3
_GLONASS_ROTATION_RAD_S = 7.292115e-5
_GLONASS_STEPS = 8


def gps_position_m(elements: Mapping[str, Floats], elapsed_s: Floats) -> Floats:
    """Earth-fixed positions, ``elapsed_s`` after the time of ephemeris (IS-GPS-200, table 20-IV)."""
    return _kepler_m(elements, elapsed_s, _GPS_GM_M3_S2, EARTH_ROTATION_RAD_S)


def galileo_position_m(elements: Mapping[str, Floats], elapsed_s: Floats) -> Floats:
    """As for GPS, with Galileo's value of the Earth's mass."""
    return _kepler_m(elements, elapsed_s, _GALILEO_GM_M3_S2, EARTH_ROTATION_RAD_S)


def beidou_position_m(elements: Mapping[str, Floats], elapsed_s: Floats) -> Floats:
    """As for GPS, but the elements of a geostationary satellite refer to a frame that is tilted by 5 degrees.

    Such a satellite is known by its orbit and not by its number, since the numbers are reassigned.
    """
    position_m = _kepler_m(elements, elapsed_s, _BEIDOU_GM_M3_S2, _BEIDOU_ROTATION_RAD_S)
    high = elements["sqrtA"] ** 2 > _GEOSTATIONARY_ABOVE_M
    geostationary = high & (np.abs(elements["Io"]) < _GEOSTATIONARY_BELOW_RAD)
    # The tilt is about the x axis as it lay at the time of ephemeris, and the Earth has turned since.
    turn_rad = _BEIDOU_ROTATION_RAD_S * elapsed_s
    tilted_m = _turned(_turned(position_m, (0, 1), turn_rad), (1, 2), _GEOSTATIONARY_FRAME_RAD)
    return np.where(geostationary[:, None], _turned(tilted_m, (0, 1), -turn_rad), position_m)


def _turned(position_m: Floats, axes: tuple[int, int], angle_rad: Floats | float) -> Floats:
    """Positions (position, 3), turned from the first of the axes towards the second."""
    plane_m = (position_m[:, axes[0]] + 1j * position_m[:, axes[1]]) * np.exp(1j * angle_rad)
    turned_m = position_m.copy()
    turned_m[:, axes[0]], turned_m[:, axes[1]] = plane_m.real, plane_m.imag
    return turned_m


def _kepler_m(
    elements: Mapping[str, Floats], elapsed_s: Floats, gm_m3_s2: float, rotation_rad_s: float
) -> Floats:
    axis_m, eccentricity = elements["sqrtA"] ** 2, elements["Eccentricity"]
    mean = elements["M0"] + (np.sqrt(gm_m3_s2 / axis_m**3) + elements["DeltaN"]) * elapsed_s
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
        elements["Omega0"] + elements["OmegaDot"] * elapsed_s - rotation_rad_s * (elapsed_s + elements["Toe"])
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
