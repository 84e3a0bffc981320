"""The archive's format as ``schema.json`` states it: keys, the time axis, and what makes a folder ours."""

import json
import math
from datetime import date
from pathlib import Path
from typing import Any

from ionocore.errors import ArchiveError
from ionocore.extent import Region, Regional
from ionocore.storage import DeniedError, Folder

SCHEMA: dict[str, Any] = json.loads(Path(__file__).with_name("schema.json").read_bytes())
FORMAT_VERSION: int = SCHEMA["format_version"]
FIRST_DAY = date.fromisoformat(SCHEMA["first_day"])
LAST_DAY = date.fromisoformat(SCHEMA["last_day"])
MARKER: str = SCHEMA["keys"]["marker"]

# What may lie in a folder that is still to become an archive.
_HARMLESS = frozenset({"operations", "lost+found", ".DS_Store", "Thumbs.db", ".gitkeep"})


class DamagedError(ArchiveError):
    """A file of the archive is missing or is not as it was written."""


def key(kind: str, **fields: object) -> str:
    return str(SCHEMA["keys"][kind]).format(**fields)


def to_json(value: object) -> bytes:
    """Strict JSON, which has no NaN: a figure that is not finite becomes null."""
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False).encode()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def damaged(store: Folder, name: str, cause: str) -> DamagedError:
    return DamagedError(f"{store.url_of(name)} {cause}; restore it from a backup, or make the day again")


def read_optional(store: Folder, name: str) -> bytes | None:
    """A file's bytes, or None where there is no such file.

    A bucket that may not be listed answers "access denied" for a file that does not exist. That answer is taken
    to mean "no such file" only while the marker, which every archive has, can still be read.
    """
    try:
        return store.read(name)
    except DeniedError:
        if name == MARKER or store.can_list() or store.read(MARKER) is None:
            raise
        return None


def read_json(store: Folder, name: str) -> dict[str, Any] | None:
    data = read_optional(store, name)
    if data is None:
        return None
    try:
        value = json.loads(data)
    except ValueError:
        value = None
    if not isinstance(value, dict):
        raise damaged(store, name, "is damaged")
    return value


def require_json(store: Folder, name: str) -> dict[str, Any]:
    value = read_json(store, name)
    if value is None:
        raise damaged(store, name, "is missing")
    return value


def read_marker(store: Folder) -> dict[str, Any] | None:
    """The content of the marker, the file that says a folder is an archive; None if the folder is still empty.

    A folder that holds something else, or an archive of a newer format, is an error.
    """
    marker = _marker(store)
    if marker is None:
        others = [name for name in store.names() if name not in _HARMLESS]
        if not others:
            return None
        # Those files may be from a writer that has just begun. It writes the marker first, so look once more.
        marker = read_json(store, MARKER)
        if marker is None:
            raise ArchiveError(
                f"{store.url} is not an ionogim archive (it holds {others[0]!r} and no {MARKER}); "
                "name an archive, or a new or empty folder"
            )
    version = marker.get("format_version")
    if not isinstance(version, int):
        raise ArchiveError(f"{store.url} is not an ionogim archive: its {MARKER} is not ours")
    if version > FORMAT_VERSION:
        raise ArchiveError(
            f"{store.url} has archive format {version}, and this ionogim knows formats up to "
            f"{FORMAT_VERSION}; upgrade ionogim"
        )
    return marker


def _marker(store: Folder) -> dict[str, Any] | None:
    """The cube's attributes repeat the marker, so they stand in for one that is damaged."""
    try:
        return read_json(store, MARKER)
    except DamagedError:
        cube = (read_json(store, "zarr.json") or {}).get("attributes")
        if not isinstance(cube, dict) or cube.get("source") != SCHEMA["cube_attributes"]["source"]:
            raise
        region = {name.removeprefix("region_"): cube[name] for name in cube if name.startswith("region_")}
        marker = {"format_version": cube.get("format_version"), "simulated": cube.get("data") == "simulated"}
        return marker | ({"region": region} if region else {})


def extent_in(store: Folder, name: str, content: dict[str, Any]) -> Regional | None:
    """The region that a marker, a record or a group's attributes name; None where they are global."""
    try:
        return Regional.from_json(content["region"]) if "region" in content else None
    except (KeyError, TypeError, ValueError):
        raise damaged(store, name, "is damaged") from None


def region_of(store: Folder) -> Region | None:
    """The region of all of a store's days; None for a global store, and for one that is still empty."""
    extent = extent_in(store, MARKER, read_marker(store) or {})
    return extent.region if extent else None


def region_field(extent: Regional | None) -> dict[str, Any]:
    """What ``extent_in`` reads. Nothing is added to the files of a global store."""
    return {"region": extent.as_json()} if extent else {}


def is_readable(store: Folder, name: str) -> bool:
    """Whether a JSON file is there, and is not damaged."""
    try:
        return read_json(store, name) is not None
    except DamagedError:
        return False


def require_archive(store: Folder) -> None:
    if read_marker(store) is None:
        raise ArchiveError(f"there is no archive at {store.url}")
