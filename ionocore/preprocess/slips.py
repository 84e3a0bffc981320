"""Cycle slips and code outliers along a satellite's track.

Every test compares a jump with the scatter around it, so a disturbed ionosphere or a noisy receiver raises
the bar where it happens and nowhere else.
"""

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel

# Geometry-free phase. One cycle on both GPS bands is 0.054 m, and the wide lane cannot see it.
_JUMP_FLOOR_M = 0.018  # over 30 s; it grows with the interval
_JUMP_CEILING_M = 2.0  # over 30 s: 19 TECU, beyond any ionosphere
_JUMP_OVER_SCATTER = 5.0
_EQUAL_SLIP_M = 0.034  # a jump that may be such a slip needs less proof
_EQUAL_SLIP_OVER_SCATTER = 2.5
_SCATTER_EPOCHS = 10  # on each side
_FEWEST_CHANGES = 5  # a shorter track cannot be tested

# Melbourne-Wubbena combination, in wide-lane cycles.
_STEP_FLOOR_CYCLES = 0.7
_STEP_OVER_SCATTER = 2.5
_STEP_EPOCHS = 15  # on each side
_OUTLIER_FLOOR_CYCLES = 2.5
_OUTLIER_OVER_SCATTER = 5.0

# Quicker data have so many more chances of a false find that a jump between two of their rows needs more proof.
_TESTED_STEP_S = 30.0
_QUICK_S = 20.0
_QUICK_OVER_SCATTER = 8.0


def find_slips(
    time_s: Floats, geometry_free_m: Floats, wide_lane_cycles: Floats, known: Bools
) -> tuple[Bools, Bools]:
    """Which rows start an arc, and which hold a code outlier. ``known`` marks the starts that need no test."""
    starts = known.copy()
    outliers = np.zeros(len(known), np.bool_)
    cycles = wide_lane_cycles.copy()
    interval_s = float(np.median(np.abs(np.diff(time_s)[::7]))) if len(time_s) > 1 else _TESTED_STEP_S
    if interval_s < _QUICK_S:
        surprise_m = _surprises_m(time_s, geometry_free_m, _bounds(starts))
        per_step_m = surprise_m * interval_s / np.maximum(np.diff(time_s, prepend=0.0), interval_s)
        _mark_clear_jumps(per_step_m, _bounds(starts), starts)
        _mend_outliers(cycles, _bounds(starts), outliers)
        _mark_slips_of_thinned(time_s, geometry_free_m, cycles, surprise_m, starts)
    else:
        surprise_m = _mark_phase_jumps(time_s, geometry_free_m, _bounds(starts), starts)
        _mend_outliers(cycles, _bounds(starts), outliers)
        _mark_wide_lane_steps(cycles, surprise_m, _bounds(starts), starts)
    return starts, outliers


