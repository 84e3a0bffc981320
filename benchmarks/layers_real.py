"""The layered model on the three real days of 2020, at stations that are left out in two folds."""

import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks import positioning
from benchmarks.presets import DAYS
from benchmarks.scoring import (
    CALIBRATION_HEADS,
    MODELS,
    LeftOut,
    by_class,
    calibration,
    print_table,
    read,
    refined_days,
)
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.published import ionex_text
from ionocore.model.rays import slant_tec, vertical_tec
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionocore.solve.method import OPERATIONAL
from ionocore.validate.compare import compare_biases
from ionocore.validate.metrics import CODE_MAPPING_HEIGHT_KM
from tests.days import arcs_of, rms

FOLDS = {
    "A": {"AREG", "BOGI", "BREW", "BAIE", "BRST", "ARUC", "BAKO", "CHPG", "CEDU", "ANK2"},
    "B": {"AREQ", "BOR1", "ALBH", "ALGO", "BRUX", "BSHM", "ANMG", "CHPI", "ALIC", "BUCU", "AIRA"},
}
TUNING_DAY = DAYS[1]  # the settings were chosen on this day
COORDINATES = "formats/meta/IGS0OPSSNX_20240350000_01D_01D_CRD.SNX"


def report(data):
    folders = [data / "days" / f"{day:%Y-%j}" for day in DAYS]
    days = [arcs_of(folder, day, OPERATIONAL) for folder, day in zip(folders, DAYS, strict=True)]
    code = [read(parse_ionex, next(folder.glob("codg*"))) for folder in folders]
    whole = refined_days(days)
    folds = {name: refined_days(days, without) for name, without in FOLDS.items()}
    parts = [
        _left_out(days[index], FOLDS[name], solution, whole[index], code[index].maps)
        for name, solutions in folds.items()
        for index, solution in enumerate(solutions)
    ]
    rays = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    _print_dstec(rays)
    print_table(
        "The fine map's stated RMS against its errors of slant TEC at the left-out stations:",
        ["Nearest station in the fit", *CALIBRATION_HEADS],
        [[label, *calibration(rays["score"][rows])] for label, rows in by_class(rays["distance_km"])],
    )
    _print_biases(whole, code)
    _print_midnights(days, folds, whole)
    print_lowest(whole)
    _print_positions(
        folders[0], data / COORDINATES, {name: solutions[0] for name, solutions in folds.items()}
    )


def _left_out(arcs, names, solution, whole, code_maps):
    """One value for each test ray. Its true level is taken from the layers that were fitted to all stations."""
    test = LeftOut.of(arcs, names, solution)
    code_tecu = test.slant_tecu(
        code_maps, replace(solution.geometry, mapping_height_km=CODE_MAPPING_HEIGHT_KM)
    )
    misfit_tecu = test.held.slant_tecu - test.slant_tecu(whole.maps, whole.geometry, whole.refinement.shells)
    level_tecu = np.bincount(test.held.arc, misfit_tecu) / np.bincount(test.held.arc)
    return test.dstec_tecu({"code": code_tecu, **test.predictions_tecu(solution)}) | {
        "score": test.fine_scores(solution, test.held.slant_tecu - level_tecu[test.held.arc]),
        "distance_km": test.distance_km,
        "tuned": np.full(len(code_tecu), solution.day == TUNING_DAY),
    }


def _print_dstec(rays):
    def row(label, rows):
        code, harmonic, fine, layered = (rms(rays[name][rows]) for name in ("code", *MODELS))
        return [label, code, harmonic, fine, layered, layered / code, layered / harmonic, fine / harmonic]

    ratios = ["Layers / CODE", "Layers / degree 15", "Fine / degree 15"]
    groups = [*by_class(rays["distance_km"]), (f"All, without {TUNING_DAY:%Y-%j}", ~rays["tuned"])]
    print_table(
        "dSTEC in TECU at the left-out stations:",
        ["Nearest station in the fit", "CODE", *MODELS.values(), *ratios],
        [row(*group) for group in groups],
    )


