"""Which days an archive holds: from a listing of its records, or from the index that repeats that listing.

The index is one small file for each year. It serves readers of a bucket that may not be listed.
"""

import re
from contextlib import suppress
from datetime import date

from ionocore.archive import layout
from ionocore.storage import Folder

_RECORD_NAME = re.compile(r"(\d{4}-\d\d-\d\d)\.(final|rapid)\.json")


def listed_days(store: Folder, first: date | None, last: date | None) -> list[date]:
    """The stored days of the years that a range touches, in order."""
    wanted = range((first or date.min).year, (last or date.max).year + 1)
    years = [int(name) for name in store.names("current") if name.isdigit() and int(name) in wanted]
    return [day for days in store.each(lambda year: _listed(store, year), years) for day in days]


def indexed_days(store: Folder) -> list[date]:
    """The days that the index names, in order. There are none if only release 1.0.0 has written here."""
    years = range(layout.FIRST_DAY.year, layout.LAST_DAY.year + 1)
    return [day for days in store.each(lambda year: _indexed(store, year), years) for day in days or ()]


def update(store: Folder, year: int) -> bool:
    """Bring a year's index up to date, and write that of any year that has none. Say whether any changed."""
    names = store.names("current")
    lacking = {int(name) for name in names if name.isdigit() and f"{name}.json" not in names}
    return any(store.each(lambda each: _write(store, each), sorted(lacking | {year})))


def mend(store: Folder, day: date) -> None:
    """Add a stored day that its year's index lacks. A year without an index is left as it is."""
    with suppress(layout.DamagedError):
        days = _indexed(store, day.year)
        if days is None or day in days:
            return
    _write(store, day.year)


def _write(store: Folder, year: int) -> bool:
    """The records are listed again after each write, so the last of several writers leaves out no day."""
    key = layout.key("index", year=year)
    written = found = store.read(key)
    while (data := layout.to_json({"days": [str(day) for day in _listed(store, year)]})) != written:
        store.write(key, data, durable=True)
        written = data
    return written != found


def _listed(store: Folder, year: int) -> list[date]:
    matches = map(_RECORD_NAME.fullmatch, store.names(f"current/{year}"))
    return sorted({date.fromisoformat(match[1]) for match in matches if match})


def _indexed(store: Folder, year: int) -> list[date] | None:
    key = layout.key("index", year=year)
    content = layout.read_json(store, key)
    try:
        return None if content is None else [date.fromisoformat(day) for day in content["days"]]
    except (KeyError, TypeError, ValueError):
        raise layout.damaged(store, key, "is damaged") from None
