"""The steps from the archive and the stations' arcs to a stored update."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import TypeVar, cast

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from ionocore import pipeline
from ionocore.archive import layout, records
from ionocore.archive.group import read_group
from ionocore.archive.live import keep_extract, latest_update, publish_update
from ionocore.errors import ArchiveError, DayError
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.live import update as live
from ionocore.preprocess.arcs import StationArcs
from ionocore.products import InputFile, Provenance, Solution, Update
from ionocore.storage import Folder
from ionocore.times import days_between
from ionocore.version import __version__
from ionocore.weather import scores
from ionogim.tasks.download.inputs import Needs
from ionogim.tasks.download.stations import EXCLUDED
from ionogim.tasks.download.step import DayFiles
from ionogim.tasks.job import Job
from ionogim.tasks.preprocess import StationResult
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.state.cache import LIVE_FOLDER_NAME, digest
from ionogim.tasks.state.results import Absent, Cached

_DAY = timedelta(days=1)
_LONGEST_SILENCE = timedelta(hours=3)  # of all stations; one late hour is common

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Past:
    """What the archive knows before an update."""

    days: list[Solution]
    previous: Update | None
    warnings: tuple[Finding, ...]

    def windows(self, at: datetime) -> list[Window]:
        return live.windows(at, self.days, self.previous)


@dataclass(frozen=True)
class Observed:
    """A window's stations after preprocessing."""

    arcs: pipeline.Preprocessed
    inputs: tuple[InputFile, ...]
    warnings: tuple[Finding, ...]


def unopened(value: _Value) -> _Value:
    """A task's argument that Prefect is not to search for futures, which takes seconds in a large one."""
    return cast(_Value, quote(value))


def job_within(job: Job, window: Window) -> tuple[Job, Needs]:
    """The job and the needs with which a day's first steps read a window instead."""
    within = copy(job)
    within.inputs = job.inputs.within(window)
    excluded = sorted({name for day in window.days for name in job.excluded_stations(day)})
    return within, replace(job.needs(window.day), excluded_stations=tuple(excluded), span=window)


@contextmanager
def tidy_cache(job: Job, windows: Sequence[Window]) -> Iterator[None]:
    """Afterwards the cache of the live updates holds only the days that this one or the next may read."""
    try:
        yield
    finally:
        with suppress(ArchiveError):
            first = min(windows[0].day, windows[-1].end.date() - _DAY)
            job.cache.beside(LIVE_FOLDER_NAME).clear_before(first)


@task(name="recall", task_run_name="recall", cache_policy=NO_CACHE)
def recall(job: Job, at: datetime) -> Past:
    """What is damaged is passed over with a warning. The daily flows mend a day, and this update replaces the last."""
    store, days, previous, warnings = Folder(job.store), [], None, []
    for day in days_between(at.date() - live.HISTORY_DAYS * _DAY, at.date() - _DAY):
        try:
            if record := records.read_current(store, day):
                days.append(read_group(store, day, record.group))
        except layout.DamagedError as error:
            warnings.append(Finding(str(day), f"is not used: {error}", "forecast", "notice"))
    try:
        previous = latest_update(job.store)
    except layout.DamagedError as error:
        warnings.append(Finding("the last update", f"is not used: {error}", "forecast", "notice"))
    return Past(days, previous, tuple(warnings))


def collected(job: Job, files: DayFiles, stations: Sequence[StationResult]) -> Observed:
    """Take the stations' arcs out of the cache. No later update has the same window, so none could use them."""
    day, products = files.products.day, files.products.files
    used = [station for station in stations if not station.reason]
    arcs = [Cached[StationArcs](day, station.key).load(job.cache) for station in used]
    for station in used:
        job.cache.remove(day, station.key)
    rejected = {name: reason for name, reason in files.plan.rejected.items() if reason != EXCLUDED}
    rejected |= {station.offer.station: station.reason for station in stations if station.reason}
    shared = (*products.orbits, *products.navigation, *products.code_biases, *products.stations)
    return Observed(
        pipeline.Preprocessed(files.products.contents, arcs, rejected),
        (*(file.origin for file in (*shared, *products.metadata)), *(o for s in used for o in s.origins)),
        (*files.plan.warnings, *(finding for station in used for finding in station.warnings)),
    )


@task(name="update", task_run_name="update", cache_policy=NO_CACHE)
def solve(job: Job, at: datetime, past: Past, windows: dict[Window, Observed | Absent]) -> Update:
    """Without new observations the forecast carries on, with a grave warning. Raises DayError if nothing is known."""
    observed = [read for read in windows.values() if isinstance(read, Observed)]
    absent = {window: read.reason for window, read in windows.items() if isinstance(read, Absent)}
    log.info("%s: solving with %d stations", name_of(at), len(observed[-1].arcs.stations) if observed else 0)
    try:
        update = live.update(
            at,
            [read.arcs for read in observed],
            past.days,
            job.method,
            _provenance(job, at, past, observed),
            previous=past.previous,
            layers=job.layers,
            excluded_prns=job.excluded_satellites(at.date()),
        )
    except DayError as error:
        raise DayError("\n".join([str(error), *list(absent.values())[-1:]])) from None
    newest = list(windows)[-1]
    warnings = [
        Finding(
            str(w), f"no observations of it enter: {why}", "forecast", "grave" if w == newest else "notice"
        )
        for w, why in absent.items()
    ]
    if at - update.data_end > _LONGEST_SILENCE:
        cause = f"none has come since {update.data_end:%Y-%m-%d %H:%M}, so all later maps are a forecast"
        warnings.append(Finding("observations", cause, "forecast", "grave"))
    warnings += [
        *update.warnings,
        *past.warnings,
        *(finding for read in observed for finding in read.warnings),
    ]
    return replace(update, warnings=tuple(dict.fromkeys(warnings)))


@task(name="archive", task_run_name="archive", cache_policy=NO_CACHE)
def archive(job: Job, update: Update) -> bool:
    """Whether the update is now the archive's latest. It is not stored if the archive has a later one."""
    log.info("%s: publishing", name_of(update.issued))
    is_latest = publish_update(job.store, update)
    if is_latest:
        keep_extract(job.store, update.issued, scores.extract(update))
    return is_latest


def name_of(at: datetime) -> str:
    return f"Update {at:%Y-%m-%d %H:%M}"


def _provenance(job: Job, at: datetime, past: Past, observed: Sequence[Observed]) -> Provenance:
    inputs = tuple(dict.fromkeys(origin for read in observed for origin in read.inputs))
    earlier = [day.provenance for day in (*past.days, *(past.previous.days[:1] if past.previous else ()))]
    settings, stations = job.settings(at.date()), [s for read in observed for s in read.arcs.stations]
    identity = digest(at, [file.sha256 for file in inputs], [p.solution_id for p in earlier], settings)
    simulated = any(s.simulated for s in stations) if stations else any(p.simulated for p in earlier)
    return Provenance(identity, "rapid", inputs, settings, __version__, simulated)
