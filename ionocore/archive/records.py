"""The small records that name each day's current solution, and their index. Reading them needs no array library.

A day has one record for its rapid solution and one for its final solution, and the final one counts where both
exist. So a rapid solution can never displace a final one, in whatever order the two are written.

The index is one small file for each year. It serves readers of a bucket that may not be listed.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import Any

from ionocore.archive import layout
from ionocore.errors import ArchiveError, NoMapError
from ionocore.extent import Region, Regional
from ionocore.json_types import Metrics, SolveSettings, read_metrics
from ionocore.products import Geometry, InputFile, ProductClass, Provenance
from ionocore.storage import DeniedError, Folder, Url
from ionocore.times import days_between

_CLASSES: tuple[ProductClass, ...] = ("final", "rapid")
_ALSO_IN_METRICS = ("product_class", "simulated", "solution_id", "software_version")
_RECORD_NAME = re.compile(r"(\d{4}-\d\d-\d\d)\.(final|rapid)\.json")


@dataclass(frozen=True)
class DayRecord:
    """A day's current solution. Its metrics and its provenance are read on first use."""

    day: date
    product_class: ProductClass
    solution_id: str
    group: str
    published_at: datetime
    settings: SolveSettings
    software_version: str
    simulated: bool
    geometry: Geometry
    store: Folder = field(compare=False, repr=False)
    layers: bool = False  # whether the solution has the fine map and the layers
    extent: Regional | None = None  # None for a global solution

    @property
    def region(self) -> Region | None:
        return self.extent.region if self.extent else None

    @property
    def folder(self) -> str:
        """The key of the solution's group."""
        return layout.key("group", day=self.day, group=self.group)

    @cached_property
    def metrics(self) -> dict[str, object]:
        """As they are stored, whichever release wrote them and whatever has happened to them since."""
        return layout.read_json(self.store, layout.key("metrics", day=self.day, group=self.group)) or {}

    @cached_property
    def checked_metrics(self) -> Metrics:
        """With all of today's keys. A value of the wrong type raises ``DamagedError``."""
        identity = {name: getattr(self, name) for name in _ALSO_IN_METRICS} | {"day": str(self.day)}
        try:
            return read_metrics(self.metrics | identity)
        except ValueError as error:
            key = layout.key("metrics", day=self.day, group=self.group)
            raise layout.damaged(self.store, key, f"is damaged at {error}") from None

    @cached_property
    def provenance(self) -> Provenance:
        return provenance_from(group_metadata(self.store, self.day, self.group)["attributes"])


def current(url: Url, day: date) -> DayRecord | None:
    store = Folder(url)
    return read_current(store, day) if layout.read_marker(store) else None


def history(url: Url, first: date | None = None, last: date | None = None) -> list[DayRecord]:
    """The stored days in order, both ends included, with their metrics read."""
    store = Folder(url)
    if not layout.read_marker(store):
        return []
    records = read_range(store, first, last)
    store.each(lambda record: record.metrics, records)
    return records


def read_current(store: Folder, day: date) -> DayRecord | None:
    return read_record(store, day, "final") or read_record(store, day, "rapid")


def read_range(store: Folder, first: date | None, last: date | None) -> list[DayRecord]:
    """The current solutions of a range. A few days are asked for by name, which is cheaper than a listing."""
    if first and last and (last - first).days < 3:
        return _read_days(store, days_between(first, last))
    return _read_days(store, stored_days(store, first, last))


def _read_days(store: Folder, days: list[date]) -> list[DayRecord]:
    return [record for record in store.each(lambda day: read_current(store, day), days) if record]


def require_range(store: Folder, first: date | None, last: date | None) -> list[DayRecord]:
    """Like ``read_range``, but a range without any day is an error."""
    if first and last and last < first:
        raise ValueError(f"the range ends ({last}) before it starts ({first})")
    if found := read_range(store, first, last):
        return found
    span = f" for {first}" if first == last else f" from {first or 'its start'} to {last}"
    raise NoMapError(f"{store.url} has no map{span if last else ''}")