def _mark_slips_of_thinned(
    time_s: Floats, phase_m: Floats, cycles: Floats, surprise_m: Floats, starts: Bools
) -> None:
    """Test quick data at every 30 s, as from one second to the next multipath is too smooth to show its size.

    The rows in between then tell where a slip lies, or that a change of the phase was gradual and so no slip.
    """
    rows = np.flatnonzero(starts | (np.diff((time_s + 0.5) // _TESTED_STEP_S, prepend=0.0) != 0))
    found = starts[rows]
    thinned_m = _mark_phase_jumps(time_s[rows], phase_m[rows], _bounds(found), found)
    found[1:] &= np.maximum.reduceat(np.append(surprise_m[1:], 0.0), rows)[:-1] > _JUMP_FLOOR_M
    found |= starts[rows]
    _mark_wide_lane_steps(cycles[rows], thinned_m, _bounds(found), found)
    for index in np.flatnonzero(found & ~starts[rows]):
        first, end = rows[index - 1] + 1, rows[index] + 1
        jump = surprise_m[first:end] / _JUMP_FLOOR_M + np.abs(np.diff(cycles[first - 1 : end]))
        starts[first + jump.argmax()] = True


def _bounds(starts: Bools) -> Ints:
    return np.append(np.flatnonzero(starts), len(starts))


@kernel
def _quantile(
    values: Floats, centre: int, reach: int, first: int, end: int, share: float, work: Floats
) -> float:
    """A quantile of the values within reach of a row, that row left out; zero where there are none."""
    count = 0
    for row in range(max(first, centre - reach), min(end, centre + reach + 1)):
        if row != centre:
            place = count
            while place > 0 and work[place - 1] > values[row]:
                work[place] = work[place - 1]
                place -= 1
            work[place] = values[row]
            count += 1
    if count == 0:
        return 0.0
    rank = share * (count - 1)
    low = int(rank)
    return float(work[low] + (rank - low) * (work[min(low + 1, count - 1)] - work[low]))


@kernel
def _surprises_m(time_s: Floats, phase_m: Floats, bounds: Ints) -> Floats:
    """By how much each change misses what the median rate of the neighbouring epochs predicts."""
    rate, surprise_m = np.zeros(len(time_s)), np.zeros(len(time_s))
    work = np.empty(2 * _SCATTER_EPOCHS + 1)
    for track in range(len(bounds) - 1):
        first, end = bounds[track] + 1, bounds[track + 1]
        if end - first < _FEWEST_CHANGES:
            continue
        for row in range(first, end):
            rate[row] = (phase_m[row] - phase_m[row - 1]) / (time_s[row] - time_s[row - 1])
        for row in range(first, end):
            if first + 2 <= row < end - 2:  # nearly every row: the median of four needs no sorting
                a, b, c, d = rate[row - 2], rate[row - 1], rate[row + 1], rate[row + 2]
                expected = (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d))) / 2
            else:
                expected = _quantile(rate, row, 2, first, end, 0.5, work)
            surprise_m[row] = abs(rate[row] - expected) * (time_s[row] - time_s[row - 1])
    return surprise_m


@kernel
def _mark_clear_jumps(surprise_m: Floats, bounds: Ints, starts: Bools) -> None:
    work = np.empty(2 * _SCATTER_EPOCHS + 1)
    for track in range(len(bounds) - 1):
        first, end = bounds[track] + 1, bounds[track + 1]
        for row in range(first, end):
            if surprise_m[row] > _EQUAL_SLIP_M:
                scatter_m = _quantile(surprise_m, row, _SCATTER_EPOCHS, first, end, 0.7, work)
                starts[row] = surprise_m[row] > min(_QUICK_OVER_SCATTER * scatter_m, _JUMP_CEILING_M)


@kernel
def _mark_phase_jumps(time_s: Floats, phase_m: Floats, bounds: Ints, starts: Bools) -> Floats:
    """A slip is a surprise that stands out from those around it. Returns the surprises."""
    surprise_m, work = _surprises_m(time_s, phase_m, bounds), np.empty(2 * _SCATTER_EPOCHS + 1)
    for track in range(len(bounds) - 1):
        first, end = bounds[track] + 1, bounds[track + 1]
        if end - first < _FEWEST_CHANGES:
            starts[first:end] = True
            continue
        for row in range(first, end):
            stretch = np.sqrt(max((time_s[row] - time_s[row - 1]) / 30.0, 1.0))
            if surprise_m[row] > _JUMP_FLOOR_M * stretch:
                scatter_m = _quantile(surprise_m, row, _SCATTER_EPOCHS, first, end, 0.7, work)
                may_be_equal = surprise_m[row] > _EQUAL_SLIP_M * stretch
                factor = _EQUAL_SLIP_OVER_SCATTER if may_be_equal else _JUMP_OVER_SCATTER
                starts[row] = surprise_m[row] > min(factor * scatter_m, _JUMP_CEILING_M * stretch)
    return surprise_m


@kernel
def _mend_outliers(cycles: Floats, bounds: Ints, outliers: Bools) -> None:
    """A spike in the wide lane is a code outlier. It is marked, and gets the level before it."""
    change, work = np.zeros(len(cycles)), np.empty(2 * _STEP_EPOCHS + 1)
    for track in range(len(bounds) - 1):
        first, end = bounds[track], bounds[track + 1]
        for row in range(first + 1, end):
            change[row] = abs(cycles[row] - cycles[row - 1])
        for row in range(first, end):
            if max(change[row], change[min(row + 1, end - 1)]) > _OUTLIER_FLOOR_CYCLES:
                before = _quantile(cycles, row, 3, first, row, 0.5, work)
                after = _quantile(cycles, row, 3, row, end, 0.5, work)
                before, after = (after if row == first else before), (before if row == end - 1 else after)
                scatter = _quantile(change, row, _STEP_EPOCHS, first + 1, end, 0.5, work)
                limit = max(_OUTLIER_FLOOR_CYCLES, _OUTLIER_OVER_SCATTER * scatter)
                if min(abs(cycles[row] - before), abs(cycles[row] - after)) > limit:
                    outliers[row] = True
                    cycles[row] = before


@kernel
def _mark_wide_lane_steps(cycles: Floats, surprise_m: Floats, bounds: Ints, starts: Bools) -> None:
    """A step between the means before and after a row is a slip."""
    step, score = np.zeros(len(cycles)), np.zeros(len(cycles))
    rank, total = np.zeros(len(cycles)), np.zeros(len(cycles) + 1)
    work = np.empty(2 * _STEP_EPOCHS + 1)
    for track in range(len(bounds) - 1):
        first, end = bounds[track], bounds[track + 1]
        total[first] = 0.0
        for row in range(first, end):
            total[row + 1] = total[row] + (cycles[row] - cycles[first])
        for row in range(first + 1, end):
            back, ahead = min(_STEP_EPOCHS, row - first), min(_STEP_EPOCHS, end - row)
            step[row] = abs(
                (total[row + ahead] - total[row]) / ahead - (total[row] - total[row - back]) / back
            )
            score[row] = step[row] / np.sqrt(1.0 / back + 1.0 / ahead)
            # The means say roughly where a step is; the changes from one epoch to the next say exactly.
            rank[row] = score[row] * (1 + 0.25 * min(surprise_m[row] / 0.025, 1.0)) + 0.4 * abs(
                cycles[row] - cycles[row - 1]
            )
        for row in range(first + 1, end):
            if step[row] < _STEP_FLOOR_CYCLES or rank[row] < _quantile(
                rank, row, _STEP_EPOCHS, first, end, 1.0, work
            ):
                continue
            # Multipath wanders as far as a slip steps, so the scatter is taken about each side's own mean.
            spread = 0.0
            for low, high in ((max(first, row - _STEP_EPOCHS), row), (row, min(end, row + _STEP_EPOCHS))):
                mean = cycles[first] + (total[high] - total[low]) / (high - low)
                for other in range(low, high):
                    spread += (cycles[other] - mean) ** 2
            count = min(end, row + _STEP_EPOCHS) - max(first, row - _STEP_EPOCHS)
            scatter = np.sqrt(spread / max(count - 2, 1))
            if score[row] > _STEP_OVER_SCATTER * np.sqrt(_STEP_EPOCHS / 2) * scatter:
                starts[row] = True
