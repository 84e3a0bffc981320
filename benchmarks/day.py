"""A full network's day as a whole process, against crx2rnx: prints the tables of docs/performance.md.

    python -m benchmarks.day ../shared/data/days/2020-001 [--only PART ...] [--keep FOLDER]

Every run starts with an empty cache and an empty archive. The parts are:

    day         one day without the layers and one with them, stage by stage
    backfill    each further day of a backfill, without the layers and with them
    classic     one day under the classic preset
    stacked     one day whose two neighbours must be solved too
    simulated   a SIMULATED day of 238 stations at distinct IGS sites, in four systems
    tenfold     the same with 2380 stations, whose 4 GB of files take some ten minutes to make
    pygnss-tec  another program's time for slant TEC alone
    commands    the demo, --help and vtec
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import timeit
from functools import cached_property, partial
from pathlib import Path
from statistics import median

import hatanaka
import numpy
from isal import igzip
from threadpoolctl import threadpool_info

from benchmarks import floors
from benchmarks.repeated import repeated_day
from benchmarks.simulated import STATIONS, dense_day
from benchmarks.usage import Usage, measured

USUAL_PARTS = ("day", "backfill", "simulated")
BACKFILL_DAYS = 5
IONOGIM = [sys.executable, "-m", "ionogim.deployments.cli"]
WITH_COPIES = """
from benchmarks.repeated import admit_copies
from ionogim.deployments.cli.main import main
admit_copies()
raise SystemExit(main())
"""
PYGNSS_TEC = """
import sys, time, gnss_tec
config, start_s = gnss_tec.TECConfig(constellations="G", rx_bias=None), time.perf_counter()
gnss_tec.calc_tec_from_rinex(*sys.argv[1:], config=config).collect()
print(time.perf_counter() - start_s)
"""


def yardstick_s(folder):
    """crx2rnx on one core, from inflated bytes in memory to nowhere."""
    program, total_s = Path(hatanaka.__file__).parent / "bin" / "crx2rnx", 0.0
    for path in sorted(folder.glob("*.crx.gz")):
        text = igzip.decompress(path.read_bytes())
        start_s = time.perf_counter()
        subprocess.run([program, "-"], input=text, stdout=subprocess.DEVNULL, check=True)
        total_s += time.perf_counter() - start_s
    return total_s


class Bench:
    """The parts of the benchmark. Each prints its rows of the table as soon as it has them."""

    def __init__(self, real, keep, scratch, stations):
        self.real, self.keep, self.scratch, self.stations = real, keep, scratch, stations
        self.first = self.repeated(1)
        self.run(real, "run", "2020-01-01")  # compiles the kernels, once for each installation
        self.yard_s = yardstick_s(self.first)

    def repeated(self, number):
        folder = self.keep / f"repeated-{self.stations}" / str(number)
        return repeated_day(self.real, folder, number, self.stations)

    def further_sources(self):
        return [f"--source={self.repeated(number)}" for number in range(2, BACKFILL_DAYS + 1)]

    def run(self, source, *arguments, layers=True):
        """What a command used, and the folder of its output files."""
        work = Path(tempfile.mkdtemp(dir=self.scratch))
        places = [f"--{name}={work / name}" for name in ("store", "out", "cache")]
        command = [sys.executable, "-c", WITH_COPIES, *arguments, f"--source={source}", *places]
        return measured(command, self.scratch, IONOGIM_LAYERS=str(layers)), work / "out"

    @cached_property
    def single(self):
        return {layers: self.run(self.first, "run", "2020-01-01", layers=layers) for layers in (False, True)}

    def row(self, label, usage, *, compared=True, floor_s=None):
        cells = (
            label,
            f"{usage.wall_s:.{1 if usage.wall_s >= 1 else 2}f}",
            f"{usage.wall_s / self.yard_s:.2f}" if compared else "",
            *((f"{usage.cpu_s:.1f}", f"{usage.peak_gb:.2f}") if usage.cpu_s else ("", "")),
            *((f"{floor_s:.2f}", f"{usage.wall_s / floor_s:.1f}") if floor_s else ("", "")),
        )
        print("|", " | ".join(cells), "|", flush=True)

    def rows(self, label, usage, source, out, *, compared=True):
        """A day and its stages, each beside its floor."""
        metrics_path = next(out.glob("*/metrics.json"))
        label += f", {len(json.loads(metrics_path.read_text())['stations']['used'])} stations used"
        self.row(f"**{label}**", usage, compared=compared)
        floors_s = floors.floors_s(source, metrics_path.parent)
        for stage, part in usage.stages.items():
            share = f"{stage}, {100 * part.wall_s / usage.wall_s:.0f} %"
            self.row(f"- {share}", part, compared=compared, floor_s=floors_s[stage])

    def day(self):
        for layers, (usage, out) in self.single.items():
            self.rows(f"One day, {_with(layers)}", usage, self.first, out)

    def backfill(self):
        """A further day is the difference between the backfill and one day, over the number of further days."""
        arguments, further = ("backfill", "2020-01-01", f"2020-01-0{BACKFILL_DAYS}"), BACKFILL_DAYS - 1
        for layers, (one, _) in self.single.items():
            many, _ = self.run(self.first, *arguments, *self.further_sources(), layers=layers)
            each = Usage(
                (many.wall_s - one.wall_s) / further, (many.cpu_s - one.cpu_s) / further, many.peak_gb
            )
            self.row(f"**Each further day of a backfill, {_with(layers)}**", each)

    def classic(self):
        self.row("One day, `classic`", self.run(self.first, "run", "2020-01-01", "--preset=classic")[0])

    def stacked(self):
        usage, _ = self.run(self.first, "run", "2020-01-02", *self.further_sources())
        self.row("Three days from nothing, to stack the middle one", usage)

    def simulated(self, case="maximum"):
        """Its files are not Hatanaka-compressed and have an epoch every 60 s, so crx2rnx is no measure of them."""
        dense = dense_day(self.real.parents[1], self.keep, case)
        usage, out = self.run(dense.folder, "run", str(dense.day))
        label = f"Simulated day of {len(dense.scenario.stations)} distinct stations, with layers"
        self.rows(label, usage, dense.folder, out, compared=False)

    def tenfold(self):
        self.simulated("tenfold")

    def pygnss_tec(self):
        """It gets GPS only, as the day's navigation file has no other system.

        Each real file has a process of its own, since some abort it. The mean over the rest is scaled up.
        """
        paths, navigation = sorted(self.real.glob("*.crx.gz")), next(self.real.glob("brdc*"))
        runs = [
            subprocess.run([sys.executable, "-c", PYGNSS_TEC, path, navigation], capture_output=True)
            for path in paths
        ]
        times_s = [float(run.stdout) for run in runs if not run.returncode]
        label = f"pygnss-tec, GPS slant TEC alone; scaled from the {len(times_s)} of {len(paths)} files that it reads"
        self.row(label, Usage(self.stations * sum(times_s) / len(times_s)))

    def commands(self):
        folder = self.scratch / "demo"
        self.row(
            "`ionogim demo`", measured([*IONOGIM, "demo", f"--folder={folder}"], self.scratch), compared=False
        )
        vtec = ["vtec", "--lat=47", "--lon=8", "--time=2020-01-01T12:00", f"--store={folder}/gim.zarr"]
        for words in (["--help"], vtec):
            call = partial(subprocess.run, [*IONOGIM, *words], stdout=subprocess.DEVNULL, check=True)
            time_s = median(timeit.repeat(call, number=1, repeat=5))
            self.row(f"`ionogim {words[0]}`, the median of five", Usage(time_s), compared=False)


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        *(Bench.day, Bench.backfill, Bench.classic, Bench.stacked),
        *(Bench.simulated, Bench.tenfold, Bench.pygnss_tec, Bench.commands),
    )
}


def _with(layers):
    return "with layers" if layers else "`layers = false`"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("real", type=Path, help="the folder of 2020-001")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=PARTS,
        default=USUAL_PARTS,
        metavar="PART",
        help="by default: %(default)s",
    )
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps the generated input files for the next run"
    )
    parser.add_argument(
        "--stations", type=int, default=STATIONS, help="of the days that repeat the real files"
    )
    arguments = parser.parse_args()
    kernels = ", ".join(
        sorted({f"{lib['internal_api']} {lib.get('architecture')}" for lib in threadpool_info()})
    )
    print(f"{floors.CORES} cores, NumPy {numpy.__version__}, BLAS kernels: {kernels}.")
    print(f"The BLAS rate is {floors.blas_flop_per_s() / 1e9:.0f} Gflop/s in double precision.")
    print(f"Memory moves {floors.memory_bytes_per_s() / 1e9:.0f} GB/s. The stages' floors are:\n")
    print(*(f"- {stage}: {meaning}" for stage, meaning in floors.MEANINGS.items()), sep="\n", end="\n\n")
    with tempfile.TemporaryDirectory() as scratch:
        keep = Path(arguments.keep or scratch).absolute()
        bench = Bench(arguments.real.absolute(), keep, Path(scratch), arguments.stations)
        print("| | Wall, s | Over crx2rnx | CPU, s | Peak, GB | Floor, s | Over the floor |")
        print("|---|" + "--:|" * 6)
        bench.row("`crx2rnx`, one core", Usage(bench.yard_s))
        for part in arguments.only:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
