"""Sharing work among the cores, in pieces that do not depend on their number, so that results do not either.

BLAS's own threads spin while they wait, which takes the cores from another day's stations. So within
``own_threads`` BLAS runs on the calling thread, and large operations are cut up here.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import scipy.linalg  # noqa: F401  # loads SciPy's BLAS, which a limit could otherwise miss
from threadpoolctl import threadpool_limits

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_NAME = "arithmetic"
_POOL = ThreadPoolExecutor(CORES, _NAME)
_GUARD, _LIMIT = threading.Lock(), ExitStack()
_users = 0


def each(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """``map``, on all cores. A piece of work that is cut up again stays on its thread."""
    items = list(items)
    if len(items) < 2 or threading.current_thread().name.startswith(_NAME):
        return [work(item) for item in items]
    return list(_POOL.map(work, items))


def pieces(count: int, size: int) -> list[slice]:
    """Nearly equal slices of range(count), none longer than ``size``."""
    number = -(-count // size)
    return [slice(count * index // number, count * (index + 1) // number) for index in range(number)]


@contextmanager
def own_threads() -> Iterator[None]:
    """The limit holds for the whole process, until the last thread has left."""
    global _users
    with _GUARD:
        if not _users:
            _LIMIT.enter_context(threadpool_limits(1, "blas"))
        _users += 1
    try:
        yield
    finally:
        with _GUARD:
            _users -= 1
            if not _users:
                _LIMIT.close()
