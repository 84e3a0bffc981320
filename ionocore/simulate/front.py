"""The vertical TEC that a storm front adds."""

import numpy as np

from ionocore.arrays import Floats
from ionocore.simulate.geometry import SHELL_RADIUS_M, direction, dot
from ionocore.simulate.scenario import StormFront


def front_tecu(storm: StormFront, time_s: Floats, where: Floats) -> Floats:
    """A moving ridge that grows and fades as cos^2. Its shape is 2^-(2x/width)^4 across, and Gaussian along."""
    centre = direction(storm.lat_deg, storm.lon_deg)
    north, east = direction(storm.lat_deg + 90, storm.lon_deg), direction(0.0, storm.lon_deg + 90)
    heading = np.radians(storm.heading_deg)
    forward = np.cos(heading) * north + np.sin(heading) * east
    since_peak_s = time_s - 1800 * (storm.start_h + storm.end_h)
    ahead_m = SHELL_RADIUS_M * np.arctan2(dot(where, forward), dot(where, centre))
    aside_m = SHELL_RADIUS_M * np.arcsin(np.clip(dot(where, np.cross(centre, forward)), -1, 1))
    across = (ahead_m - storm.speed_m_s * since_peak_s) / (500 * storm.width_km)
    along = aside_m / (500 * storm.length_km)
    age = np.clip(since_peak_s / (3600 * (storm.end_h - storm.start_h)), -0.5, 0.5)
    ridge: Floats = storm.amplitude_tecu * np.cos(np.pi * age) ** 2 * np.exp2(-(across**4) - along**2)
    return ridge
