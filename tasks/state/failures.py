"""Why a day has no map. The reason is kept beside the archive, for ``ionogim status`` and the index page."""

import re
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from datetime import date

from ionocore.archive import damage, writer
from ionocore.errors import ArchiveError, IonogimError
from ionocore.storage import Folder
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
    from ionocore.validate.index import render_index  # here, so that ``ionogim status`` starts without it

    stored = damage.listing(store_url)
    failed = noted_failures(store_url, except_on={record.day for record in stored.sound})
    failed |= {day: f"damaged: {cause}" for day, cause in stored.damaged.items()}
    if stored.sound or failed:
        page = render_index([record.checked_metrics for record in stored.sound if record.metrics], failed)
        Folder(out_url).write("index.html", page.encode())


def noted_failures(store_url: str, except_on: Collection[date]) -> dict[date, str]:
    store = Folder(store_url)
    days = {
        date.fromisoformat(name) for name in store.names(_FAILURES) if re.fullmatch(r"\d{4}-\d\d-\d\d", name)
    }
    return {
        day: (store.read(f"{_FAILURES}/{day}") or b"").decode(errors="replace")
        for day in sorted(days - set(except_on))
    }
