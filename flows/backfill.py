"""The flow that takes a range of days along the daily path."""

from functools import partial

from prefect import flow

from ionocore.storage import Folder
from ionocore.times import days_between, parse_day
from ionogim.flows import facts, runs
from ionogim.flows.batch import Row, concluded, for_each_day, tend
from ionogim.tasks.runtime.settings import load_settings


@flow(name="ionogim-backfill", flow_run_name="backfill {start} to {end}", persist_result=False)
def backfill(
    start: str,
    end: str,
    force: bool = False,
    config: str | None = None,
    source: list[str] | None = None,
    store: str | None = None,
    out: str | None = None,
    cache: str | None = None,
    preset: str | None = None,
    systems: str | None = None,
    exclude: str | None = None,
    region: str | None = None,
) -> list[Row]:
    """Return a row for each day of a range, after making every day that is missing or can be improved.

    Parameters
    ----------
    start, end
        The first and the last day, both included: "2020-01-01", "2020-001" or "yesterday" (in UTC).
    force
        Make finished days again too.
    config, source, store, out, cache, preset, systems, exclude, region
        As for ``daily``. Prefect records them, so they must hold no secret.

    Returns
    -------
    list of Row
        As for ``catch_up``.

    Raises
    ------
    IonogimError
        A day has no map, or the archive cannot be reached. The other days are made all the same.
    UsageError
        An argument or the configuration is wrong.
    ValueError
        ``start`` or ``end`` is not a date.

    Examples
    --------
    >>> rows = backfill("2020-01-01", "2020-01-01", force=True, config="ionogim.toml")
    >>> [(str(row.day), row.action, row.stations) for row in rows]
    [('2020-01-01', 'replace', 16)]
    """
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    settings = load_settings(config, **flags, systems=systems, exclude=exclude, region=region)
    job = runs.start(settings, for_digest=True)
    first, last = parse_day(start), parse_day(end)
    job.check_store()
    work = partial(tend, job, facts.request_of(job, backfill=True, force=force))
    rows = for_each_day(days_between(first, last), work, job.days_in_flight)
    runs.update_index(job)
    job.alerts.digest(first, last, Folder(job.out).url_of("index.html"))
    return concluded(rows)
