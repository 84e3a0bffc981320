"""Regional solutions: the region's map on a real network, and the layers on a dense simulated one.

Each map is written as IONEX and read back. The region's file ends at the region's edge, so it is scored on the
rays that cross its shell inside; the archive's fine map goes on beyond the edge, and is scored on all rays.
"""

import tempfile
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from benchmarks.days import PROVENANCE, arcs_of, rms
from benchmarks.scoring import LeftOut, pooled, print_table, ray_arguments
from benchmarks.solved import REGIONAL_DAY
from ionocore import pipeline
from ionocore.extent import Region, Regional
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import format_ionex
from ionocore.model.geometry import earth_fixed
from ionocore.model.uncertainty import BestRms
from ionocore.simulate.files import simulate_day
from ionocore.simulate.ionosphere import slant_tec
from ionocore.simulate.scenario import Scenario, Volume
from ionocore.solve.coverage import places_deg
from ionocore.solve.method import OPERATIONAL

EUROPE = Region(35, 55, -5, 30)
DENSE_DAY, DENSE_REGION = date(2024, 3, 20), Region(44, 50, 5, 15)


def lattice(lat_deg, lon_deg, side=10, apart_km=70.0):
    """The names and positions of stations in a square around a place."""
    offsets_deg = (np.arange(side) - (side - 1) / 2) * apart_km / 111.2
    return {
        f"S{row}{column}0": tuple(
            earth_fixed(lat, lon_deg + east / np.cos(np.radians(lat))).round(4).tolist()
        )
        for row, lat in enumerate(lat_deg + offsets_deg)
        for column, east in enumerate(offsets_deg)
    }


def dense_scenario(volume, systems="GE"):
    """It is sampled every 300 s, to be quick. That is too seldom to find small slips, so there are none."""
    return Scenario(3, lattice(47, 10), systems, 300, fault_scale=0.0, with_reference=False, volume=volume)


def solved(arcs, region, without=()):
    """The solution with its layers, for a region or for the globe. It has no daily test, to be quick."""
    method = OPERATIONAL.for_region(Regional(region)) if region else replace(OPERATIONAL, min_stations=1)
    reduction = arcs.reduced(method, without)
    solution = replace(pipeline.stack(reduction, [], method, PROVENANCE), held_out=None)
    return pipeline.refine(solution, reduction.network)


def read_back(maps):
    text = format_ionex(maps, (), description=[], cutoff_deg=10, stations=1, created=datetime(2025, 1, 1))
    return parse_ionex(text, "region.inx").maps


def dstec_tecu(test, solution):
    """Each model's error for each ray."""
    geometry, refinement = solution.geometry, solution.refinement
    predicted_tecu = {
        "harmonic": test.slant_tecu(solution.maps, geometry),
        "fine": test.slant_tecu(refinement.fine, geometry),
        "layered": test.slant_tecu(solution.maps, geometry, refinement.shells),
    }
    if solution.regional:
        predicted_tecu["file"] = test.slant_tecu(read_back(solution.regional), geometry)
    return test.dstec_tecu(predicted_tecu)


def _galileo_as_gps(arcs, name):
    """The arcs of one station, with Galileo under GPS's letter, as only those are scored."""
    (station,) = (station for station in arcs.stations if station.name == name)
    names = {"system": "G", "pair": "C1W-C2W", "signal_differences_ns": {}}
    systems = tuple(replace(own, **names) for own in station.systems if own.system == "E")
    return replace(arcs, stations=[replace(station, systems=systems)])


def file_over_harmonic(errors_tecu):
    return rms(errors_tecu["file"]) / rms(errors_tecu["harmonic"][np.isfinite(errors_tecu["file"])])


def slant_scores(test, solution, true_tecu):
    """The layers' errors of slant TEC, and those over the stated RMS."""
    refinement, ray = solution.refinement, ray_arguments(solution.window.start, test.rays)
    stated = BestRms(replace(refinement.fine, vtec_tecu=refinement.rms_tecu), solution.geometry)
    error_tecu = test.slant_tecu(solution.maps, solution.geometry, refinement.shells) - true_tecu
    place = (ray[name] for name in ("time", "lat", "lon", "azimuth_deg", "elevation_deg", "height_m"))
    return error_tecu, np.abs(error_tecu) / stated.slant_tecu(*place)


def report(days):
    arcs, errors, galileo = days.arcs(REGIONAL_DAY), {}, []
    for name in (s.name for s in arcs.stations if EUROPE.contains(*places_deg(s.position_m))):
        solution = days.kept(f"europe-{name}", lambda name=name: solved(arcs, EUROPE, [name]), layers=True)
        errors[name] = dstec_tecu(LeftOut.of(arcs, [name], solution), solution)
        galileo.append(dstec_tecu(LeftOut.of(_galileo_as_gps(arcs, name), [name], solution), solution))
    errors |= {"All": pooled(list(errors.values())), "All, along Galileo's rays": pooled(galileo)}
    print_table(
        f"dSTEC in TECU on {REGIONAL_DAY:%Y-%j} in the region {EUROPE}, with each station left out in turn:",
        [
            "",
            "Degree 15",
            "Layers",
            "Fine map",
            "Over degree 15",
            "The region's file",
            "Over degree 15, same rays",
        ],
        [
            [
                name,
                *(rms(own[model]) for model in ("harmonic", "layered", "fine")),
                rms(own["fine"]) / rms(own["harmonic"]),
                rms(own["file"]),
                file_over_harmonic(own),
            ]
            for name, own in errors.items()
        ],
    )


def report_dense(days):
    rows = days.kept("dense-region", _dense_rows, layers=True)
    print_table(
        "Simulated at solar maximum, 100 stations 70 km apart, of which every seventh is left out. dSTEC in TECU, "
        "then the layers' slant error, and the per cent of it within one stated RMS and within two:",
        ["", "Degree 15", "Fine map", "Layers", "Slant error", "Within"],
        rows,
    )


def _dense_rows():
    scenario, rows = dense_scenario(Volume(grid_deg=3)), []
    with tempfile.TemporaryDirectory() as folder:
        simulate_day(folder, DENSE_DAY, scenario)
        arcs = arcs_of(folder, DENSE_DAY, OPERATIONAL)
    names = [station.name for station in arcs.stations]
    left_out, all_but_one = names[3::7], [name for name in names if name != "S550"]
    for case, region, without in (
        ("As the globe", None, left_out),
        ("As a region", DENSE_REGION, left_out),
        ("As a region, from one station", DENSE_REGION, all_but_one),
    ):
        solution = solved(arcs, region, without)
        test = LeftOut.of(arcs, left_out, solution)
        true_tecu = slant_tec(scenario, DENSE_DAY, test.rays.time_s, test.rays.start_m, test.rays.sight)
        errors, (error_tecu, scores) = dstec_tecu(test, solution), slant_scores(test, solution, true_tecu)
        within = f"{100 * np.mean(scores <= 1):.0f}, {100 * np.mean(scores <= 2):.0f}"
        dstec = (rms(errors[model]) for model in ("harmonic", "fine", "layered"))
        rows.append([case, *dstec, rms(error_tecu), within])
    return rows
