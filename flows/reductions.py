"""A day's files to its normal equations, once per run however many neighbours stack it."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import date, timedelta

from ionocore.errors import DayError
from ionocore.solve.screening import require_stations
from ionocore.times import today
from ionogim.tasks.preprocess import preprocess_all
from ionogim.tasks.products import download
from ionogim.tasks.runtime.job import Job, log
from ionogim.tasks.solve import ReducedDay, reduce


def reduce_day(job: Job, day: date, turn: AbstractContextManager[object]) -> ReducedDay:
    products, plan = download.submit(job, day).result()
    with turn:
        log.info("%s: reading %d stations", day, len(plan.chosen))
        results = preprocess_all(job, products, plan)
    used = [result for result in results if not result.reason]
    rejected = plan.rejected | {result.offer.station: result.reason for result in results if result.reason}
    require_stations(day, len(used), job.method.min_stations, rejected)
    log.info(
        "%s: solving with %d stations (%d from the cache)", day, len(used), sum(r.was_cached for r in used)
    )
    key = reduce.submit(job, products, [result.key for result in used]).result()
    files = products.files
    shared = (*files.orbits, *files.navigation, *files.code_biases, *files.stations, *files.metadata)
    inputs = (*(file.origin for file in shared), *(result.origin for result in used if result.origin))
    return ReducedDay(day, key, "final" if files.orbit_class == "final" else "rapid", inputs, rejected)


class _Turns:
    """A lock that goes to the earliest of the days that wait for it."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: set[date] = set()
        self._taken = False

    @contextmanager
    def of(self, day: date) -> Iterator[None]:
        with self._changed:
            self._waiting.add(day)
            self._changed.wait_for(lambda: not self._taken and day == min(self._waiting))
            self._waiting.remove(day)
            self._taken = True
        try:
            yield
        finally:
            with self._changed:
                self._taken = False
                self._changed.notify_all()


class Reductions:
    """Remembers the days around those in work. Safe for threads.

    On one machine the days take turns to read their stations, so that one is read while another is solved.
    """

    def __init__(self, job: Job, remembered: int, *, one_machine: bool) -> None:
        self._job, self._remembered = job, remembered
        self._turns = _Turns() if one_machine else None
        self._done: dict[date, ReducedDay | str] = {}
        self._locks: dict[date, threading.Lock] = defaultdict(threading.Lock)
        self._guard = threading.Lock()

    def of(self, day: date) -> ReducedDay:
        """Call it while the cache holds the day. Raises DayError where the day cannot be made."""
        with self._guard:
            lock = self._locks[day]
        with lock:
            known = self._done.get(day)
            if known is None or (
                isinstance(known, ReducedDay) and not self._job.inputs.cache.get(day, known.key)
            ):
                try:
                    known = reduce_day(self._job, day, self._turns.of(day) if self._turns else nullcontext())
                except DayError as error:
                    known = str(error)
                with self._guard:
                    self._done[day] = known
                    for oldest in list(self._done)[: -self._remembered]:
                        del self._done[oldest]
        if isinstance(known, str):
            raise DayError(known)
        return known

    def neighbours(self, own: ReducedDay) -> list[ReducedDay]:
        """Those that exist, as far as they join up with the day."""
        found: list[ReducedDay] = []
        for day in stacked_days(own) if self._job.stack else ():
            if not any(abs((day - other.day).days) == 1 for other in (own, *found)):
                continue
            try:
                found.append(self.of(day))
            except DayError as error:
                cause = str(error).splitlines()[0].partition(": ")[0]  # without the advice that follows
                log.info("%s: not stacked with %s: %s", own.day, day, cause)
        return sorted(found, key=lambda other: other.day)


def stacked_days(own: ReducedDay) -> list[date]:
    """A final solution is the middle day of three, a rapid one the last."""
    offsets = (-1, 1) if own.product_class == "final" else (-1, -2)
    return [day for offset in offsets if (day := own.day + timedelta(days=offset)) < today()]
