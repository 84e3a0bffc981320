"""The layers on the three real days of 2020, with every station left out in turn."""

import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks import positioning
from benchmarks.days import rms
from benchmarks.scoring import (
    MODELS,
    archived,
    blamed,
    by_class,
    percent,
    pooled,
    print_calibration,
    print_table,
    read,
)
from benchmarks.solved import DAYS, FOLDS
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.published import ionex_text
from ionocore.model.rays import vertical_tec
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionocore.validate.compare import compare_biases
from ionocore.validate.metrics import CODE_MAPPING_HEIGHT_KM

TUNING_DAY = DAYS[1]  # the settings were chosen on this day
COORDINATES = "formats/meta/IGS0OPSSNX_20240350000_01D_01D_CRD.SNX"


def report(days):
    code, whole, rays = _code(days), days.joined(), left_out_rays(days)
    groups = [*by_class(rays["distance_km"]), (f"All, without {TUNING_DAY:%Y-%j}", ~rays["tuned"])]
    _print_dstec(rays, groups)
    print_calibration(
        "Slant TEC at the left-out stations, against what they observed less their biases.",
        "Nearest station in the fit",
        [(label, rays, rows) for label, rows in groups],
    )
    _print_biases(whole, code)
    _print_midnights(whole)
    print_levels(whole)


def left_out_rays(days):
    """What each model answers, and CODE's map, for the rays of every station while it is left out."""
    code, whole = _code(days), days.joined()
    return pooled(
        [
            _left_out(days, case, whole[index], code[index].maps)
            for fold in range(FOLDS)
            for index, case in enumerate(days.fold(fold))
        ]
    )


def _code(days):
    return [read(parse_ionex, next(days.folder(day).glob("codg*"))) for day in DAYS]


def _left_out(days, case, whole, code_maps):
    test, solution = case.test, days.refined(case)
    code_tecu = test.slant_tecu(
        code_maps, replace(solution.geometry, mapping_height_km=CODE_MAPPING_HEIGHT_KM)
    )
    return (
        test.answers(solution, test.calibrated_tecu(days.arcs(solution.day), whole))
        | test.dstec_tecu({"code": code_tecu})
        | {"tuned": np.full(len(code_tecu), solution.day == TUNING_DAY)}
    )


def _print_dstec(rays, groups):
    def row(label, rows):
        code, harmonic, fine, layered = (rms(rays[name][rows]) for name in ("code", *MODELS))
        return [label, percent(rows.mean()), code, harmonic, fine, layered, layered / code]

    print_table(
        "dSTEC in TECU at the left-out stations:",
        ["Nearest station in the fit", "Share of rays", "CODE", *MODELS.values(), "Layers / CODE"],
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


def _print_midnights(solutions):
    """The same midnight from the day that it ends and from the day that it starts."""
    rows = []
    for before, after in pairwise(solutions):
        nodes = after.maps.epochs[0], GRID_LAT_DEG[:, None], GRID_LON_DEG[:-1]
        ending, starting = (vertical_tec(s.maps, s.refinement.shells, *nodes) for s in (before, after))
        fine_tecu = before.refinement.fine.vtec_tecu[-1] - after.refinement.fine.vtec_tecu[0]
        rows.append([f"{after.day:%Y-%j}", rms(fine_tecu[:, :-1]), rms(ending - starting)])
    print_table(
        "The step of vertical TEC at midnight, RMS in TECU:", ["Start of", "Fine map", "Layers"], rows
    )


def print_levels(solutions):
    """How low the layers go, on the grid and along random rays, and which stations they blame for a drift."""
    rng, rows = np.random.default_rng(0), []
    for solution in solutions:
        sine, lon, azimuth, elevation, time_s = rng.uniform(
            [-1, -180, 0, 0, 0], [1, 180, 360, 90, 86400], (200_000, 5)
        ).T
        place = np.degrees(np.arcsin(sine)), lon, solution.maps.epochs[0] + time_s.astype(int)
        with archived(solution) as archive:
            fine, layered = (archive.maps(model=model).vtec.values for model in ("fine", "layered"))
            slant_tecu = archive.slant_tec(*place, azimuth_deg=azimuth, elevation_deg=elevation)
        shares = (percent(np.mean(low), 3) for low in (fine < 0.1, layered < 0.1, slant_tecu == 0))
        rows.append(
            [f"{solution.day:%Y-%j}", *shares, slant_tecu.min(), " ".join(blamed(solution)) or "none"]
        )
    heads = [
        "Fine map under 0.1 TECU",
        "Layers under 0.1 TECU",
        "Rays at zero",
        "Lowest ray, TECU",
        "Stations blamed",
    ]
    print_table("With all stations:", ["Day", *heads], rows)


def report_positions(days):
    if not shutil.which("rnx2rtkp"):
        print("RTKLIB's rnx2rtkp is not installed, so no positions are given.\n")
        return
    day, errors_m = DAYS[0], {}
    for fold in range(FOLDS):
        case = days.fold(fold)[0]
        maps = [ionex_text(days.refined(case), fine=fine) for fine in (False, True)]
        errors_m |= positioning.errors_m(
            days.folder(day), day, days.data / COORDINATES, case.test.held.stations, maps
        )
    print_table(
        f"RTKLIB's single-frequency positions at the left-out stations on {day:%Y-%j}, 3D RMS in m:",
        ["Station", "Degree 15", "Fine map", "CODE", "Broadcast"],
        [
            *([name, *cells] for name, cells in sorted(errors_m.items())),
            [f"All {len(errors_m)}", *map(rms, np.transpose(list(errors_m.values())))],
        ],
    )
