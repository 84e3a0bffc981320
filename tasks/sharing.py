"""How the days of one run share their work and their machine.

A day is solved together with two neighbours, so a backfill needs each day's normal equations three times.
"""

import ctypes
import gc
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from datetime import date, timedelta
from functools import wraps
from typing import Protocol, TypeVar
from weakref import WeakKeyDictionary

from ionogim.tasks.job import Job
from ionogim.tasks.state.cache import Cache
from ionogim.tasks.state.results import Absent

SOLVING = threading.Lock()  # a solve takes every core and most of the memory, so solves take turns
_READING = threading.Lock()


class _InCache(Protocol):
    def exists(self, cache: Cache) -> bool: ...


_Result = TypeVar("_Result", bound=_InCache)
_Read = TypeVar("_Read", covariant=True)


class _Reading(Protocol[_Read]):
    def __call__(self, job: Job, day: date, optional: bool) -> _Read | Absent: ...


def once_per_run(read: _Reading[_Result]) -> _Reading[_Result]:
    """Remember a day's result while its neighbours are in work. A second caller waits for the first."""
    results: WeakKeyDictionary[Job, dict[date, _Result | Absent]] = WeakKeyDictionary()
    locks: WeakKeyDictionary[Job, dict[date, threading.Lock]] = WeakKeyDictionary()
    guard = threading.Lock()

    @wraps(read)
    def shared(job: Job, day: date, optional: bool) -> _Result | Absent:
        with guard:
            known = results.setdefault(job, {})
            lock = locks.setdefault(job, defaultdict(threading.Lock))[day]
        with lock:
            result = known.get(day)
            if result is None or not (isinstance(result, Absent) or result.exists(job.cache)):
                result = read(job, day, optional)
            with guard:
                known[day] = result
                for oldest in list(known)[: -(2 * job.days_in_flight + 8)]:
                    del known[oldest]
        return result

    return shared


def turn_to_read(job: Job) -> AbstractContextManager[object]:
    """On one machine the days read their stations one at a time, so one is read while another is solved."""
    return nullcontext() if job.dask_scheduler else _READING


@contextmanager
def kept_in_cache(job: Job, day: date) -> Iterator[None]:
    """Within this, no process evicts the files and results of the day, or of a day that it may stack."""
    with ExitStack() as held:
        for offset in (0, -1, 1, -2) if job.stack else (0,):
            held.enter_context(job.cache.holding(day + timedelta(days=offset)))
        yield


def return_freed_memory() -> None:
    """Give a finished day's memory back to the system, so that a long run does not grow.

    Prefect's objects refer to each other in cycles, which keep a day's arrays alive until Python's rare full
    collection. glibc then keeps the freed pages unless it is asked to return them.
    """
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
