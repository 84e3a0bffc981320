"""How far each fault of ionocore.simulate.faults moves the map of a real day.

    python -m benchmarks.faults DAYS_FOLDER [--trials 0 1 2] [--faults clock-jumps ...]

DAYS_FOLDER holds the days 2020-001 to 2020-003. Each trial puts each fault into five stations of one day.
The first takes isolated stations and the faults' usual sizes, the others draw the stations and change the
sizes and times. The day is then solved alone, and compared with the same day without the fault.
"""

import argparse
import tempfile
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.days import arcs_of, difference_tecu, rms
from ionocore.simulate.faults import FAULTS
from ionocore.simulate.recording import day_copy, station_files
from ionocore.solve.method import OPERATIONAL

DAYS = (date(2020, 1, 2), date(2020, 1, 3), date(2020, 1, 2))
ISOLATED = ("ALIC", "ASCG", "ABPO", "AIRA", "BAKO")
SATELLITES = ("G20", "G09", "G26")
OF_SATELLITES = ("satellite-step", "stale-p1c1")
SIMPLY_WRONG = ("wrong-position", "wrong-date", "phase-sign")
# The sizes and times of the second and the third trial.
SIZES = {
    "pieces": ({"minutes": 15}, {"minutes": 180, "overlap_s": 600}),
    "partial-twin": ({"start_h": 9, "end_h": 20}, {"start_h": 0, "end_h": 23}),
    "bundle": ({"name": "network.zip"}, {}),
    "two-days": ({"hours": 3}, {"hours": 11}),
    "drifting-tags": ({"first_s": -0.9, "gain_s": 3.0}, {"first_s": 8.0, "gain_s": 1.0}),
    "receiver-swap": (
        {"step_ns": 10, "at_h": 7.5, "announced": False},
        {"step_ns": -10, "at_h": 19.2, "gap_s": 0, "announced": False},
    ),
    "clock-jumps": ({"every_s": 150, "jump_ms": -1}, {"every_s": 3000, "jump_ms": 0.001}),
    "wrong-channels": ({"channel": 0}, {"channel": 6}),
    "placeholder": ({"value": 9999999.999}, {"value": 1}),
    "stale-p1c1": ({"error_ns": -1.0}, {"error_ns": 5.0}),
    "satellite-step": ({"step_ns": 4, "at_h": 6}, {"step_ns": -15, "at_h": 20.5}),
    "wrong-position": ({"distance_km": 60}, {"distance_km": 9000}),
}


def faulty_solution(folder, day, fault, subjects, sizes):
    with tempfile.TemporaryDirectory() as scratch:
        with day_copy(folder, Path(scratch, "day"), day) as copy:
            for subject in subjects:
                FAULTS[fault](copy, subject, **sizes)
        return arcs_of(copy.folder, day, OPERATIONAL).solved(OPERATIONAL)


def satellite_error_ns(solution, clean, stepped):
    """The largest change of a GPS satellite's bias, less the common change that a zero sum brings."""
    before, after = (
        {b.prn: b.value_ns for b in one.biases if b.system == "G" and b.prn not in ("", *stepped)}
        for one in (clean, solution)
    )
    changes_ns = np.array([after[prn] - before[prn] for prn in before])
    return float(np.abs(changes_ns - changes_ns.mean() * bool(stepped)).max())


def trial(days_folder, number, faults):
    day = DAYS[number]
    folder, other_folder = (days_folder / f"{one:%Y-%j}" for one in (day, DAYS[1 - number % 2]))
    everyone = sorted(station_files(folder))
    random = np.random.default_rng(number)
    arcs = arcs_of(folder, day, OPERATIONAL)
    whole = arcs.solved(OPERATIONAL)
    for fault in FAULTS:
        subjects = random.choice(everyone, 5, replace=False).tolist() if number else ISOLATED
        if fault not in faults:
            continue
        sizes = SIZES[fault][number - 1] if number and fault in SIZES else {}
        if fault in OF_SATELLITES:
            subjects = SATELLITES[number : number + 1]
        elif fault == "dcbs-applied":
            subjects = everyone
        elif fault == "wrong-date":
            sizes = {"other_folder": other_folder}
        solution = faulty_solution(folder, day, fault, subjects, sizes)
        rejected = sorted(solution.rejected.keys() - whole.rejected.keys())
        clean = arcs.solved(OPERATIONAL, rejected) if rejected and fault in SIMPLY_WRONG else whole
        kept = sum(s.observations for s in solution.stations) / sum(s.observations for s in clean.stations)
        named = {finding.subject for finding in set(solution.warnings) - set(whole.warnings)}
        error_ns = satellite_error_ns(solution, clean, subjects if fault == "satellite-step" else ())
        print(
            f"{number:5}  {fault:17}{rms(difference_tecu(solution, clean.maps)):8.3f}{error_ns:8.3f}{kept:8.1%}"
            f"  {' '.join(subjects[:5])} | {' '.join(sorted(named)[:8])} | {' '.join(rejected)}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("days_folder", type=Path)
    parser.add_argument("--trials", type=int, nargs="+", choices=range(len(DAYS)), default=range(len(DAYS)))
    parser.add_argument("--faults", nargs="+", choices=list(FAULTS), default=list(FAULTS))
    arguments = parser.parse_args()
    print("trial  fault                TECU      ns    kept  put into | named in warnings | rejected")
    for number in arguments.trials:
        trial(arguments.days_folder, number, arguments.faults)


if __name__ == "__main__":
    main()
