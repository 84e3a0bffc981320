"""Positions between the epochs of precise orbits, by Lagrange interpolation in the Earth-fixed frame.

Positions that do not lie on their orbit are found first, by the roughness that they cause, and are not used.
"""

import math
from collections.abc import Sequence

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.extent import Window
from ionocore.findings import Finding
from ionocore.formats.sp3 import Sp3
from ionocore.orbits import vote
from ionocore.orbits.vote import Tracks

_STRETCH = 10  # nodes that are tested together
_ROUGH_M = 10_000.0  # the ninth difference of a sound orbit at 15 minutes stays under 300 m
_USUAL_STEP_S = 900.0
# The derivative at the fifth of nine evenly spaced nodes, per step (Fornberg 1988, table 1).
_DERIVATIVE = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
_NODES = 10  # degree 9: centimetres at 15 minutes (Schenewerk 2003, doi:10.1007/s10291-002-0036-0)
_MIN_STEP_S = 30.0  # denser files are thinned
_MAX_STEP_S = 1800.0  # sparser ones cannot be interpolated
_EDGE_S = 60.0  # a window's edge in another time scale is still its edge


def precise_tracks(window: Window, orbit: Sp3, others: Sequence[Sp3], systems: str, time_s: Floats) -> Tracks:
    """Positions of the satellites that ``orbit`` has in the window; all NaN for one that it only names.

    The other files continue it before its first epoch and after its last, so that the window's ends are
    interpolated where the neighbouring days are at hand.
    """
    epoch_s = window.time_s(orbit.epochs)
    inside = (epoch_s > _EDGE_S) & (epoch_s < window.length_s - _EDGE_S)
    known_inside = np.isfinite(orbit.position_m[inside, :, 0])
    prns = [
        prn for column, prn in enumerate(orbit.prns) if prn[0] in systems and known_inside[:, column].any()
    ]
    step_s = float(np.median(np.diff(epoch_s))) if len(epoch_s) > 1 else 0.0
    if not prns or not 0 < step_s <= _MAX_STEP_S:
        return Tracks()
    step_s *= math.ceil(_MIN_STEP_S / step_s)
    phase_s = np.sort(epoch_s[inside] % step_s)[inside.sum() // 2]  # one odd epoch does not shift the nodes
    node_s = phase_s + step_s * np.arange(-_NODES, window.length_s / step_s + _NODES)
    nodes_m = _at_nodes(orbit, window, prns, node_s)
    beyond = ((node_s < epoch_s[0]) | (node_s > epoch_s[-1]))[:, None, None]
    for other in others:
        nodes_m = np.where(beyond & np.isnan(nodes_m), _at_nodes(other, window, prns, node_s), nodes_m)
    wrong = _wrong_nodes(node_s, nodes_m)
    nodes_m[wrong] = np.nan
    named = {prn: np.full((len(time_s), 3), np.nan) for prn in orbit.unknown if prn[0] in systems}
    found = dict(zip(prns, _interpolate(window, node_s, nodes_m, time_s).swapaxes(0, 1), strict=True))
    cause = f"of its positions in {orbit.name} did not fit the rest of its day and went unused"
    counts = zip(prns, (wrong & ~beyond[..., 0]).sum(axis=0), strict=True)
    warnings = (Finding(prn, f"{count} {cause}", "orbit", "notice") for prn, count in counts if count)
    return Tracks(named | found, tuple(warnings))


def _at_nodes(orbit: Sp3, window: Window, prns: list[str], node_s: Floats) -> Floats:
    epoch_s = window.time_s(orbit.epochs)
    rows = np.minimum(np.searchsorted(epoch_s, node_s - 1e-4), len(epoch_s) - 1)
    hit = np.abs(epoch_s[rows] - node_s) < 2e-4
    nodes_m = np.full((len(node_s), len(prns), 3), np.nan)
    for column, prn in enumerate(prns):
        if prn in orbit.prns:
            nodes_m[hit, column] = orbit.position_m[rows[hit], orbit.prns.index(prn)]
    return nodes_m


def _interpolate(window: Window, node_s: Floats, nodes_m: Floats, time_s: Floats) -> Floats:
    """Each unbroken run of nodes stands alone. About one step is extrapolated, at the window's ends only."""
    step_s = node_s[1] - node_s[0]
    position_m = np.full((len(time_s), *nodes_m.shape[1:]), np.nan)
    for (first, stop), columns in unbroken_runs(nodes_m, _NODES).items():
        from_s = 0 if node_s[first] < step_s else node_s[first]
        near_end = node_s[stop - 1] >= window.length_s - step_s - _EDGE_S
        to_s = window.length_s if near_end else node_s[stop - 1]
        rows = np.flatnonzero((time_s >= from_s) & (time_s <= to_s))
        steps = (time_s[rows] - node_s[0]) / step_s
        start = np.clip(np.floor(steps).astype(int) - (_NODES // 2 - 1), first, stop - _NODES)
        chosen_m = nodes_m[:, columns]
        position_m[rows[:, None], columns] = sum(
            _weight(node, steps - start)[:, None, None] * chosen_m[start + node] for node in range(_NODES)
        )
    return position_m


def unbroken_runs(nodes_m: Floats, shortest: int) -> dict[tuple[int, int], list[int]]:
    """The runs of nodes that are long enough, each with the satellites that share it."""
    runs: dict[tuple[int, int], list[int]] = {}
    for column, flags in enumerate(np.isfinite(nodes_m[..., 0]).T):
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):
            if stop - first >= shortest:
                runs.setdefault((first, stop), []).append(column)
    return runs


def _weight(node: int, steps: Floats) -> Floats:
    """Lagrange's basis on the nodes 0, 1, ...: the product over k != node of (x - k) / (node - k)."""
    others = np.delete(np.arange(_NODES), node)
    weight: Floats = np.prod((steps[:, None] - others) / (node - others), axis=1)
    return weight


def _wrong_nodes(node_s: Floats, nodes_m: Floats) -> Bools:
    """Which of the positions (node, satellite, 3), evenly spaced in time, do not lie on their orbit."""
    step_s = node_s[1] - node_s[0]
    limit_m = _ROUGH_M * max(1.0, step_s / _USUAL_STEP_S) ** (_STRETCH - 1)
    roughness_m = np.linalg.norm(np.diff(nodes_m, _STRETCH - 1, axis=0), axis=-1)  # NaN across a gap
    wrong = np.zeros(nodes_m.shape[:2], bool)
    for column in np.flatnonzero((roughness_m > limit_m).any(axis=0)):
        tested = _in_stretches(np.isfinite(roughness_m[:, column]))
        smooth = roughness_m[:, column] <= limit_m
        wrong[:, column] = tested & ~_in_stretches(_on_the_orbit(node_s, nodes_m[:, column], smooth))
    return wrong


def _in_stretches(chosen: Bools) -> Bools:
    """The nodes that lie in any chosen stretch."""
    return np.convolve(chosen, np.ones(_STRETCH)) > 0


def _on_the_orbit(node_s: Floats, track_m: Floats, smooth: Bools) -> Bools:
    """Of the smooth stretches, those on the orbit that most of them share."""
    starts = np.flatnonzero(smooth)
    kept = np.zeros_like(smooth)
    if starts.size:
        stretches_m = track_m[starts[:, None] + np.arange(len(_DERIVATIVE))]
        middle = starts + len(_DERIVATIVE) // 2
        velocity_m_s = _DERIVATIVE @ stretches_m / (node_s[1] - node_s[0])
        with np.errstate(all="ignore"):  # positions near the Earth's centre give NaN, and lose the vote
            common_m = vote.carried_m(track_m[middle], velocity_m_s, node_s.mean() - node_s[middle])
        kept[starts] = vote.winners(common_m, vote.same_orbit(common_m, common_m).sum(axis=1))
    return kept
