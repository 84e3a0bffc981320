"""How far a sick receiver moves the layers along its own rays. The faults are put into the real files of a day."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.days import arcs_of, rms
from benchmarks.scoring import LeftOut, blamed, print_table
from benchmarks.solved import DAYS, solve
from ionocore.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.simulate.recording import day_copy
from ionocore.solve.method import OPERATIONAL

DAY = DAYS[2]
_M_PER_TECU = 0.105  # of the delay on the second band less that on the first


def swing(recording, size_ns, period_h):
    """The receiver's bias follows the temperature, in code and phase alike."""
    delay_m = 1e-9 * size_ns * SPEED_OF_LIGHT_M_S * np.sin(2 * np.pi * recording.time_s / (3600 * period_h))
    recording.add("[GR]C2", delay_m)
    _advance_phase(recording, delay_m)


def drift(recording, tecu_per_h):
    """The phase runs away from the code."""
    _advance_phase(recording, _M_PER_TECU * tecu_per_h * recording.time_s / 3600)


def _advance_phase(recording, path_m):
    for system in "GR":
        recording.add(f"{system}L2", -path_m * carrier_hz(system, "2") / SPEED_OF_LIGHT_M_S)


FAULTS = [
    ("ALIC", "a swing of 3 ns in 24 h", partial(swing, size_ns=3, period_h=24)),
    ("ALIC", "a drift of 3 TECU an hour", partial(drift, tecu_per_h=3)),
    ("BRUX", "a swing of 6 ns in 12 h", partial(swing, size_ns=6, period_h=12)),
    ("BAKO", "a swing of 3 ns in 8 h", partial(swing, size_ns=3, period_h=8)),
    ("BREW", "a drift of -1 TECU an hour", partial(drift, tecu_per_h=-1)),
]


def report(days):
    arcs, rows = days.arcs(DAY), []
    clean = days.refined(days.kept("alone", lambda: solve("alone", [arcs])[0]))
    for number, (station, label, fault) in enumerate(FAULTS):
        name = f"fault{number}"
        sick = days.refined(days.kept(name, partial(_solved, days.folder(DAY), name, station, fault)))
        test = LeftOut.of(arcs, {station}, clean)
        before, after = (test.slant_tecu(s.maps, s.geometry, s.refinement.shells) for s in (clean, sick))
        rows.append([f"{station}, {label}", rms(after - before), " ".join(blamed(sick)) or "none"])
    print_table(f"On {DAY:%Y-%j}:", ["Fault", "Its rays move by, TECU RMS", "Stations blamed"], rows)


def _solved(folder, name, station, fault):
    with tempfile.TemporaryDirectory() as scratch:
        with day_copy(folder, Path(scratch, "day"), DAY) as copy:
            fault(copy[station])
        return solve(name, [arcs_of(copy.folder, DAY, OPERATIONAL)])[0]
