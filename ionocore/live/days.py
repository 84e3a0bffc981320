"""From what is known to whole days: the measured hours, and around them the usual day as the forecast scales it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import numpy as np
from scipy.ndimage import gaussian_filter

from ionocore.constants import DAY_S
from ionocore.extent import HOUR_S, Window
from ionocore.forecast import forecast
from ionocore.json_types import HourlyCoverage
from ionocore.live.biases import latest_values, owner
from ionocore.live.fields import MAP, VARIANCES, Fields, repeated, resampled, with_models, zeros
from ionocore.live.known import Known, Piece, hour_of_day, start_share
from ionocore.preprocess.roti import joined_roti
from ionocore.products import Bias, Maps, OrbitNodes, Provenance, Solution

_SOFTENING_TECU = (
    2.0  # is added to both sides of the forecast's ratio, which would be wild where there is little
)
_SMOOTHING_NODES = 1.0
_GAP_SHARE = 0.14  # of the TEC: the error of the usual day, in a past hour without observations
_ORBIT_STEP_S = 1800


@dataclass(frozen=True)
class _Outlook:
    """Hourly fields on a coarse global grid."""

    factor: Maps  # the forecast map over the usual one
    variance: Maps  # of the forecast, beyond that of the usual day's models


def whole_days(known: Known, days: Sequence[date], provenance: Provenance) -> tuple[Solution, ...]:
    """Consecutive days, each of which begins as the one before it ends."""
    usual = known.usual_day()
    outlook = _outlook(known, usual[MAP], Window(Window.of_day(days[0]).start, len(days) * DAY_S))
    solutions: list[Solution] = []
    before: Fields = []
    for window in map(Window.of_day, days):
        fields = known.laid_on([_ahead(index, field, window, outlook) for index, field in enumerate(usual)])
        for field, earlier in zip(fields, before, strict=False):
            field.vtec_tecu[:] += start_share(field) * (earlier.vtec_tecu[-1] - field.vtec_tecu[0])
        solutions.append(with_models(_described(known, window, provenance), fields))
        before = fields
    return tuple(solutions)


def _ahead(index: int, usual: Maps, window: Window, outlook: _Outlook) -> Maps:
    field = repeated(usual, window)
    if index in VARIANCES:
        return replace(field, vtec_tecu=field.vtec_tecu + resampled(outlook.variance, field))
    return replace(field, vtec_tecu=field.vtec_tecu * resampled(outlook.factor, field))


def _outlook(known: Known, usual: Maps, wanted: Window) -> _Outlook:
    """The rule for maps forecasts whole days. So the clock is set forward, until the data end at a midnight."""
    first, end = known.hours[0].item(), known.hours[-1].item() + timedelta(hours=1)
    past_days, coming_days = (-(-span // timedelta(days=1)) for span in (end - first, wanted.end - end))
    (past,) = known.laid_on([repeated(usual, Window(end - timedelta(days=past_days), past_days * DAY_S))])
    observed = np.isin(past.epochs, np.union1d(known.hours, known.hours + HOUR_S))
    never = ~np.isin(hour_of_day(past.epochs), hour_of_day(past.epochs[:-1][observed[:-1]]))
    past.vtec_tecu[~observed & ~(never & (past.epochs >= past.epochs[-1] - DAY_S))] = np.nan
    shift = np.timedelta64(datetime.combine(end.date(), time()) - end, "s")
    coming = forecast([_coarse(replace(past, epochs=past.epochs + shift))], coming_days).maps
    assert coming.rms_tecu is not None

    start = min(wanted.start, end)
    plain = _coarse(repeated(usual, Window(start, int((end - start).total_seconds()) + coming_days * DAY_S)))
    ahead, usual_tecu = slice(-len(coming.epochs), None), np.maximum(plain.vtec_tecu, 0.0)
    factor, variance_tecu2 = np.ones_like(usual_tecu), (_GAP_SHARE * usual_tecu) ** 2
    factor[ahead] = (coming.vtec_tecu + _SOFTENING_TECU) / (usual_tecu[ahead] + _SOFTENING_TECU)
    factor[..., :-1] = gaussian_filter(
        factor[..., :-1], _SMOOTHING_NODES, mode=("nearest", "wrap"), axes=(1, 2)
    )
    factor[..., -1] = factor[..., 0]
    variance_tecu2[ahead] = coming.rms_tecu**2
    return _Outlook(replace(plain, vtec_tecu=factor), replace(plain, vtec_tecu=variance_tecu2))


def _coarse(maps: Maps) -> Maps:
    """Every other row and column, which is enough for a degree-15 map."""
    return Maps(maps.epochs, maps.lat_deg[::2], maps.lon_deg[::2], maps.vtec_tecu[:, ::2, ::2])


def _described(known: Known, window: Window, provenance: Provenance) -> Solution:
    """All of a day but its models. Stations and biases are those of the piece that has its latest hours."""
    begun = [piece for piece in known.pieces if piece.solution.window.start < window.end] or known.pieces
    latest = max(
        reversed(begun), key=lambda piece: min(piece.data_end, piece.solution.window.end, window.end)
    )
    solution, source = latest.solution, latest.solution.refinement or latest.solution
    biases, further_biases = _latest_biases(source.biases, source.further_biases)
    return replace(
        solution,
        biases=biases,
        further_biases=further_biases,
        provenance=replace(provenance, simulated=solution.provenance.simulated, stacked_days=()),
        diagnostics={
            "coverage": _coverage(known.pieces, window),
            "station_ends": solution.diagnostics.get("station_ends", {}),
        },
        gps_only=None,
        held_out=None,
        warnings=(),
        regional=solution.regional and zeros(solution.regional, window),  # its nodes, for the map to come
        orbits=_orbits(known.pieces, window),
        roti=joined_roti(window, ((piece.solution.window, piece.solution.roti) for piece in known.pieces)),
    )


def _latest_biases(
    main: Sequence[Bias], further: Sequence[Bias]
) -> tuple[tuple[Bias, ...], tuple[Bias, ...]]:
    """Of a bias that stepped, the last value. It stands for the whole day."""
    rows = latest_values((*main, *further)).items()
    latest = {name: replace(bias, start_s=0, end_s=DAY_S) for name, bias in rows}
    return tuple(latest.pop(name) for name in dict.fromkeys(map(owner, main))), tuple(latest.values())


def _coverage(pieces: Sequence[Piece], window: Window) -> HourlyCoverage:
    """An archived day that did not count its stations by the hour gets all of them in each."""
    coverage: HourlyCoverage = {"stations": [0] * window.hours, "globe_share": [0.0] * window.hours}
    for piece in pieces:
        solution = piece.solution
        first, own = (
            (solution.window.start - window.start) // timedelta(hours=1),
            solution.diagnostics.get("coverage"),
        )
        for hour in range(max(-first, 0), min(solution.window.hours, window.hours - first)):
            if count := own["stations"][hour] if own else len(solution.stations):
                coverage["stations"][first + hour] = count
                coverage["globe_share"][first + hour] = own["globe_share"][hour] if own else 0.0
    return coverage


def _orbits(pieces: Sequence[Piece], window: Window) -> OrbitNodes | None:
    """The nodes that the pieces have of this day. Between pieces that do not meet, the positions are unknown."""
    rows: dict[float, dict[str, Sequence[float]]] = {}
    for solution in (piece.solution for piece in pieces):
        if nodes := solution.orbits:
            times_s = nodes.time_s + (solution.window.start - window.start).total_seconds()
            for time_s, positions_m in zip(times_s.tolist(), nodes.position_m, strict=True):
                if 0 <= time_s <= window.length_s:
                    rows[time_s] = dict(zip(nodes.prns, positions_m, strict=True))
    if len(rows) < 2:
        return None
    time_s = np.union1d(np.arange(min(rows), max(rows), _ORBIT_STEP_S), max(rows))
    prns = tuple(sorted(set[str]().union(*rows.values())))
    position_m = [[rows.get(node_s, {}).get(prn, [np.nan] * 3) for prn in prns] for node_s in time_s.tolist()]
    return OrbitNodes(time_s, prns, np.array(position_m, np.float32))
