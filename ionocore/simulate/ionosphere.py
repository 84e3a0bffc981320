"""The true vertical TEC: an analytic field or given maps, plus a storm front. No harmonics are used."""

from datetime import date

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.constants import DAY_S
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Maps
from ionocore.simulate.constellations import elapsed_s
from ionocore.simulate.geometry import SHELL_RADIUS_M, direction, dot
from ionocore.simulate.scenario import Scenario, StormFront

_MAGNETIC_POLE = direction(79.0, -78.0)  # near the dipole's, but not the pole of the solver's frame
_YEAR_DAYS = 365.2422


def vertical_tec(scenario: Scenario, day: date, time_s: Floats, where: Floats) -> Floats:
    """TECU at times since the day's start and at unit vectors from the geocentre; the two broadcast."""
    if scenario.maps is None:
        tecu = scenario.level_tecu * _analytic(elapsed_s(day, time_s) / DAY_S, where)
    else:
        tecu = _interpolated(scenario.maps, time_s, where)
    return tecu if scenario.storm is None else tecu + _front(scenario.storm, time_s, where)


def hourly_maps(scenario: Scenario, day: date) -> Maps:
    hours = np.arange(25)
    nodes = direction(GRID_LAT_DEG[:, None], GRID_LON_DEG)
    return Maps(
        epochs=np.datetime64(day, "s") + hours * np.timedelta64(3600, "s"),
        lat_deg=GRID_LAT_DEG,
        lon_deg=GRID_LON_DEG,
        vtec_tecu=vertical_tec(scenario, day, 3600.0 * hours[:, None, None], nodes),
    )


def _analytic(days: Floats, where: Floats) -> Floats:
    """A night floor, a bulge at 14 h local time and anomaly crests at 15 h; the global mean is near 1.

    ``days`` count from a New Year's midnight. The periods of the slow changes are no fractions of a day.
    """
    noon_deg = 180 - 360 * (days % 1)
    declination_deg = -23.44 * np.cos(2 * np.pi * (days + 10) / _YEAR_DAYS)
    sin_magnetic = dot(where, _MAGNETIC_POLE)
    floor = 0.25 + 0.25 * (1 - sin_magnetic**2)
    bulge = 1 / (1 + np.exp(-4 * (dot(where, direction(0.6 * declination_deg, noon_deg + 30)) - 0.25)))
    afternoon = np.exp(2.5 * (dot(where, direction(0.0, noon_deg + 45)) - 1))
    asymmetry = 0.2 * np.sin(2 * np.pi * days / 1.7)
    north, south = (np.exp(-(((sin_magnetic - crest) / 0.22) ** 2)) for crest in (0.27, -0.27))
    crests = afternoon * ((1 + asymmetry) * north + (1 - asymmetry) * south)
    activity = 1 + 0.05 * np.sin(2 * np.pi * days / 2.3) + 0.05 * np.sin(2 * np.pi * days / 27)
    field: Floats = activity * (floor + 1.1 * bulge + 1.6 * crests)
    return field


def _interpolated(maps: Maps, time_s: Floats, where: Floats) -> Floats:
    """The IONEX rule by time of day: turn the two nearest maps with the Sun, and blend them linearly."""
    epochs_s = (maps.epochs - maps.epochs[0].astype("datetime64[D]")) / np.timedelta64(1, "s")
    lat_deg = np.degrees(np.arctan2(where[..., 2], np.hypot(where[..., 0], where[..., 1])))
    lon_deg = np.degrees(np.arctan2(where[..., 1], where[..., 0]))
    rows = _neighbours(maps.lat_deg, lat_deg)
    tecu = np.zeros(np.broadcast_shapes(np.shape(time_s), lat_deg.shape))
    west_deg = maps.lon_deg.min()
    for epoch, epoch_weight in _neighbours(epochs_s, time_s):
        turned_deg = (lon_deg + 360 * (time_s - epochs_s[epoch]) / DAY_S - west_deg) % 360 + west_deg
        for column, column_weight in _neighbours(maps.lon_deg, turned_deg):
            for row, row_weight in rows:
                tecu += epoch_weight * row_weight * column_weight * maps.vtec_tecu[epoch, row, column]
    return tecu


def _neighbours(axis: Floats, values: Floats) -> list[tuple[Ints, Floats]]:
    """Index and weight of the node on either side; beyond the axis its last node holds."""
    order = np.argsort(axis)
    place = np.interp(values, axis[order], order)
    lower = np.minimum(place.astype(np.intp), len(axis) - 2)
    return [(lower, lower + 1 - place), (lower + 1, place - lower)]


def _front(storm: StormFront, time_s: Floats, where: Floats) -> Floats:
    """A flat-topped ridge, 2^-(2x/width)^4 across and Gaussian along, that grows and fades as cos^2."""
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
