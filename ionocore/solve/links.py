"""How the code bias changes along each link, which is one satellite as one receiver sees it.

Within an arc, the code minus the phase is free of the ionosphere, so it changes only by noise or with a bias.
Across a short break the ionosphere is carried over at the rate that the phase shows on either side. No map is
needed for either, so neither a storm nor a map bent by the fault itself can mislead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
from ionocore.preprocess.arcs import SAMPLE_S, SystemArcs

WINDOW = 3  # so many samples on either side of a moment are compared
_LONGEST_BREAK = 8  # in samples
_CARRY_SIGMA_TECU = 0.2  # the least doubt in carrying the ionosphere over one sample's time
_LEAST_NOISE_TECU = 0.1
MEDIAN_TO_SIGMA = 1.4826  # of the absolute values of a normal distribution


@dataclass(frozen=True)
class Changes:
    """One row for each sample that has others of its link before and after it."""

    satellite: Ints  # by a number that ``satellite_name`` reads
    epoch: Ints
    # A step shows fully in the change if it comes between these two epochs.
    since: Ints
    until: Ints
    change_ns: Floats  # the mean bias after the sample, minus that before it
    rest_ns: Floats  # the mean bias after the sample, minus the sample's own
    weight: Floats  # of the change, in 1 / ns^2

    def of_rows(self, chosen: Bools | Ints) -> "Changes":
        return Changes(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def across(self, time_s: float) -> "Changes":
        """Of one receiver, a row for each link that reaches across that time."""
        rows = np.flatnonzero((self.since <= time_s / SAMPLE_S) & (self.until >= time_s / SAMPLE_S))
        return self.of_rows(rows[np.unique(self.satellite[rows], return_index=True)[1]])

    def reach_s(self, time_s: float) -> tuple[float, float]:
        """From when until when a step at that time shows in the changes."""
        links, epoch = self.across(time_s), round(time_s / SAMPLE_S)
        first, last = int(links.since.min(initial=epoch)), int(links.until.max(initial=epoch))
        return (first - WINDOW) * SAMPLE_S, (last + WINDOW) * SAMPLE_S


def joined(parts: Sequence[Changes]) -> Changes:
    return Changes(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Changes))
    )


def satellite_name(number: int) -> str:
    return f"{chr(ord('A') + number // 100)}{number % 100:02d}"


def link_changes(arcs: SystemArcs) -> Changes:
    satellite = (100 * (ord(arcs.system) - ord("A")) + arcs.prn.astype(np.int32))[arcs.arc]
    excess_tecu = (
        np.full_like(arcs.slant_tecu, np.nan) if arcs.code_excess_tecu is None else arcs.code_excess_tecu
    )
    compared = _compare(satellite, arcs.arc, arcs.epoch, arcs.slant_tecu, excess_tecu)
    rows = np.flatnonzero(np.isfinite(compared[0]))
    change_tecu, rest_tecu, carry_tecu2 = compared[:, rows]
    # The code's noise grows towards the horizon. Its size at this receiver is read off the changes themselves.
    sine, per_ns = np.sin(arcs.elevation_rad[rows]), arcs.tecu_per_ns.astype(np.float32)[arcs.arc[rows]]
    noise_tecu = MEDIAN_TO_SIGMA * float(np.median(np.abs(change_tecu * sine))) if len(rows) else 0.0
    weight = per_ns**2 / ((max(noise_tecu, _LEAST_NOISE_TECU) / sine) ** 2 + carry_tecu2)
    epochs = arcs.epoch[rows], arcs.epoch[rows - 1] + 1, arcs.epoch[rows + 1]
    return Changes(satellite[rows], *epochs, change_tecu / per_ns, rest_tecu / per_ns, weight)


@kernel
def _compare(satellite: Ints, arc: Ints, epoch: Ints, slant_tecu: Floats, excess_tecu: Floats) -> Floats:
    """Per sample, in TECU: the change, the rest, and the variance that breaks add. NaN without both sides."""
    count = len(arc)
    # The bias up to a constant, which is common to a run of arcs with only short breaks between them.
    bias_tecu, doubt_tecu2, run = excess_tecu.astype(np.float64), np.zeros(count), np.zeros(count, np.int64)
    offset_tecu = 0.0
    for i in range(1, count):
        run[i], doubt_tecu2[i] = run[i - 1], doubt_tecu2[i - 1]
        if arc[i] != arc[i - 1]:
            length = epoch[i] - epoch[i - 1]
            has_rates = 1 < i < count - 1 and arc[i - 2] == arc[i - 1] and arc[i + 1] == arc[i]
            if satellite[i] == satellite[i - 1] and 0 < length <= _LONGEST_BREAK and has_rates:
                earlier = (slant_tecu[i - 1] - slant_tecu[i - 2]) / max(epoch[i - 1] - epoch[i - 2], 1)
                later = (slant_tecu[i + 1] - slant_tecu[i]) / max(epoch[i + 1] - epoch[i], 1)
                offset_tecu += slant_tecu[i] - slant_tecu[i - 1] - length * (earlier + later) / 2
                doubt_tecu2[i] += length**2 * (((later - earlier) / 2) ** 2 + _CARRY_SIGMA_TECU**2)
            else:
                run[i] += 1
        bias_tecu[i] += offset_tecu

    compared = np.full((3, count), np.nan, np.float32)
    for i in range(count):
        first, last, before_tecu, after_tecu = i, i, 0.0, 0.0
        while first > max(i - WINDOW, 0) and run[first - 1] == run[i] and np.isfinite(bias_tecu[first - 1]):
            first -= 1
            before_tecu += bias_tecu[first]
        while (
            last < min(i + WINDOW, count - 1) and run[last + 1] == run[i] and np.isfinite(bias_tecu[last + 1])
        ):
            last += 1
            after_tecu += bias_tecu[last]
        if first < i < last and np.isfinite(bias_tecu[i]):
            compared[0, i] = after_tecu / (last - i) - before_tecu / (i - first)
            compared[1, i] = after_tecu / (last - i) - bias_tecu[i]
            compared[2, i] = doubt_tecu2[last] - doubt_tecu2[first]
    return compared
