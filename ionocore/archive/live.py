"""Live updates, which lie apart from the daily solutions under ``live/``.

An update is one zip file that holds a small archive without a cube. One write stores it and one read fetches it,
so neither a kill nor the pruning of old updates can show a reader a part of one. Its name is its time of issue,
and the last name counts, so the order in which updates are written does not matter.
"""

import io
import re
import time
import warnings
import zipfile
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from typing import Any

from ionocore import times
from ionocore.archive import layout, records, writer
from ionocore.archive.group import read_group, write_group
from ionocore.archive.origins import LiveWarning
from ionocore.errors import ArchiveError
from ionocore.findings import Finding
from ionocore.products import Update
from ionocore.storage import DeniedError, Folder, Url

UPDATES_KEPT = 3
EXTRACTS_KEPT = 240  # ten days of hourly updates
_CLOCK_SLACK = timedelta(minutes=10)
_ABANDONED_AFTER_S = 3600
_ABOUT = "update.json"
_NAME = re.compile(r"(\d{8}T\d{6})\.\w+")


class _Zipped(Folder):
    """The files inside an update, in memory."""

    def __init__(self, url: str, files: dict[str, bytes]) -> None:
        self.url, self.is_local, self.files = url, True, files

    def __reduce__(self) -> Any:
        return type(self), (self.url, self.files)

    def read(self, key: str) -> bytes | None:
        return self.files.get(key)

    def write(self, key: str, data: bytes, *, durable: bool = False) -> None:
        self.files[key] = data


@dataclass(frozen=True)
class StoredUpdate:
    """An update whose days are decoded only when they are asked for."""

    issued: datetime
    data_end: datetime
    days: dict[date, records.DayRecord]
    warnings: tuple[Finding, ...]
    stamp: str  # changes when the file does


def publish_update(url: Url, update: Update) -> bool:
    """Store an update and drop the oldest. If one that was issued later is stored, write nothing and say False."""
    store = Folder(url)
    if update.issued > times.now() + _CLOCK_SLACK:
        raise ArchiveError(
            f"an update for {update.issued:%Y-%m-%dT%H:%M} UTC cannot enter {store.url} before that time, "
            "as it would hide every update until then"
        )
    for solution in update.days:
        writer.admit(url, solution)
    is_latest = not any(
        _fetch(store, issued, quietly=True) for issued in _listed(store, "update") if issued > update.issued
    )
    if is_latest:
        store.write(layout.key("update", issued=update.issued), _packed(store, update), durable=True)
    _name_latest(store)
    _prune(store, "update", UPDATES_KEPT)
    return is_latest


def latest_update(url: Url) -> Update | None:
    """The update that was issued last, with its maps in steps of 0.1 TECU. None if there is none, or no store."""
    store = Folder(url)
    stored = read_latest(store) if layout.read_marker(store) else None
    if stored is None:
        return None
    days = tuple(read_group(record.store, day, record.group) for day, record in stored.days.items())
    return Update(stored.issued, stored.data_end, days, stored.warnings)


def read_latest(store: Folder, known: StoredUpdate | None = None) -> StoredUpdate | None:
    """The last whole update. ``known`` is an earlier answer, which is not fetched again while it holds."""
    tried: list[datetime] = []
    while (offered := times_of_issue(store)) != tried:  # all that were listed may have been pruned since
        for issued in reversed(offered):
            if known and known.stamp == _stamp(store, issued):
                return known
            if stored := _fetch(store, issued):
                return stored
        tried = offered
    if tried:
        key = layout.key("update", issued=tried[-1])
        raise layout.DamagedError(f"{store.url_of(key)} is damaged or missing; run `ionogim live` again")
    return None


def keep_extract(url: Url, issued: datetime, data: bytes) -> None:
    """Keep the little of an update that is needed to score it later. An hour's last extract is the one kept."""
    store = Folder(url)
    layout.require_archive(store)
    store.write(layout.key("extract", issued=issued), data, durable=True)
    hour = issued.replace(minute=0, second=0, microsecond=0)
    for other in [each for each in _listed(store, "extract") if hour <= each < hour + timedelta(hours=1)][
        :-1
    ]:
        store.delete(layout.key("extract", issued=other))
    _prune(store, "extract", EXTRACTS_KEPT)


