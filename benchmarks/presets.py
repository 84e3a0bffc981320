"""What each part of the operational preset contributes: the tables of docs/design.md and docs/method.md."""

import tempfile
from dataclasses import replace
from datetime import date
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.days import arcs_of, difference_tecu, rms
from benchmarks.scoring import print_rows, read
from ionocore.extent import Window
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.metadata import parse_stations
from ionocore.model.frames import frame_pole
from ionocore.model.geometry import geocentric_deg
from ionocore.model.interpolation import interpolate
from ionocore.products import Harmonics
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario, StormFront
from ionocore.solve.method import CLASSIC, OPERATIONAL
from ionocore.solve.network import build_network
from ionocore.solve.signal_biases import complete
from ionocore.solve.stack import stack_days
from ionocore.solve.statistics import held_out_arcs
from ionocore.validate.compare import compare_biases
from ionocore.validate.dstec import dstec_errors_tecu
from ionocore.validate.metrics import CODE_MAPPING_HEIGHT_KM

DAYS = [date(2020, 1, number) for number in (1, 2, 3)]
FOLDS = 4
NEAR = 20  # pierce points at a node
# Each row: its label, the method whose reductions it uses, whether it stacks, and changes that need no new solve.
ROWS = [
    ("`classic`", CLASSIC, False, {}),
    ("**`operational`**", OPERATIONAL, True, {}),
    ("without stacking", OPERATIONAL, False, {}),
    ("clipped, not constrained", OPERATIONAL, True, {"non_negative": False}),
    ("without Galileo and BeiDou", replace(OPERATIONAL, systems="GR"), True, {}),
    ("without the background", replace(OPERATIONAL, background=False), True, {}),
    ("without the error model", replace(OPERATIONAL, error_model=False), True, {}),
    (
        "15 degree cutoff, H = 450 km",
        replace(OPERATIONAL, cutoff_deg=15.0, mapping_height_km=450.0),
        True,
        {},
    ),
    ("2 h nodes", replace(OPERATIONAL, node_step_s=7200), True, {}),
    (
        "`classic`'s prior and weights",
        replace(OPERATIONAL, estimated_prior=False, error_model=False),
        False,
        {},
    ),
]


@cache
def arcs(folder, day, cutoff_deg, systems):
    return arcs_of(folder, day, replace(CLASSIC, cutoff_deg=cutoff_deg, systems=systems))


class RealDays:
    def __init__(self, root):
        self.folders = {day: root / "days" / f"{day:%Y-%j}" for day in DAYS}
        self.code = {day: read(parse_ionex, next(f.glob("codg*"))) for day, f in self.folders.items()}
        self.monthly = read(parse_biases, next(self.folders[DAYS[0]].glob("P1P2*")))
        stations = arcs(self.folders[DAYS[0]], DAYS[0], 15.0, "GR").stations
        names = [s.name for s in sorted(stations, key=lambda s: geocentric_deg(s.position_m)[1])]
        self.folds = [frozenset(names[fold::FOLDS]) for fold in range(FOLDS)]
        self.reductions = {}

    def solutions(self, method, stacked, changes, without=frozenset()):
        if any(key[0] != method for key in self.reductions):
            self.reductions.clear()
        if (method, without) not in self.reductions:
            self.reductions[method, without] = [
                arcs(folder, day, method.cutoff_deg, method.systems).reduced(method, without)
                for day, folder in self.folders.items()
            ]
        days = self.reductions[method, without]
        return [
            stack_days(
                own,
                [o for o in days if stacked and abs((o.day - own.day).days) == 1],
                replace(method, **changes),
                None,
            )
            for own in days
        ]

    def dstec_tecu(self, day, fold, maps, height_km):
        """The same arcs for every map: the fold's GPS arcs above 15 degrees, every 300 s."""
        found = arcs(self.folders[day], day, 15.0, "GR")
        pole = frame_pole("geomagnetic", day)
        network = build_network(
            Window.of_day(DAYS[0]),
            found.stations,
            complete(found.published, found.stations),
            pole,
            height_km,
            300,
        )
        frame = Harmonics(maps.epochs, np.empty((0, 0)), "geomagnetic", *pole)
        held = held_out_arcs(network, np.isin(network.stations, list(fold)), frame)
        return dstec_errors_tecu(held, day, partial(interpolate, maps), height_km)

    def cells(self, method, stacked, changes):
        errors = [
            self.dstec_tecu(solution.day, fold, solution.maps, method.mapping_height_km)
            for fold in self.folds
            for solution in self.solutions(method, stacked, changes, fold)
        ]
        solutions = self.solutions(method, stacked, changes)
        gaps = [difference_tecu(s, self.code[s.day].maps) for s in solutions]
        satellites = [
            compare_biases(s.biases, self.code[s.day].biases)["G"]["satellites"]["rms_ns"] for s in solutions
        ]
        return [
            f"{rms(np.concatenate(errors)):.3f}",
            " / ".join(f"{rms(gap):.2f}" for gap in gaps),
            f"{np.mean(satellites):.3f}",
        ]

    def code_dstec(self):
        errors = [
            self.dstec_tecu(d, f, self.code[d].maps, CODE_MAPPING_HEIGHT_KM) for f in self.folds for d in DAYS
        ]
        return f"{rms(np.concatenate(errors)):.3f}"

    def details(self, label, method, stacked):
        solutions = self.solutions(method, stacked, {})
        for solution, following in zip(solutions, [*solutions[1:], None], strict=True):
            code = self.code[solution.day]
            gap, sigma = difference_tecu(solution, code.maps), solution.maps.rms_tecu[..., :-1]
            near = solution.pierce_points[:, :-1] >= NEAR
            gps = compare_biases(solution.biases, code.biases)["G"]
            glonass = compare_biases(solution.biases, self.monthly.biases).get("R")
            jump = following and rms((solution.maps.vtec_tecu[-1] - following.maps.vtec_tecu[0])[:, :-1])
            yield [
                label,
                f"{solution.day:%Y-%j}",
                f"{rms(gap):.2f}",
                f"{gap.mean():+.2f} ({gap[:, near].mean():+.2f})",
                f"{100 * np.mean(np.abs(gap) <= 2 * sigma):.0f} %",
                f"{gps['satellites']['rms_ns']:.3f}",
                f"{glonass['satellites']['rms_ns']:.2f}" if glonass else "",
                f"{gps['receivers']['rms_ns']:.2f}",
                f"{jump:.2f}" if following else "",
            ]


