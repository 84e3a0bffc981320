"""The days that are not whole: why one has no map, and which ones the scheduled catch-up still owes.

operations/failed/DAY      why the day's last run failed, for ``ionogim status`` and the index page
operations/caught-up       the last day of the latest scheduled catch-up
operations/owed/DAY        the day is not whole yet; the file lists the dates on which it was tried in vain
operations/owed/begun      these files are being kept, which release 1.1.0 did not do
"""

import re
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from datetime import date, timedelta

from ionocore.archive import damage, writer
from ionocore.errors import ArchiveError, IonogimError
from ionocore.storage import Folder
from ionocore.times import days_between, today
from ionogim.tasks.runtime.errors import reason_of
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.state.leases import day_lock

_FAILURES = "operations/failed"


def record_failure(store_url: str, day: date, error: Exception, alert: Callable[[date, str], object]) -> str:
    """Note the reason, alert, and return the reason. The alert goes out even if the store is at fault."""
    reason = reason_of(error)
    if not isinstance(error, IonogimError):
        log.error("%s failed unexpectedly", day, exc_info=error)
    with ExitStack() as held:
        with suppress(ArchiveError):
            writer.check_store(store_url)
            held.enter_context(day_lock(store_url, day))
            Folder(store_url).write(f"{_FAILURES}/{day}", reason.encode())
        alert(day, reason)
    return reason


def write_index_page(store_url: str, out_url: str) -> None:
    """List every day that is stored or has failed. A damaged day stands among the failed ones."""
    # Here, so that ``ionogim status`` starts without them.
    from ionocore.validate.index import render_index
    from ionocore.weather.scores import kept_scores

    stored = damage.listing(store_url)
    failed = noted_failures(store_url, except_on={record.day for record in stored.sound})
    failed |= {day: f"damaged: {cause}" for day, cause in stored.damaged.items()}
    if stored.sound or failed:
        out, metrics = Folder(out_url), [record.checked_metrics for record in stored.sound if record.metrics]
        scores = kept_scores(store_url, [record.day for record in stored.sound])
        page = render_index(metrics, failed, live=scores, has_live_page="index.html" in out.names("live"))
        out.write("index.html", page.encode())


def noted_failures(store_url: str, except_on: Collection[date]) -> dict[date, str]:
    store = Folder(store_url)
    days = {
        date.fromisoformat(name) for name in store.names(_FAILURES) if re.fullmatch(r"\d{4}-\d\d-\d\d", name)
    }
    return {
        day: (store.read(f"{_FAILURES}/{day}") or b"").decode(errors="replace")
        for day in sorted(days - set(except_on))
    }


_CAUGHT_UP = "operations/caught-up"
_OWED = "operations/owed"
_BEGUN = "begun"


class OwedDays:
    """What is owed as a catch-up starts. Nothing is written until it ends, so a killed one forgets nothing."""

    def __init__(self, store_url: str, stored: Collection[date]) -> None:
        """``stored`` are the days that have a sound map."""
        self._store = store = Folder(store_url)
        self._caught_up = _as_date(self._text(_CAUGHT_UP))
        names = store.names(_OWED)
        self._has_begun = _BEGUN in names
        days = filter(None, map(_as_date, names))
        self._noted = {day: set(self._text(f"{_OWED}/{day}").split()) for day in days}
        # Release 1.1.0 moved its marker past the days that had failed. Their reasons still name them.
        is_upgraded = self._caught_up and not self._has_begun
        self._forgotten = set(noted_failures(store_url, stored)) if is_upgraded else set()

    def days(self, last: date, window_days: int) -> set[date]:
        """The owed days, and the windows of this catch-up and of all that were missed before it."""
        resumed = min(last, self._caught_up + timedelta(days=1)) if self._caught_up else last
        recent = days_between(resumed - timedelta(days=window_days - 1), last)
        return {day for day in (*recent, *self._noted, *self._forgotten) if day <= last}

    def tried_days(self, day: date) -> int:
        """On how many dates the sources answered, and the day still could not be made whole."""
        return len(self._noted.get(day, ()))

    def close(self, last: date, owed: Collection[date], blocked: Collection[date]) -> None:
        """The debts are written first, so that the marker never passes a day that is noted nowhere.

        For the ``blocked`` days something was out of reach, so this try does not count.
        """
        for day in owed:
            tries = self._noted.get(day, set()) | (set() if day in blocked else {str(today())})
            if tries != self._noted.get(day):
                self._store.write(f"{_OWED}/{day}", "\n".join(sorted(tries)).encode(), durable=True)
        for day in self._noted:
            if day <= last and day not in owed:
                self._store.delete(f"{_OWED}/{day}")
        if not self._has_begun:
            self._store.write(f"{_OWED}/{_BEGUN}", b"")
        self._store.write(_CAUGHT_UP, str(last).encode(), durable=True)

    def _text(self, key: str) -> str:
        return (self._store.read(key) or b"").decode(errors="replace")


def _as_date(text: str) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(text)
    return None
