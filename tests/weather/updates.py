"""Updates and archived days whose maps are known multiples of one pattern that turns with the Sun."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache

import numpy as np

from benchmarks.solutions import make_solution
from ionocore.extent import IGS_GRID, Region, Window
from ionocore.model.geometry import earth_fixed
from ionocore.products import Maps, Roti, Update
from ionocore.weather.conditions import assess

TODAY, DAY = date(2020, 1, 10), timedelta(days=1)
NOON = datetime(2020, 1, 10, 12)
FIJI = Region.parse("-25,-5,165,-170")


def pattern_tecu(hour, lat_deg, lon_deg):
    """It averages 20 TECU over the globe, and peaks at 30 where the Sun stands."""
    return 20 + 10 * np.cos(np.radians(lat_deg)) * np.cos(np.radians(lon_deg + 15 * hour - 180))


def maps_of(day, factor=1.0, region=None):
    """``factor`` is a number, or one for each hour."""
    grid, hours = region.grid(1.0) if region else IGS_GRID, np.arange(25)[:, None, None]
    tecu = np.reshape(factor, (-1, 1, 1)) * pattern_tecu(hours, grid.lat_deg[:, None], grid.lon_deg)
    return Maps(Window.of_day(day).epochs(3600), grid.lat_deg, grid.lon_deg, tecu, np.full_like(tecu, 0.5))


@cache
def _solution(day):
    return make_solution(day, degree=2, stations=4, product_class="rapid")


def solution_of(day, factor=1.0, region=None):
    solution = replace(_solution(day), maps=maps_of(day, factor))
    if region is None:
        return solution
    first = replace(solution.stations[0], position_m=tuple(earth_fixed(-18.0, -175.0).tolist()))
    regional = maps_of(day, factor, region)
    return replace(solution, region=region, regional=regional, stations=(first, *solution.stations[1:]))


def bubbles(hour, tecu_min, lat_deg=-10.0, lon_deg=(-55.0, -50.0, -45.0)):
    """ROTI in some cells, in the first quarter of an hour."""
    ones = np.ones(len(lon_deg))
    return Roti(3600 * hour * ones, lat_deg * ones, np.array(lon_deg), tecu_min * ones, np.full(len(ones), 3))


def update_of(data_end=NOON, measured=1.0, forecast=None, region=None, roti=None):
    """It is issued 20 minutes after ``data_end``. The last of its four stations fell silent three hours before."""
    days = []
    for day in (data_end.date() + offset * DAY for offset in (-1, 0, 1)):
        is_measured = Window.of_day(day).epochs(3600) <= np.datetime64(data_end)
        solution = solution_of(day, np.where(is_measured, measured, forecast or measured), region)
        ends = {
            fit.name: str(data_end - timedelta(hours=3 * (fit.name == "S003"))) for fit in solution.stations
        }
        own = roti if day == data_end.date() else None
        days.append(replace(solution, diagnostics={"station_ends": ends}, roti=own))
    return Update(data_end + timedelta(minutes=20), data_end, tuple(days))


def conditions_of(*arguments, days=3, **keywords):
    """The update against so many days of the plain pattern."""
    update = update_of(*arguments, **keywords)
    earlier = (update.issued.date() - back * DAY for back in range(1, days + 1))
    return assess(update, {day: maps_of(day, region=update.days[0].region) for day in earlier})
