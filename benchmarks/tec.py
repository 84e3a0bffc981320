"""The accuracy, the speed and the memory of ``station_tec``.

    python -m benchmarks.tec PART DATA_FOLDER WORK_FOLDER [--pytecgg PYTHON]

    alone      GPS slant TEC from orbits and within-band biases only, against that from CODE's biases
    nearby     each satellite against the GPS rays near it, alone and with an archived day
    biases     the same as "alone", for stations that were left out of an archived day
    simulated  slant TEC against the truth, for a simulated network
    outside    BELE against pygnss-tec with CAS's biases
    speed      one multi-GNSS station day, beside pygnss-tec and PyTECGg; PYTHON is an interpreter that has the latter
    memory     the command on a day at 1 s

DATA_FOLDER holds days/, regional/ and formats/. What is made stays in WORK_FOLDER, and is used again.
"""

import argparse
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import hatanaka
import numpy as np
from isal import igzip

import ionocore
from benchmarks.days import arcs_of, rms, true_slant_tecu
from ionocore import pipeline
from ionocore.archive.writer import publish
from ionocore.constants import DAY_S, DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.formats.biases import parse_biases
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.rinex_writer import Records, format_rinex
from ionocore.model.geometry import mapping, unit_vector
from ionocore.products import Provenance
from ionocore.simulate.files import simulate_day
from ionocore.simulate.recording import station_files
from ionocore.simulate.scenario import Scenario, Volume
from ionocore.solve.method import OPERATIONAL

DAYS = [date(2020, 1, day) for day in (1, 2, 3)]
FOLDS = 3
BELE = ("obs/BELE00BRA*", "nav/BRDC00IGS_R_2024010*", "bias/CAS0OPSRAP_2024010*")
GPS_TECU_PER_NS = (
    SPEED_OF_LIGHT_M_S
    / 1e9
    / DELAY_M_HZ2_PER_TECU
    / (carrier_hz("G", "2") ** -2 - carrier_hz("G", "1") ** -2)
)
TIMED = """
import sys, time
observations, navigation, biases = sys.argv[1:]
clocks = lambda: (time.perf_counter(), time.process_time())
start = clocks()
{}
count, first, _, second = rows(), clocks(), rows(), clocks()
for title, (wall, cpu), before in ("imports and first call", first, start), ("second call", second, first):
    print(f"{{title}} {{wall - before[0]:.2f}} s ({{cpu - before[1]:.2f}} CPU s);", end=" ")
print(count, "rows")
"""
OURS = """
from ionocore import station_tec
rows = lambda: station_tec(observations, source=navigation).sizes["row"]
"""
PYGNSS_TEC = """
import gnss_tec
config = gnss_tec.TECConfig(min_elevation=10, min_snr=0)
rows = lambda: len(gnss_tec.calc_tec_from_rinex(observations, navigation, biases, config).collect())
"""
PYTECGG = """
from pytecgg import GNSSContext, linear_combinations, parsing, satellites, tec_calibration
def rows():
    table, position_m, version = parsing.read_rinex_obs(observations)
    context = GNSSContext(position_m, "BELE", version, systems=list("GREC"))
    ephemerides = satellites.prepare_ephemeris(parsing.read_rinex_nav(navigation), context)
    table = linear_combinations.calculate_linear_combinations(table, context)
    places = satellites.satellite_coordinates(table["sv"], table["epoch"], ephemerides)
    table = tec_calibration.extract_arcs(table, context).join(places, on=["sv", "epoch"], how="left")
    table = satellites.calculate_ipp(table, context, min_elevation=10)
    return len(tec_calibration.calculate_tec(table, context))
"""


def bele(data):
    """Its observations, the navigation file and CAS's biases."""
    return [next((data / "formats").glob(pattern)) for pattern in BELE]


def observation_files(folder):
    return station_files(folder) | {path.name[:4].upper(): path for path in folder.glob("*.??o.gz")}


def without_p1_p2(folder):
    """A day's orbits and its biases within a band."""
    return [path for pattern in ("*SP3*", "*EPH*", "P1C1*", "P2C2*") for path in folder.glob(pattern)]


