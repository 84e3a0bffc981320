"""What one orbit file gives, and which of a satellite's states belong to its orbit.

Each state is carried to one common time by the laws of motion. States of one orbit arrive at the same place, whatever
their epochs; a damaged one, or one filed under the wrong satellite, arrives somewhere else.
"""

from dataclasses import dataclass, field

import numpy as np

from ionocore.arrays import Bools, Floats
from ionocore.findings import Finding
from ionocore.orbits.dynamics import integrated_m


@dataclass(frozen=True)
class Tracks:
    position_m: dict[str, Floats] = field(default_factory=dict)  # by satellite: (time, 3), NaN where unknown
    warnings: tuple[Finding, ...] = ()  # about records that were found wrong
    unhealthy: frozenset[str] = frozenset()  # satellites that are flagged so for some of the day


# Sound broadcast records arrive within 10 km of each other; the rest is room for a small manoeuvre.
# Seen from the ground, 100 km is 0.3 degrees.
SAME_ORBIT_M = 100_000.0
_BLOCK = 100  # states compared at once, which bounds the memory for a file with very many records
_STEPS = 100  # of the integration, which is ample for 16 hours


def carried_m(position_m: Floats, velocity_m_s: Floats, ahead_s: Floats) -> Floats:
    """Where Earth-fixed states (state, 3) are after so many seconds, each its own."""
    state = np.concatenate([position_m.T, velocity_m_s.T])
    return integrated_m(state, np.zeros((3, 1)), ahead_s, _STEPS)


def same_orbit(one_m: Floats, other_m: Floats) -> Bools:
    """For each pair of positions at the common time, whether they are of one orbit. NaN agrees with nothing."""
    same = np.empty((len(one_m), len(other_m)), bool)
    for start in range(0, len(one_m), _BLOCK):
        apart_m = one_m[start : start + _BLOCK, None] - other_m
        same[start : start + _BLOCK] = np.einsum("ijk,ijk->ij", apart_m, apart_m) < SAME_ORBIT_M**2
    return same


def winners(common_m: Floats, score: Floats) -> Bools:
    """The states on the orbit of the one with the best score; none if another orbit scores as well."""
    best = np.argmax(score)
    agreeing = same_orbit(common_m[[best]], common_m)[0]
    return np.asarray(agreeing & (score[best] > score[~agreeing].max(initial=0)))
