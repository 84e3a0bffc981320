"""Finds the days whose files are cut, lost or altered, so that one such day never hides the others."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any

import google_crc32c

from ionocore.archive import chunks, layout, records
from ionocore.archive.records import DayRecord
from ionocore.storage import Folder, Url

# A listing reads every file of its latest days. Of the earlier ones it reads the record and the metrics.
_DAYS_READ_ON_DISK = 400
_DAYS_READ_ON_S3 = 14


@dataclass(frozen=True)
class Listing:
    sound: list[DayRecord]  # in order, with their metrics read
    damaged: dict[date, str]  # each with the file at fault


def listing(url: Url, first: date | None = None, last: date | None = None) -> Listing:
    """The stored days, both ends included."""
    store = Folder(url)
    days = records.stored_days(store, first, last) if layout.read_marker(store) else []
    latest = set(days[-(_DAYS_READ_ON_DISK if store.is_local else _DAYS_READ_ON_S3) :])

    def examine(day: date) -> DayRecord | str | None:
        try:
            record = checked_current(store, day, every_file=day in latest)
            if record and day in latest:
                _check_cube(store, day)
        except layout.DamagedError as error:
            return str(error)
        return record

    found = dict(zip(days, store.each(examine, days), strict=True))
    return Listing(
        [record for record in found.values() if isinstance(record, DayRecord)],
        {day: cause for day, cause in found.items() if isinstance(cause, str)},
    )


def checked_current(store: Folder, day: date, *, every_file: bool = True) -> DayRecord | None:
    """A day's current solution, if it has one. Raises ``DamagedError``, which names the file at fault."""
    record = records.read_current(store, day)
    if record is None:
        return None
    if not record.metrics:
        layout.require_json(store, layout.key("metrics", day=day, group=record.group))
    _ = record.checked_metrics
    if every_file:
        check_group(store, day, record.group)
    return record


def check_group(store: Folder, day: date, group: str) -> None:
    """Read every file of a solution, and raise ``DamagedError`` for the first that is not as it was written."""
    layout.read_json(store, layout.key("group", day=day, group="zarr.json"))
    folder = layout.key("group", day=day, group=group)
    _check_folder(store, folder)
    with _as_damage(store, f"{folder}/zarr.json"):
        records.provenance_from(records.group_metadata(store, day, group)["attributes"])
    key = layout.key("checks", day=day, group=group)
    data = layout.read_optional(store, key) or b""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as file:
            is_sound = file.testzip() is None
    except Exception:  # zipfile has no single error for bad bytes
        is_sound = False
    if not is_sound:
        raise layout.damaged(store, key, "is missing or damaged")


def _check_folder(store: Folder, folder: str) -> None:
    metadata = layout.require_json(store, f"{folder}/zarr.json")
    with _as_damage(store, f"{folder}/zarr.json"):
        arrays: dict[str, Any] = metadata["consolidated_metadata"]["metadata"]
        shapes = {name: array["shape"] for name, array in arrays.items()}
        inner = [*metadata["attributes"].get("parts", ()), *metadata["attributes"].get("shells", ())]
    for name, shape in shapes.items():
        layout.require_json(store, f"{folder}/{name}/zarr.json")
        if all(shape):
            _check_chunk(store, f"{folder}/{name}/c{'.0' * len(shape)}")
    for name in inner:
        _check_folder(store, f"{folder}/{name}")


@contextmanager
def _as_damage(store: Folder, key: str) -> Iterator[None]:
    """For a file that is valid JSON, but may not have the content that was written."""
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError):
        raise layout.damaged(store, key, "is damaged") from None


def _check_cube(store: Folder, day: date) -> None:
    """The cube is filled after the record is written, so a chunk that is not there yet is no damage."""
    for name in ("vtec", "vtec_rms"):
        _check_chunk(store, chunks.chunk_key(name, (day - layout.FIRST_DAY).days), may_lack=True)


def _check_chunk(store: Folder, key: str, *, may_lack: bool = False) -> None:
    data = layout.read_optional(store, key)
    if data is None and not may_lack:
        raise layout.damaged(store, key, "is missing")
    if data is not None and (
        len(data) <= 4 or data[-4:] != google_crc32c.value(data[:-4]).to_bytes(4, "little")
    ):
        raise layout.damaged(store, key, "fails its checksum")
