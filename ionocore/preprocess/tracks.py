"""One signal pair's records, cut into unbroken arcs and levelled.

``cut_tracks`` ends an arc at each gap and slip of the phase. The phase is precise but ambiguous, so
``level_arcs`` then brings it to the level of the code over each arc.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
from ionocore.constants import DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.preprocess.signals import Pair
from ionocore.preprocess.slips import find_slips

_LONGEST_GAP_S = 120.0  # or one and a half intervals, if that is longer
_LEAST_CLOCK_JUMP_M = 20.0
_SAME_JUMP_M = 5.0
_MILLISECOND_M = SPEED_OF_LIGHT_M_S / 1e3

_SHORTEST_ARC_S = 600.0
_MULTIPATH_S = 300.0  # code errors closer in time than this count as one
_WORST_LEVEL_SIGMA_TECU = 20.0
_CLIP_SIGMAS = 4.0


@dataclass(frozen=True)
class Tracks:
    """Rows sorted by satellite, then time."""

    record: Ints  # the row in the file's records
    prn: Ints
    time_s: Floats
    code_tecu: Floats
    phase_tecu: Floats
    wide_lane_cycles: Floats  # the Melbourne-Wubbena combination, which is constant along an arc
    tecu_per_m: Floats  # of P2 - P1, by PRN
    starts: Bools  # of arcs
    code_outlier: Bools
    clock_jumps_s: Floats  # when the receiver's clock jumped in the codes or the phases alone


@dataclass(frozen=True)
class Levels:
    arc: Ints  # of each row of the tracks
    # Per arc.
    offset_tecu: Floats  # add it to the phase
    sigma_tecu: Floats
    wide_lane_cycles: Floats  # the mean, with the same weights
    usable: Bools


def cut_tracks(
    pair: Pair, prn: Ints, time_s: Floats, usable: Bools, breaks_s: Floats, channels: Mapping[str, int]
) -> Tracks:
    """Form the geometry-free combinations of the usable records and find where their arcs start.

    Every arc ends at each of the sorted times ``breaks_s``.
    """
    first, second = pair.signals
    in_order = (time_s[1:] >= time_s[:-1]).all()
    order = np.argsort(prn, kind="stable") if in_order else np.lexsort((time_s, prn))
    kept = np.flatnonzero((usable & pair.serves).take(order))
    record = order.take(kept)
    prn, time_s = prn.take(record), time_s.take(record)

    f1, f2 = (np.full(PRN_LIMIT, carrier_hz(pair.system, signal.band, 0)) for signal in pair.signals)
    for name, channel in channels.items() if pair.system == "R" else ():
        f1[int(name[1:])], f2[int(name[1:])] = (carrier_hz("R", s.band, channel) for s in pair.signals)
    tecu_per_m = 1 / (DELAY_M_HZ2_PER_TECU * (1 / f2**2 - 1 / f1**2))
    code_m, geometry_free_m, wide_lane_m = _combinations(
        record, prn, first.code_m, second.code_m, first.phase_cycles, second.phase_cycles, f1, f2
    )

    known = _known_starts(prn, time_s, breaks_s)
    flagged = first.lost_lock | second.lost_lock
    if np.count_nonzero(flagged.take(record)) <= len(record) / 2:  # set throughout, the flag says nothing
        # A flag on a record that is dropped breaks the arc at the next one that is kept.
        after = np.searchsorted(kept, np.flatnonzero(flagged.take(order)))
        known[after[after < len(kept)]] = True
    jumps_s = _remove_clock_jumps(time_s, code_m, wide_lane_m, known)
    wide_lane_cycles = wide_lane_m * ((f1 - f2) / SPEED_OF_LIGHT_M_S).take(prn)
    starts, outlier = find_slips(time_s, geometry_free_m, wide_lane_cycles, known)

    scale = tecu_per_m.take(prn)
    code_tecu, phase_tecu = code_m * scale, geometry_free_m * scale
    return Tracks(
        record, prn, time_s, code_tecu, phase_tecu, wide_lane_cycles, tecu_per_m, starts, outlier, jumps_s
    )


def level_arcs(tracks: Tracks, sin_elevation: Floats, above_cutoff: Bools) -> Levels:
    """The mean of code minus phase above the cutoff, weighted by sin^2 of the elevation, outliers clipped."""
    bounds = np.append(np.flatnonzero(tracks.starts), len(tracks.starts))
    weight = sin_elevation**2 * (above_cutoff & ~tracks.code_outlier)
    excess_tecu = tracks.code_tecu - tracks.phase_tecu
    means = _means(bounds, excess_tecu, tracks.wide_lane_cycles, weight, tracks.time_s, above_cutoff)
    offset_tecu, variance_tecu2, wide_lane_cycles, duration_s = means
    sigma_tecu = np.sqrt(variance_tecu2 * _MULTIPATH_S / np.maximum(duration_s, _MULTIPATH_S))
    usable = (duration_s >= _SHORTEST_ARC_S) & (sigma_tecu < _WORST_LEVEL_SIGMA_TECU)
    arc = np.repeat(np.arange(len(usable)), np.diff(bounds))
    return Levels(arc, offset_tecu, sigma_tecu, wide_lane_cycles, usable)


def _known_starts(prn: Ints, time_s: Floats, breaks_s: Floats) -> Bools:
    interval_s = np.diff(time_s)
    longest_s = max(_LONGEST_GAP_S, 1.5 * float(np.median(interval_s[::7]))) if len(interval_s) else 0.0
    known = np.ones(len(prn), np.bool_)
    known[1:] = (prn[1:] != prn[:-1]) | (interval_s > longest_s)
    if len(breaks_s):
        known[1:] |= np.diff(np.searchsorted(breaks_s, time_s, side="right")) != 0
    return known


def _remove_clock_jumps(time_s: Floats, code_m: Floats, wide_lane_m: Floats, known: Bools) -> Floats:
    """Take out of the wide lane the steps that most satellites share and that leave P2 - P1 as it was.

    They come from the receiver's clock and do no harm to TEC, but would be taken for slips. Returns their
    times.
    """
    step_m = np.diff(wide_lane_m, prepend=np.nan)
    rows = np.flatnonzero((np.abs(step_m) > _LEAST_CLOCK_JUMP_M) & ~known)
    rows = rows[np.abs(code_m[rows] - code_m[rows - 1]) < np.abs(step_m[rows]) / 2]
    if not len(rows):
        return np.empty(0)
    rows = rows[np.lexsort((step_m[rows], time_s[rows]))]
    when_s, first, which, count = np.unique(
        time_s[rows], return_index=True, return_inverse=True, return_counts=True
    )
    size_m = step_m[rows[first + count // 2]]
    agreeing = np.bincount(which, np.abs(step_m[rows] - size_m[which]) < _SAME_JUMP_M)
    running_s = np.sort(time_s[~known])
    tracked = np.searchsorted(running_s, when_s, side="right") - np.searchsorted(running_s, when_s)
    whole_m = np.round(size_m / _MILLISECOND_M) * _MILLISECOND_M
    is_whole = np.abs(size_m - whole_m) < _SAME_JUMP_M  # most clocks jump by whole milliseconds
    is_jump = (agreeing > tracked / 2) & (is_whole | (agreeing > 1))
    total_m = np.append(0.0, np.cumsum(np.where(is_whole, whole_m, size_m)[is_jump]))
    jumps_s: Floats = when_s[is_jump]
    wide_lane_m -= total_m[np.searchsorted(jumps_s, time_s, side="right")]
    return jumps_s


@kernel
def _combinations(
    record: Ints,
    prn: Ints,
    code1_m: Floats,
    code2_m: Floats,
    phase1: Floats,
    phase2: Floats,
    f1_hz: Floats,
    f2_hz: Floats,
) -> tuple[Floats, Floats, Floats]:
    """P2 - P1, L1 - L2 and the Melbourne-Wubbena combination, all in metres."""
    code_m, phase_m, wide_lane_m = np.empty(len(record)), np.empty(len(record)), np.empty(len(record))
    for row, at in enumerate(record):
        f1, f2 = f1_hz[prn[row]], f2_hz[prn[row]]
        code_m[row] = code2_m[at] - code1_m[at]
        phase_m[row] = SPEED_OF_LIGHT_M_S * (phase1[at] / f1 - phase2[at] / f2)
        narrow_lane_m = (f1 * code1_m[at] + f2 * code2_m[at]) / (f1 + f2)
        wide_lane_m[row] = SPEED_OF_LIGHT_M_S * (phase1[at] - phase2[at]) / (f1 - f2) - narrow_lane_m
    return code_m, phase_m, wide_lane_m


@kernel
def _means(
    bounds: Ints, values: Floats, wide_lane: Floats, weight: Floats, time_s: Floats, counts: Bools
) -> Floats:
    """Per arc: the values' mean and variance, the wide lane's mean, and the time for which rows count.

    The first three are NaN for an arc without weight. The outliers' weights are set to zero.
    """
    result = np.zeros((4, len(bounds) - 1))
    for arc in range(len(bounds) - 1):
        first, end = bounds[arc], bounds[arc + 1]
        for is_last in (False, True):
            total = value_sum = wide_lane_sum = square_sum = used = 0.0
            for row in range(first, end):
                total += weight[row]
                value_sum += weight[row] * values[row]
                wide_lane_sum += weight[row] * wide_lane[row]
                used += weight[row] > 0
            mean = value_sum / total
            for row in range(first, end):
                square_sum += weight[row] * (values[row] - mean) ** 2
            for row in range(first, first if is_last else end):
                if weight[row] * (values[row] - mean) ** 2 * used > _CLIP_SIGMAS**2 * square_sum:
                    weight[row] = 0.0
        result[0, arc], result[1, arc], result[2, arc] = mean, square_sum / total, wide_lane_sum / total
        for row in range(first + 1, end):
            result[3, arc] += (time_s[row] - time_s[row - 1]) * counts[row]
    return result
