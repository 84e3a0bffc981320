"""One system's dual-frequency records, sorted into satellite tracks and cut into unbroken arcs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.preprocess.signals import Signal
from ionocore.preprocess.slips import find_slips

PRN_LIMIT = 100
_LONGEST_GAP_S = 120.0  # or one and a half intervals, if that is longer


@dataclass(frozen=True)
class Tracks:
    """Rows sorted by satellite, then time."""

    record: Ints  # the row in the file's records
    prn: Ints
    time_s: Floats
    code_tecu: Floats
    phase_tecu: Floats
    tecu_per_m: Floats  # of P2 - P1
    starts: Bools  # of arcs
    code_outlier: Bools


def cut_tracks(
    system: str,
    signals: tuple[Signal, Signal],
    prn: Ints,
    time_s: Floats,
    usable: Bools,
    power_failures_s: Floats,
    channels: Mapping[int, int],
) -> Tracks:
    """Form the geometry-free combinations of the usable records and find where their arcs start."""
    first, second = signals
    complete = usable & np.isfinite(first.code_m + second.code_m + first.phase_cycles + second.phase_cycles)
    order = np.argsort(prn, kind="stable")
    kept = complete[order]
    record = order[kept]
    prn, time_s = prn[record], time_s[record]

    f1, f2 = (
        np.array([carrier_hz(system, signal.band, channels.get(number, 0)) for number in range(PRN_LIMIT)])[
            prn
        ]
        for signal in signals
    )
    p1, p2, l1, l2 = (
        v[record] for v in (first.code_m, second.code_m, first.phase_cycles, second.phase_cycles)
    )
    geometry_free_m = SPEED_OF_LIGHT_M_S * (l1 / f1 - l2 / f2)
    wide_lane_cycles = l1 - l2 - (f1 - f2) / (f1 + f2) * (f1 * p1 + f2 * p2) / SPEED_OF_LIGHT_M_S

    # A flag on a record that is dropped still breaks the arc, so flags are counted before the selection.
    flagged = first.lost_lock | second.lost_lock
    if np.count_nonzero(flagged[record]) > len(record) / 2:
        flagged = np.zeros_like(flagged)  # set throughout, the flag says nothing
    breaks = np.cumsum(flagged[order])[kept] + np.searchsorted(power_failures_s, time_s, side="right")
    interval_s = np.diff(time_s)
    longest_s = max(_LONGEST_GAP_S, 1.5 * float(np.median(interval_s))) if len(interval_s) else 0.0
    known = np.ones(len(record), np.bool_)
    known[1:] = (np.diff(prn) != 0) | (np.diff(breaks) != 0) | (interval_s > longest_s) | (interval_s <= 0)
    starts, code_outlier = find_slips(time_s, geometry_free_m, wide_lane_cycles, known)

    tecu_per_m = 1 / (DELAY_M_HZ2_PER_TECU * (1 / f2**2 - 1 / f1**2))
    code_tecu, phase_tecu = (p2 - p1) * tecu_per_m, geometry_free_m * tecu_per_m
    return Tracks(record, prn, time_s, code_tecu, phase_tecu, tecu_per_m, starts, code_outlier)
