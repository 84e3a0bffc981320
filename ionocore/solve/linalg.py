"""SciPy's BLAS and LAPACK, in place on parts of a matrix and free of the GIL.

SciPy's own wrappers copy any argument that is a slice, which costs more than the arithmetic when hundreds
of blocks are added to one large matrix. All matrices here are float64 with contiguous rows, and of a
symmetric or triangular one only the upper triangle is read or written.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from ionocore.arrays import Floats


def add_gram(matrix: Floats, rows: Floats, factor: float = 1.0) -> None:
    """matrix += factor * rows' rows."""
    _call("blas", "dsyrk", b"L", b"N", len(matrix), len(rows), factor, rows, 1.0, matrix)


def factorise(matrix: Floats) -> None:
    """Replace a positive definite matrix by U, where matrix = U' U."""
    _lapack("dpotrf", b"L", len(matrix), matrix)


def solve_factored(factor: Floats, rows: Floats) -> Floats:
    """The solution for each right-hand side, one per row."""
    result = np.array(rows, float, order="C", ndmin=2)
    _lapack("dpotrs", b"L", len(factor), len(result), factor, result)
    return result.reshape(rows.shape)


def invert_factor(factor: Floats) -> None:
    """Replace U by its inverse V; the covariance is then V V'."""
    _lapack("dtrtri", b"L", b"N", len(factor), factor)


def times_triangle(rows: Floats, triangle: Floats, transposed: bool = False) -> None:
    """rows = rows V, or rows V'."""
    turn = b"T" if transposed else b"N"
    _call("blas", "dtrmm", b"L", b"L", turn, b"N", len(triangle), len(rows), 1.0, triangle, rows)


def _lapack(name: str, *arguments: bytes | int | Floats) -> None:
    info = ctypes.c_int()
    _call("lapack", name, *arguments, info)
    if info.value:
        raise np.linalg.LinAlgError(f"{name} failed at row {info.value}")


def _call(library: str, name: str, *arguments: bytes | float | Floats | ctypes.c_int) -> None:
    """Fortran takes everything by address, and each matrix with the distance between its rows."""
    addresses: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if argument.size == 0:
                return
            if argument.dtype != np.float64 or argument.strides[1] != 8:
                raise TypeError(f"{name} needs float64 matrices with contiguous rows")
            stride = max(argument.strides[0] // 8, argument.shape[1])
            addresses += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(ctypes.c_int(stride))]
        elif isinstance(argument, bytes):
            addresses.append(argument)
        elif isinstance(argument, ctypes.c_int):
            addresses.append(ctypes.byref(argument))
        else:
            addresses.append(
                ctypes.byref(
                    ctypes.c_int(argument) if isinstance(argument, int) else ctypes.c_double(argument)
                )
            )
    _routine(library, name)(*addresses)


@cache
def _routine(library: str, name: str) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(f"scipy.linalg.cython_{library}", name))
