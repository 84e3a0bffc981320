"""The flow that looks over the recent days, and does whatever has become possible since."""

from datetime import date, timedelta
from functools import partial

from prefect import flow

from ionocore.archive import damage
from ionocore.errors import ArchiveError
from ionocore.storage import Folder
from ionocore.times import days_between, parse_day, today
from ionogim.flows import facts, plan, runs
from ionogim.flows.batch import Row, concluded, for_each_day, tend
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.runtime.settings import load_settings
from ionogim.tasks.state.unfinished import OwedDays


@flow(name="ionogim-catch-up", flow_run_name=runs.run_name("catch-up to", "end"), persist_result=False)
def catch_up(days: int | None = None, end: str = "yesterday", config: str | None = None) -> list[Row]:
    """Return a row for each recent day, after making it, or solving or validating it again if that helps.

    Parameters
    ----------
    days
        How many days to look over. The default is the setting ``catch_up_days``, plus every earlier day that
        is still owed or is damaged, so that a downtime of any length is made good.
    end
        The last of those days: "2020-01-01", "2020-001" or "yesterday" (in UTC).
    config
        The path of a TOML configuration file.

    Returns
    -------
    list of Row
        Each has the ``day``, the ``action`` taken, the ``status``, the number of ``stations``, and the
        ``rms_tecu`` against CODE's map.

    Raises
    ------
    IonogimError
        A day has no map, or the archive cannot be reached. The other days are made all the same.
    UsageError
        An argument or the configuration is wrong.
    ValueError
        ``end`` is not a date.

    Examples
    --------
    >>> [row.action for row in catch_up(days=1, end="2020-01-01", config="ionogim.toml")]
    ['skip']
    """
    settings = load_settings(config, catch_up_days=days)
    job, last = runs.start(settings, gathered=True), parse_day(end)
    job.check_store()
    if days is None and end == "yesterday":
        rows = _with_owed_days(job, last, settings.catch_up_days)
    else:
        rows = _look_over(job, days_between(last - timedelta(days=settings.catch_up_days - 1), last))
    runs.update_index(job)
    return concluded(rows)


def _look_over(job: Job, days: list[date]) -> list[Row]:
    rows = for_each_day(days, partial(tend, job, facts.request_of(job)), job.days_in_flight)
    job.alerts.tell_gathered(days[0], days[-1], Folder(job.out).url_of("index.html"))
    return rows


def _with_owed_days(job: Job, last: date, window_days: int) -> list[Row]:
    """The scheduled catch-up. Besides its window it takes what is owed, damaged or lately left without layers."""
    stored, request = damage.listing(job.store), facts.request_of(job)
    owed = OwedDays(job.store, {record.day for record in stored.sound})
    unrefined = {
        record.day
        for record in stored.sound
        if facts.lacks_layers(job, record)
        and not plan.is_settled(request, record.published_at.date(), today())
    }
    rows = _look_over(job, sorted({*owed.days(last, window_days), *stored.damaged, *unrefined}))

    def is_owed(row: Row) -> bool:
        now, tried_days = facts.stored_facts(job, row.day, every_file=False), owed.tried_days(row.day)
        return plan.is_owed(
            request, now, is_undone=row.is_undone, is_blocked=row.is_blocked, tried_days=tried_days
        )

    try:
        blocked = {row.day for row in rows if row.is_blocked}
        owed.close(last, {row.day for row in rows if is_owed(row)}, blocked)
    except ArchiveError as error:
        log.warning("The next catch-up will look over the same days: %s", error)
    return rows
