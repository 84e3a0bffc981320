"""``ionogim status``: the archived days with their warnings, and the days that are damaged or have no map."""

import json as json_format
from collections.abc import Iterator
from datetime import date
from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Literal, NotRequired, TypedDict, final

from cyclopts import Parameter

from ionocore.findings import Finding, notable, routine_line
from ionocore.json_types import Status, StoredFinding, StoredRegion, stored_findings
from ionocore.times import days_between
from ionogim.deployments.cli.arguments import Config, Store, day_range, store_argument
from ionogim.deployments.cli.terminal import printable

if TYPE_CHECKING:
    from ionocore.archive.records import DayRecord

_NoMap = Literal["failed", "damaged", "missing"]

_LINE = "{:10}  {:5}  {:11}  {:11}  {:>8}  {:>16}  {:16}  {}"
_HEADINGS = ("day", "class", "preset", "status", "stations", "RMS to CODE/TECU", "published/UTC", "solution")
_INDENT = " " * 12
_WARNINGS_IN_A_LIST = 3  # for each day, where the table has more than one


@final
class _WithMap(TypedDict):
    day: str
    status: Status | None
    product_class: str
    preset: str
    layers: bool
    simulated: bool
    stations: int | None
    rms_to_code_tecu: float | None
    published_at: str
    solution_id: str
    warnings: list[StoredFinding]
    region: NotRequired[StoredRegion]


@final
class _WithoutMap(TypedDict):
    day: str
    status: _NoMap
    reason: str | None


def status(
    start: str | None = None,
    end: str | None = None,
    *,
    store: Store = None,
    json: Annotated[bool, Parameter(negative="")] = False,
    config: Config = None,
) -> None:
    """List the archived days with their warnings, the gaps between them, and why a day failed.

    Parameters
    ----------
    start
        The first day, such as 2020-01-01, 2020-001 or yesterday. Without it, all days.
    end
        The last day. Without it, START alone.
    json
        Print a JSON list with one object for each day. A day without a map has the status failed, damaged
        or missing.
    """
    if start:
        first, last = day_range(start, end)
    else:
        first, last = date.min, day_range(end, None)[0] if end else date.max

    from ionocore.archive import damage, layout
    from ionocore.storage import Folder
    from ionogim.tasks.state.unfinished import noted_failures

    folder = Folder(store_argument(config, store))
    listing = damage.listing(folder.url, first, last)
    stored = listing.sound
    failures = noted_failures(folder.url, [record.day for record in stored])
    if not failures:  # a store whose every run has failed is not an archive yet, but has something to tell
        layout.require_archive(folder)
    known: dict[date, _WithMap | _WithoutMap] = {
        **{day: _without_map(day, "failed", why) for day, why in failures.items() if first <= day <= last},
        **{day: _without_map(day, "damaged", why) for day, why in listing.damaged.items()},
        **dict(folder.each(lambda record: (record.day, _with_map(record)), stored)),
    }
    ends = [*known, *(day for day in (first, last) if date.min < day < date.max)]
    days = [known.get(day) or _without_map(day) for day in days_between(min(ends), max(ends))] if ends else []
    if json:
        print(json_format.dumps(days, indent=1))
        return
    kind = "simulated " if any(record.simulated for record in stored) else ""
    total = f"{len(stored)} {kind}{'day' if len(stored) == 1 else 'days'} in {folder.url}"
    total += f", for the region {stored[0].region}" if stored and stored[0].region else ""
    total += f", and {len(listing.damaged)} damaged" if listing.damaged else ""
    for line in (_LINE.format(*_HEADINGS), *_lines(days), total):
        print(printable(line))


def _with_map(record: "DayRecord") -> _WithMap:
    from ionocore.validate.clues import findings_of
    from ionogim.tasks.state.made_from import damaged_note

    metrics = record.checked_metrics
    code = metrics["vtec"]["code"]
    row: _WithMap = {
        "day": record.day.isoformat(),
        "status": metrics["status"] if record.metrics else None,
        "product_class": record.product_class,
        "preset": record.settings["preset"],
        "layers": record.layers,
        "simulated": record.simulated,
        "stations": len(metrics["stations"]["used"]) or None,
        "rms_to_code_tecu": code["rms_tecu"] if code else None,
        "published_at": record.published_at.isoformat(),
        "solution_id": record.solution_id,
        "warnings": stored_findings([*damaged_note(record.store.url, record.day), *findings_of(metrics)]),
    }
    if "region" in metrics:
        row["region"] = metrics["region"]
    return row


def _without_map(day: date, state: _NoMap = "missing", reason: str | None = None) -> _WithoutMap:
    return {"day": day.isoformat(), "status": state, "reason": reason}


def _lines(days: list[_WithMap | _WithoutMap]) -> Iterator[str]:
    for is_gap, run in groupby(days, lambda day: day["status"] == "missing"):
        first, *others = run
        if is_gap:
            yield f"{first['day']}  to {others[-1]['day']}: no map" if others else f"{first['day']}  no map"
            continue
        for day in (first, *others):
            yield from _failure(day) if "reason" in day else _row(day, all_warnings=len(days) == 1)


def _failure(day: _WithoutMap) -> Iterator[str]:
    reason, *details = (day["reason"] or "").splitlines() or [""]
    state = "damaged" if day["status"] == "damaged" else "no map; its last run failed"
    yield f"{day['day']}  {state}: {reason}"
    yield from (_INDENT + line.strip() for line in details)


def _row(day: _WithMap, *, all_warnings: bool) -> Iterator[str]:
    yield _LINE.format(
        *(day["day"], day["product_class"], day["preset"], day["status"] or "-"),
        "-" if day["stations"] is None else day["stations"],
        "-" if day["rms_to_code_tecu"] is None else f"{day['rms_to_code_tecu']:.2f}",
        day["published_at"][:16].replace("T", " "),
        day["solution_id"],
    )
    findings = [Finding.from_json(warning) for warning in day["warnings"]]
    warnings, grave = notable(findings), sum(finding.severity == "grave" for finding in findings)
    shown = warnings if all_warnings else warnings[: max(grave, _WARNINGS_IN_A_LIST)]
    for item in shown:
        yield f"{_INDENT}{'GRAVE' if item.severity == 'grave' else 'warning'}: {item.subject}: {item.cause}"
    if hidden := len(warnings) - len(shown):
        yield f"{_INDENT}and {hidden} more; `ionogim status {day['day']}` shows them all"
    if all_warnings and (routine := routine_line(findings)):
        yield _INDENT + routine
