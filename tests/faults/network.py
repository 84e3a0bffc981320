"""A small simulated network, solved with and without faults."""

import tempfile
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from benchmarks.days import arcs_of, difference_tecu, rms
from ionocore.simulate.faults import FAULTS
from ionocore.simulate.files import simulate_day
from ionocore.simulate.hardware import station_positions
from ionocore.simulate.recording import day_copy
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL

DAY = date(2020, 1, 2)
SCENARIO = Scenario(stations=24, interval_s=120, with_reference=False)
# The default method, but with a node every two hours, which is several times quicker.
METHOD = replace(OPERATIONAL, systems="GR", node_step_s=7200)
STATIONS = station_positions(SCENARIO)
UNMOVED_TECU, UNMOVED_NS = 0.25, 0.15


@dataclass(frozen=True)
class Fault:
    name: str
    subject: str
    sizes: dict = field(default_factory=dict)


class Network:
    """The clean day. The stations are far apart, so each one shapes the map around it."""

    def __init__(self, folder):
        self.folder = folder
        self.truth = simulate_day(folder, DAY, SCENARIO)
        self.arcs = arcs_of(folder, DAY, METHOD)

    @cached_property
    def solution(self):
        return self.arcs.solved(METHOD)

    def arcs_with(self, faults):
        with tempfile.TemporaryDirectory() as name:
            with day_copy(self.folder, Path(name, "day"), DAY) as copy:
                for fault in faults:
                    _put(copy, fault, Path(name, "other"))
            return arcs_of(Path(name, "day"), DAY, METHOD)

    def solved_with(self, faults):
        return self.arcs_with(faults).solved(METHOD)


def _put(copy, fault, other_folder):
    sizes = fault.sizes
    if fault.name == "wrong-date":
        alone = replace(SCENARIO, stations={fault.subject: STATIONS[fault.subject]})
        simulate_day(other_folder, DAY + timedelta(days=sizes["days"]), alone)
        sizes = {"other_folder": other_folder}
    FAULTS[fault.name](copy, fault.subject, **sizes)


def moved_tecu(solution, other):
    return rms(difference_tecu(solution, other.maps))


def satellites_moved_ns(solution, other):
    """The change of each satellite's bias, apart from its system's median change, which is only the datum's."""
    before = {bias.prn: bias.value_ns for bias in other.biases if not bias.station}
    moved = {bias.prn: bias.value_ns - before[bias.prn] for bias in solution.biases if not bias.station}
    datum = {system: np.median([ns for prn, ns in moved.items() if prn[0] == system]) for system in "GR"}
    return {prn: abs(ns - datum[prn[0]]) for prn, ns in moved.items()}


def findings(solution):
    """The warnings, apart from the routine ones that sound stations have too."""
    return [warning for warning in solution.warnings if warning.severity != "routine"]


def told_of(solution, subject):
    """All that the findings and the rejections say about a station or a satellite."""
    causes = [warning.cause for warning in findings(solution) if warning.subject == subject]
    return " ".join([*causes, solution.rejected.get(subject, "")]).strip()
