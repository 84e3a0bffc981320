"""The layers on real days at solar maximum.

2025-290 has nine stations in Europe and one on the Canary Islands, and each is left out in turn. 2024-010 has
two equatorial stations and no network, so each is fitted alone on its GLONASS arcs and scored on its GPS arcs.
"""

import shutil
import tempfile
from dataclasses import replace
from datetime import date

from benchmarks.days import arcs_of, rms
from benchmarks.layers_real import print_levels
from benchmarks.scoring import MODELS, LeftOut, by_class, pooled, print_calibration, print_table
from benchmarks.solved import REGIONAL_DAY, solve, with_layers
from ionocore.model.geometry import geocentric_deg
from ionocore.solve.method import OPERATIONAL

OUTSIDE_EUROPE = "IZAN"
EQUATORIAL_DAY = date(2024, 1, 10)
EQUATORIAL_FILES = (
    "obs/dgar0100.24o.gz",
    "obs/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz",
    "nav/BRDC00IGS_R_20240100000_01D_MN.rnx.gz",
)
_ALONE = replace(OPERATIONAL, systems="GR", min_stations=1)


def left_out_rays(days):
    """By station, what each model answers for its rays while it is left out."""
    arcs, whole, answers = days.arcs(REGIONAL_DAY), days.refined(days.regional()), {}
    for station in arcs.stations:
        case = days.regional(station.name)
        answers[station.name] = case.test.answers(days.refined(case), case.test.calibrated_tecu(arcs, whole))
    return answers


def report(days):
    answers = left_out_rays(days)
    everywhere = pooled(list(answers.values()))
    answers["The nine in Europe"] = pooled([rays for name, rays in answers.items() if name != OUTSIDE_EUROPE])
    print_table(
        f"dSTEC in TECU on {REGIONAL_DAY:%Y-%j}, with each station left out in turn:",
        ["", "Nearest station, km", *MODELS.values()],
        [
            [name, f"{rays['distance_km'].max():.0f}", *(rms(rays[model]) for model in MODELS)]
            for name, rays in answers.items()
        ],
    )
    print_calibration(
        "Their slant TEC, against what they observed less their biases.",
        "Nearest station in the fit",
        [(label, everywhere, rows) for label, rows in by_class(everywhere["distance_km"])],
    )
    print_levels([days.refined(days.regional())])


def report_equator(days):
    rows = days.kept("equator", lambda: list(_equatorial_rows(days.data)), layers=True)
    print_table("dSTEC in TECU on GPS, fitted on GLONASS:", ["", *MODELS.values()], rows)


def _equatorial_rows(data):
    with tempfile.TemporaryDirectory() as folder:
        for name in EQUATORIAL_FILES:
            shutil.copy(data / "formats" / name, folder)
        arcs = arcs_of(folder, EQUATORIAL_DAY, _ALONE)
    for station in arcs.stations:
        glonass = replace(station, systems=tuple(part for part in station.systems if part.system == "R"))
        (case,) = solve(station.name, [replace(arcs, stations=[glonass])], method=_ALONE)
        test = LeftOut.of(arcs, {station.name}, case.solution)
        errors_tecu = test.answers(with_layers(case))
        local_h = (test.held.time_s / 3600 + geocentric_deg(station.position_m)[1] / 15) % 24
        evening = (local_h >= 19) | (local_h < 3)  # when plasma bubbles form and last
        for label, chosen in (("all day", slice(None)), ("19 to 3 h local time", evening)):
            yield [f"{station.name}, {label}", *(rms(errors_tecu[name][chosen]) for name in MODELS)]
