"""What the accuracy benchmarks share: refined days, the rays of left-out stations, and tables."""

from dataclasses import dataclass, replace

import numpy as np

from ionocore.formats.ionex import parse_ionex
from ionocore.formats.published import ionex_text
from ionocore.products import HeldOut, Provenance
from ionocore.shells.refine import refine
from ionocore.shells.sights import Sights, held_out_sights
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.network import build_network
from ionocore.solve.signal_biases import complete
from ionocore.solve.stack import stack_days
from ionocore.solve.statistics import held_out_arcs
from ionocore.validate.dstec import arc_errors_tecu
from tests.days import rms

# A ray's class is the distance in km from its station to the nearest one in the fit.
CLASSES = {
    "Same site": (0, 20),
    "Up to 500 km": (20, 500),
    "500 to 1000 km": (500, 1000),
    "Farther": (1000, np.inf),
    "All": (0, np.inf),
}
MODELS = {"harmonic": "Degree 15", "fine": "Fine map", "layered": "Layers"}
_TEST_STEP_S = 300
_PROVENANCE = Provenance("benchmark", "final", (), {"preset": OPERATIONAL.preset}, "")


def read(parse, path):
    return parse(path.read_bytes(), path.name)


def print_rows(rows):
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def print_table(title, heads, rows):
    """Numbers are printed with two decimals."""
    print(f"{title}\n")
    cells = ([cell if isinstance(cell, str) else f"{cell:.2f}" for cell in row] for row in rows)
    print_rows([heads, ["---"] + ["--:"] * (len(heads) - 1), *cells])
    print()


def refined_days(days, without=(), method=OPERATIONAL):
    """The solutions of consecutive days' arcs, stacked and refined as the flow does it."""
    reductions = [arcs.reduced(method, without) for arcs in days]
    solutions = []
    for own in reductions:
        solution = stack_days(own, [other for other in reductions if other is not own], method, _PROVENANCE)
        solutions.append(replace(solution, refinement=refine(solution, own.network)))
    return solutions


@dataclass(frozen=True)
class LeftOut:
    """The GPS arcs of stations that a solution did not use: above 15 degrees, every 300 s."""

    held: HeldOut
    rays: Sights
    distance_km: np.ndarray  # for each ray, from its station to the nearest one in the solution

    @classmethod
    def of(cls, arcs, names, solution):
        stations = [station for station in arcs.stations if station.name in names]
        harmonics, geometry = solution.harmonics, solution.geometry
        pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
        biases = complete(arcs.published, arcs.stations)
        network = build_network(
            arcs.products.window, stations, biases, pole, geometry.mapping_height_km, _TEST_STEP_S
        )
        held = held_out_arcs(network, np.ones(len(stations), bool), harmonics)
        positions_m = np.array([station.position_m for station in stations])
        apart_m = positions_m[:, None] - [station.position_m for station in solution.stations]
        distance_km = np.linalg.norm(apart_m, axis=2).min(axis=1) / 1e3
        return cls(
            held, held_out_sights(held, positions_m, geometry.shell_height_km), distance_km[held.station]
        )

    def slant_tecu(self, maps, geometry, shells=()):
        return np.maximum(self.rays.modelled_tecu(maps, geometry, shells), 0.0)

    def predictions_tecu(self, solution):
        """Each model's slant TEC. The fine map is read back from its IONEX text."""
        fine = parse_ionex(ionex_text(solution, fine=True), "fine").maps
        return {
            "harmonic": self.slant_tecu(solution.maps, solution.geometry),
            "fine": self.slant_tecu(fine, solution.geometry),
            "layered": self.slant_tecu(solution.maps, solution.geometry, solution.refinement.shells),
        }

    def dstec_tecu(self, predictions_tecu):
        return {name: arc_errors_tecu(self.held, tecu) for name, tecu in predictions_tecu.items()}

    def fine_scores(self, solution, true_slant_tecu):
        """The fine map's errors of slant TEC, in units of the RMS that it states for each ray."""
        fine, geometry = solution.refinement.fine, solution.geometry
        stated_tecu = self.slant_tecu(replace(fine, vtec_tecu=fine.rms_tecu), geometry)
        return (self.slant_tecu(fine, geometry) - true_slant_tecu) / stated_tecu


def by_class(distance_km):
    """The label and the rows of each class that has any."""
    for label, (nearest_km, farthest_km) in CLASSES.items():
        rows = (distance_km >= nearest_km) & (distance_km < farthest_km)
        if rows.any():
            yield label, rows


CALIBRATION_HEADS = ["RMS of error / stated RMS", "Within 1 RMS", "Within 2 RMS"]


def calibration(scores):
    return [rms(scores), *(f"{np.mean(np.abs(scores) <= limit):.0%}".replace("%", " %") for limit in (1, 2))]
