"""The flow that makes one day."""

from typing import cast

from prefect import flow

from ionocore.errors import DayError
from ionocore.json_types import Metrics
from ionocore.times import parse_day
from ionogim.flows.runs import attempt, no_map, refuse_foreign_store, run_name, start, update_index, with_map
from ionogim.tasks.runtime.settings import load_settings


@flow(name="ionogim-daily", flow_run_name=run_name("daily", "day"), persist_result=False)
def daily(
    day: str = "yesterday",
    config: str | None = None,
    source: list[str] | None = None,
    store: str | None = None,
    out: str | None = None,
    cache: str | None = None,
    preset: str | None = None,
    systems: str | None = None,
    exclude: str | None = None,
    region: str | None = None,
) -> Metrics:
    """Return the content of a day's metrics.json, after making its maps and biases.

    The arguments overrule the configuration. Prefect records them, so they must hold no secret.

    Parameters
    ----------
    day
        "2020-01-01", "2020-001" or "yesterday" (in UTC). A day runs from midnight to midnight in GPS time.
    config
        The path of a TOML configuration file.
    source
        Folders, or URLs of folders, to read in place of the public data centres.
    store
        The Zarr archive: a path or s3://bucket/prefix.
    out
        The folder in which each day gets a folder of files.
    cache
        The folder for downloads and intermediate results.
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
        The day has no map. The message says why.
    UsageError
        An argument or the configuration is wrong.
    ValueError
        ``day`` is not a date.

    Examples
    --------
    >>> metrics = daily("2020-01-01", source=["input"], store="gim.zarr", out="out")
    >>> metrics["day"], metrics["product_class"]
    ('2020-01-01', 'final')
    """
    flags = {"source": source, "store": store, "out": out, "cache": cache, "preset": preset}
    job = start(load_settings(config, **flags, systems=systems, exclude=exclude, region=region))
    refuse_foreign_store(job, parse_day(day))
    outcome = attempt(job, parse_day(day))
    update_index(job)
    return cast(Metrics, with_map(outcome.metrics) if outcome.metrics else no_map(DayError(outcome.failure)))
