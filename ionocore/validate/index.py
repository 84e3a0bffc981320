"""``index.html``: the archive at a glance, from the days' metrics alone."""

import calendar
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import numpy as np

from ionocore.arrays import Floats
from ionocore.findings import Finding
from ionocore.json_types import LiveScores, Metrics
from ionocore.validate.clues import findings_of
from ionocore.validate.compare import figure
from ionocore.validate.page import packed, render
from ionocore.validate.summary import counted, place, warnings_verdict

_LISTED_DAYS = 14
_LEADING_DAYS = 3  # so many with a grave warning, and so many with other trouble, head the page
_FOLLOWING_DAYS = 7  # an archive whose newest day is at most this old is taken to be in daily production
_STALE_H = 36  # a daily schedule has missed a run by then
_LIVE_NAMES = ("live updates", "forecast", "the day before repeated", "CODE's prediction")
_ONE_DAY = timedelta(days=1)


@dataclass(frozen=True)
class _Day:
    """All that the page says of a day."""

    day: date
    status: str  # that of its metrics, or failed or missing
    note: str
    link: str = ""
    until: date | None = None  # the last of several missing days in a row
    facts: str = ""
    verdict: str = ""
    findings: tuple[Finding, ...] = ()
    simulated: bool = False
    figures: dict[str, float | None] = field(default_factory=dict)
    biases_ns: dict[str, float | None] = field(default_factory=dict)
    live: dict[str, float] = field(default_factory=dict)  # the RMS of what had been said of the day, by name

    @property
    def grave(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "grave"]

    @property
    def needs_a_look(self) -> bool:
        return self.status not in ("ok", "unvalidated") or bool(self.grave)


def render_index(
    metrics: Sequence[Metrics],
    failed: Mapping[date, str] | None = None,
    *,
    written: datetime | None = None,
    live: Mapping[date, LiveScores] | None = None,
    has_live_page: bool = False,
) -> str:
    """``failed`` says why a day has no map. Any other day between the first and the last counts as missing.

    ``live`` has the scores of the days for which there had been live updates.
    """
    written = (written or datetime.now(UTC)).astimezone(UTC)
    days = {day: _Day(day, "failed", reason) for day, reason in (failed or {}).items()}
    days |= {entry.day: entry for entry in map(_made, metrics)}
    days |= {day: replace(days[day], live=_headline(live[day])) for day in days if live and day in live}
    known = sorted(days)
    newest_first = sorted([*days.values(), *_gaps(known)], key=lambda entry: entry.day, reverse=True)
    made = [entry for entry in reversed(newest_first) if entry.figures]
    numbers = [(entry.day - date(1970, 1, 1)).days for entry in made]
    prns, biases_ns = _satellite_biases(made)
    counts = Counter(entry.status for entry in days.values())
    counts["missing"] = (known[-1] - known[0]).days + 1 - len(known) if known else 0
    lag_days = (written.date() - known[-1]).days if known else 0
    troubled = [entry for entry in newest_first if entry.needs_a_look]
    leading = [entry for entry in troubled if entry.grave][:_LEADING_DAYS]
    leading += [entry for entry in troubled if not entry.grave][:_LEADING_DAYS]
    return render(
        "index.html",
        known=known,
        place=place(metrics[-1]) if metrics else "",
        has_live_page=has_live_page,
        counts=counts,
        grave=sum(bool(entry.grave) for entry in made),
        leading=leading,
        folded=[entry for entry in troubled if entry not in leading],
        latest=newest_first[:_LISTED_DAYS],
        years=_years(days),
        simulated=sum(entry.simulated for entry in made),
        written=written,
        lag_days=lag_days if lag_days > _FOLLOWING_DAYS else None,
        data={
            "staleHours": _STALE_H,
            "days": numbers,
            **{key: [entry.figures[key] for entry in made] for key in ("rms", "limit", "level")},
            "live": [
                {"name": name, "y": [entry.live.get(name) for entry in made]}
                for name in _LIVE_NAMES
                if any(name in entry.live for entry in made)
            ],
            "prns": prns,
            "biases": packed(biases_ns, 0.01),
            "stability": _stability_ns(prns, np.diff(biases_ns)[:, np.diff(numbers) == 1]),
        },
    )


