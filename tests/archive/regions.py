"""Synthetic regional solutions."""

from dataclasses import replace
from datetime import date

from benchmarks.solutions import make_solution
from ionocore.extent import Region, Regional
from ionocore.model.interpolation import interpolate
from ionocore.products import Maps

EUROPE = Regional(Region.parse("35,55,-5,30"))
PACIFIC = Regional(Region.parse("-50,-30,165,-175"), 2.0, 1800)  # across the date line


def make_regional(extent=EUROPE, day=date(2020, 1, 1), **options):
    """Its region's map lies 2 TECU above its degree-15 map, so that the two cannot be mistaken for each other."""
    solution, grid = make_solution(day, **{"stations": 2, "degree": 2} | options), extent.grid
    epochs = solution.window.epochs(extent.step_s)
    vtec_tecu = 2 + interpolate(solution.maps, epochs[:, None, None], grid.lat_deg[:, None], grid.lon_deg)
    regional = Maps(epochs, grid.lat_deg, grid.lon_deg, vtec_tecu, 0.2 + 0.02 * vtec_tecu)
    return replace(solution, region=extent.region, regional=regional)
