"""The phase, which is precise but ambiguous, brought to the level of the code over each arc."""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.preprocess.tracks import Tracks

_SHORTEST_ARC_S = 600.0
_MULTIPATH_S = 300.0  # code errors closer in time than this count as one
_WORST_LEVEL_SIGMA_TECU = 20.0
_CLIP_SIGMAS = 4.0


@dataclass(frozen=True)
class Levels:
    arc: Ints  # of each row of the tracks
    offset_tecu: Floats  # per arc: add it to the phase
    sigma_tecu: Floats
    usable: Bools


def level_arcs(tracks: Tracks, sin_elevation: Floats, above_cutoff: Bools) -> Levels:
    """The mean of code minus phase above the cutoff, weighted by sin^2 of the elevation, outliers clipped."""
    arc = np.cumsum(tracks.starts) - 1
    first_rows = np.flatnonzero(tracks.starts)
    difference_tecu = tracks.code_tecu - tracks.phase_tecu

    def per_arc(values: Floats) -> Floats:
        return np.add.reduceat(values, first_rows)

    weight = np.where(above_cutoff & ~tracks.code_outlier, sin_elevation**2, 0.0)
    for _ in range(2):
        total = np.maximum(per_arc(weight), 1e-12)
        offset_tecu = per_arc(weight * difference_tecu) / total
        squares = weight * (difference_tecu - offset_tecu[arc]) ** 2
        square_sums = per_arc(squares)
        mean_square = square_sums / np.maximum(per_arc((weight > 0).astype(float)), 1)
        weight = np.where(squares > _CLIP_SIGMAS**2 * mean_square[arc], 0.0, weight)

    step_s = np.where(tracks.starts, 0.0, np.diff(tracks.time_s, prepend=0.0))
    duration_s = per_arc(step_s * above_cutoff)
    sigma_tecu = np.sqrt(square_sums / total * _MULTIPATH_S / np.maximum(duration_s, _MULTIPATH_S))
    usable = (duration_s >= _SHORTEST_ARC_S) & (total > 1e-6) & (sigma_tecu < _WORST_LEVEL_SIGMA_TECU)
    return Levels(arc, offset_tecu, sigma_tecu, usable)
