"""The accuracy and the speed of ``station_tec``.

    python -m benchmarks.tec biases DATA_FOLDER WORK_FOLDER    receiver biases of left-out stations against CODE's
    python -m benchmarks.tec simulated DATA_FOLDER WORK_FOLDER slant TEC of left-out stations against the truth
    python -m benchmarks.tec speed DATA_FOLDER WORK_FOLDER     one multi-GNSS station day, beside pygnss-tec

DATA_FOLDER holds days/ and formats/. The archives that are made stay in WORK_FOLDER, and are used again.
"""

import argparse
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import ionocore
from benchmarks.days import arcs_of, rms, true_slant_tecu
from benchmarks.simulated import DenseDay, dense_day
from ionocore.archive.reader import solution_of
from ionocore.archive.writer import publish
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.products import Provenance
from ionocore.shells.refine import refine
from ionocore.simulate.files import simulate_day
from ionocore.simulate.recording import station_files
from ionocore.simulate.scenario import Scenario
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.stack import stack_days
from ionocore.tec.orbits import orbit_nodes, orbits_from_files

FOLDS = 5
SPEED_FILES = ("obs/BELE00BRA*", "nav/BRDC00IGS_R_2024010*", "bias/CAS0OPSRAP_2024010*")
TIMED = """
import time
clocks = lambda: (time.perf_counter(), time.process_time())
start = clocks()
{}
count, first, _, second = rows(), clocks(), rows(), clocks()
for title, (wall, cpu), before in ("imports and first call", first, start), ("second call", second, first):
    print(f"{{title}} {{wall - before[0]:.2f}} s ({{cpu - before[1]:.2f}} CPU s);", end=" ")
print(count, "rows")
"""


def archive_without(folder, day, left_out, store):
    """An archive of one day, with layers, that was solved without these stations."""
    if not store.exists():
        arcs = arcs_of(folder, day, OPERATIONAL)
        reduction = arcs.reduced(OPERATIONAL, left_out)
        provenance = Provenance(store.stem, "final", (), {"preset": "operational", "systems": "GREC"}, "")
        solution = replace(stack_days(reduction, [], OPERATIONAL, provenance), orbits=arcs.orbits)
        layers = refine(replace(solution, held_out=None), reduction.network)
        publish(store, replace(solution, refinement=layers), {})
    return ionocore.open_archive(store)


def biases(data, work):
    for day in (date(2020, 1, 1), date(2020, 1, 2)):
        folder = data / "days" / f"{day:%Y-%j}"
        ionex = next(folder.glob("codg*"))
        rows = parse_ionex(ionex.read_bytes(), ionex.name).biases
        code_ns = {bias.station: bias.value_ns for bias in rows if bias.system == "G" and bias.station}
        files, errors_ns = station_files(folder), {}
        for fold in range(FOLDS):
            left_out = sorted(files)[fold::FOLDS]
            archive = archive_without(folder, day, left_out, work / f"{day}-{fold}.zarr")
            for name in code_ns.keys() & left_out:
                table = ionocore.station_tec(files[name], archive).to_dataframe()
                pair, value_ns = (
                    table[table.sv.str.startswith("G")][["pair", "receiver_bias_ns"]].mode().iloc[0]
                )
                errors_ns.setdefault(pair, {})[name] = value_ns - code_ns[name]
        for pair, errors in sorted(errors_ns.items()):
            print(f"{day} GPS {pair}: {rms(list(errors.values())):.2f} ns RMS at {len(errors)} stations")
            print("   ", ", ".join(f"{name} {error:.1f}" for name, error in sorted(errors.items())))


def simulated(data, work):
    dense = dense_day(data, work, "maximum")
    plain = DenseDay(work / "plain", date(2020, 1, 1), Scenario())
    if not plain.folder.exists():
        simulate_day(plain.folder, plain.day, plain.scenario)
    for title, case in (("one shell, 60 stations", plain), ("three dimensions, solar maximum", dense)):
        files = station_files(case.folder)
        every = len(files) // 10
        left_out, kept = sorted(files)[::every], sorted(files)[2::every]
        archive = archive_without(case.folder, case.day, left_out, work / f"{case.folder.name}.zarr")
        for kind, names in (("left out", left_out), ("in the network", kept)):
            tables = (ionocore.station_tec(files[name], archive, step_s=300) for name in names)
            errors = [rms(t.stec_tecu - true_slant_tecu(case.scenario, case.day, t)) for t in tables]
            print(
                f"{title}, {len(names)} stations {kind}: {rms(errors):.2f} TECU RMS, {max(errors):.2f} at worst"
            )


def speed(data, work):
    """No network of that day is at hand, so its archive is a simulated one with the real orbits and biases."""
    day, formats, store = date(2024, 1, 10), data / "formats", work / "speed.zarr"
    station, navigation, bias = (next(formats.glob(pattern)) for pattern in SPEED_FILES)
    if not store.exists():
        simulate_day(work / "speed", day, Scenario(stations=20, interval_s=300))
        solution = solution_of(archive_without(work / "speed", day, (), work / "speed-simulated.zarr"), day)
        rows = tuple(row for row in parse_biases(bias.read_bytes(), bias.name).biases if not row.station)
        orbits = orbit_nodes(orbits_from_files(day, [(navigation.read_bytes(), navigation.name)]))
        layers = replace(solution.refinement, biases=rows, further_biases=())
        publish(
            store, replace(solution, biases=rows, further_biases=(), refinement=layers, orbits=orbits), {}
        )
    calls = {
        "ionogim": "import ionocore; rows = lambda: "
        f"ionocore.station_tec({str(station)!r}, {str(store)!r}).sizes['row']",
        "pygnss-tec": "import gnss_tec as g; config = g.TECConfig(min_elevation=10, min_snr=0); rows = lambda: "
        f"len(g.calc_tec_from_rinex({str(station)!r}, {str(navigation)!r}, {str(bias)!r}, config).collect())",
    }
    for name, call in 3 * list(calls.items()):
        output = subprocess.run(
            [sys.executable, "-c", TIMED.format(call)], check=True, capture_output=True, text=True
        )
        print(f"{name:11}{output.stdout.strip()}")


def main():
    parts = {part.__name__: part for part in (biases, simulated, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("work_folder", type=Path)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.data_folder, arguments.work_folder)


if __name__ == "__main__":
    main()
