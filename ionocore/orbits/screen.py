"""Finds the wrong positions in a precise orbit: spikes, and runs that belong to another orbit."""

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.orbits import vote

_WINDOW = 10  # nodes that are tested together
_ROUGH_M = 10_000.0  # the ninth difference of a sound orbit at 15 minutes stays under 300 m
_USUAL_STEP_S = 900.0
# The derivative at the fifth of nine evenly spaced nodes, per step (Fornberg 1988, table 1).
_DERIVATIVE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840


def wrong_nodes(node_s: Floats, nodes_m: Floats) -> Bools:
    """Which of the positions (node, satellite, 3), evenly spaced in time, do not lie on their orbit."""
    step_s = node_s[1] - node_s[0]
    limit_m = _ROUGH_M * max(1.0, step_s / _USUAL_STEP_S) ** (_WINDOW - 1)
    roughness_m = np.linalg.norm(np.diff(nodes_m, _WINDOW - 1, axis=0), axis=-1)  # NaN across a gap
    wrong = np.zeros(nodes_m.shape[:2], bool)
    for column in np.flatnonzero((roughness_m > limit_m).any(axis=0)):
        tested = _in_windows(np.isfinite(roughness_m[:, column]))
        smooth = roughness_m[:, column] <= limit_m
        wrong[:, column] = tested & ~_in_windows(_on_the_orbit(node_s, nodes_m[:, column], smooth))
    return wrong


def _in_windows(chosen: Bools) -> Bools:
    """The nodes that lie in any chosen window."""
    return np.convolve(chosen, np.ones(_WINDOW)) > 0


def _on_the_orbit(node_s: Floats, track_m: Floats, smooth: Bools) -> Bools:
    """Of the smooth windows, those on the orbit that most of them share."""
    starts = np.flatnonzero(smooth)
    kept = np.zeros_like(smooth)
    if starts.size:
        windows_m = track_m[starts[:, None] + np.arange(len(_DERIVATIVE))]
        middle = starts + len(_DERIVATIVE) // 2
        velocity_m_s = _DERIVATIVE @ windows_m / (node_s[1] - node_s[0])
        with np.errstate(all="ignore"):  # positions near the Earth's centre give NaN, and lose the vote
            noon_m = vote.at_noon_m(track_m[middle], velocity_m_s, node_s[middle])
        kept[starts] = vote.winners(noon_m, vote.same_orbit(noon_m, noon_m).sum(axis=1))
    return kept
