"""The maps of the coming days, from those of the days before. docs/forecast.md has the method and its figures.

A forecast is the usual day, a weighted mean of the recent ones, plus the last map's departure from it, which
drifts west and fades. Its RMS is scaled to the errors that the same rule made on the series' own past.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from numpy.typing import ArrayLike

from ionocore.arrays import Floats, Times
from ionocore.constants import DAY_S
from ionocore.errors import NoMapError
from ionocore.findings import clock
from ionocore.formats.ionex import same_grid
from ionocore.model.interpolation import interpolate
from ionocore.products import Maps
from ionocore.times import day_spans

MOST_DAYS_AHEAD = 14
HISTORY_DAYS = 28  # older maps are not looked at

# The usual day. These numbers, and those below, were chosen on the IGS's maps of 2024-129 to 158.
_MEAN_DAYS = 14
AGEING = 0.85  # a day's weight over that of the next
_ODD_DAY_POWER = 1.5  # how steeply a day loses weight for being unlike the others
_LAST_LEVEL_SHARE = 0.9
_SMOOTHING_DEG = 4.0, 12.0  # in latitude and longitude
_SMOOTHED_SHARE = 0.4

# The last map's departure from the usual day.
_KEPT_SHARE = 0.9
_FADING_H = 20.0
_WESTWARD_DEG_PER_H = 4.0  # a quarter of the Sun's speed
_LAT_BLUR_DEG_PER_H = 0.4
_LON_BLUR_DEG_PER_H = 5.0
_LEAST_SHARE = 0.3  # of the usual value, however deep the departure

# The stated error.
_COMMON_SHARE = 0.14  # what days commonly differ by, before a series shows its own scatter
_COMMON_DAYS = 3  # the number of days that this counts for
_TRIALS = 10
_FEW_TRIALS = 3
_COVERED = 0.73  # the share of errors that one RMS is to hold
_LEAST_RMS_TECU = 0.1  # the last digit of most IONEX files

_LONGEST_BRIDGED = np.timedelta64(3, "h")
_SECOND = np.timedelta64(1, "s")
_DAY = np.timedelta64(DAY_S, "s")


@dataclass(frozen=True)
class Forecast:
    maps: Maps  # with their RMS
    days_used: tuple[date, ...]
    last_map: np.datetime64  # the time that the lead counts from
    trials: int  # the past forecasts whose errors scaled the RMS
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Series:
    """Maps by calendar day and time of day. A series with maps at midnight has both of each day's midnights."""

    first_day: date
    clock_s: Floats  # the times of day
    lat_deg: Floats
    lon_deg: Floats
    vtec_tecu: Floats  # (day, time of day, latitude, longitude); NaN where there is no value

    @property
    def last_slot(self) -> int:
        """The index of the time of day at which the last day ends."""
        return int(np.flatnonzero(np.isfinite(self.vtec_tecu[-1]).any(axis=(1, 2)))[-1])

    def lead_h(self, days: int) -> Floats:
        """The time since the last map, over (coming day, time of day)."""
        ahead_s = DAY_S * np.arange(1, days + 1)[:, None] + self.clock_s - self.clock_s[self.last_slot]
        return np.asarray(ahead_s / 3600)


def forecast(history: Sequence[Maps], days: int = 1) -> Forecast:
    """The maps of the ``days`` after the last day of ``history``, on its grid and at its last times of day.

    The pieces of ``history`` share one grid, and may come in any order, overlap and leave gaps. Where two
    have a value for the same time and day, the one that comes first counts. Raises ``NoMapError`` if the
    maps do not cover the hours of a day.
    """
    if not 1 <= days <= MOST_DAYS_AHEAD:
        raise ValueError(f"a forecast reaches 1 to {MOST_DAYS_AHEAD} days ahead, not {days}")
    if not all(same_grid(maps, history[0]) for maps in history):
        raise ValueError("the maps of a series must share one grid and height")
    series = _by_day(history)
    vtec_tecu, rms_tecu = _predict(series, days)
    if (empty := np.isnan(vtec_tecu[0]).all(axis=(1, 2))).any():
        time = clock(series.clock_s[empty][0])
        raise NoMapError(f"no recent day has a map for {time}, and a forecast needs a whole day of maps")
    misses = list(_past_misses(series, days))
    rms_tecu = np.maximum(rms_tecu * _rms_factor(misses, rms_tecu.shape[:2]), _LEAST_RMS_TECU)

    midnights = np.datetime64(series.first_day, "s") + _DAY * np.arange(len(series.vtec_tecu) + days)
    times = midnights[:, None] + series.clock_s.astype("timedelta64[s]")
    if series.clock_s[-1] == DAY_S:  # one map stands for the end of a day and the start of the next
        closing, opening = vtec_tecu[:-1, -1], vtec_tecu[1:, 0]
        variance = (rms_tecu[:-1, -1] ** 2 + rms_tecu[1:, 0] ** 2) / 2 + ((closing - opening) / 2) ** 2
        vtec_tecu[:-1, -1], rms_tecu[:-1, -1] = (closing + opening) / 2, np.sqrt(variance)
    epochs, once = np.unique(times[-days:], return_index=True)
    vtec_tecu, rms_tecu = (np.concatenate(list(cube))[once] for cube in (vtec_tecu, rms_tecu))
    maps = Maps(epochs, series.lat_deg, series.lon_deg, vtec_tecu, rms_tecu, history[0].height_km)
    has_values = np.isfinite(series.vtec_tecu).any(axis=(1, 2, 3))
    days_used = tuple(midnights[:-days][has_values].astype("datetime64[D]").tolist())
    warnings = tuple(_warnings(series, maps, len(misses)))
    return Forecast(maps, days_used, times[-days - 1, series.last_slot], len(misses), warnings)


