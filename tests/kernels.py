"""Fills numba's cache on disk by taking a small day through every step.

``make`` runs this before the tests, because otherwise each test process compiles the same kernels at once.
"""

import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path

import hatanaka

import ionocore
from benchmarks.days import arcs_of
from ionocore.shells.refine import refine
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import CLASSIC, OPERATIONAL
from ionocore.solve.stack import stack_days

DAY = date(2020, 1, 1)


def compile_kernels(folder):
    simulate_day(folder, DAY, Scenario(stations=16, interval_s=300))
    method = replace(OPERATIONAL, node_step_s=7200)
    reduction = arcs_of(folder, DAY, method).reduced(method)
    refine(stack_days(reduction, [], method, None), reduction.network, effort=0.1)
    arcs_of(folder, DAY, CLASSIC).reduced(CLASSIC)  # it calls the kernels with another precision
    compact = folder / "compact.crx"
    compact.write_bytes(hatanaka.rnx2crx(hatanaka.decompress(min(folder.glob("*.rnx.gz")))))
    ionocore.read_observations(compact)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        compile_kernels(Path(name))
