"""One system's dual-frequency records, sorted into satellite tracks and cut into unbroken arcs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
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
    tecu_per_m: Floats  # of P2 - P1, by PRN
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
    order = np.argsort(prn, kind="stable") if (np.diff(time_s) >= 0).all() else np.lexsort((time_s, prn))
    kept = complete[order]
    record = order[kept]
    prn, time_s = prn[record], time_s[record]

    f1, f2 = (np.full(PRN_LIMIT, carrier_hz(system, signal.band, 0)) for signal in signals)
    for number, channel in channels.items() if system == "R" else ():
        f1[number], f2[number] = (carrier_hz(system, signal.band, channel) for signal in signals)
    tecu_per_m = 1 / (DELAY_M_HZ2_PER_TECU * (1 / f2**2 - 1 / f1**2))
    code_m, geometry_free_m, wide_lane_cycles = _combinations(
        record, prn, first.code_m, second.code_m, first.phase_cycles, second.phase_cycles, f1, f2
    )

    # A flag on a record that is dropped still breaks the arc, so flags are counted before the selection.
    flagged = first.lost_lock | second.lost_lock
    if np.count_nonzero(flagged[record]) > len(record) / 2:
        flagged = np.zeros_like(flagged)  # set throughout, the flag says nothing
    breaks = np.cumsum(flagged[order])[kept] + np.searchsorted(power_failures_s, time_s, side="right")
    interval_s = np.diff(time_s)
    longest_s = max(_LONGEST_GAP_S, 1.5 * float(np.median(interval_s))) if len(interval_s) else 0.0
    known = np.ones(len(record), np.bool_)
    known[1:] = (np.diff(prn) != 0) | (np.diff(breaks) != 0) | (interval_s > longest_s)
    starts, code_outlier = find_slips(time_s, geometry_free_m, wide_lane_cycles, known)

    scale = tecu_per_m[prn]
    return Tracks(
        record, prn, time_s, code_m * scale, geometry_free_m * scale, tecu_per_m, starts, code_outlier
    )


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
    """P2 - P1 and L1 - L2 in metres, and the Melbourne-Wubbena combination in wide-lane cycles."""
    code_m, phase_m, wide_lane = np.empty(len(record)), np.empty(len(record)), np.empty(len(record))
    for row, at in enumerate(record):
        f1, f2 = f1_hz[prn[row]], f2_hz[prn[row]]
        code_m[row] = code2_m[at] - code1_m[at]
        phase_m[row] = SPEED_OF_LIGHT_M_S * (phase1[at] / f1 - phase2[at] / f2)
        narrow_lane_m = (f1 * code1_m[at] + f2 * code2_m[at]) / (f1 + f2)
        wide_lane[row] = phase1[at] - phase2[at] - (f1 - f2) / SPEED_OF_LIGHT_M_S * narrow_lane_m
    return code_m, phase_m, wide_lane
