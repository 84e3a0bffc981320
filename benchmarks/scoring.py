"""What the accuracy benchmarks share: the rays of left-out stations, what a day answers for them, and tables."""

import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.days import rms
from ionocore.archive.reader import open_archive
from ionocore.archive.writer import publish
from ionocore.model.geometry import geodetic, unit_vector, zenith
from ionocore.products import HeldOut
from ionocore.shells.sights import Sights, held_out_sights
from ionocore.solve.network import build_network
from ionocore.solve.signal_biases import complete
from ionocore.solve.statistics import held_out_arcs
from ionocore.validate.dstec import arc_errors_tecu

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


def percent(share, decimals=0):
    return f"{100 * share:.{decimals}f} %"


def pooled(parts):
    """Dictionaries of arrays, joined into one."""
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


@contextmanager
def archived(*solutions):
    """An archive of these days. The models are scored through it, as their users get them."""
    with tempfile.TemporaryDirectory() as store:
        for solution in solutions:
            publish(store, solution, {})
        yield open_archive(store)


def ray_arguments(day, rays):
    """Rays as the arguments of ``slant_tec``."""
    start_m = rays.start_m.astype(float)
    lat_rad, lon_rad, height_m = geodetic(start_m)
    east = unit_vector(0.0, np.degrees(lon_rad) + 90)
    eastward, northward = (
        np.sum(rays.sight * axis, axis=1) for axis in (east, np.cross(zenith(start_m), east))
    )
    return {
        "lat": np.degrees(lat_rad),
        "lon": np.degrees(lon_rad),
        "time": np.datetime64(day, "s") + rays.time_s.astype(int),
        "azimuth_deg": np.degrees(np.arctan2(eastward, northward)),
        "elevation_deg": np.minimum(np.degrees(rays.elevation_rad.astype(float)), 90),
        "height_m": height_m,
    }


@dataclass(frozen=True)
class LeftOut:
    """The GPS arcs of stations that a solution did not use: above 15 degrees, every 300 s."""

    held: HeldOut
    rays: Sights
    distance_km: np.ndarray  # for each ray, from its station to the nearest one in the solution

    @classmethod
    def of(cls, arcs, names, solution):
        stations = [station for station in arcs.stations if station.name in names]
        harmonics, geometry, network = solution.harmonics, solution.geometry, _network(arcs, names, solution)
        held = held_out_arcs(network, np.ones(len(stations), bool), harmonics)
        positions_m = np.array([station.position_m for station in stations])
        apart_m = positions_m[:, None] - [station.position_m for station in solution.stations]
        distance_km = np.linalg.norm(apart_m, axis=2).min(axis=1) / 1e3
        return cls(
            held, held_out_sights(held, positions_m, geometry.shell_height_km), distance_km[held.station]
        )

    def slant_tecu(self, maps, geometry, shells=()):
        return np.maximum(self.rays.modelled_tecu(maps, geometry, shells), 0.0)

    def dstec_tecu(self, predictions_tecu):
        return {name: arc_errors_tecu(self.held, tecu) for name, tecu in predictions_tecu.items()}

    def answers(self, solution, true_tecu=None):
        """For each ray, each model's dSTEC error. Given the truth, also its slant error and its stated RMS."""
        ray, answers = ray_arguments(solution.day, self.rays), {"distance_km": self.distance_km}
        with archived(solution) as archive:
            for model in MODELS if solution.refinement else ["harmonic"]:
                tecu = archive.slant_tec(**ray, model=model)
                answers[model] = arc_errors_tecu(self.held, tecu)
                if true_tecu is not None:
                    answers[model, "error"] = tecu - true_tecu
                    answers[model, "stated"] = archive.slant_tec_rms(**ray, model=model)
        return answers

    def calibrated_tecu(self, arcs, whole):
        """The rays' slant TEC as observed, less the biases that the layers found with all stations."""
        network = _network(arcs, self.held.stations, whole)
        rows = (*whole.refinement.biases, *whole.refinement.further_biases)
        known_ns = {(row.prn, row.station, row.pair, row.start_s): row.value_ns for row in rows}
        # A bias that stepped is known for each part of the day, and the rays here are not cut at the steps.
        stepped = {(row.prn, row.station) for row in rows if row.start_s}

        def bias_ns(prn, station, pair):
            return np.nan if (prn, station) in stepped else known_ns.get((prn, station, pair, 0), np.nan)

        satellite_ns = np.array([bias_ns(each.prn, "", each.pair) for each in network.satellites])
        receiver_ns = np.array(
            [bias_ns("", network.stations[each.station], each.pair) for each in network.receivers]
        )
        bias_tecu = network.tecu_per_ns * (satellite_ns[network.satellite] + receiver_ns[network.receiver])
        network = replace(network, slant_tecu=network.slant_tecu - bias_tecu[network.arc])
        return held_out_arcs(network, np.ones(len(network.stations), bool), whole.harmonics).slant_tecu


def _network(arcs, names, solution):
    stations = [station for station in arcs.stations if station.name in names]
    pole = solution.harmonics.pole_lat_deg, solution.harmonics.pole_lon_deg
    biases = complete(arcs.published, arcs.stations)
    return build_network(
        arcs.products.window, stations, biases, pole, solution.geometry.mapping_height_km, _TEST_STEP_S
    )


def by_class(distance_km):
    """The label and the rows of each class that has any."""
    for label, (nearest_km, farthest_km) in CLASSES.items():
        rows = (distance_km >= nearest_km) & (distance_km < farthest_km)
        if rows.any():
            yield label, rows


def shares_within(answers, model, rows=slice(None)):
    """The shares of a model's errors within one stated RMS and within two."""
    scores = np.abs(answers[model, "error"] / answers[model, "stated"])[rows]
    scores = scores[np.isfinite(scores)]
    return np.mean(scores <= 1), np.mean(scores <= 2)


def is_calibrated(one, two):
    return 0.6 <= one <= 0.85 and two >= 0.9


def calibration(answers, model, rows=slice(None)):
    """Those shares as a table's cell."""
    one, two = shares_within(answers, model, rows)
    return f"{100 * one:.0f}, {100 * two:.0f}{'' if is_calibrated(one, two) else ' (!)'}"


def print_calibration(title, head, groups):
    """``groups`` has a label, answers and their rows for each line."""
    print_table(
        f"{title} Per cent within one stated RMS and within two; (!) marks a miss of 60 to 85, or of 90:",
        [head, *MODELS.values(), "Layers' error", "Their stated RMS"],
        [
            [
                label,
                *(calibration(answers, model, rows) for model in MODELS),
                *(rms(answers["layered", part][rows]) for part in ("error", "stated")),
            ]
            for label, answers, rows in groups
        ],
    )


def blamed(solution):
    """The stations whose bias the layers found to drift."""
    return sorted(
        {finding.subject for finding in solution.refinement.warnings if finding.kind == "bias_drift"}
    )
