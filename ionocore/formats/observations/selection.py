"""Chooses among the epochs that were read, without losing a slip or a power failure."""

from dataclasses import replace

import numpy as np

from ionocore.arrays import Bools, Ints, Times
from ionocore.formats.observations.types import Observations, SystemRecords

_TOLERANCE_NS = 500_000_000


def first_of_each(epochs: Times) -> Bools:
    """False where a time has come before."""
    kept = np.zeros(len(epochs), bool)
    kept[np.unique(epochs, return_index=True)[1]] = True
    return kept


def nodes(epochs: Times, step_s: float) -> Ints:
    """Which multiple of the step each epoch is nearest to, counted from 1970."""
    step_ns = round(step_s * 1e9)
    return (epochs.view(np.int64) + step_ns // 2) // step_ns


def on_grid(epochs: Times, step_s: float, *, drifting: bool = False) -> Bools:
    """For each multiple of the step, the nearest epoch if it is within half a second.

    With ``drifting`` it may be up to half the file's own interval away, so that time tags which wander
    off the grid lose nothing, while a gap in the data is still not filled from its edges.
    """
    node = nodes(epochs, step_s)
    distance_ns = np.abs(epochs.view(np.int64) - node * round(step_s * 1e9))
    tolerance_ns = _TOLERANCE_NS
    if drifting and len(epochs) > 1 and distance_ns.any():
        intervals_ns = np.diff(np.sort(epochs)).astype(np.int64)
        tolerance_ns = max(tolerance_ns, int(np.median(intervals_ns)) // 2)
    nearest_first = np.argsort(distance_ns, kind="stable")
    kept = np.zeros(len(epochs), bool)
    kept[nearest_first[np.unique(node[nearest_first], return_index=True)[1]]] = True
    kept &= distance_ns <= tolerance_ns
    return kept


def selected(observations: Observations, kept: Bools, *, carry: bool) -> Observations:
    """Only the kept epochs. With ``carry``, the others' slips and power failures move to the next kept."""
    if kept.all():
        return observations
    failures = observations.power_failure
    systems = {
        system: _kept_records(records, kept, carry)
        for system, records in observations.systems.items()
        if kept[records.epoch].any()
    }
    return replace(
        observations,
        epochs=observations.epochs[kept],
        power_failure=np.diff(np.cumsum(failures)[kept], prepend=0) > 0 if carry else failures[kept],
        systems=systems,
    )


def _kept_records(records: SystemRecords, kept: Bools, carry: bool) -> SystemRecords:
    rows = np.flatnonzero(kept[records.epoch])
    epoch = (np.cumsum(kept, dtype=np.int32) - 1)[records.epoch[rows]]
    result = SystemRecords(records.codes, epoch, records.prn[rows], records.values[rows], records.lli[rows])
    if carry:
        _carry_slips(records, rows, result)
    return result


def _carry_slips(records: SystemRecords, rows: Ints, result: SystemRecords) -> None:
    """Set bit 0 on the next kept value of the same satellite and code."""
    size = len(records.prn)
    slips = records.lli & 1
    slips[rows] = 0
    order = np.argsort(result.prn, kind="stable")
    for column in np.flatnonzero(slips.any(axis=0)):
        slipped = np.flatnonzero(slips[:, column])
        targets = order[~np.isnan(result.values[order, column])]
        keys = result.prn[targets].astype(np.int64) * size + rows[targets]
        after = np.searchsorted(keys, records.prn[slipped].astype(np.int64) * size + slipped)
        inside = after < len(targets)
        found = targets[after[inside]]
        result.lli[found[result.prn[found] == records.prn[slipped[inside]]], column] |= 1
