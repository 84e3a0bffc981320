"""``ionogim status``: a table of archived days."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ionocore.times import parse_day
from ionogim.tasks.runtime.errors import UsageError

if TYPE_CHECKING:
    from ionocore.archive.records import DayRecord

_LINE = "{:10}  {:5}  {:11}  {:11}  {:>8}  {:>16}  {:16}  {}"
_HEADINGS = ("day", "class", "preset", "status", "stations", "RMS to CODE/TECU", "published/UTC", "solution")
_ONE_DAY = timedelta(days=1)


def status(
    start: str | None = None, end: str | None = None, *, store: str | None = None, config: Path | None = None
) -> None:
    """List the archived days, and the gaps between them.

    Parameters
    ----------
    start
        The first day, such as 2020-01-01, 2020-001 or yesterday. Without it, all days.
    end
        The last day. Without it, START alone.
    store
        The archive: a path or s3://bucket/prefix.
    config
        A TOML configuration file.
    """
    from ionocore.archive import layout, records
    from ionocore.storage import Folder
    from ionogim.tasks.runtime.settings import load_settings

    try:
        first = parse_day(start) if start else None
        last = parse_day(end) if end else first
    except ValueError as error:
        raise UsageError(str(error)) from None
    if first and last and last < first:
        raise UsageError(f"the range ends ({last}) before it starts ({first})")
    folder = Folder(load_settings(config, store=store).store)
    layout.require_archive(folder)
    days = records.history(folder.url, first, last)
    print(_LINE.format(*_HEADINGS))
    for line in _lines(days, first, last):
        print(line)
    kind = "simulated " if any(record.simulated for record in days) else ""
    print(f"{len(days)} {kind}{'day' if len(days) == 1 else 'days'} in {folder.url}")


def _lines(days: list["DayRecord"], expected: date | None, last: date | None) -> Iterator[str]:
    for record in days:
        if expected and expected < record.day:
            yield _gap(expected, record.day - _ONE_DAY)
        yield _row(record)
        expected = record.day + _ONE_DAY
    if expected and last and expected <= last:
        yield _gap(expected, last)


def _gap(first: date, last: date) -> str:
    return f"{first}  no map" if first == last else f"{first}  to {last}: no map"


def _row(record: "DayRecord") -> str:
    rms_tecu = _figure(record.metrics, "vtec", "code", "rms_tecu")
    used = _figure(record.metrics, "stations", "used")
    return _LINE.format(
        record.day.isoformat(),
        record.product_class,
        record.settings["preset"],
        record.metrics.get("status", "-"),
        "-" if used is None else len(used),
        "-" if rms_tecu is None else f"{rms_tecu:.2f}",
        f"{record.published_at:%Y-%m-%d %H:%M}",
        record.solution_id,
    )


def _figure(metrics: Any, *path: str) -> Any:
    for name in path:
        metrics = (metrics or {}).get(name)
    return metrics
