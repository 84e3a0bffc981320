"""Walks a ``--source`` and sorts each folder's file names by the day that they claim."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path

from ionogim.tasks.download.cache import FOLDER_NAME
from ionogim.tasks.download.client import Client
from ionogim.tasks.download.failures import DownloadError, Outcome, OutOfReachError, out_of_reach
from ionogim.tasks.download.preference import only_day_in_name
from ionogim.tasks.download.urls import child_url

_DAY_FOLDER = re.compile(r"(?:^|/)((?:19|20)\d\d)[-_/]?(\d{3}|\d\d[-_/]\d\d)$")
_MAX_DEPTH = 10
_FEW_FOLDERS = 10


@dataclass(frozen=True)
class Listed:
    url: str  # ends in "/"
    names: dict[date | None, list[str]]  # None: the name does not say
    problem: str = ""  # why the folder could not be listed
    out_of_reach: bool = False  # it may hold files all the same


def walk_local(root: str) -> Iterator[Listed]:
    waiting, seen = [root], set()
    while waiting:
        folder = waiting.pop()
        try:
            stat = Path(folder).stat()
            if (stat.st_dev, stat.st_ino) in seen:  # a symbolic link led back
                continue
            seen.add((stat.st_dev, stat.st_ino))
            # A folder that has just changed may change again within the same tick of its clock.
            scan = _scan if time.time() - stat.st_ctime > 3 else _scan.__wrapped__
            listed, folders = scan(folder, stat.st_mtime_ns, stat.st_ctime_ns)
        except OSError as error:
            if folder == root:
                cause = "there is no such folder" if isinstance(error, FileNotFoundError) else error.strerror
                raise OutOfReachError(f"cannot read the source {root.rstrip('/')}: {cause}") from None
            yield Listed(folder, {}, f"cannot be listed ({error.strerror})", out_of_reach=True)
            continue
        waiting += folders
        yield listed


@lru_cache(maxsize=20_000)
def _scan(folder: str, *_times_ns: int) -> tuple[Listed, list[str]]:
    with os.scandir(folder) as items:
        visible = sorted((item for item in items if not item.name.startswith(".")), key=lambda i: i.name)
    if _is_ours(item.name for item in visible):
        return Listed(folder, {}), []
    folders = [f"{folder}{item.name}/" for item in visible if item.is_dir() and item.name != FOLDER_NAME]
    files = (i.name for i in visible if i.is_file() or (i.is_symlink() and not Path(i.path).exists()))
    return Listed(folder, _by_day(files)), folders


def walk_remote(client: Client, folder: str, day: date, depth: int = 0) -> Iterator[Listed]:
    """Each listing costs a request, so of many folders named after days only this day's is entered."""
    try:
        entries = client.entries(folder)
    except DownloadError as error:
        if depth and error.outcome in (Outcome.MISSING, Outcome.LOGIN):
            yield Listed(folder, {}, f"cannot be listed: {error}", out_of_reach([error]))
            return
        raise OutOfReachError(f"cannot list the source {folder}: {error}") from None
    if not entries and not depth:
        raise OutOfReachError(f"cannot list the source {folder}: it does not exist or shows no files")
    if _is_ours(entry.name for entry in entries):
        return
    yield Listed(folder, _by_day(entry.name for entry in entries if not entry.is_folder))
    folders = [entry.name for entry in entries if entry.is_folder and entry.name != FOLDER_NAME]
    for name in folders:
        url = child_url(folder, f"{name}/")
        if depth == _MAX_DEPTH:
            yield Listed(url, {}, f"lies deeper than the limit of {_MAX_DEPTH} folders")
        elif len(folders) <= _FEW_FOLDERS or not _is_of_another_day(url, day):
            yield from walk_remote(client, url, day, depth + 1)


def _is_of_another_day(folder: str, day: date) -> bool:
    match = _DAY_FOLDER.search(folder.rstrip("/"))
    return match is not None and re.sub(r"\D", "", match[0]) not in (f"{day:%Y%j}", f"{day:%Y%m%d}")


def _is_ours(names: Iterable[str]) -> bool:
    """Whether a folder is an archive or a day's output, which the user may keep among the sources."""
    found = set(names)
    return "zarr.json" in found or {"metrics.json", "report.html"} <= found


def _by_day(names: Iterable[str]) -> dict[date | None, list[str]]:
    grouped = defaultdict(list)
    for name in names:
        grouped[only_day_in_name(name)].append(name)
    return dict(grouped)
