"""Short names for array types, and the one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Times = NDArray[np.datetime64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, and dividing as NumPy does.

    numba keeps its cache in the installation or in the user's home. If both are read-only, it gets a spare folder.
    """
    import numba

    compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # "no locator available"
        return cast(_Function, compiled(function))
    from ionocore.storage import spare_folder

    settings: Any = numba.config
    before, settings.CACHE_DIR = settings.CACHE_DIR, str(spare_folder("numba"))
    try:
        return cast(_Function, compiled(function))
    finally:
        settings.CACHE_DIR = before
