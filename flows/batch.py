"""Many days, a bounded number at a time."""

import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import islice
from typing import cast

from prefect.artifacts import create_markdown_artifact

from ionocore.errors import DayError
from ionocore.findings import first_few
from ionogim.flows.facts import plan_for
from ionogim.flows.plan import Request
from ionogim.flows.runs import Outcome, attempt, no_map, revisit, without_orbits
from ionogim.tasks.alert.messages import grave_kinds
from ionogim.tasks.job import Job
from ionogim.tasks.runtime.logs import advance, counting, log


@dataclass(frozen=True)
class Row:
    """What is kept of a day until the closing table."""

    day: date
    action: str
    status: str  # ok, alert, unvalidated or failed
    stations: int | None = None
    rms_tecu: float | None = None
    note: str = ""
    is_undone: bool = False  # the day did not get what it needed
    is_blocked: bool = False  # and that was because a source or the store was out of reach

    @classmethod
    def of(cls, action: str, outcome: Outcome) -> "Row":
        metrics = outcome.metrics
        if metrics is None:
            note, is_blocked = outcome.failure, outcome.is_blocked
            return cls(outcome.day, action, "failed", note=note, is_undone=True, is_blocked=is_blocked)
        rms_tecu = code["rms_tecu"] if (code := metrics["vtec"]["code"]) else None
        stations = len(metrics["stations"]["used"])
        kinds = grave_kinds(metrics)
        note = metrics["product_class"] + (f"; grave warning on {', '.join(kinds)}" if kinds else "")
        return cls(outcome.day, action, metrics["status"], stations, rms_tecu, note)


class UnfinishedError(DayError):
    """Some days of a range have no map."""

    def __init__(self, rows: Sequence[Row]) -> None:
        failed = [str(row.day) for row in rows if row.status == "failed"]
        super().__init__(f"no map for {first_few(failed)}; the table says why")
        self.rows = rows


def tend(job: Job, request: Request, day: date) -> Row:
    """Find out what a day needs, and do it. No fault of one day stops the others."""
    try:
        plan = plan_for(job, request, day)
        if plan.waits_for:
            log.warning("%s is not solved again until these are back: %s", day, ", ".join(plan.waits_for))
        if plan.action == "skip":
            outcome = revisit(job, day)
        else:
            log.info("%s: %s (%s)", day, plan.action, plan.reason)
            lacking = without_orbits(job, day) if plan.action == "make" else None
            outcome = lacking or attempt(job, day, solve=plan.action in ("make", "replace"))
        row = Row.of(plan.action, outcome)
    except Exception as error:
        return Row.of("check", Outcome.failed(job, day, error))
    return replace(row, is_undone=True) if plan.waits_for else row


def concluded(rows: list[Row]) -> list[Row]:
    """What a flow over many days returns. Its table also becomes an artifact of the run."""
    with suppress(Exception):  # the days are made, whatever Prefect's server says
        create_markdown_artifact(textwrap.indent(table(rows), "    "), description="The days of this run")
    if any(row.status == "failed" for row in rows):
        return cast("list[Row]", no_map(UnfinishedError(rows)))
    return rows


def for_each_day(days: Sequence[date], work: Callable[[date], Row], in_flight: int) -> list[Row]:
    """Days start in order, so that neighbours find each other's normal equations in the cache."""
    rows: list[Row] = []
    started_s = time.monotonic()
    with counting("days", len(days)):
        for row in _bounded(days, work, in_flight):
            rows.append(row)
            advance("days")
            done, total = len(rows), len(days)
            left = timedelta(seconds=round((time.monotonic() - started_s) / done * (total - done)))
            log.info("%s: %s; %d of %d days done, about %s remaining", row.day, row.status, done, total, left)
    return sorted(rows, key=lambda row: row.day)


def table(rows: Sequence[Row]) -> str:
    line = "{!s:10}  {:9}  {:11}  {:>8}  {:>16}  {}"
    lines = [line.format("day", "action", "status", "stations", "RMS to CODE/TECU", "note")]
    for row in rows:
        rms = "-" if row.rms_tecu is None else f"{row.rms_tecu:.2f}"
        note = row.note.split("\n")[0]
        lines.append(line.format(row.day, row.action, row.status, row.stations or "-", rms, note))
    return "\n".join(lines)


def _bounded(days: Sequence[date], work: Callable[[date], Row], in_flight: int) -> Iterator[Row]:
    waiting = iter(days)
    running: set[Future[Row]] = set()
    pool = ThreadPoolExecutor(in_flight)
    try:
        while running := running | {
            pool.submit(copy_context().run, work, day) for day in islice(waiting, in_flight - len(running))
        }:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=False)  # an interrupt does not wait for the days in flight
