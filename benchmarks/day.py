"""A full network's day as a whole process, against crx2rnx: prints the tables of docs/performance.md.

    python -m benchmarks.day ../shared/data/days/2020-001

The folder's real station files are used over and over under new names, and re-dated for further days. That
is the real amount of work, but the maps mean nothing.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import hatanaka
import numpy
import psutil
from isal import igzip
from threadpoolctl import threadpool_info

from ionocore.formats.compression import unpack

STATIONS = 238
BACKFILL_DAYS = 5
IONOGIM = [sys.executable, "-m", "ionogim.deployments.cli"]
# The progress line with which each stage begins.
STAGES = {"reading": "stations", "solving": "solve", "publishing": "stack, archive, report"}
PYGNSS_TEC = """
import sys, time, gnss_tec
config, start_s = gnss_tec.TECConfig(constellations="G", rx_bias=None), time.perf_counter()
gnss_tec.calc_tec_from_rinex(*sys.argv[1:], config=config).collect()
print(time.perf_counter() - start_s)
"""


@dataclass
class Usage:
    wall_s: float = 0.0
    cpu_s: float = 0.0
    peak_gb: float = 0.0
    stages: dict = field(default_factory=dict)


def redated(path, number):
    """Dates stand in Hatanaka's full epoch lines and in every epoch line of an orbit file."""
    text = unpack(path.read_bytes(), path.name)
    text = re.sub(rb"(?m)^> 2020 ([0 ]1) ([0 ])1 ", rb"> 2020 \1 \g<2>%d " % number, text)
    text = re.sub(rb"(?m)^(  2020    [0 ]1    [0 ])1 ", rb"\g<1>%d " % number, text)
    text = re.sub(rb"(?m)^((?:\*  |#[cd]P)2020  1  )1 ", rb"\g<1>%d " % number, text)
    return igzip.compress(text, 2)


def lay_out(real, folder, number, stations):
    folder.mkdir(parents=True)
    originals = sorted(real.glob("*.crx.gz"))
    for index in range(stations):
        name = folder / f"{index:04X}00XXX_R_202000{number}0000_01D_30S_MO.crx.gz"
        if index >= len(originals):
            name.hardlink_to(folder / f"{index % len(originals):04X}{name.name[4:]}")
        else:
            name.write_bytes(
                originals[index].read_bytes() if number == 1 else redated(originals[index], number)
            )
    for name, pattern in (("COD0OPSFIN", "COD*.EPH.Z"), ("WUM0MGXFIN", "WUM*")):
        orbit = redated(next(real.glob(pattern)), number)
        (folder / f"{name}_202000{number}0000_01D_15M_ORB.SP3.gz").write_bytes(orbit)
    for path in (*real.glob("P*DCB*"), *(real.parent / f"2020-00{number}").glob("codg*")):
        shutil.copy(path, folder)
    return folder


def yardstick_s(folder):
    """crx2rnx on one core, from inflated bytes in memory to nowhere."""
    program, total_s = Path(hatanaka.__file__).parent / "bin" / "crx2rnx", 0.0
    for path in sorted(folder.glob("*.crx.gz")):
        text = igzip.decompress(path.read_bytes())
        start_s = time.perf_counter()
        subprocess.run([program, "-"], input=text, stdout=subprocess.DEVNULL, check=True)
        total_s += time.perf_counter() - start_s
    return total_s


