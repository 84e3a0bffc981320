"""Where a bias steps, the day is cut into parts, and each part has a bias of its own.

If the size of a receiver's step was measured, it is taken out of the observations. Both parts then share one
unknown, and the station holds the map as firmly as on any other day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ionocore.arrays import Bools
from ionocore.constants import DAY_S
from ionocore.preprocess.arcs import SAMPLE_S, SystemArcs

_CODE_SIGMA_TECU = 3.0  # assumed of one sample's code, in a piece too short to show its own scatter
_UNLEVELLED_SIGMA_TECU = 100.0  # of a piece that has no code of its own


@dataclass(frozen=True)
class Step:
    time_s: int  # since midnight
    size_ns: float | None = None  # if it was measured; otherwise the solution estimates both parts
    sigma_ns: float = 0.0


Owner = (
    tuple[str] | tuple[str, str, str]
)  # a satellite, such as G20; or a station, a system and a signal pair
Steps = dict[Owner, tuple[Step, ...]]  # each owner's, in the order of time


def merged(steps: Steps, more: Steps) -> Steps:
    return steps | {
        owner: tuple(sorted((*steps.get(owner, ()), *added), key=lambda step: step.time_s))
        for owner, added in more.items()
    }


def spans_s(steps: Sequence[Step]) -> list[tuple[int, int]]:
    """The start and the end of each part of the day that needs an unknown of its own."""
    return list(pairwise([0, *(step.time_s for step in steps if step.size_ns is None), DAY_S]))


def measured_in(steps: Sequence[Step], start_s: int, end_s: int) -> tuple[Step, ...]:
    return tuple(step for step in steps if start_s < step.time_s < end_s)


def without_steps(station: str, arcs: SystemArcs, steps: Steps) -> SystemArcs:
    """The arcs, cut at the steps of their receiver and their satellites, and freed of the measured steps."""
    for owner in steps:
        if len(owner) == 1 and owner[0][0] == arcs.system:
            arcs = _cut(arcs, arcs.prn == int(owner[0][1:]), [step.time_s for step in steps[owner]])
    if own := steps.get((station, arcs.system, arcs.pair)):
        arcs = _cut(arcs, np.ones(len(arcs.prn), np.bool_), [step.time_s for step in own])
        time_s, offset_ns = arcs.epoch * float(SAMPLE_S), np.zeros(len(arcs.epoch))
        for step in own:
            later = time_s >= step.time_s
            offset_ns[later] = 0.0 if step.size_ns is None else offset_ns[later] + step.size_ns
        arcs = replace(arcs, slant_tecu=arcs.slant_tecu - offset_ns * arcs.tecu_per_ns[arcs.arc])
    return arcs


def _cut(arcs: SystemArcs, chosen: Bools, times_s: Sequence[int]) -> SystemArcs:
    """An arc was levelled to a blend of two biases. Each of its pieces is levelled anew, to its own code."""
    time_s = arcs.epoch * float(SAMPLE_S)
    part = np.searchsorted(times_s, time_s, side="right") * chosen[arcs.arc]
    starts = (np.diff(arcs.arc, prepend=-1) != 0) | (np.diff(part, prepend=0) != 0)
    if arcs.code_excess_tecu is None or np.count_nonzero(starts) == len(arcs.prn):
        return arcs
    piece, whole = np.cumsum(starts, dtype=np.int32) - 1, arcs.arc[starts]
    is_cut = np.bincount(whole)[whole] > 1

    # The code of a piece's last sample reaches up to the next sample, and so beyond the step.
    mixed = np.append(starts[1:] & (arcs.arc[1:] == arcs.arc[:-1]), False)
    weight = np.sin(arcs.elevation_rad) ** 2 * (np.isfinite(arcs.code_excess_tecu) & ~mixed)
    excess_tecu, total = np.nan_to_num(arcs.code_excess_tecu), np.maximum(np.bincount(piece, weight), 1e-12)
    samples = np.bincount(piece, weight > 0)
    shift_tecu = (np.bincount(piece, weight * excess_tecu) / total * is_cut).astype(np.float32)[piece]
    scatter_tecu2 = np.bincount(piece, weight * (excess_tecu - shift_tecu) ** 2) / total
    sigma_tecu = np.sqrt(
        (scatter_tecu2 + _CODE_SIGMA_TECU**2 / np.maximum(samples, 1)) / np.maximum(samples, 1)
    )
    sigma_tecu[samples == 0] = _UNLEVELLED_SIGMA_TECU
    return replace(
        arcs,
        prn=arcs.prn[whole],
        channel=arcs.channel[whole],
        tecu_per_ns=arcs.tecu_per_ns[whole],
        level_sigma_tecu=np.where(is_cut, sigma_tecu, arcs.level_sigma_tecu[whole]),
        wide_lane_cycles=None,
        arc=piece,
        slant_tecu=arcs.slant_tecu + shift_tecu,
        code_excess_tecu=np.where(mixed, np.float32("nan"), arcs.code_excess_tecu - shift_tecu),
    )