def stored_days(store: Folder, first: date | None = None, last: date | None = None) -> list[date]:
    """The days that have a record, in order. A missing end leaves the range open on that side."""
    try:
        days = _listed_days(store, first, last)
    except DeniedError as refusal:
        days = indexed_days(store)
        if not days:
            if not (first and last):
                raise ArchiveError(
                    f"{store.url} may not be listed and has no index of its days, so name a first and a last "
                    "day; the index is written with the next day that ionogim 1.1 or newer publishes there"
                ) from refusal
            asked = days_between(max(first, layout.FIRST_DAY), min(last, layout.LAST_DAY))
            days = [record.day for record in _read_days(store, asked)]
    return [day for day in days if (first or day) <= day <= (last or day)]


def read_record(store: Folder, day: date, product_class: ProductClass) -> DayRecord | None:
    key = layout.key("record", day=day, product_class=product_class)
    record = layout.read_json(store, key)
    if record is None:
        return None
    try:
        fields = {name: record[name] for name in layout.SCHEMA["record_fields"]}
        fields["published_at"] = datetime.fromisoformat(record["published_at"])
        fields["geometry"] = Geometry(**record["geometry"])
    except (KeyError, TypeError, ValueError):
        raise layout.damaged(store, key, "is damaged") from None
    fields |= {"layers": bool(record.get("layers")), "extent": layout.extent_in(store, key, record)}
    return DayRecord(day=day, product_class=product_class, store=store, **fields)


def whole_groups(store: Folder, day: date, solution_id: str | None = None) -> list[str]:
    """A day's groups, or those of one solution, that were written to the end.

    Where the store may not be listed, only the groups that the day's records name can be found.
    """
    try:
        names = store.names(layout.key("group", day=day, group="").rstrip("/"))
    except DeniedError:
        names = [record.group for kind in _CLASSES if (record := read_record(store, day, kind))]
    return [
        name
        for name in names
        if name != "zarr.json"
        and solution_id in (None, id_of(name))
        and store.read(f"{layout.key('group', day=day, group=name)}/zarr.json")
    ]


def find_group(store: Folder, day: date, solution_id: str) -> str | None:
    """The group of a solution. Where two writers each left one for its id, the one that a record names counts."""
    for product_class in _CLASSES:
        with suppress(layout.DamagedError):
            record = read_record(store, day, product_class)
            if record and record.solution_id == solution_id:
                return record.group
    return next(iter(whole_groups(store, day, solution_id)), None)


def id_of(group: str) -> str:
    return group.rpartition(".")[0]


def group_metadata(store: Folder, day: date, group: str) -> dict[str, Any]:
    return layout.require_json(store, f"{layout.key('group', day=day, group=group)}/zarr.json")


def provenance_from(attributes: dict[str, Any]) -> Provenance:
    fields = attributes["provenance"]
    inputs = tuple(InputFile(**file) for file in fields["inputs"])
    return Provenance(**fields | {"inputs": inputs, "stacked_days": tuple(fields["stacked_days"])})


def _listed_days(store: Folder, first: date | None, last: date | None) -> list[date]:
    """The stored days of the years that a range touches, in order."""
    wanted = range((first or date.min).year, (last or date.max).year + 1)
    years = [int(name) for name in store.names("current") if name.isdigit() and int(name) in wanted]
    return [day for days in store.each(lambda year: _listed(store, year), years) for day in days]


def indexed_days(store: Folder) -> list[date]:
    """The days that the index names, in order. There are none if only release 1.0.0 has written here."""
    years = range(layout.FIRST_DAY.year, layout.LAST_DAY.year + 1)
    return [day for days in store.each(lambda year: _indexed(store, year), years) for day in days or ()]


def update_index(store: Folder, year: int) -> bool:
    """Bring a year's index up to date, and write that of any year that has none. Say whether any changed."""
    names = store.names("current")
    lacking = {int(name) for name in names if name.isdigit() and f"{name}.json" not in names}
    return any(store.each(lambda each: _write_index(store, each), sorted(lacking | {year})))


def mend_index(store: Folder, day: date) -> None:
    """Add a stored day that its year's index lacks. A year without an index is left as it is."""
    with suppress(layout.DamagedError):
        days = _indexed(store, day.year)
        if days is None or day in days:
            return
    _write_index(store, day.year)


def _write_index(store: Folder, year: int) -> bool:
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
