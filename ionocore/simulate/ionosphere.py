"""The true TEC of a simulated day, vertical and along rays.

The truth is a thin shell (an analytic field or given maps) or a volume, and either may carry a storm front.
None of them is built from spherical harmonics, which would flatter the solver.
"""

from datetime import date

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.constants import BASE_RADIUS_KM, DAY_S
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Maps
from ionocore.simulate.constellations import elapsed_s
from ionocore.simulate.geometry import MAGNETIC_POLE, direction, dot, pierce, slant_factor, zenith
from ionocore.simulate.scenario import Scenario, front_tecu

_YEAR_DAYS = 365.2422


def vertical_tec(scenario: Scenario, day: date, time_s: Floats, where: Floats) -> Floats:
    """TECU at times since the day's start and at unit vectors from the geocentre; the two broadcast."""
    if scenario.volume is not None:
        return _through_volume(scenario, day, time_s, 1e3 * BASE_RADIUS_KM * where, where)
    if scenario.maps is None:
        tecu = scenario.level_tecu * _analytic(elapsed_s(day, time_s) / DAY_S, where)
    else:
        tecu = _interpolated(scenario.maps, time_s, where)
    return tecu if scenario.storm is None else tecu + front_tecu(scenario.storm, time_s, where)


def slant_tec(scenario: Scenario, day: date, time_s: Floats, position_m: Floats, sight: Floats) -> Floats:
    """TECU along the unit vectors ``sight`` from an Earth-fixed position; the arguments broadcast."""
    if scenario.volume is not None:
        return _through_volume(scenario, day, time_s, position_m, sight)
    elevation_rad = np.arcsin(np.minimum(dot(sight, zenith(position_m)), 1))
    vertical_tecu = vertical_tec(scenario, day, time_s, pierce(position_m, sight))
    return vertical_tecu * slant_factor(elevation_rad, scenario.mapping_height_km)


def _through_volume(scenario: Scenario, day: date, time_s: Floats, start_m: Floats, sight: Floats) -> Floats:
    from ionocore.simulate.integration import integrate  # imports numba, which a thin shell does not need

    return integrate(scenario, day, time_s, start_m, sight)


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
    """A low level at night, a bulge at 14 h local time, and two tropical crests at 15 h. The global mean is near 1.

    ``days`` count from a New Year's midnight. The slow changes have odd periods, so that no two days are alike.
    """
    noon_deg = 180 - 360 * (days % 1)
    declination_deg = -23.44 * np.cos(2 * np.pi * (days + 10) / _YEAR_DAYS)
    sin_magnetic = dot(where, MAGNETIC_POLE)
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
