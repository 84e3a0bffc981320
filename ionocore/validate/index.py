"""``index.html``: the archive at a glance, from the days' metrics alone."""

import calendar
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ionocore.arrays import Floats
from ionocore.validate.clues import dig, ranked_warnings
from ionocore.validate.compare import figure
from ionocore.validate.page import packed, render

_LISTED_DAYS = 14


@dataclass(frozen=True)
class _Day:
    day: date
    status: str
    note: str
    link: str = ""
    metrics: dict[str, Any] | None = None


def render_index(
    metrics: Sequence[dict[str, Any]],
    failed: Mapping[date, str] | None = None,
    link: Callable[[date], str] = lambda day: f"{day}/report.html",
) -> str:
    """``failed`` gives the reason for each day without a map; ``link`` the address of a day's report."""
    days = {day: _Day(day, "failed", reason) for day, reason in (failed or {}).items()}
    for item in metrics:
        day = date.fromisoformat(item["day"])
        rms_tecu = dig(item, "vtec.code.rms_tecu")
        note = "no CODE map" if rms_tecu is None else f"{rms_tecu:.2f} TECU"
        if count := len(item.get("warnings") or ()):
            note += f", {count} warning{'s' * (count > 1)}"
        days[day] = _Day(day, item["status"], note, link(day), item)
    ordered = sorted(days.values(), key=lambda entry: entry.day)
    made = [(entry.day, entry.metrics) for entry in ordered if entry.metrics]
    numbers = [(day - date(1970, 1, 1)).days for day, _ in made]
    prns, biases_ns = _satellite_biases([item for _, item in made])
    return render(
        "index.html",
        days=ordered,
        latest=ordered[: -_LISTED_DAYS - 1 : -1],
        years=_years(days),
        simulated=sum(bool(item.get("simulated")) for _, item in made),
        dig=dig,
        ranked_warnings=ranked_warnings,
        data={
            "days": numbers,
            "rms": [dig(item, "vtec.code.rms_tecu") for _, item in made],
            "limit": [dig(item, "threshold.limit_tecu") for _, item in made],
            "level": [dig(item, "vtec.mean_tecu") for _, item in made],
            "prns": prns,
            "biases": packed(biases_ns, 0.01),
            "stability": _stability_ns(prns, np.diff(biases_ns)[:, np.diff(numbers) == 1]),
        },
    )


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


def _satellite_biases(metrics: Sequence[dict[str, Any]]) -> tuple[list[str], Floats]:
    """The satellites, GPS first, and their biases over (satellite, day)."""
    by_day = [dig(item, "biases.satellites_ns") or {} for item in metrics]
    prns = sorted(set().union(*by_day), key=lambda prn: ("GREC".find(prn[0]), prn))
    values = [[biases.get(prn) for biases in by_day] for prn in prns]
    return prns, np.array(values, dtype=float).reshape(len(prns), len(by_day))


def _years(days: Mapping[date, _Day]) -> dict[int, list[dict[str, Any]]]:
    """Newest year first. A month without any day in the archive is left out."""
    years: dict[int, list[dict[str, Any]]] = {}
    for year, month in sorted({(day.year, day.month) for day in days}, key=lambda key: (-key[0], key[1])):
        weekday, length = calendar.monthrange(year, month)
        cells = [days.get(date(year, month, number)) for number in range(1, length + 1)]
        years.setdefault(year, []).append(
            {"name": calendar.month_name[month], "skip": weekday, "days": cells}
        )
    return years
