"""Checks that take a moment, made before Prefect starts so that a slip is answered at once."""

import sys
import tempfile
import uuid
from contextlib import suppress
from datetime import date
from pathlib import Path

from ionocore.archive import records, writer
from ionocore.errors import ArchiveError, DayError
from ionocore.storage import Folder
from ionocore.times import days_between, today
from ionogim.deployments.cli.terminal import printable
from ionogim.tasks.alert.alerts import Alerts
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.settings import Settings
from ionogim.tasks.state.unfinished import record_failure, write_index_page


def check_day(settings: Settings, day: date) -> None:
    """A day that fails here is noted and alerted like any other, unless it has yet to come."""
    job = Job(settings, Alerts(settings.alert_urls, Folder(settings.store).url, settings.alerts))
    _check_extent(job)
    try:
        check_writable(job.out)
        job.inputs.check(day)
        _warn_of_misspelt_stations(job, day)
    except (DayError, ArchiveError) as error:
        if day <= today():
            record_failure(job.store, day, error, job.alerts.day_failed)
            with suppress(ArchiveError):  # the day's own error is the one to tell
                write_index_page(job.store, job.out)
        raise


def check_range(settings: Settings, first: date, last: date) -> None:
    """Refuse a range with nothing to make. Where there are alert recipients, the flow runs to tell them."""
    job = Job(settings)
    _check_extent(job)
    check_writable(job.out)
    with suppress(DayError):
        _warn_of_misspelt_stations(job, first)
    errors = (_why_not(job, day) for day in days_between(first, last))
    if not settings.alert and (error := next(errors)) and all(errors):
        writer.check_store(job.store)
        if not records.stored_days(Folder(job.store), first, last):
            raise DayError(f"no map for {first}{'' if first == last else f' to {last}'}: {error}")


def check_writable(url: str) -> None:
    """Raises ArchiveError if files cannot be written there. Nothing is left behind."""
    folder = Folder(url)
    if not folder.is_local:
        probe = f".{uuid.uuid4().hex}.part"
        folder.write(probe, b"")
        folder.delete(probe)
        return
    path = Path(folder.url)
    try:
        tempfile.TemporaryFile(dir=next(place for place in (path, *path.parents) if place.exists())).close()
    except OSError as error:
        raise ArchiveError(f"cannot write to the output folder {folder.url}: {error.strerror}") from None


def _check_extent(job: Job) -> None:
    """Another region's store must not even get a note of the failure. Its other faults are the flow's to tell."""
    try:
        writer.check_extent(job.store, job.method.region)
    except ArchiveError as error:
        if isinstance(error, writer.OtherExtentError):
            raise


def _warn_of_misspelt_stations(job: Job, day: date) -> None:
    """For other sources than local folders, the warning comes with the day's results."""
    for finding in job.inputs.misspelt(day, job.excluded_stations(day)):
        print(printable(f"{finding.subject} {finding.cause}"), file=sys.stderr, flush=True)


def _why_not(job: Job, day: date) -> DayError | None:
    try:
        job.inputs.check(day)
    except DayError as error:
        return error
    return None