def extracts(url: Url, since: datetime, until: datetime) -> dict[datetime, bytes]:
    """The kept extracts by their times of issue, in order and with both ends included."""
    store = Folder(url)
    wanted = [issued for issued in _listed(store, "extract") if since <= issued <= until]
    found = store.each(lambda issued: store.read(layout.key("extract", issued=issued)), wanted)
    return {issued: data for issued, data in zip(wanted, found, strict=True) if data is not None}


def _packed(store: Folder, update: Update) -> bytes:
    about = {
        "issued": update.issued.isoformat(),
        "data_end": update.data_end.isoformat(),
        "days": [str(solution.day) for solution in update.days],
        "warnings": [asdict(finding) for finding in update.warnings],
    }
    contents = {_ABOUT: about, layout.MARKER: layout.read_marker(store)}
    inside = _Zipped(store.url, {key: layout.to_json(value) for key, value in contents.items()})
    for solution in update.days:
        writer.write_record(
            inside, solution, write_group(inside, solution, {}), solution.refinement is not None
        )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:  # the chunks are compressed already
        for key, data in inside.files.items():
            file.writestr(key, data)
    return packed.getvalue()


def _fetch(store: Folder, issued: datetime, *, quietly: bool = False) -> StoredUpdate | None:
    """None for an update that has been pruned, and with a warning for one that is damaged."""
    key, stamp = layout.key("update", issued=issued), _stamp(store, issued)
    data = layout.read_optional(store, key)
    if data is None:
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as file:
            inside = _Zipped(store.url_of(key), {name: file.read(name) for name in file.namelist()})
        about = layout.require_json(inside, _ABOUT)
        days = map(date.fromisoformat, about["days"])
        return StoredUpdate(
            datetime.fromisoformat(about["issued"]),
            datetime.fromisoformat(about["data_end"]),
            {day: records.require_range(inside, day, day)[0] for day in days},
            tuple(map(Finding.from_json, about["warnings"])),
            stamp,
        )
    except Exception:  # zipfile has no single error for bad bytes
        if not quietly:
            warnings.warn(f"{store.url_of(key)} is damaged, and was passed over", LiveWarning, stacklevel=2)
        return None


def _stamp(store: Folder, issued: datetime) -> str:
    try:
        return f"{issued} {store.stamp(layout.key('update', issued=issued))}"
    except ArchiveError:  # a bucket that may not be listed refuses to describe a pruned file
        return f"{issued} unknown at {time.monotonic_ns()}"


def times_of_issue(store: Folder) -> list[datetime]:
    """The updates' times of issue, in order. A bucket that may not be listed has a small file that gives them."""
    try:
        return _listed(store, "update")
    except DeniedError:
        key = layout.key("latest_update")
        try:
            return list(
                map(datetime.fromisoformat, (layout.read_json(store, key) or {"issued": []})["issued"])
            )
        except (KeyError, TypeError, ValueError):
            raise layout.damaged(store, key, "is damaged") from None


def _name_latest(store: Folder) -> None:
    """The updates are listed again after each write, so the last of several writers leaves out none."""
    written = None
    while (kept := _listed(store, "update")[-UPDATES_KEPT:]) != written:
        data = layout.to_json({"issued": [issued.isoformat() for issued in kept]})
        store.write(layout.key("latest_update"), data, durable=True)
        written = kept


def _prune(store: Folder, kind: str, count: int) -> None:
    """Delete all but the last few, and what killed writers have left."""
    for issued in _listed(store, kind)[:-count]:
        store.delete(layout.key(kind, issued=issued))
    for folder in ("live", _folder(kind)):
        for entry in store.entries(folder):
            if entry.name.endswith(".part") and time.time() - entry.modified_s > _ABANDONED_AFTER_S:
                store.delete(f"{folder}/{entry.name}")


def _listed(store: Folder, kind: str) -> list[datetime]:
    matches = map(_NAME.fullmatch, store.names(_folder(kind)))
    found = {datetime.fromisoformat(match[1]): match[0] for match in matches if match}
    return [issued for issued, name in found.items() if layout.key(kind, issued=issued).endswith(name)]


def _folder(kind: str) -> str:
    return str(layout.SCHEMA["keys"][kind]).rpartition("/")[0]