def _by_day(history: Sequence[Maps]) -> _Series:
    pieces = [piece for piece in map(_usable, history) if len(piece.epochs)]
    if not pieces:
        raise NoMapError("no map holds a value above zero")
    clock_s = _times_of_day(max(pieces, key=lambda piece: piece.epochs[-1]), pieces)
    last_day = max(_days_of(piece)[1] for piece in pieces)
    calendar = np.arange(last_day - HISTORY_DAYS + 1, last_day + 1)
    lat_deg, lon_deg = pieces[0].lat_deg, pieces[0].lon_deg
    cube = np.full((HISTORY_DAYS, len(clock_s), len(lat_deg), len(lon_deg)), np.nan)
    for piece in pieces:
        first, last = _days_of(piece)
        for index in np.flatnonzero((calendar >= first) & (calendar <= last)):
            values = _maps_at(piece, calendar[index] + clock_s.astype("timedelta64[s]"))
            cube[index] = _filled(cube[index], values)
    present = np.flatnonzero(np.isfinite(cube).any(axis=(1, 2, 3)))
    if clock_s[-1] == DAY_S:  # a day that lacks its closing map borrows the next day's first
        cube[present[:-1], -1] = _filled(cube[present[:-1], -1], cube[present[:-1] + 1, 0])
    return _Series(calendar[present[0]].item(), clock_s, lat_deg, lon_deg, cube[present[0] :])


def _usable(maps: Maps) -> Maps:
    """Without empty maps or negative values. Some producers write midnight as a few seconds before it."""
    kept = (maps.vtec_tecu > 0).any(axis=(1, 2))
    epochs = maps.epochs[kept].astype("datetime64[s]")
    midnights = (epochs + 60 * _SECOND).astype("datetime64[D]")
    epochs = np.where(midnights > epochs, midnights, epochs)
    return replace(maps, epochs=epochs, vtec_tecu=np.maximum(maps.vtec_tecu[kept], 0), rms_tecu=None)


