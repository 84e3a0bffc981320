"""The layers on a family of simulated ionospheres that have three dimensions."""

from dataclasses import replace

import numpy as np

from benchmarks.days import rms
from benchmarks.scoring import (
    CLASSES,
    MODELS,
    archived,
    blamed,
    by_class,
    pooled,
    print_calibration,
    print_table,
)
from benchmarks.simulated import FAMILY
from ionocore.constants import BASE_RADIUS_KM, SHELL_HEIGHT_KM
from ionocore.model.geometry import earth_fixed
from ionocore.shells.recipe import LAYERED
from ionocore.simulate.density import HEIGHTS_KM, mean_profile_tecu
from ionocore.simulate.files import truth_of
from ionocore.simulate.ionosphere import slant_tec
from ionocore.validate.compare import compare_biases

_USUAL_ELEVATION_RAD = np.radians(30.0)


def report(days):
    family = {name: scored(days, name) for name in FAMILY}
    print_table(
        "Errors in TECU: dSTEC at the left-out stations, and vertical TEC on the grid. "
        "Settings were chosen on the days with a star:",
        [
            "Simulated",
            "dSTEC: degree 15",
            "Fine map",
            "Layers",
            "Vertical: degree 15",
            "Fine map",
            "Layers",
            "Layers' mean error",
            "GPS receivers, ns",
            "Stations blamed",
        ],
        [
            [
                _label(name),
                *(rms(day["rays"][model]) for model in MODELS),
                *(rms(day["grid"][model, "error"]) for model in MODELS),
                f"{day['mean_error_tecu']:+.2f}",
                day["receivers_ns"],
                " ".join(day["blamed"]) or "none",
            ]
            for name, day in family.items()
        ],
    )
    for title, kind in (
        ("Slant TEC at the left-out stations.", "rays"),
        ("Vertical TEC on the grid.", "grid"),
    ):
        reported = pooled([day[kind] for name, day in family.items() if not FAMILY[name].for_choosing])
        groups = [(_label(name), day[kind], slice(None)) for name, day in family.items()]
        groups += [
            (f"No star: {label.lower()}", reported, rows) for label, rows in by_class(reported["distance_km"])
        ]
        print_calibration(title, "Simulated", groups)


def report_variants(days):
    """Whether other heights, or more iterations, would do better."""
    rows = []
    for name, member in FAMILY.items():
        if member.is_dense:
            case, heights_km = days.simulated(name), true_heights_km(_truth(days, name)["profile_tecu"])
            layers = [
                replace(layer, height_km=km) for layer, km in zip(LAYERED.layers, heights_km, strict=True)
            ]
            usual, placed, longer = (
                rms(case.test.answers(solution)["layered"])
                for solution in (
                    days.refined(case),
                    days.refined(case, "placed", recipe=replace(LAYERED, layers=tuple(layers))),
                    days.refined(case, "longer", effort=2.0),
                )
            )
            listed = " ".join(f"{km:.0f}" for km in heights_km)
            rows.append([_label(name), usual, placed, usual / placed, longer, listed])
    heads = [
        "Simulated",
        "Default",
        "Shells by the true profile",
        "Ratio",
        "Twice the iterations",
        "Their heights, km",
    ]
    print_table("The layers' dSTEC in TECU at the left-out stations:", heads, rows)


def true_heights_km(profile_tecu):
    """The shells' heights that stand best for a known profile.

    A shell stands for the electrons above and below it, which a slanting ray meets at other places. Lloyd's
    algorithm makes the mean square of those distances least. The shell at 450 km stays, as it carries the map.
    """

    def reach_rad(height_km):
        return np.arccos(np.cos(_USUAL_ELEVATION_RAD) / (1 + np.asarray(height_km) / BASE_RADIUS_KM))

    heights_km = np.geomspace(HEIGHTS_KM[0], HEIGHTS_KM[-1], 2000)
    content_tecu = np.gradient(np.interp(heights_km, HEIGHTS_KM, np.cumsum(profile_tecu) - profile_tecu / 2))
    slabs, shells_km = reach_rad(heights_km), np.array([layer.height_km for layer in LAYERED.layers])
    for _ in range(200):
        nearest = np.abs(slabs[:, None] - reach_rad(shells_km)).argmin(axis=1)
        means = np.bincount(nearest, content_tecu * slabs) / np.bincount(nearest, content_tecu)
        shells_km = np.where(shells_km == SHELL_HEIGHT_KM, shells_km, np.interp(means, slabs, heights_km))
    return shells_km.round().tolist()


def _label(name):
    return name + " *" * FAMILY[name].for_choosing


def _truth(days, name):
    def make():
        day, scenario, rays = (
            FAMILY[name].day,
            FAMILY[name].scenario(days.data),
            days.simulated(name).test.rays,
        )
        truth = truth_of(day, scenario)
        return {
            "maps": truth.maps,
            "biases": truth.biases,
            "slant_tecu": slant_tec(scenario, day, rays.time_s, rays.start_m, rays.sight),
            "profile_tecu": mean_profile_tecu(scenario, day),
        }

    return days.kept(f"truth-{name}", make)


def scored(days, name):
    """A member's errors along the rays of its left-out stations, on the grid, and in the biases."""
    case, truth = days.simulated(name), _truth(days, name)
    solution, maps = days.refined(case), truth["maps"]
    time, lat, lon = np.meshgrid(maps.epochs, maps.lat_deg, maps.lon_deg[:-1], indexing="ij")
    point = lat.ravel(), lon.ravel(), time.ravel()
    grid = {"distance_km": np.tile(_distance_km(solution, lat[0], lon[0]).ravel(), len(maps.epochs))}
    with archived(solution) as archive:
        for model in MODELS:
            grid[model, "error"] = archive.vtec(*point, model=model) - maps.vtec_tecu[..., :-1].ravel()
            grid[model, "stated"] = archive.vtec_rms(*point, model=model)
    return {
        "rays": case.test.answers(solution, truth["slant_tecu"]),
        "grid": grid,
        "mean_error_tecu": np.average(grid["layered", "error"], weights=np.cos(np.radians(point[0]))),
        "receivers_ns": compare_biases(solution.refinement.biases, truth["biases"])["G"]["receivers"][
            "rms_ns"
        ],
        "blamed": blamed(solution),
    }


def _distance_km(solution, lat_deg, lon_deg):
    """To the nearest station. No node counts as a station's site, as too few would."""
    apart_m = earth_fixed(lat_deg, lon_deg)[..., None, :] - [
        station.position_m for station in solution.stations
    ]
    return np.maximum(np.linalg.norm(apart_m, axis=-1).min(axis=-1) / 1e3, CLASSES["Up to 500 km"][0])
