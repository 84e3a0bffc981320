"""The last steps of a live update: write ``OUT/live/``, and tell the recipients what is new.

    latest.json, index.html     the update for programs, and for people
    updates/ISSUED/             its IONEX files, which those two name
    *_GIM.INX.gz, fine/, region/    the same files, under paths that stay the same all day

Each file is replaced in one step. ``latest.json`` comes last, and the earlier update's folder is deleted only
after it, so the files that it names are whole and of one update, whenever the process is killed.
"""

import hashlib
import json
import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from ionocore.archive.files import update_files
from ionocore.errors import ArchiveError, FormatError
from ionocore.findings import Finding, gravest_first
from ionocore.formats.compression import unpack_head
from ionocore.products import Update
from ionocore.storage import Folder
from ionocore.times import parse_time
from ionocore.validate.summary import one_line
from ionocore.weather.conditions import Conditions, assess, read_history
from ionocore.weather.page import live_files
from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.alert.messages import CLEARED, Message
from ionogim.tasks.job import Job
from ionogim.tasks.state.cache import LIVE_FOLDER_NAME

Latest = dict[str, Any]  # the content of latest.json

LIVE_FAILED = "ionogim.live.failed"
LIVE_GRAVE = "ionogim.live.doubtful"

_PROBE = "operations/live.probe"
_SUBFOLDERS = ("", "fine/", "region/")
_ISSUE_FOLDER = re.compile(r"\d{8}T\d{6}")
_HEADER_BYTES = 4096  # enough to hold the name of the program that wrote a file
_GRAVE_LINES = 5
_REASON_CHARACTERS = 1000


def live_folder(out: str) -> Folder:
    return Folder(out) / "live"


def issued_in_output(job: Job) -> datetime | None:
    """The time of the update that the output folder holds; None if it has none that can be read."""
    with suppress(ArchiveError, ValueError, KeyError, TypeError, AttributeError):
        return parse_time(json.loads(live_folder(job.out).read("latest.json") or b"")["issued"])
    return None


@task(name="report", task_run_name="report", cache_policy=NO_CACHE)
def report(job: Job, update: Update) -> tuple[Conditions, Latest]:
    folder, own = live_folder(job.out), f"{update.issued:%Y%m%dT%H%M%S}"
    conditions = assess(update, read_history(job.store, update))
    maps = update_files(update, job.producer)
    kept = {f"updates/{own}/{path}": data for path, data in maps.items()}
    pages = live_files(conditions, kept)
    for path, data in (kept | maps).items():
        folder.write(path, data)
    _remove_maps(folder, maps)
    for name, data in pages.items():
        folder.write(name, data)
    for other in filter(_ISSUE_FOLDER.fullmatch, folder.names("updates")):
        _remove_maps(folder / f"updates/{other}", maps if other == own else ())
    return conditions, json.loads(pages["latest.json"])


def _remove_maps(folder: Folder, current: Collection[str]) -> None:
    """Delete the maps of earlier updates and what killed runs have left, but nobody else's files."""
    for subfolder in reversed(_SUBFOLDERS):
        for entry in folder.entries(subfolder.rstrip("/")):
            path = subfolder + entry.name
            if re.fullmatch(r"\..+\.[0-9a-f]{32}\.part", entry.name):
                folder.delete(path)
            elif path not in current and path.endswith("_GIM.INX.gz"):
                with suppress(FormatError):
                    if b"ionogim" in unpack_head(folder.read(path) or b"", path, _HEADER_BYTES):
                        folder.delete(path)
        if folder.is_local:
            with suppress(OSError):  # it is not empty
                Path(folder.url_of(subfolder)).rmdir()


@task(name="alert", task_run_name="alert", cache_policy=NO_CACHE)
def alert(job: Job, conditions: Conditions) -> None:
    """A cause is told of when it arises and when it clears, and not by the updates in between."""
    update, page = conditions.update, live_folder(job.out).url_of("index.html")
    state = (
        f"The update of {update.issued:%Y-%m-%d %H:%M} UTC has observations until "
        f"{update.data_end:%Y-%m-%d %H:%M}.\nPage: {page}"
    )
    grave = [finding for finding in gravest_first(update.warnings) if finding.severity == "grave"]
    no_longer_grave = Message(CLEARED, "ionogim live: cleared, no warning is grave", state)
    made_again = {LIVE_FAILED: Message(CLEARED, "ionogim live: cleared, updates are made again", state)}
    _alerts_without_store(job).live_news(made_again)
    job.alerts.live_news(made_again | {LIVE_GRAVE: _doubtful(grave, state) if grave else no_longer_grave})
    job.alerts.update_done(conditions, page)


def alert_failure(job: Job, at: datetime, reason: str) -> None:
    body = (
        f"No update was made for {at:%Y-%m-%d %H:%M} UTC. The next message comes when one is made again.\n"
        f"Reason: {one_line(reason)[:_REASON_CHARACTERS]}"
    )
    try:
        Folder(job.store).write(_PROBE, b"")
        Folder(job.store).delete(_PROBE)
        alerts = job.alerts
    except ArchiveError:
        alerts = _alerts_without_store(job)
    alerts.live_news({LIVE_FAILED: Message(LIVE_FAILED, "ionogim live: failed", body)})


def _alerts_without_store(job: Job) -> Alerts:
    """The archive notes who has been told. While it cannot be written, the cache does, or every hour would alert."""
    name = hashlib.sha256(job.store.encode()).hexdigest()[:16]
    return job.alerts.kept_in(job.cache.beside(LIVE_FOLDER_NAME).folder_url(f"alerts-{name}"))


def _doubtful(grave: list[Finding], state: str) -> Message:
    kinds = tuple(dict.fromkeys(finding.kind.replace("_", " ") for finding in grave))
    lines = [one_line(f"Grave: {item.subject}: {item.cause}")[:_REASON_CHARACTERS] for item in grave]
    title = f"ionogim live: grave warning on {' and '.join(kinds)}"
    return Message(LIVE_GRAVE, title, "\n".join([*lines[:_GRAVE_LINES], state]), kinds=kinds)
