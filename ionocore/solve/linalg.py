"""SciPy's BLAS and LAPACK, in place on parts of a matrix and free of the GIL.

SciPy's own wrappers copy any argument that is a slice, which costs more than the arithmetic when hundreds
of blocks are added to one large matrix. Matrices here have contiguous rows, those of one call are all
float64 or all float32, and of a symmetric or triangular one only the upper triangle is read or written.
Large ones are worked on in strips, by all cores.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from ionocore.arrays import Floats
from ionocore.parallel import each, pieces

_STRIP = 512


def add_gram(matrix: Floats, rows: Floats, factor: float = 1.0) -> None:
    """matrix += factor * rows' rows."""

    def add(strip: slice) -> None:
        width, later = strip.stop - strip.start, slice(strip.stop, None)
        own = rows[:, strip]
        _call("blas", "syrk", b"L", b"N", width, len(rows), factor, own, 1.0, matrix[strip, strip])
        shape = len(matrix) - strip.stop, width, len(rows)
        _call("blas", "gemm", b"N", b"T", *shape, factor, rows[:, later], own, 1.0, matrix[strip, later])

    each(add, pieces(len(matrix), min(_STRIP, max(len(matrix) // 4, _STRIP // 2))))


def add_row_products(matrix: Floats, rows: Floats) -> None:
    """matrix += rows rows'."""
    _call("blas", "syrk", b"L", b"T", len(rows), rows.shape[1], 1.0, rows, 1.0, matrix)


def row_products(rows: Floats) -> Floats:
    """rows rows', both triangles."""
    upper = np.zeros((len(rows), len(rows)), rows.dtype)
    add_row_products(upper, rows)
    return upper + np.triu(upper, 1).T


def factorise(matrix: Floats) -> None:
    """Replace a positive definite matrix by U, where matrix = U' U."""
    for strip in pieces(len(matrix), _STRIP):
        corner, later = matrix[strip, strip], slice(strip.stop, None)
        _lapack("potrf", b"L", len(corner), corner)
        _from_left("trsm", corner, matrix[strip, later], transposed=True)
        add_gram(matrix[later, later], matrix[strip, later], -1.0)


def solve_factored(factor: Floats, rows: Floats) -> Floats:
    """The solution for each right-hand side, one per row."""
    result = np.array(rows, factor.dtype, order="C", ndmin=2)
    _lapack("potrs", b"L", len(factor), len(result), factor, result)
    return result.reshape(rows.shape).astype(float)


def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, both triangles."""
    upper = np.triu(matrix)
    factorise(upper)
    _lapack("potri", b"L", len(upper), upper)
    return upper + np.triu(upper, 1).T


def invert_triangle(triangle: Floats) -> None:
    """The inverse of [[A, B], [0, C]] is [[A~, -A~ B C~], [0, C~]], where ~ inverts."""
    half = len(triangle) // 2
    first, between, last = triangle[:half, :half], triangle[:half, half:], triangle[half:, half:]
    each(lambda part: _lapack("trtri", b"L", b"N", len(part), part), (first, last))
    _from_left("trmm", first, between, factor=-1.0)
    _from_right("trmm", last, between)


def over_triangle(rows: Floats, triangle: Floats) -> None:
    """rows = rows inverse(triangle)."""
    _from_right("trsm", triangle, rows)


def times_triangle(rows: Floats, triangle: Floats, transposed: bool = False) -> None:
    """rows = rows triangle, or rows triangle'."""
    _from_right("trmm", triangle, rows, transposed)


def _from_right(name: str, triangle: Floats, rows: Floats, transposed: bool = False) -> None:
    form = b"L", b"L", b"T" if transposed else b"N", b"N"
    parts = (rows[piece] for piece in pieces(len(rows), min(_STRIP, len(rows) // 2 + 1)))
    each(lambda part: _call("blas", name, *form, len(triangle), len(part), 1.0, triangle, part), parts)


def _from_left(
    name: str, triangle: Floats, columns: Floats, transposed: bool = False, factor: float = 1.0
) -> None:
    form = b"R", b"L", b"T" if transposed else b"N", b"N"
    parts = (columns[:, piece] for piece in pieces(columns.shape[1], _STRIP))
    each(lambda part: _call("blas", name, *form, part.shape[1], len(triangle), factor, triangle, part), parts)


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
    prefix, real = {"f": ("s", ctypes.c_float), "d": ("d", ctypes.c_double)}[kind.char]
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
