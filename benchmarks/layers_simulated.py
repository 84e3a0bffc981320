"""The layered model on simulated days of 238 stations, whose ionosphere has three dimensions."""

from dataclasses import replace

import numpy as np

from benchmarks.layers_real import print_lowest
from benchmarks.scoring import (
    CALIBRATION_HEADS,
    MODELS,
    LeftOut,
    by_class,
    calibration,
    print_table,
    refined_days,
)
from benchmarks.simulated import dense_day
from ionocore.model.rays import vertical_tec
from ionocore.simulate.ionosphere import slant_tec
from ionocore.solve.method import OPERATIONAL
from ionocore.validate.compare import compare_biases
from tests.days import arcs_of, rms

LEFT_OUT = slice(7, None, 8)  # every eighth station by name; the settings were chosen on another eighth
BANDS_DEG = {"30 to 90 N": (30, 91), "30 S to 30 N": (-30, 30), "30 to 90 S": (-91, -30)}
SECTORS_DEG = {"the Americas": (-180, -30), "Europe and Africa": (-30, 60), "Asia and Oceania": (60, 181)}


def report(data, keep):
    for case in ("maximum", "storm"):
        day = dense_day(data, keep, case)
        arcs = arcs_of(day.folder, day.day, OPERATIONAL)
        names = {station.name for station in arcs.stations[LEFT_OUT]}
        (solution,) = refined_days([arcs], names)
        print(f"## Simulated {case}: {len(solution.stations)} stations in the fit, {len(names)} left out\n")
        print_case(day, solution, LeftOut.of(arcs, names, solution))
        print_lowest([solution])


def print_case(day, solution, test):
    truth, refinement, rays = day.truth(), solution.refinement, test.rays
    predictions_tecu = test.predictions_tecu(solution)
    true_tecu = slant_tec(day.scenario, day.day, rays.time_s, rays.start_m, rays.sight)
    calm = replace(day.scenario, volume=replace(day.scenario.volume, wave_scale=0.0))
    calm_tecu = slant_tec(calm, day.day, rays.time_s, rays.start_m, rays.sight)
    errors_tecu = test.dstec_tecu(predictions_tecu | {"calm": calm_tecu})

    def dstec_row(label, rows):
        harmonic, fine, layered, waves = (rms(errors[rows]) for errors in errors_tecu.values())
        return [label, harmonic, fine, layered, layered / harmonic, waves]

    print_table(
        "dSTEC in TECU at the left-out stations. The last column is the truth itself without its travelling waves:",
        ["Nearest station in the fit", *MODELS.values(), "Layers / degree 15", "Waves alone"],
        [dstec_row(*group) for group in by_class(test.distance_km)],
    )

    nodes = truth.maps.epochs[:, None, None], truth.maps.lat_deg[:, None], truth.maps.lon_deg[:-1]
    models = {
        "harmonic": (solution.maps, ()),
        "fine": (refinement.fine, ()),
        "layered": (solution.maps, refinement.shells),
    }
    gaps_tecu = {
        name: vertical_tec(*model, *nodes) - truth.maps.vtec_tecu[..., :-1] for name, model in models.items()
    }
    gps = [compare_biases(biases, truth.biases)["G"] for biases in (solution.biases, refinement.biases)]
    print_table(
        "Against the truth:",
        ["", *MODELS.values()],
        [
            [
                "Slant TEC at the left-out stations, RMS in TECU",
                *(rms(tecu - true_tecu) for tecu in predictions_tecu.values()),
            ],
            ["Vertical TEC on the grid, RMS in TECU", *map(rms, gaps_tecu.values())],
            ["The same, mean", *map(np.mean, gaps_tecu.values())],
            *(
                [
                    f"GPS {owner}' biases, RMS in ns",
                    f"{gps[0][owner]['rms_ns']:.3f}",
                    "",
                    f"{gps[1][owner]['rms_ns']:.3f}",
                ]
                for owner in ("satellites", "receivers")
            ),
        ],
    )
    _print_regions(test.held, errors_tecu, nodes, gaps_tecu)

    scores = test.fine_scores(solution, true_tecu)
    stated_tecu = vertical_tec(replace(refinement.fine, vtec_tecu=refinement.fine.rms_tecu), (), *nodes)
    print_table(
        "The fine map's stated RMS against its true errors:",
        ["", *CALIBRATION_HEADS],
        [
            ["Slant TEC at the left-out stations", *calibration(scores)],
            ["Vertical TEC on the grid", *calibration(gaps_tecu["fine"] / stated_tecu)],
        ],
    )


def _print_regions(held, errors_tecu, nodes, gaps_tecu):
    def inside(band, sector, lat_deg, lon_deg):
        return (lat_deg >= band[0]) & (lat_deg < band[1]) & (lon_deg >= sector[0]) & (lon_deg < sector[1])

    rows = []
    for band_name, band in BANDS_DEG.items():
        for sector_name, sector in SECTORS_DEG.items():
            rays, cells = inside(band, sector, held.lat_deg, held.lon_deg), inside(band, sector, *nodes[1:])
            rows.append(
                [
                    f"{band_name}, {sector_name}",
                    *(rms(gaps_tecu[name][:, cells]) for name in ("harmonic", "layered")),
                    *(rms(errors_tecu[name][rays]) if rays.any() else "" for name in ("harmonic", "layered")),
                ]
            )
    heads = ["Region", "Vertical TEC: degree 15", "Layers", "dSTEC: degree 15", "Layers"]
    print_table("By region, RMS in TECU:", heads, rows)
