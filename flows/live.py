"""The flow that makes one live update: the ionosphere from yesterday to tomorrow, as it is known at one moment."""

from datetime import datetime, timedelta
from typing import cast

from prefect import flow
from prefect.runtime import deployment, flow_run
from prefect.states import Completed

from ionocore.errors import DayError
from ionocore.extent import Window
from ionocore.times import GPS_EPOCH, now, parse_time
from ionogim.flows.runs import no_map, refuse_foreign_store, start, update_index
from ionogim.tasks.download.step import download
from ionogim.tasks.job import Job
from ionogim.tasks.live.report import Latest, alert, alert_failure, issued_in_output, report
from ionogim.tasks.live.solve import (
    Observed,
    archive,
    collected,
    job_within,
    recall,
    solve,
    tidy_cache,
    unopened,
)
from ionogim.tasks.preprocess import preprocess_stations
from ionogim.tasks.runtime.errors import UsageError, reason_of
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.runtime.runners import task_runner
from ionogim.tasks.runtime.settings import load_settings
from ionogim.tasks.sharing import return_freed_memory
from ionogim.tasks.state.leases import live_turn
from ionogim.tasks.state.results import Absent

LATE = timedelta(minutes=30)  # a scheduled run that starts so much after its time leaves the work to the next
_LONGEST_S = 50 * 60  # a run that hangs must not make all later ones skip


def read_window(job: Job, window: Window) -> Observed | Absent:
    """A day's first two steps, over another span."""
    within, needs = job_within(job, window)
    files = download.submit(within.inputs, needs, optional=True).result()
    if isinstance(files, Absent):
        return files
    return collected(within, files, preprocess_stations(within, files))


@flow(
    name="ionogim-update",
    flow_run_name="update {at:%Y-%m-%d %H:%M}",
    validate_parameters=False,
    persist_result=False,
)
def make_update(job: Job, at: datetime) -> Latest:
    """Recall, download, preprocess, solve, archive, report, alert."""
    past = recall(job, at)
    with tidy_cache(job, windows := past.windows(at)):
        observed = {window: read_window(job, window) for window in windows}
    update = solve(job, at, unopened(past), unopened(observed))
    is_latest = archive(job, unopened(update))
    conditions, latest = report(job, unopened(update))
    if is_latest:
        alert(job, unopened(conditions))
    else:
        log.warning("The archive has a later update and keeps it, so only the output folder has this one")
    return latest


@flow(name="ionogim-live", flow_run_name="live {at}", persist_result=False, timeout_seconds=_LONGEST_S)
def live(
    at: str = "now",
    config: str | None = None,
    source: list[str] | None = None,
    store: str | None = None,
    out: str | None = None,
    cache: str | None = None,
    preset: str | None = None,
    systems: str | None = None,
    exclude: str | None = None,
    region: str | None = None,
) -> Latest | None:
    """Return the content of OUT/live/latest.json, after making one update from the observations before a time.

    The update is skipped, and None is returned, while another one is being made for the same archive.
    The other arguments overrule the configuration. Prefect records them, so they must hold no secret.

    Parameters
    ----------
    at
        "now", or an earlier time in UTC such as "2020-01-03T12:00". No observation from then on enters.
    config
        The path of a TOML configuration file.
    source
        Folders, or URLs of folders, to read in place of the public data centres.
    store
        The Zarr archive: a path or s3://bucket/prefix.
    out
        The folder whose subfolder ``live`` gets the update's files.
    cache
        The folder for downloads.
    preset
        The method: "operational" or "classic".
    systems
        The satellite systems to use, such as "G,R".
    exclude
        Stations and satellites to leave out, such as "ALIC,G20:2020-01-01..2020-01-31".
    region
        Make the maps of a region alone: "SOUTH,NORTH,WEST,EAST" in degrees, such as "35,55,-5,30".

    Raises
    ------
    IonogimError
        No update was made. The message says why, and the last update stays as it is.
    UsageError
        An argument or the configuration is wrong, or the output folder has a later update.
    ValueError
        ``at`` is not a time.

    Examples
    --------
    >>> latest = live("2020-01-01T06:00", source=["input"], store="gim.zarr", out="out")
    >>> latest["issued"], latest["data_end"]
    ('2020-01-01T06:00:00Z', '2020-01-01T06:00:00Z')
    """
    if deployment.id and at == "now" and now() - parse_time(flow_run.scheduled_start_time.isoformat()) > LATE:
        return _skipped("it is late, and the next one will do its work")
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    job = start(load_settings(config, **flags, systems=systems, exclude=exclude, region=region))
    time = checked_time(job, at)
    refuse_foreign_store(job)
    is_first = issued_in_output(job) is None
    try:
        with live_turn(job.store) as is_ours:
            if not is_ours:
                return _skipped("another update is being made for this archive")
            latest = make_update.with_options(task_runner=task_runner(job.dask_scheduler))(job, time)
    except Exception as error:
        alert_failure(job, time, reason_of(error))
        return cast(None, no_map(DayError(reason_of(error))))
    if is_first:
        update_index(job)  # so that it links to the live page
    return_freed_memory()
    return cast(Latest, Completed(message=f"Observations until {latest['data_end']}", data=latest))


def checked_time(job: Job, at: str) -> datetime:
    """The time of issue. Raises UsageError for one that cannot be, or that would put an older update in place."""
    time = parse_time(at)
    if time.date() <= GPS_EPOCH or time > now():
        raise UsageError(
            f"no update can be made for {time:%Y-%m-%d %H:%M}: it is now {now():%Y-%m-%d %H:%M} UTC"
        )
    shown = issued_in_output(job)
    if shown and time < shown <= now():
        raise UsageError(
            f"{job.out}/live has a later update, of {shown:%Y-%m-%d %H:%M}; give another --out to replay the past"
        )
    return time


def _skipped(reason: str) -> Latest | None:
    log.warning("The update is skipped: %s", reason)
    return cast(None, Completed(name="Skipped", message=f"Skipped: {reason}"))