def _days_of(maps: Maps) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last day. A closing midnight belongs to the day that it closes."""
    first, last = maps.epochs[0], max(maps.epochs[0], maps.epochs[-1] - _SECOND)
    return first.astype("datetime64[D]"), last.astype("datetime64[D]")


def _times_of_day(newest: Maps, pieces: Sequence[Maps]) -> Floats:
    """Evenly spaced, by the commonest step of the newest piece, or of all where that has one map."""
    epochs = newest.epochs if len(newest.epochs) > 1 else np.concatenate([piece.epochs for piece in pieces])
    steps_s, counts = np.unique(np.diff(np.unique(epochs)) / _SECOND, return_counts=True)
    if not len(steps_s):
        raise NoMapError("there is only one map, and a forecast needs a whole day of them")
    step_s = steps_s[counts.argmax()]
    if DAY_S % step_s:
        raise NoMapError(f"maps that are {step_s:g} s apart do not come at the same times each day")
    first_s = newest.epochs[-1].astype(np.int64) % step_s
    return np.arange(first_s, DAY_S + 1, step_s, dtype=float)


def _maps_at(maps: Maps, times: Times) -> Floats:
    """The maps of those times; one between two that are close is interpolated, and any other is NaN."""
    after = np.searchsorted(maps.epochs, times).clip(max=len(maps.epochs) - 1)
    exact = maps.epochs[after] == times
    values = np.where(exact[:, None, None], maps.vtec_tecu[after], np.nan)
    close = maps.epochs[after] - maps.epochs[(after - 1).clip(0)] <= _LONGEST_BRIDGED
    if (between := close & ~exact).any():
        values[between] = interpolate(maps, times[between, None, None], maps.lat_deg[:, None], maps.lon_deg)
    return values


def _predict(series: _Series, days: int) -> tuple[Floats, Floats]:
    """The VTEC and a first guess at its RMS, over (coming day, time of day, latitude, longitude)."""
    days_tecu, weights = _recent_days(series)
    usual_tecu, earlier_tecu = _mean(days_tecu, weights), _mean(days_tecu[:-1], weights[:-1])
    if series.clock_s[-1] == DAY_S:
        # A producer's closing maps differ from its opening ones in a way that repeats, so this is a last resort.
        usual_tecu[-1] = _filled(usual_tecu[-1], usual_tecu[0])
        earlier_tecu[-1] = _filled(earlier_tecu[-1], (usual_tecu[0] + usual_tecu[-1]) / 2)
    seen = np.nan_to_num(_mean((days_tecu - usual_tecu) ** 2, weights))
    # Smoothing takes out noise, so it may change no value by more than the days differ there.
    rough_tecu = usual_tecu - _blurred(usual_tecu, series, *_SMOOTHING_DEG)
    usual_tecu = usual_tecu - _SMOOTHED_SHARE * rough_tecu.clip(-np.sqrt(seen), np.sqrt(seen))

    lead_h = series.lead_h(days)[..., None, None]
    departure_tecu = series.vtec_tecu[-1, series.last_slot] - earlier_tecu[series.last_slot]
    carried_tecu = _carried(departure_tecu, series, usual_tecu, lead_h)
    vtec_tecu = np.maximum(usual_tecu + carried_tecu, _LEAST_SHARE * usual_tecu)

    common = (_COMMON_SHARE * (usual_tecu + np.nanmean(usual_tecu)) / 2) ** 2
    seen_days = (np.isfinite(days_tecu).sum(axis=0) - 1).clip(0)
    variance = (seen_days * seen + _COMMON_DAYS * common) / (seen_days + _COMMON_DAYS)
    growth = (1 - 0.65 * np.exp(-lead_h / 4)) * (1 + lead_h / 70)  # fast in the first hours, then slowly
    return vtec_tecu, np.sqrt(variance * growth)


def _recent_days(series: _Series) -> tuple[Floats, Floats]:
    """The recent days that have maps, each scaled to the level that is expected, and their weights.

    A day's level is its mean over that of the usual day, on the nodes and at the times that it has.
    """
    days_tecu = series.vtec_tecu[-_MEAN_DAYS:]
    present = (days_tecu > 0).any(axis=(1, 2, 3))
    by_age = (AGEING ** np.arange(len(days_tecu))[::-1])[present]
    days_tecu = days_tecu[present]
    area = np.isfinite(days_tecu) * np.cos(np.radians(series.lat_deg))[:, None]

    def each_day(values: Floats) -> Floats:
        return np.asarray(np.nansum(area * values, axis=(1, 2, 3)) / area.sum(axis=(1, 2, 3)))

    means_tecu, weights, scaled_tecu = each_day(days_tecu), by_age, days_tecu
    for _ in range(2):
        levels = means_tecu / each_day(_mean(scaled_tecu, weights))
        scaled_tecu = days_tecu / levels[:, None, None, None]
        if len(days_tecu) > 2:  # of two days, neither is the odd one
            misfits = each_day((scaled_tecu - _mean(scaled_tecu, weights)) ** 2) + _LEAST_RMS_TECU**2
            weights = by_age / np.maximum(misfits / np.median(misfits), 1) ** _ODD_DAY_POWER

    # A day with few values says little about its level, so the days before make up what it lacks.
    latest = mean_level = np.average(levels, weights=weights)
    coverage = area.sum(axis=(1, 2, 3))
    for level, share in zip(levels, coverage / coverage.max(), strict=True):
        latest += share * (level - latest)
    return scaled_tecu * (mean_level + _LAST_LEVEL_SHARE * (latest - mean_level)), weights


def _mean(days: Floats, weights: Floats) -> Floats:
    """The weighted mean of the days that have a value; NaN where none has."""
    known = np.isfinite(days)
    total = np.tensordot(weights, known, 1)
    return np.asarray(np.tensordot(weights, np.where(known, days, 0), 1) / np.where(total > 0, total, np.nan))


def _filled(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


def _carried(departure_tecu: Floats, series: _Series, usual_tecu: Floats, lead_h: Floats) -> Floats:
    """What is left at each lead of the last map's departure from the earlier days.

    It is carried as a multiple of the root of the usual value, so that what happens by day shrinks at night.
    """
    size = np.sqrt(usual_tecu + 2)
    blur_deg = _LAT_BLUR_DEG_PER_H * lead_h, _LON_BLUR_DEG_PER_H * lead_h
    carried = _blurred(
        departure_tecu / size[series.last_slot], series, *blur_deg, _WESTWARD_DEG_PER_H * lead_h
    )
    return np.asarray(_KEPT_SHARE * np.exp(-lead_h / _FADING_H) * size * carried)


def _blurred(
    values: Floats, series: _Series, lat_deg: ArrayLike, lon_deg: ArrayLike, westward_deg: ArrayLike = 0.0
) -> Floats:
    """Maps smoothed with a Gaussian of these widths and moved west. Far from any value, they are zero."""
    east_deg = (series.lon_deg - series.lon_deg[:, None] - np.asarray(westward_deg) + 180) % 360 - 180
    in_lat = _gaussian(series.lat_deg - series.lat_deg[:, None], lat_deg)
    in_lon = _gaussian(east_deg, lon_deg).swapaxes(-1, -2)
    known = in_lat @ np.isfinite(values).astype(float) @ in_lon
    return np.asarray(in_lat @ np.nan_to_num(values) @ in_lon / np.maximum(known, 0.1))


def _gaussian(distance_deg: Floats, width_deg: ArrayLike) -> Floats:
    """Matrices of Gaussian weights, whose rows add up to one."""
    exponent = -0.5 * (distance_deg / np.maximum(width_deg, 0.01)) ** 2
    weights = np.exp(exponent - exponent.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _past_misses(series: _Series, days: int) -> Iterator[Floats]:
    """Forecast again from each of the last days, the newest first, knowing only what was known then.

    Each trial gives, over (coming day, time of day), the factor that its first guess at the RMS lacked.
    It is NaN where the series has no map to tell.
    """
    count = len(series.vtec_tecu)
    ends = [end for end in range(count - 1, 0, -1) if np.isfinite(series.vtec_tecu[end - 1]).any()]
    for end in ends[: _TRIALS + days - 1]:
        known_tecu = series.vtec_tecu[:end].copy()
        known_tecu[-1, series.last_slot + 1 :] = np.nan
        truth_tecu = series.vtec_tecu[end : end + days]
        if not (known_tecu[-1] > 0).any():
            continue
        vtec_tecu, rms_tecu = _predict(replace(series, vtec_tecu=known_tecu), len(truth_tecu))
        ratios = np.abs(vtec_tecu - truth_tecu).clip(_LEAST_RMS_TECU / 2) / rms_tecu
        factors = np.full((days, len(series.clock_s)), np.nan)
        for index in map(tuple, np.argwhere(np.isfinite(ratios).any(axis=(2, 3)))):
            factors[index] = np.nanquantile(ratios[index], _COVERED)
        if np.isfinite(factors).any():
            yield factors


def _rms_factor(misses: Sequence[Floats], shape: tuple[int, ...]) -> Floats:
    """The geometric mean of the trials' factors at each lead, in which recent trials count most.

    Where trials are few, it leans on the mean over all leads, and that on the first guess.
    """
    logs = np.log(np.reshape(misses, (-1, *shape)))
    weights = AGEING ** np.arange(len(logs))[:, None, None] * np.isfinite(logs)
    sums, counts = np.nansum(weights * logs, axis=0), weights.sum(axis=0)
    overall = sums.mean() / (counts.mean() + 0.3)
    return np.asarray(np.exp((sums + 0.5 * overall) / (counts + 0.5)))[..., None, None]


def _warnings(series: _Series, maps: Maps, trials: int) -> Iterator[str]:
    has_map = np.asarray(np.isfinite(series.vtec_tecu).any(axis=(2, 3)))
    within_day = has_map[:, series.clock_s < DAY_S]
    days = [series.first_day + timedelta(days=index) for index in range(len(has_map))]
    for which, text in (
        (~has_map.any(axis=1), "there are no maps of"),
        (has_map.any(axis=1) & ~within_day.all(axis=1), "some maps are missing on"),
    ):
        if which.any():
            yield f"the series has a gap: {text} {day_spans([days[index] for index in np.flatnonzero(which)])}"
    if has_map[-_MEAN_DAYS:].any(axis=1).sum() == 1:
        yield "the history is only one day, so the forecast does little more than repeat it"
    if trials < _FEW_TRIALS:
        yield "the series is too short to measure the forecast's errors well, so the RMS maps are a rough guess"
    if missing := np.isnan(maps.vtec_tecu).sum():
        yield f"{missing} of {maps.vtec_tecu.size} values are left missing, since no recent day has them"
