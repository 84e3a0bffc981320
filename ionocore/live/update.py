"""From the observations before a moment, and the archived days, to yesterday, today and tomorrow.

``from_files`` does it all. The live flow asks ``windows`` what to fetch, preprocesses each window as it does a
day, and calls ``update``.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from ionocore import pipeline
from ionocore.errors import DayError
from ionocore.extent import HOUR_S, Window
from ionocore.findings import Finding, Severity
from ionocore.live.biases import leaning
from ionocore.live.days import whole_days
from ionocore.live.fields import FINE, MAP, SHELLS, as_shells, harmonics_of, repeated
from ionocore.live.known import AHEAD_S, OVERLAP_S, Known, Piece, hour_of_day, observed_hours
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs
from ionocore.products import Provenance, Solution, StationFit, Update
from ionocore.shells.models import Fitted
from ionocore.solve.method import Method
from ionocore.solve.screening import require_stations
from ionocore.times import day_spans, days_between

HISTORY_DAYS = 7  # older days are not looked at
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_ROUTINE = 9 * _HOUR
_STRETCHED = 13 * _HOUR  # the newest window grows so far before another is put before it
_LONGEST = 21 * _HOUR
_OVERLAP = timedelta(seconds=OVERLAP_S)
_FEW_REPORTING = 0.75  # of the stations in a window's fullest hour


def from_files(
    at: datetime,
    files: pipeline.Files,
    history: Sequence[Solution],
    method: Method,
    provenance: Provenance,
    *,
    previous: Update | None = None,
    layers: bool = True,
    effort: float = 1.0,
) -> Update:
    """The update from whatever the files hold before ``at``."""
    observed = [
        pipeline.preprocess_stations(pipeline.read_products(window, files, method), files.observations)
        for window in windows(at, history, previous)
    ]
    return update(at, observed, history, method, provenance, previous=previous, layers=layers, effort=effort)


def windows(at: datetime, history: Sequence[Solution], previous: Update | None = None) -> list[Window]:
    """The spans whose observations an update needs, the oldest first. The last one ends at ``at``.

    A routine update has one, of nine hours. Otherwise they reach back to where the archived days and the
    ``previous`` update end, or to the start of yesterday.
    """
    end, pieces = at.replace(second=0, microsecond=0), _earlier_pieces(at, history, previous)
    first = Window.of_day(at.date() - _DAY).start
    if pieces:
        first = max(first, _full_hour(max(piece.data_end for piece in pieces)) - _OVERLAP)
    elif any(day.window.end == first for day in history):  # it holds later data, so it is fitted anew
        first -= _DAY
    first = min(first, _next_full_hour(end) - _ROUTINE)
    spans: list[Window] = []
    while not spans or spans[0].start > first:
        start = max(first, _next_full_hour(end) - _LONGEST)
        if not spans and end - first > _STRETCHED:
            start = _next_full_hour(end) - _ROUTINE
        spans.insert(0, Window(start, int((end - start).total_seconds())))
        end = max(start + _OVERLAP, first + _ROUTINE)
    return spans


def update(
    at: datetime,
    observed: Sequence[pipeline.Preprocessed],
    history: Sequence[Solution],
    method: Method,
    provenance: Provenance,
    *,
    previous: Update | None = None,
    layers: bool = True,
    excluded_prns: Collection[str] = (),
    effort: float = 1.0,
) -> Update:
    """Yesterday, today and tomorrow as they are known at ``at``. ``observed`` has the arcs of the ``windows``.

    ``history`` holds archived days, and ``previous`` is the latest update; whichever of them has seen anything from
    ``at`` on is passed over. ``effort`` scales the layers' iterations. A window that cannot be solved gives a
    warning, and DayError is raised only if nothing at all is known.
    """
    pieces, days = _earlier_pieces(at, history, previous), [at.date() + n * _DAY for n in (-1, 0, 1)]
    fitted: list[Finding] = []
    failed: list[Finding] = []
    for arcs in observed:
        window = arcs.products.window
        if window.end > at:
            raise ValueError(f"{window} reaches beyond {at}")
        try:
            solution = _fitted(arcs, pieces, method, provenance, layers, excluded_prns, effort)
        except DayError as error:
            severity: Severity = "grave" if arcs is observed[-1] else "notice"
            failed.append(Finding(str(window), f"no observations of it enter: {error}", "forecast", severity))
            continue
        data_end = datetime.fromisoformat(max(solution.diagnostics["station_ends"].values()))
        eased_in = window.start > Window.of_day(days[0]).start
        pieces.append(Piece(solution, observed_hours(solution), data_end, eased_in=eased_in))
        fitted = [finding for finding in solution.warnings if finding.kind != "coverage"]
        fitted += _few_reporting(solution)
    if not pieces:
        cause = f"; {failed[-1].cause}" if failed else ""
        raise DayError(
            f"nothing is known at {at:%Y-%m-%d %H:%M}: no archived day of the last week can serve{cause}"
        )
    known = Known(pieces, layers)
    solutions = tuple(map(pipeline.with_region_map, whole_days(known, days, provenance)))
    return Update(at, known.data_end, solutions, (*failed, *_about_history(at, history, known), *fitted))


def _earlier_pieces(at: datetime, history: Sequence[Solution], previous: Update | None) -> list[Piece]:
    oldest = at.date() - HISTORY_DAYS * _DAY
    days = sorted((day for day in history if day.day >= oldest), key=lambda day: day.day)
    pieces = [Piece.of_archived(day) for day in days if not _has_seen(day, at)]
    if previous and previous.issued < at and previous.days[0].day >= oldest:
        pieces += Piece.of_update(previous)
    return pieces


def _has_seen(day: Solution, at: datetime) -> bool:
    """Whether anything from that time on has entered a day. A neighbour that is stacked with it moves all of it."""
    return max(str(day.day), *day.provenance.stacked_days, "") >= str(at.date())


def _fitted(
    arcs: pipeline.Preprocessed,
    pieces: Sequence[Piece],
    method: Method,
    provenance: Provenance,
    layers: bool,
    excluded_prns: Collection[str],
    effort: float,
) -> Solution:
    """The steps of a day, over the observed window and some hours more, with the usual day as the first guess."""
    products, window = arcs.products, arcs.products.window
    require_stations(window, len(arcs.stations), method.min_stations, arcs.rejected)
    hours = -(-(max(map(_end_s, arcs.stations)) + AHEAD_S) // HOUR_S)
    solved = Window(window.start, (hours + hours % 2) * HOUR_S)  # an even number is quicker to solve
    context = replace(products.context, orbits=replace(products.context.orbits, window=solved))
    method = replace(method, node_step_s=HOUR_S, holes=True)

    expected, usual = None, None
    if earlier := [piece for piece in (piece.before(window.start) for piece in pieces) if len(piece.hours)]:
        known = Known(earlier, layers)
        if len(set(hour_of_day(known.hours))) == _DAY // _HOUR:
            fields = [repeated(field, solved) for field in known.usual_day()]
            expected = harmonics_of(fields[MAP], method.frame)
            if known.has_layers_all_day():
                usual = Fitted(fields[MAP], as_shells(fields[SHELLS:]), fields[FINE])

    reduction = pipeline.reduce(
        replace(products, context=context), arcs.stations, method, excluded_prns, expected=expected
    )
    # Thin coverage casts doubt on the prior's strength. Hours that are still to come add nothing to that doubt.
    last = np.flatnonzero(reduction.diagnostics["coverage"]["stations"])[-1]
    factors = reduction.variance_factors[np.minimum(np.arange(solved.hours + 1), last)]
    diagnostics = reduction.diagnostics | {"station_ends": _station_ends(arcs, reduction.stations)}
    reduction = replace(reduction, variance_factors=factors, held_out=None, diagnostics=diagnostics)
    reduction = leaning(reduction, [piece.solution for piece in pieces if piece.archived])
    solution = arcs.completed(pipeline.stack(reduction, [], method, provenance))
    if not (layers and reduction.network):
        return solution
    try:
        return pipeline.refine(solution, reduction.network, effort=effort, usual=usual)
    except Exception as error:
        cause = f"the degree-15 map stands for them, because refining failed: {type(error).__name__}: {error}"
        return replace(solution, warnings=(Finding("layers", cause, "layers", "grave"), *solution.warnings))


def _station_ends(arcs: pipeline.Preprocessed, used: Sequence[StationFit]) -> dict[str, str]:
    names, window = {station.name for station in used}, arcs.products.window
    return {
        station.name: (window.start + timedelta(seconds=min(_end_s(station), window.length_s))).isoformat()
        for station in arcs.stations
        if station.name in names
    }


def _end_s(station: StationArcs) -> int:
    """The last sample stands for the time until the next."""
    return SAMPLE_S * (1 + max(int(arcs.epoch.max()) for arcs in station.systems))


def _few_reporting(solution: Solution) -> Iterator[Finding]:
    counts = [count for count in solution.diagnostics["coverage"]["stations"] if count]
    if counts[-1] < _FEW_REPORTING * max(counts):
        cause = f"only {counts[-1]} of {max(counts)} stations have data in the last hour, so it is less sure"
        yield Finding("network", cause, "coverage", "notice")


def _about_history(at: datetime, history: Sequence[Solution], known: Known) -> Iterator[Finding]:
    """What the forecast lacks, and which past hours are no measurement."""
    if later := sorted(day.day for day in history if day.day < at.date() and _has_seen(day, at)):
        cause = "is not used, as it was solved together with observations that are later than this update"
        yield Finding(day_spans(later), cause, "forecast", "notice")
    if len(known.hours) < 2 * (_DAY // _HOUR):
        cause = (
            f"it rests on only {len(known.hours)} hours of observations, so it and its RMS are a rough guess"
        )
        yield Finding("forecast", cause, "forecast", "notice")
    seen = set(known.hours.astype("datetime64[D]").tolist())
    if lacking := [day for day in days_between(min(seen), max(seen)) if day not in seen]:
        yield Finding("forecast", f"its history lacks {day_spans(lacking)}", "forecast", "notice")
    start = Window.of_day(at.date() - _DAY).start
    hours = np.datetime64(start, "s") + HOUR_S * np.arange((known.data_end - start) // _HOUR)
    for first, end in np.flatnonzero(
        np.diff(~np.isin(hours, known.hours), prepend=False, append=False)
    ).reshape(-1, 2):
        gap = Window(hours[first].item(), int(end - first) * HOUR_S)
        cause = "has no observations, so its maps are inferred from other hours and are less sure"
        yield Finding(str(gap), cause, "coverage", "notice")


def _full_hour(time: datetime) -> datetime:
    return time.replace(minute=0, second=0, microsecond=0)


def _next_full_hour(time: datetime) -> datetime:
    """The time itself, if it is one."""
    return time if time == _full_hour(time) else _full_hour(time) + _HOUR