def _made(metrics: Metrics) -> _Day:
    day, code = date.fromisoformat(metrics["day"]), metrics["vtec"]["code"]
    note = "There is no map of CODE's to compare with."
    if code:
        note = f"{code['rms_tecu']:.2f} TECU RMS from CODE's {code['product_class']} map."
    stations = counted(len(metrics["stations"]["used"]), "station")
    return _Day(
        *(day, metrics["status"], note, f"{day}/report.html"),
        facts=f"A {metrics['product_class']} solution from {stations}.",
        verdict=warnings_verdict(metrics),
        findings=tuple(findings_of(metrics)),
        simulated=metrics["simulated"],
        figures={
            "rms": figure(code["rms_tecu"] if code else None),
            "limit": figure(metrics["threshold"]["limit_tecu"]),
            "level": figure(metrics["vtec"]["mean_tecu"]),
        },
        biases_ns={prn: figure(ns) for prn, ns in metrics["biases"]["satellites_ns"].items() if prn},
    )


def _headline(live: LiveScores) -> dict[str, float]:
    scores = live["by_lead_h"].get("0"), live["forecast"], live["repeated"], live["prediction"]
    figures = (score["rms_tecu"] if score else None for score in scores)
    return {name: tecu for name, tecu in zip(_LIVE_NAMES, figures, strict=True) if tecu is not None}


def _gaps(known: Sequence[date]) -> Iterator[_Day]:
    for before, after in pairwise(known):
        if count := (after - before).days - 1:
            note = f"No run is on record for {'this day' if count == 1 else f'these {count} days'}."
            yield _Day(before + _ONE_DAY, "missing", note, until=after - _ONE_DAY if count > 1 else None)


def _stability_ns(prns: list[str], changes_ns: Floats) -> dict[str, float | None]:
    """Each satellite's median absolute change from one day to the next.

    A change that all satellites of a system share comes from the zero-sum condition on their biases, and is
    removed first. The median also ignores the single jump when another vehicle takes over a PRN.
    """
    for system in {prn[0] for prn in prns}:
        rows = [prn[0] == system for prn in prns]
        changes_ns[rows] -= _row_medians(changes_ns[rows].T)
    typical = _row_medians(np.abs(changes_ns))
    return {prn: figure(value) for prn, value in zip(prns, typical, strict=True) if np.isfinite(value)}


def _row_medians(values: Floats) -> Floats:
    medians, known = np.full(len(values), np.nan), np.isfinite(values).any(axis=1)
    if known.any():
        medians[known] = np.nanmedian(values[known], axis=1)
    return medians


def _satellite_biases(days: Sequence[_Day]) -> tuple[list[str], Floats]:
    """The satellites, GPS first, and their biases over (satellite, day)."""
    named = {prn for entry in days for prn in entry.biases_ns}
    prns = sorted(named, key=lambda prn: ("GREC".find(prn[0]), prn))
    values = [[entry.biases_ns.get(prn) for entry in days] for prn in prns]
    return prns, np.array(values, dtype=float).reshape(len(prns), len(days))


def _years(days: Mapping[date, _Day]) -> list[dict[str, object]]:
    """The calendar, newest year first. A month in which no day was run is counted, but not drawn."""
    first, last = min(days, default=date.max), max(days, default=date.min)

    def cell(day: date) -> _Day | None:
        return days.get(day) or (_Day(day, "missing", "No run is on record.") if first < day < last else None)

    years: list[dict[str, object]] = []
    for year in sorted({day.year for day in days}, reverse=True):
        months, counts = [], Counter[str]()
        for month in range(1, 13):
            weekday, length = calendar.monthrange(year, month)
            cells = [cell(date(year, month, number)) for number in range(1, length + 1)]
            counts.update(entry.status for entry in cells if entry)
            if any(entry and entry.status != "missing" for entry in cells):
                months.append({"name": calendar.month_name[month], "skip": weekday, "days": cells})
        years.append({"number": year, "counts": counts, "months": months})
    return years