def archive_without(folder, day, left_out, store):
    """An archive of one day, with layers, that was solved without these stations."""
    if not store.exists():
        arcs = arcs_of(folder, day, OPERATIONAL)
        reduction = arcs.reduced(OPERATIONAL, left_out)
        provenance = Provenance(store.stem, "final", (), {"preset": "operational", "systems": "GREC"}, "")
        solution = arcs.completed(pipeline.stack(reduction, [], OPERATIONAL, provenance))
        publish(store, pipeline.refine(replace(solution, held_out=None), reduction.network), {})
    return ionocore.open_archive(store)


def code_biases_ns(folder):
    """CODE's P1-P2 of GPS, by satellite and by station, and its P1-C1 by satellite."""
    ionex, p1_c1 = next(folder.glob("codg*")), next(folder.glob("P1C1*"))
    rows = parse_ionex(ionex.read_bytes(), ionex.name).biases
    p1_p2_ns = {row.station or row.prn: row.value_ns for row in rows if row.system == "G"}
    return p1_p2_ns, parse_biases(p1_c1.read_bytes(), p1_c1.name).satellites("G", "C1W-C1C")


def from_code_tecu(table, p1_p2_ns, p1_c1_ns):
    """For each GPS row on P2, the slant TEC less what the same phase gives with CODE's biases."""
    frame = table.to_dataframe()
    frame = frame[frame.sv.str.startswith("G") & frame.pair.str.endswith("C2W")]
    code_ns = frame.sv.map(p1_p2_ns) + p1_p2_ns[table.station]
    code_ns -= frame.sv.map(p1_c1_ns) * frame.pair.str.startswith("C1C")
    return GPS_TECU_PER_NS * (frame.satellite_bias_ns + frame.receiver_bias_ns - code_ns).dropna()


def from_gps_tecu(table):
    """By satellite, its mean difference from the GPS rays within 10 degrees of it in the sky, as slant TEC."""
    frame = table.to_dataframe()
    frame[["x", "y", "z"]] = unit_vector(frame.elevation_deg, frame.azimuth_deg)
    frame = frame[["time", "sv", "x", "y", "z", "elevation_deg", "vtec_tecu"]]
    both = frame.merge(frame[frame.sv.str.startswith("G")], on="time", suffixes=("", "_gps"))
    cosine = both.x * both.x_gps + both.y * both.y_gps + both.z * both.z_gps
    both = both[(both.sv != both.sv_gps) & (cosine > np.cos(np.radians(10)))]
    factor = mapping(np.radians(both.elevation_deg), table.mapping_height_km)
    return ((both.vtec_tecu - both.vtec_tecu_gps) * factor).groupby(both.sv).mean()


def unnamed(table, off_tecu):
    """Those more than 4 TECU off of which the table says nothing."""
    return [sv for sv in off_tecu.index[off_tecu.abs() > 4] if sv not in table.warnings + table.notes]


def from_pygnss_tec_tecu(table, files, **settings):
    """The GPS slant TEC less pygnss-tec's, which takes the receiver's and the satellites' biases from the file."""
    import gnss_tec

    # Left to itself, it takes other signals from one call to the next.
    signals = {"c1_codes": {"3": {"G": ["C1C"]}}, "c2_codes": {"3": {"G": ["C2W"]}}}
    config = gnss_tec.TECConfig(constellations="G", **signals, **settings)
    # It finds arcs by the order of its rows, which the streaming engine of polars now and then changes.
    theirs = gnss_tec.calc_tec_from_rinex(*map(str, files), config).collect(engine="in-memory")
    times = theirs["time"].to_numpy().astype("M8[ns]") + np.timedelta64(18, "s")  # from UTC
    by_ray = dict(
        zip(zip(times.tolist(), theirs["prn"], strict=True), theirs["stec_dcb_corrected"], strict=True)
    )
    rays = zip(table.time.values.tolist(), table.sv.values.tolist(), strict=True)
    difference_tecu = table.stec_tecu.values - np.array([by_ray.get(ray) for ray in rays], float)
    return difference_tecu[np.isfinite(difference_tecu)]