def measured(command, scratch):
    """The process and its Prefect server, sampled every 50 ms."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "IONOGIM_"))
    }
    environment |= {"PREFECT_HOME": tempfile.mkdtemp(dir=scratch), "AWS_EC2_METADATA_DISABLED": "true"}
    total, stage, lines, cpu_s = Usage(), ["start-up"], [], {}
    last_s = time.perf_counter()
    process = psutil.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )

    def follow():
        for line in process.stdout:
            lines.append(line)
            stage.extend(name for word, name in STAGES.items() if f": {word}" in line)

    threading.Thread(target=follow, daemon=True).start()
    members = [process]
    while process.poll() is None:
        time.sleep(0.05)
        memory_gb = 0.0
        with suppress(psutil.Error):
            if len(members) == 1:  # the search is slow, and takes a core from what is measured
                members += [
                    c for c in process.children() if "ionogim.deployments.server.temporary" in c.cmdline()
                ]
            for member in members:
                cpu_s[member.pid] = sum(member.cpu_times()[:2])
                memory_gb += member.memory_info().rss / 1e9
        now_s, used_s = time.perf_counter(), sum(cpu_s.values()) - total.cpu_s
        for usage in (total, total.stages.setdefault(stage[-1], Usage())):
            usage.wall_s += now_s - last_s
            usage.cpu_s += used_s
            usage.peak_gb = max(usage.peak_gb, memory_gb)
        last_s = now_s
    if process.returncode:
        sys.exit("".join(lines))
    return total


def ionogim(scratch, source, *arguments):
    """With an empty cache, archive and output folder."""
    with tempfile.TemporaryDirectory(dir=scratch) as work:
        places = [f"--{name}={work}/{name}" for name in ("store", "out", "cache")]
        return measured([*IONOGIM, *arguments, f"--source={source}", *places], scratch)


def pygnss_tec_s(real):
    """Slant TEC alone, GPS only as the day's navigation file has no other. The mean over the real files that
    it can read, scaled up; each has a process of its own, since some abort it."""
    paths, navigation = sorted(real.glob("*.crx.gz")), next(real.glob("brdc*"))
    runs = [
        subprocess.run([sys.executable, "-c", PYGNSS_TEC, path, navigation], capture_output=True)
        for path in paths
    ]
    times_s = [float(run.stdout) for run in runs if not run.returncode]
    return STATIONS * sum(times_s) / len(times_s), f"{len(times_s)} of {len(paths)} files"


def row(label, usage, yard_s):
    cpu, peak = (f"{usage.cpu_s:.1f}", f"{usage.peak_gb:.2f}") if usage.cpu_s else ("", "")
    print(f"| {label} | {usage.wall_s:.1f} | {usage.wall_s / yard_s:.2f} | {cpu} | {peak} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("real", type=Path, help="the folder of 2020-001")
    parts = ["operational", "classic", "backfill", "stacked", "large", "pygnss-tec", "commands"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    real, wanted = arguments.real.absolute(), arguments.only
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        one = lay_out(real, scratch / "days" / "1", 1, STATIONS)
        ionogim(scratch, real, "run", "2020-01-01")  # compiles the kernels, once for each installation
        yard_s = yardstick_s(one)
        kernels = {library.get("architecture") for library in threadpool_info()}
        print(f"NumPy {numpy.__version__}, BLAS kernels:", *kernels, end="\n\n")
        print("| | Wall, s | Over crx2rnx | CPU, s | Peak, GB |\n|---|--:|--:|--:|--:|")
        row("`crx2rnx`, one core", Usage(yard_s), yard_s)
        if "pygnss-tec" in wanted:
            time_s, sample = pygnss_tec_s(real)
            row(
                f"pygnss-tec, GPS slant TEC alone; scaled from the {sample} that it reads",
                Usage(time_s),
                yard_s,
            )
        days = {}
        for preset in (
            p for p in ("operational", "classic") if p in wanted or (p[0] == "o" and "backfill" in wanted)
        ):
            days[preset] = ionogim(scratch, one, "run", "2020-01-01", f"--preset={preset}")
            row(f"**One day, `{preset}`**", days[preset], yard_s)
            for stage, usage in days[preset].stages.items():
                row(f"- {stage}", usage, yard_s)
        if {"backfill", "stacked"} & set(wanted):
            for number in range(2, BACKFILL_DAYS + 1):
                lay_out(real, scratch / "days" / str(number), number, STATIONS)
        if "stacked" in wanted:
            row(
                "Three days from nothing, to stack the middle one",
                ionogim(scratch, one.parent, "run", "2020-01-02"),
                yard_s,
            )
        if "backfill" in wanted:
            all_days, first = (
                ionogim(scratch, one.parent, "backfill", "2020-01-01", f"2020-01-0{BACKFILL_DAYS}"),
                days["operational"],
            )
            further = [
                (a - b) / (BACKFILL_DAYS - 1)
                for a, b in ((all_days.wall_s, first.wall_s), (all_days.cpu_s, first.cpu_s))
            ]
            row("**Each further day of a backfill**", Usage(*further, all_days.peak_gb), yard_s)
        if "large" in wanted:
            large = lay_out(real, scratch / "large", 1, 10 * STATIONS)
            row(
                f"One day of {10 * STATIONS} stations",
                ionogim(scratch, large, "run", "2020-01-01"),
                10 * yard_s,
            )
        if "commands" in wanted:
            commands(scratch)


def commands(scratch):
    print(
        f"\n`ionogim demo`: {measured([*IONOGIM, 'demo', f'--folder={scratch}/demo'], scratch).wall_s:.1f} s"
    )
    vtec = ["vtec", "--lat=47", "--lon=8", "--time=2020-01-01T12:00", f"--store={scratch}/demo/gim.zarr"]
    for words in (["--help"], vtec):
        times_s = []
        for _ in range(5):
            start_s = time.perf_counter()
            subprocess.run([*IONOGIM, *words], stdout=subprocess.DEVNULL, check=True)
            times_s.append(time.perf_counter() - start_s)
        print(f"`ionogim {words[0]}`: {sorted(times_s)[2]:.2f} s, the median of five")


if __name__ == "__main__":
    main()