class SimulatedDays:
    """238 IGS sites drawn at random, GPS and GLONASS, with real maps as the truth."""

    def __init__(self, root, scratch, **scenario):
        listed = read(parse_stations, root / "formats/meta/IGSNetwork.csv")
        sites = {
            str(name): listed[name]
            for name in sorted(np.random.default_rng(0).choice(sorted(listed), 238, False))
        }
        high = read(parse_ionex, root / "formats/ionex/IGS0OPSFIN_20240350000_01D_02H_GIM.INX").maps
        low = read(parse_ionex, root / "formats/ionex/esag0080.20i.Z").maps
        cases = [
            (date(2024, 2, 4), high, None),
            (date(2020, 1, 8), low, None),
            (date(2020, 1, 8), low, StormFront()),
        ]
        self.cases, self.reductions = [], {}
        for number, (day, maps, storm) in enumerate(cases):
            folder = scratch / str(number)
            self.cases.append(
                (
                    folder,
                    day,
                    simulate_day(folder, day, Scenario(stations=sites, maps=maps, storm=storm, **scenario)),
                )
            )

    def cells(self, method, changes):
        method = replace(method, systems="GR")
        if method not in self.reductions:
            self.reductions[method] = [
                arcs(f, d, method.cutoff_deg, "GR").reduced(method) for f, d, _ in self.cases
            ]
        solutions = (stack_days(own, [], replace(method, **changes), None) for own in self.reductions[method])
        high, low, storm = (
            difference_tecu(s, case[2].maps) for s, case in zip(solutions, self.cases, strict=True)
        )
        europe = storm[10:19, 8:22, 34:43]  # 10 to 18 h, 67.5 to 35 north, 10 west to 30 east
        return [f"{rms(high):.2f}", f"{rms(low):.3f}", f"{rms(europe):.2f}"]


def report(data, rows=None):
    """Print the tables; with ``rows``, only the first so many rows."""
    real, details = RealDays(data), []
    heads = [
        "dSTEC",
        "Against CODE",
        "GPS satellites, ns",
        "Simulated maximum",
        "Simulated minimum",
        "Simulated storm",
    ]
    print_rows([["", *heads], ["---"] + ["--:"] * len(heads), ["CODE's map", real.code_dstec(), *[""] * 5]])
    with tempfile.TemporaryDirectory() as scratch:
        simulated = SimulatedDays(data, Path(scratch))
        for label, method, stacked, changes in ROWS[:rows]:
            print_rows([[label, *real.cells(method, stacked, changes), *simulated.cells(method, changes)]])
            if label.strip("*`") == method.preset:
                details += real.details(f"`{method.preset}`", method, stacked)
        for method in (CLASSIC, OPERATIONAL):
            own = SimulatedDays(
                data, Path(scratch, method.preset), mapping_height_km=method.mapping_height_km
            )
            print_rows(
                [[f"`{method.preset}`, simulated with its own mapping", "", "", "", *own.cells(method, {})]]
            )
    details += real.details("`classic`, GPS alone", replace(CLASSIC, systems="G"), False)
    heads = [
        "Map RMS",
        "Mean (near stations)",
        "Within 2 RMS",
        "GPS satellites",
        "GLONASS satellites",
        "GPS receivers",
    ]
    print()
    print_rows([["", "Day", *heads, "Next midnight"], ["---"] * 2 + ["--:"] * 7, *details])