def every_second(records, system, time_s, start_s, end_s):
    """A system's records at 30 s, with straight lines between them. Its flags stay at their own epochs."""
    order = np.lexsort((records.epoch, records.prn))
    prn, time_s, values = records.prn[order], time_s[records.epoch[order]], records.values[order]
    rows = np.flatnonzero((np.diff(prn) == 0) & (np.diff(time_s) == 30))
    rows = rows[(time_s[rows] >= start_s) & (time_s[rows] < end_s)]
    rows, second = np.repeat(rows, 30), np.tile(np.arange(30), len(rows))
    between = values[rows] + (values[rows + 1] - values[rows]) * second[:, None] / 30
    lost_lock = (records.lli[order][rows] & 1 == 1) & (second == 0)[:, None]
    return Records(system, records.codes, time_s[rows] + second, prn[rows], between, lost_lock)


def day_at_one_second(path, day):
    """The text of a file with all the codes and phases of that one, an hour at a time."""
    read = parse_observations(path.read_bytes(), path.name, keep=lambda _, code: code[0] in "CL")
    time_s = ((read.epochs - np.datetime64(day)) / np.timedelta64(1, "s")).astype(int)
    header = {
        "marker": read.header.marker,
        "position_m": read.header.position_m,
        "interval_s": 1,
        "comments": [],
    }
    for start_s in range(0, DAY_S, 3600):
        records = [every_second(own, s, time_s, start_s, start_s + 3600) for s, own in read.systems.items()]
        text = format_rinex(day, records, glonass_channels=read.header.glonass_channels, **header)
        yield text.partition(b"END OF HEADER\n")[2] if start_s else text


def alone(data, work, _):
    for day in DAYS:
        folder = data / "days" / f"{day:%Y-%j}"
        files, code_ns = observation_files(folder), code_biases_ns(folder)
        names = sorted(files.keys() & code_ns[0].keys())
        tables = [
            ionocore.station_tec(files[name], source=without_p1_p2(folder), step_s=300) for name in names
        ]
        errors = {table.station: error for table in tables if len(error := from_code_tecu(table, *code_ns))}
        print(
            f"{day}, {len(errors)} stations: level {rms([error.mean() for error in errors.values()]):.2f} TECU RMS, "
            f"single rays {rms([rms(error) for error in errors.values()]):.2f}, "
            f"stated {rms([table.expected_error_tecu for table in tables]):.2f}"
        )
        print("   ", ", ".join(f"{name} {error.mean():+.1f}" for name, error in errors.items()))


def nearby(data, work, _):
    first, regional = data / "days" / "2020-001", data / "regional" / "2025-290"
    for title, folder, options in (
        ("archived", first, {"archive": archive_without(first, DAYS[0], (), work / "whole.zarr")}),
        ("alone", first, {"source": without_p1_p2(first)}),
        ("alone", regional, {"source": without_p1_p2(regional)}),
    ):
        off_tecu, silent = [], []
        for path in observation_files(folder).values():
            table = ionocore.station_tec(path, **options)
            off_tecu += list(own := from_gps_tecu(table))
            silent += [f"{table.station} {sv}" for sv in unnamed(table, own)]
        print(
            f"{folder.name} {title}: {len(off_tecu)} links, {rms(off_tecu):.2f} TECU RMS; "
            f"{np.count_nonzero(np.abs(off_tecu) > 4)} beyond 4 TECU, of which these are not named: {silent}"
        )


def biases(data, work, _):
    day, folder = DAYS[0], data / "days" / "2020-001"
    files, code_ns, errors = observation_files(folder), code_biases_ns(folder), []
    for fold in range(FOLDS):
        left_out = sorted(files)[fold::FOLDS]
        archive = archive_without(folder, day, left_out, work / f"{day}-{fold}.zarr")
        for name in sorted(code_ns[0].keys() & left_out):
            table = ionocore.station_tec(files[name], archive, step_s=300)
            errors.append(from_code_tecu(table, *code_ns).mean())
    print(f"{day}, {len(errors)} stations left out: level {rms(errors):.2f} TECU RMS")


