"""The layered model at two real equatorial stations at solar maximum, on 2024-010.

There is no network for that day. So each station is fitted alone on its GLONASS arcs, and scored on its GPS arcs.
"""

import shutil
import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.scoring import MODELS, LeftOut, print_table, refined_days
from ionocore.model.geometry import geocentric_deg
from ionocore.solve.method import OPERATIONAL
from tests.days import arcs_of, rms

DAY = date(2024, 1, 10)
FILES = (
    "obs/dgar0100.24o.gz",
    "obs/BELE00BRA_R_20240100000_01D_30S_MO.crx.gz",
    "nav/BRDC00IGS_R_20240100000_01D_MN.rnx.gz",
)
METHOD = replace(OPERATIONAL, systems="GR", min_stations=1)


def report(data):
    with tempfile.TemporaryDirectory() as folder:
        for name in FILES:
            shutil.copy(data / "formats" / name, folder)
        arcs = arcs_of(Path(folder), DAY, METHOD)
    rows = []
    for station in arcs.stations:
        glonass = replace(station, systems=tuple(part for part in station.systems if part.system == "R"))
        (solution,) = refined_days([replace(arcs, stations=[glonass])], method=METHOD)
        test = LeftOut.of(arcs, {station.name}, solution)
        errors_tecu = test.dstec_tecu(test.predictions_tecu(solution))
        local_h = (test.held.time_s / 3600 + geocentric_deg(station.position_m)[1] / 15) % 24
        evening = (local_h >= 19) | (local_h < 3)  # when plasma bubbles form and last
        for label, chosen in (("all day", np.ones_like(evening)), ("19 to 3 h local time", evening)):
            rows.append([f"{station.name}, {label}", *(rms(errors_tecu[name][chosen]) for name in MODELS)])
    print_table("dSTEC in TECU on GPS, fitted on GLONASS:", ["", *MODELS.values()], rows)
