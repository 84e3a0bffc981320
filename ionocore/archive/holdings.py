"""Which stored day answers for a time: the day's own solution, or else the latest live update if that is wanted."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from ionocore.archive import layout, records
from ionocore.archive.live import StoredUpdate, read_latest, times_of_issue
from ionocore.archive.models import Model, has_model, read_errors, read_model
from ionocore.archive.origins import Origin
from ionocore.archive.points import Quantity, Share
from ionocore.arrays import Floats, Ints, Times
from ionocore.errors import ArchiveError, NoMapError
from ionocore.storage import Folder, Url

_DAY = timedelta(days=1)
_NEAR = np.timedelta64(2, "D")  # an update reaches no further from its time of issue


@dataclass(frozen=True)
class StoredDay:
    record: records.DayRecord
    origin: Origin

    def require(self, model: Model) -> None:
        """Refuse a model that a live update lacks. A day's solution is refused when it is read."""
        if self.origin.issued and not has_model(self.record, model):
            raise NoMapError(
                f"the live update {self.record.store.url} has no {model} model, only the harmonic one"
            )

    def function(self, quantity: Quantity, model: Model) -> Callable[..., Floats]:
        self.require(model)
        read = read_errors if quantity.endswith("rms") else read_model
        function: Callable[..., Floats] = getattr(read(self.record, model), quantity)
        region = self.record.region

        def inside(times: Times, lat_deg: Floats, lon_deg: Floats, *direction: Floats) -> Floats:
            values = function(times, lat_deg, lon_deg, *direction)
            return np.where(region.contains(lat_deg, lon_deg), values, np.nan) if region else values

        return inside

    def why_missing(self, *point: Any) -> str:
        """A ray counts as inside a region if its receiver is."""
        _, lat_deg, lon_deg, *_ = point
        cause, region = (
            f"{self.record.store.url} has no value at {lat_deg:g}, {lon_deg:g}",
            self.record.region,
        )
        if region is None or region.contains(lat_deg, lon_deg):
            return cause
        return (
            f"{cause}, which lies outside its region: latitudes {region.south_deg:g} to {region.north_deg:g} "
            f"and longitudes {region.west_deg:g} to {region.east_deg:g}"
        )


_DayShare = tuple[StoredDay, Ints]


class Holdings:
    """An archive's days as they stand at each call.

    With ``keeps_update``, the first live update that is found serves from then on. A command needs that, so that
    its values, their errors and their labels come from one update.
    """

    def __init__(self, url: Url, *, live: bool = False, keeps_update: bool = False) -> None:
        self.store, self.is_live, self._keeps_update = Folder(url), live, keeps_update
        self._update: StoredUpdate | None = None
        layout.require_archive(self.store)

    def each(self, function: Callable[[Share], None], shares: Iterable[Share]) -> object:
        return self.store.each(function, shares)

    def shares(self, times: Times) -> list[_DayShare]:
        """Where a day is not held, the 24:00 map of the day before still covers its midnight."""
        days = times.astype("datetime64[D]")
        order = np.argsort(days.astype(np.int64), kind="stable")
        by_day = np.split(order, np.flatnonzero(np.diff(days[order])) + 1)

        def share(rows: Ints, find: Callable[[date], StoredDay | None]) -> tuple[list[_DayShare], Ints]:
            """Of one day's rows: those that are covered, and the rest."""
            day = days[rows[0]].item()
            if found := find(day):
                return [(found, rows)], rows[:0]
            at_midnight = times[rows] == days[rows]
            if at_midnight.any() and (found := find(day - _DAY)):
                return [(found, rows[at_midnight])], rows[~at_midnight]
            return [], rows

        outcomes = self.store.each(lambda rows: share(rows, self._solved), by_day)
        if left := [rest for _, rest in outcomes if rest.size]:
            updated = self._updated()
            outcomes += [share(rows, updated.get) for rows in left]
        return [each for covered, _ in outcomes for each in covered]

    def why_uncovered(self, time: np.datetime64) -> str:
        cause = f"{self.store.url} has no map for {time}"
        if not self.is_live:
            with suppress(ArchiveError):  # the missing map is the error to tell
                if any(abs(np.datetime64(issued) - time) < _NEAR for issued in times_of_issue(self.store)):
                    return f"{cause}, but has live updates; ask with --live, or open it with live=True"
            return cause
        if not (updated := self._updated()):
            return f"{cause}, and no live update; `ionogim live` makes one"
        first, last = min(updated), max(updated)
        return f"{cause}; its values for {first} to {last} are {updated[first].origin.notice}"

    def require_range(self, first: date | None, last: date | None) -> list[StoredDay]:
        """The days in order, both ends included. A range without any day is an error."""
        updated = {
            day: held for day, held in self._updated().items() if (first or day) <= day <= (last or day)
        }
        read = records.read_range if updated else records.require_range
        found = updated | {record.day: _as_solved(record) for record in read(self.store, first, last)}
        return [found[day] for day in sorted(found)]

    def _solved(self, day: date) -> StoredDay | None:
        record = records.read_current(self.store, day)
        return _as_solved(record) if record else None

    def _updated(self) -> dict[date, StoredDay]:
        if self.is_live and not (self._keeps_update and self._update):
            self._update = read_latest(self.store, self._update)
        if not (update := self._update):
            return {}
        origin = Origin("live", update.issued, update.data_end)
        return {day: StoredDay(record, origin) for day, record in update.days.items()}


def _as_solved(record: records.DayRecord) -> StoredDay:
    return StoredDay(record, Origin(record.product_class))