def simulated(data, work, _):
    day = DAYS[0]
    for title, scenario in (
        ("one shell", Scenario(interval_s=120)),
        ("three dimensions, solar maximum", Scenario(interval_s=120, volume=Volume(grid_deg=3))),
    ):
        folder = work / title.split()[0]
        if not folder.exists():
            simulate_day(folder, day, scenario)
        files = station_files(folder)
        left_out = sorted(files)[::6]
        archive = archive_without(folder, day, left_out, folder.with_suffix(".zarr"))
        for kind, options in ("left out", {"archive": archive}), ("alone", {"source": without_p1_p2(folder)}):
            tables = [ionocore.station_tec(files[name], step_s=600, **options) for name in left_out]
            errors = [rms(table.stec_tecu - true_slant_tecu(scenario, day, table)) for table in tables]
            print(
                f"{title}, {len(tables)} stations {kind}: {rms(errors):.2f} TECU RMS, {max(errors):.2f} at worst, "
                f"stated {rms([table.expected_error_tecu for table in tables]):.2f}"
            )


def outside(data, work, _):
    observations, navigation, cas = files = bele(data)
    for title, source in ("with CAS's biases", [navigation, cas]), ("alone", navigation):
        table = ionocore.station_tec(observations, source=source)
        for settings in {}, {"min_elevation": 10, "min_snr": 0}:
            difference_tecu = from_pygnss_tec_tecu(table, files, **settings)
            print(
                f"{title}, pygnss-tec with {settings or 'its defaults'}: {rms(difference_tecu):.2f} TECU RMS, "
                f"median size {np.median(np.abs(difference_tecu)):.2f}, over {len(difference_tecu)} rays"
            )


def speed(data, work, pytecgg):
    calls = [("ionogim", sys.executable, OURS), ("pygnss-tec", sys.executable, PYGNSS_TEC)]
    calls += [("PyTECGg", pytecgg, PYTECGG)] * bool(pytecgg)
    for name, python, call in 3 * calls:
        command = [python, "-c", TIMED.format(call), *bele(data)]
        print(
            f"{name:11}{subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()}"
        )


def memory(data, work, _):
    observations, *products = bele(data)
    plain, compact, source = work / "BELE.rnx.gz", work / "BELE.crx.gz", work / "products"
    if not compact.exists():
        source.mkdir(parents=True, exist_ok=True)
        for path in products:
            shutil.copyfile(path, source / path.name)
        text = b"".join(day_at_one_second(observations, date(2024, 1, 10)))
        print(f"{len(text) / 1e6:.0f} MB of plain text")
        plain.write_bytes(igzip.compress(text))
        compact.write_bytes(igzip.compress(hatanaka.rnx2crx(text)))
        del text
    for path, to in (compact, "tec.nc"), (plain, "tec.csv"):
        arguments = ["tec", path, "--source", source, "--indices", "--to", work / to]
        code = (
            "from ionogim.deployments.cli.main import main; main(); print(open('/proc/self/status').read())"
        )
        before = os.times()
        done = subprocess.run(
            [sys.executable, "-c", code, *arguments], check=True, capture_output=True, text=True
        )
        cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
        peak_kb, rows = (int(done.stdout.partition(word)[2].split()[0]) for word in ("VmHWM:", "Wrote"))
        print(f"{path.name} to {to}: {rows} rows, {peak_kb * 1.024e-3:.0f} MB at the peak, {cpu_s:.0f} CPU s")


def main():
    parts = {part.__name__: part for part in (alone, nearby, biases, simulated, outside, speed, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("work_folder", type=Path)
    parser.add_argument("--pytecgg", metavar="PYTHON")
    arguments = parser.parse_args()
    parts[arguments.part](arguments.data_folder, arguments.work_folder, arguments.pytecgg)


if __name__ == "__main__":
    main()
