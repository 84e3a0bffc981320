"""For each stage of a day, the time of the work that no program could skip, on all of this machine's cores."""

import gzip
import json
import os
import subprocess
import sys
import time
import timeit

import numpy as np
from isal import igzip
from threadpoolctl import threadpool_limits

from ionocore.constants import DAY_S
from ionocore.shells.recipe import FINE, LAYERED, STEP_S

CORES = len(os.sched_getaffinity(0))
MEANINGS = {
    "start-up": "importing Prefect",
    "stations": "inflating the files",
    "solve": "forming the normal equations and inverting them once, at the BLAS rate",
    "layers": "passing the rays and the grids through memory twice in each iteration",
    "publishing": "compressing the IONEX and Bias-SINEX files",
}
_COEFFICIENTS, _NODES = 256, 25
_EPOCHS = DAY_S // STEP_S + 1
_RAY_BYTES = 20  # in one shell: a node's index, two shares of a cell, a slant factor and a value


def blas_flop_per_s():
    """Of a product of double-precision matrices."""
    matrix = np.ones((2000, 2000))
    with threadpool_limits(CORES):
        return 2 * len(matrix) ** 3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=3))


def memory_bytes_per_s():
    """Read plus written, in a copy that is too large for the processor's caches."""
    source, target = np.ones((2, 25_000_000))
    one_core_s = min(timeit.repeat(lambda: np.copyto(target, source), number=1, repeat=3))
    return CORES * 2 * source.nbytes / one_core_s


def _spread_s(work, items):
    """The time for each item in turn, without that of making the items, shared evenly among the cores."""
    total_s = 0.0
    for item in items:
        start_s = time.perf_counter()
        work(item)
        total_s += time.perf_counter() - start_s
    return total_s / CORES


def floors_s(source, results):
    """By stage, for the day whose input files are in ``source`` and whose output files are in ``results``."""
    observations = json.loads((results / "metrics.json").read_text())["diagnostics"]["observations"]
    flop = observations * _COEFFICIENTS**2 + (_NODES * _COEFFICIENTS) ** 3
    moved_bytes = sum(
        2
        * sum(recipe.rounds)
        * (_RAY_BYTES * observations + 4 * _EPOCHS * layer.grid.rows * layer.grid.columns)
        for recipe in (LAYERED, FINE)
        for layer in recipe.layers
    )
    products = (gzip.decompress(path.read_bytes()) for path in results.rglob("*.gz"))
    importing = [sys.executable, "-c", "from prefect import flow, task"]
    return {
        "start-up": min(timeit.repeat(lambda: subprocess.run(importing, check=True), number=1, repeat=2)),
        "stations": _spread_s(igzip.decompress, (path.read_bytes() for path in source.glob("*O.*.gz"))),
        "solve": flop / blas_flop_per_s(),
        "layers": moved_bytes / memory_bytes_per_s(),
        "publishing": _spread_s(lambda text: gzip.compress(text, 6), products),
    }
