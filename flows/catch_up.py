"""The flow that looks over the recent days, and does whatever has become possible since."""

from datetime import date, timedelta
from functools import partial

from prefect import flow

from ionocore.archive import writer
from ionocore.storage import Folder
from ionocore.times import days_between, parse_day
from ionogim.flows import plan, runs
from ionogim.flows.batch import Row, concluded, for_each_day, tend
from ionogim.tasks.runtime.settings import load_settings

_CAUGHT_UP = "operations/caught-up"  # holds the last day of the latest scheduled catch-up


@flow(name="ionogim-catch-up", flow_run_name=runs.run_name("catch-up to", "end"), persist_result=False)
def catch_up(days: int | None = None, end: str = "yesterday", config: str | None = None) -> list[Row]:
    """Return a row for each recent day, after making it, or solving or validating it again if that helps.

    Parameters
    ----------
    days
        How many days to look over. The default is the setting ``catch_up_days``, plus the days that have
        passed since the last such run, so that a downtime of any length is made good.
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
    job, last = runs.start(settings), parse_day(end)
    writer.check_store(job.store)
    store, is_routine = Folder(job.store), days is None and end == "yesterday"
    first = (_resumed_at(store, last) if is_routine else last) - timedelta(days=settings.catch_up_days - 1)
    rows = for_each_day(
        days_between(first, last), partial(tend, job, plan_for=plan.for_catch_up), job.days_in_flight
    )
    if is_routine:
        store.write(_CAUGHT_UP, str(last).encode())
    runs.update_index(job)
    return concluded(rows)


def _resumed_at(store: Folder, last: date) -> date:
    """The last day of the first catch-up that was missed."""
    try:
        return min(last, date.fromisoformat((store.read(_CAUGHT_UP) or b"").decode()) + timedelta(days=1))
    except ValueError:
        return last
