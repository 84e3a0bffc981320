"""The phase, which is precise but ambiguous, brought to the level of the code over each arc."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
from ionocore.preprocess.tracks import Tracks

_SHORTEST_ARC_S = 600.0
_MULTIPATH_S = 300.0  # code errors closer in time than this count as one
_WORST_LEVEL_SIGMA_TECU = 20.0
_CLIP_SIGMAS = 4.0


@dataclass(frozen=True)
class Levels:
    arc: Ints  # of each row of the tracks
    # Per arc.
    offset_tecu: Floats  # add it to the phase
    sigma_tecu: Floats
    wide_lane_cycles: Floats  # the mean, with the same weights
    usable: Bools


def level_arcs(tracks: Tracks, sin_elevation: Floats, above_cutoff: Bools) -> Levels:
    """The mean of code minus phase above the cutoff, weighted by sin^2 of the elevation, outliers clipped."""
    bounds = np.append(np.flatnonzero(tracks.starts), len(tracks.starts))
    weight = sin_elevation**2 * (above_cutoff & ~tracks.code_outlier)
    offset_tecu, variance_tecu2, wide_lane_cycles, duration_s = _means(
        bounds,
        tracks.code_tecu - tracks.phase_tecu,
        tracks.wide_lane_cycles,
        weight,
        tracks.time_s,
        above_cutoff,
    )
    sigma_tecu = np.sqrt(variance_tecu2 * _MULTIPATH_S / np.maximum(duration_s, _MULTIPATH_S))
    usable = (duration_s >= _SHORTEST_ARC_S) & (sigma_tecu < _WORST_LEVEL_SIGMA_TECU)
    arc = np.repeat(np.arange(len(usable)), np.diff(bounds))
    return Levels(arc, offset_tecu, sigma_tecu, wide_lane_cycles, usable)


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
