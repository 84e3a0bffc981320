"""SciPy's BLAS and LAPACK, in place on parts of a matrix and free of the GIL.

SciPy's own wrappers copy any argument that is a slice, which costs more than the arithmetic when hundreds
of blocks are added to one large matrix. Matrices here have contiguous rows, those of one call are all
float64 or all float32, and of a symmetric or triangular one only the upper triangle is read or written.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from ionocore.arrays import Floats


def add_gram(matrix: Floats, rows: Floats, factor: float = 1.0) -> None:
    """matrix += factor * rows' rows."""
    _call("blas", "syrk", b"L", b"N", len(matrix), len(rows), factor, rows, 1.0, matrix)


def row_products(rows: Floats) -> Floats:
    """rows rows', both triangles."""
    upper = np.zeros((len(rows), len(rows)), rows.dtype)
    _call("blas", "syrk", b"L", b"T", len(rows), rows.shape[1], 1.0, rows, 0.0, upper)
    return upper + np.triu(upper, 1).T


def factorise(matrix: Floats) -> None:
    """Replace a positive definite matrix by U, where matrix = U' U."""
    _lapack("potrf", b"L", len(matrix), matrix)


def solve_factored(factor: Floats, rows: Floats) -> Floats:
    """The solution for each right-hand side, one per row."""
    result = np.array(rows, float, order="C", ndmin=2)
    _lapack("potrs", b"L", len(factor), len(result), factor, result)
    return result.reshape(rows.shape)


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, both triangles."""
    upper = np.triu(matrix)
    factorise(upper)
    _lapack("potri", b"L", len(upper), upper)
    return upper + np.triu(upper, 1).T


def invert_triangle(triangle: Floats) -> None:
    _lapack("trtri", b"L", b"N", len(triangle), triangle)


def over_triangle(rows: Floats, triangle: Floats) -> None:
    """rows = rows inverse(triangle)."""
    _call("blas", "trsm", b"L", b"L", b"N", b"N", len(triangle), len(rows), 1.0, triangle, rows)


def times_triangle(rows: Floats, triangle: Floats, transposed: bool = False) -> None:
    """rows = rows triangle, or rows triangle'."""
    turn = b"T" if transposed else b"N"
    _call("blas", "trmm", b"L", b"L", turn, b"N", len(triangle), len(rows), 1.0, triangle, rows)


def _lapack(name: str, *arguments: bytes | int | Floats) -> None:
    info = ctypes.c_int()
    _call("lapack", name, *arguments, info)
    if info.value:
        raise np.linalg.LinAlgError(f"{name} failed at row {info.value}")


def _call(library: str, name: str, *arguments: bytes | float | Floats | ctypes.c_int) -> None:
    """Fortran takes everything by address, and each matrix with the distance between its rows."""
    matrices = [argument for argument in arguments if isinstance(argument, np.ndarray)]
    if any(matrix.size == 0 for matrix in matrices):
        return
    kind = matrices[0].dtype
    if any(matrix.dtype != kind or matrix.strides[1] != kind.itemsize for matrix in matrices):
        raise TypeError(f"{name} needs matrices of one type with contiguous rows")
    prefix, real = {"float32": ("s", ctypes.c_float), "float64": ("d", ctypes.c_double)}[kind.name]
    addresses: list[object] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            stride = max(argument.strides[0] // kind.itemsize, argument.shape[1])
            addresses += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(ctypes.c_int(stride))]
        elif isinstance(argument, bytes):
            addresses.append(argument)
        elif isinstance(argument, ctypes.c_int):
            addresses.append(ctypes.byref(argument))
        else:
            addresses.append(
                ctypes.byref(ctypes.c_int(argument) if isinstance(argument, int) else real(argument))
            )
    _routine(library, prefix + name)(*addresses)


@cache
def _routine(library: str, name: str) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(f"scipy.linalg.cython_{library}", name))