def _print_biases(solutions, code):
    def scatter_ns(days, owner):
        """The pooled standard deviation about each owner's mean. Each day's datum is the common satellites'."""
        values = [
            {(b.prn, b.station): b.value_ns for b in day if b.system == "G" and not (b.prn and b.station)}
            for day in days
        ]
        common = sorted(set.intersection(*map(set, values)))
        table_ns = np.array([[day[key] for key in common] for day in values])
        is_satellite = np.array([bool(prn) for prn, _ in common])
        datum_ns = table_ns[:, is_satellite].mean(axis=1, keepdims=True)
        if owner == "satellites":
            return rms((table_ns - datum_ns)[:, is_satellite].std(axis=0, ddof=1))
        ours = {station.name for station in solutions[0].stations}
        return rms((table_ns + datum_ns)[:, [name in ours for _, name in common]].std(axis=0, ddof=1))

    def row(label, days):
        gaps = (
            compare_biases(own, other.biases)["G"]["satellites"]
            for own, other in zip(days, code, strict=True)
        )
        from_code_ns = np.mean([gap["rms_ns"] for gap in gaps])
        return [
            label,
            *(
                f"{ns:.3f}"
                for ns in (scatter_ns(days, "satellites"), scatter_ns(days, "receivers"), from_code_ns)
            ),
        ]

    print_table(
        "GPS biases in ns, with all stations:",
        ["", "Satellites, day to day", "Receivers, day to day", "Satellites, against CODE"],
        [
            row("CODE", [day.biases for day in code]),
            row("Degree 15", [solution.biases for solution in solutions]),
            row("Layers", [solution.refinement.biases for solution in solutions]),
        ],
    )


def _print_midnights(days, folds, whole):
    """The same midnight from the day that it ends and from the day that it starts."""
    steps = {"layered": [], "fine": [], "stated": []}
    for before, after in pairwise(whole):
        nodes = after.maps.epochs[0], GRID_LAT_DEG[:, None], GRID_LON_DEG[:-1]
        ending, starting = (vertical_tec(s.maps, s.refinement.shells, *nodes) for s in (before, after))
        steps["layered"].append(ending - starting)
        steps["fine"].append(
            (before.refinement.fine.vtec_tecu[-1] - after.refinement.fine.vtec_tecu[0])[:, :-1]
        )
        steps["stated"].append(after.refinement.fine.rms_tecu[0, :, :-1])
    slant_steps, errors = [], []
    for name, solutions in folds.items():
        for arcs, (before, after) in zip(days[1:], pairwise(solutions), strict=True):
            test = LeftOut.of(arcs, FOLDS[name], after)
            errors.append(test.dstec_tecu(test.predictions_tecu(after))["layered"])
            # The directions of the whole day's rays, all taken at midnight.
            ending, starting = (
                replace(test.rays, time_s=np.full(len(test.held.arc), time_s)).modelled_tecu(
                    solution.maps, solution.geometry, solution.refinement.shells
                )
                for solution, time_s in ((before, 86400.0), (after, 0.0))
            )
            slant_steps.append(ending - starting)
    print_table(
        "The step at midnight, RMS in TECU:",
        ["", "Step", "Error", "The error is"],
        [
            [
                "Layers, vertical, whole grid",
                rms(steps["layered"]),
                rms(steps["stated"]),
                "the fine map's stated RMS",
            ],
            ["Fine map, whole grid", rms(steps["fine"]), rms(steps["stated"]), "its stated RMS"],
            [
                "Layers, slant, left-out stations",
                rms(np.concatenate(slant_steps)),
                rms(np.concatenate(errors)),
                "their dSTEC",
            ],
        ],
    )


def print_lowest(solutions):
    """The least TEC at random places, times and directions, and how often it is held at zero."""
    rng, count, values = np.random.default_rng(0), 200_000, {"Vertical": [], "Slant": [], "Fine map": []}
    for solution in solutions:
        maps, shells = solution.maps, solution.refinement.shells
        times = maps.epochs[0] + rng.integers(0, 86401, count)
        sine, lon, azimuth, elevation = rng.uniform([-1, -180, 0, 5], [1, 180, 360, 90], (count, 4)).T
        place = times, np.degrees(np.arcsin(sine)), lon
        values["Vertical"].append(vertical_tec(maps, shells, *place))
        values["Slant"].append(slant_tec(maps, solution.geometry, shells, *place, azimuth, elevation))
        values["Fine map"].append(vertical_tec(solution.refinement.fine, (), *place))
    print_table(
        "TEC at random places and times:",
        ["", "Lowest, TECU", "Held at zero"],
        [
            [label, np.min(tecu), f"{100 * np.mean(np.equal(tecu, 0)):.2f} %"]
            for label, tecu in values.items()
        ],
    )


def _print_positions(folder, coordinates, solutions):
    if not shutil.which("rnx2rtkp"):
        print("RTKLIB's rnx2rtkp is not installed, so no positions are given.\n")
        return
    rows = []
    for name, solution in solutions.items():
        maps = [ionex_text(solution), ionex_text(solution, fine=True)]
        rows += positioning.errors_m(folder, solution.day, coordinates, FOLDS[name], maps).items()
    print_table(
        f"RTKLIB's single-frequency positions at the left-out stations on {DAYS[0]:%Y-%j}, 3D RMS in m:",
        ["Station", "Degree 15", "Fine map", "CODE", "Broadcast"],
        [
            *([name, *cells] for name, cells in sorted(rows)),
            ["All", *map(rms, np.transpose([c for _, c in rows]))],
        ],
    )
