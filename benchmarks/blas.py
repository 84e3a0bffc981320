"""What calling BLAS through ctypes buys: one day's solve with it, and with NumPy's and SciPy's own functions.

python -m benchmarks.blas ../shared/data/days/2020-001
"""

import argparse
import sys
import tempfile
import timeit
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import linalg as scipy_linalg

from benchmarks.days import arcs_of
from benchmarks.repeated import admit_copies, repeated_day
from benchmarks.simulated import STATIONS
from ionocore import parallel
from ionocore.solve import linalg
from ionocore.solve.method import OPERATIONAL
from ionogim.deployments.cli.main import reuse_freed_memory

# Fortran sees the transpose of a C array, so these pass transposes. SciPy then copies only what is a slice.


def add_gram(matrix, rows, factor=1.0):
    add = scipy_linalg.get_blas_funcs("syrk", [matrix])
    matrix[:] = add(factor, rows.T, 1.0, matrix.T, lower=True, overwrite_c=True).T


def add_row_products(matrix, rows):
    matrix += np.triu(rows @ rows.T)  # unlike SciPy's, NumPy's product releases the GIL


def factorise(matrix):
    matrix[:] = scipy_linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False).T


def solve_factored(factor, rows):
    right = rows.T.astype(factor.dtype)
    return scipy_linalg.cho_solve((factor.T, True), right, check_finite=False).T.astype(float)


def invert_triangle(triangle):
    invert = scipy_linalg.get_lapack_funcs("trtri", [triangle])
    triangle[:] = invert(triangle.T, lower=True, overwrite_c=True)[0].T


def over_triangle(rows, triangle):
    divide = scipy_linalg.get_blas_funcs("trsm", [rows])
    rows[:] = divide(1.0, triangle.T, rows.T, lower=True, overwrite_b=True).T


def times_triangle(rows, triangle, transposed=False):
    multiply = scipy_linalg.get_blas_funcs("trmm", [rows])
    rows[:] = multiply(1.0, triangle.T, rows.T, lower=True, trans_a=transposed, overwrite_b=True).T


def with_libraries(stack, own_threads):
    """Put the functions above in the place of ours. BLAS may use its own threads, as ours use all cores."""
    modules = [module for name, module in sys.modules.items() if name.startswith("ionocore.solve.")]
    for plain in (
        *(add_gram, add_row_products, factorise, solve_factored),
        *(invert_triangle, over_triangle, times_triangle),
    ):
        for module in modules:
            if hasattr(module, plain.__name__):
                stack.enter_context(patch.object(module, plain.__name__, plain))
    if own_threads:
        stack.enter_context(patch.object(parallel, "threadpool_limits", lambda *_: ExitStack()))


def main():
    admit_copies()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("real", type=Path, help="the folder of 2020-001")
    reuse_freed_memory()
    with tempfile.TemporaryDirectory() as scratch:
        folder = repeated_day(parser.parse_args().real, Path(scratch, "day"), 1, STATIONS)
        arcs = arcs_of(folder, date(2020, 1, 1), OPERATIONAL)
    ours_tecu = arcs.reduced(OPERATIONAL).harmonics.coefficients_tecu
    ways = {linalg.__name__: None, "SciPy, one BLAS thread": False, "SciPy, BLAS's own threads": True}
    for label, own_threads in ways.items():
        with ExitStack() as stack:
            if own_threads is not None:
                with_libraries(stack, own_threads)
            gap_tecu = np.abs(arcs.reduced(OPERATIONAL).harmonics.coefficients_tecu - ours_tecu).max()
            time_s = min(timeit.repeat(lambda: arcs.reduced(OPERATIONAL), number=1, repeat=3))
        print(f"{label}: {time_s:.1f} s; coefficients within {gap_tecu:.1e} TECU of ours")


if __name__ == "__main__":
    main()
