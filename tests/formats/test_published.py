"""A day's files as their users meet them: alone they must correct observations, and others must read them."""

import gzip
import json
import os
import re
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from benchmarks.days import arcs_of, rms
from benchmarks.positioning import plain_copy, positions_m
from benchmarks.solutions import make_solution
from ionocore.archive.files import product_files
from ionocore.formats.ionex import parse_ionex
from ionocore.formats.ionex_writer import rows_for_ionex
from ionocore.formats.published import ionex_text
from ionocore.model.interpolation import interpolate
from ionocore.products import Bias, Producer
from ionocore.solve import statistics
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.stack import stack_days
from tests.flows.support import long_check

DAY = date(2020, 1, 1)
PRODUCER = Producer("XY1", "Université de Quelque Part", "maps@example.org")


class User:
    """Corrects observations with the two files and what their headers say, and with nothing from the solver."""

    def __init__(self, ionex, bias_sinex):
        self._ionex = parse_ionex(ionex, "map")
        words = " ".join(self._ionex.comments)
        formula = re.search(r"sin\(([\d.]+) \* z\).* R = ([\d.]+) km, H = ([\d.]+) km", words)
        self._alpha, self._radius_km, self._height_km = map(float, formula.groups())
        self._rows = defaultdict(list)
        for line in bias_sinex.decode().splitlines():
            if line.startswith(" DSB"):
                signals = line[25:28], line[30:33]
                span_s = self._second(line[35:49]), self._second(line[50:64])
                self._rows[line[11:14].strip(), line[15:24].strip()].append(
                    (signals, span_s, float(line[70:91]))
                )

    @staticmethod
    def _second(text):
        time = datetime.strptime(text[:8], "%Y:%j") + timedelta(seconds=int(text[9:]))
        return (time - datetime(2020, 1, 1)).total_seconds()

    def _valid_ns(self, owner, time_s):
        return {
            signals: value
            for signals, (start_s, end_s), value in self._rows[owner]
            if start_s <= time_s < end_s
        }

    def bias_ns(self, station, prn, pair, time_s):
        first, second = signals = tuple(pair.split("-"))
        receiver_ns = self._valid_ns((prn[0], station), time_s) | self._valid_ns((prn, station), time_s)
        rows_ns = self._valid_ns((prn, ""), time_s)
        if signals in rows_ns:
            return receiver_ns[signals] + rows_ns[signals]
        rows_ns |= {(signal, signal): 0.0 for signal in signals}
        (satellite_ns,) = (
            value - rows_ns[one, first] + rows_ns[other, second]
            for (one, other), value in rows_ns.items()
            if one[1] != other[1] and (one, first) in rows_ns and (other, second) in rows_ns
        )
        return receiver_ns[signals] + satellite_ns

    def left_tecu(self, station, arcs, samples):
        """The levelled slant TEC minus the map and the biases."""
        arc, time_s, (x, y, z) = arcs.arc[samples], arcs.epoch[samples] * 300.0, arcs.pierce[samples].T
        lat_deg, lon_deg = np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x))
        times = np.datetime64(DAY, "s") + time_s.astype(int)
        ratio = self._radius_km / (self._radius_km + self._height_km)
        sine = ratio * np.sin(self._alpha * (np.pi / 2 - arcs.elevation_rad[samples]))
        map_tecu = interpolate(self._ionex.maps, times, lat_deg, lon_deg) / np.sqrt(1 - sine**2)
        prns = (f"{arcs.system}{number:02d}" for number in arcs.prn[arc])
        bias_ns = [
            self.bias_ns(station, prn, arcs.pair, at_s) for prn, at_s in zip(prns, time_s, strict=True)
        ]
        return arcs.slant_tecu[samples] - map_tecu - arcs.tecu_per_ns[arc] * bias_ns


def stepped(station, at_s=43200, step_ns=12.0):
    """The station with an unannounced step in its GPS bias, and without the arcs that run across it."""

    def changed(arcs):
        starts_s = arcs.epoch[np.searchsorted(arcs.arc, np.arange(len(arcs.prn)))] * 300.0
        arcs = arcs.of_arcs((starts_s >= at_s) | (np.bincount(arcs.arc, arcs.epoch * 300.0 >= at_s) == 0))
        later = arcs.epoch * 300.0 >= at_s
        return replace(arcs, slant_tecu=arcs.slant_tecu + later * step_ns * arcs.tecu_per_ns[arcs.arc])

    systems = tuple(changed(arcs) if arcs.system == "G" else arcs for arcs in station.systems)
    return replace(station, systems=systems)


@long_check
def test_the_files_alone_leave_the_solvers_residuals(real_days, monkeypatch):
    day = arcs_of(real_days / "2020-001", DAY, OPERATIONAL)
    day = replace(day, stations=[stepped(s) if s.name == "AIRA" else s for s in day.stations])
    fits, station_fits = [], statistics.station_fits
    monkeypatch.setattr(statistics, "station_fits", lambda *given: fits.append(given) or station_fits(*given))
    solution = stack_days(day.reduced(OPERATIONAL), [], OPERATIONAL, make_solution(degree=1).provenance)
    network, _, left = fits[-1]
    assert any(bias.station == "AIRA" and bias.start_s for bias in solution.biases + solution.further_biases)
    user = User(*map(gzip.decompress, product_files(solution).values()))

    solver_tecu = defaultdict(dict)
    residuals_tecu = left.level_tecu[network.arc] + left.shape_tecu
    for arc, epoch, residual_tecu in zip(network.arc, network.epoch.tolist(), residuals_tecu, strict=True):
        receiver, prn = (
            network.receivers[network.receiver[arc]],
            network.satellites[network.satellite[arc]].prn,
        )
        owner = network.stations[receiver.station], receiver.system, receiver.pair
        solver_tecu[owner][int(prn[1:]), epoch] = residual_tecu

    ratios = {}
    for station in day.stations:
        for arcs in station.systems:
            if used := solver_tecu.get((station.name, arcs.system, arcs.pair)):
                samples = np.array([key in used for key in zip(arcs.prn[arcs.arc], arcs.epoch, strict=True)])
                ratio = rms(user.left_tecu(station.name, arcs, samples)) / rms(list(used.values()))
                ratios[station.name, arcs.system, arcs.pair] = ratio
    assert ratios.keys() == solver_tecu.keys() and {system for _, system, _ in ratios} == set("GREC")
    assert {owner: ratio for owner, ratio in ratios.items() if abs(ratio - 1) > 0.1} == {}


def test_the_ionex_block_holds_only_rows_that_can_be_added():
    def row(pair, prn="", station=""):
        return Bias("C", pair, 1.0, 0.1, prn, station)

    addable = [row("C2I-C6I", "C20"), row("C2I-C6I", station="BOTH"), row("C2X-C6I", station="NEAR")]
    others = [row("C2I-C7I", "C20"), row("C2I-C7I", station="BOTH"), row("C2I-C7I", station="BAND")]
    own_datum = [row("C2X-C6X", "C21"), row("C2X-C6X", station="OWN1")]
    assert rows_for_ionex([addable[0], *others, *own_datum, *addable[1:]]) == addable


def test_the_header_gives_the_mapping_function_the_time_scale_and_a_part_of_a_day():
    lines = ionex_text(make_solution(degree=1, layers=True)).decode().splitlines()
    assert [line.split()[0] for line in lines if line[60:].startswith("MAPPING FUNCTION")] == ["NONE"]
    words = " ".join(line[:60].strip() for line in lines[:200])
    for expected in (
        "sin(0.9782 * z)",
        "H = 506.7 km",
        "GPS time",
        "S007 (G) from 00:00:00 to 18:00:00 only",
    ):
        assert expected in words


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    """A solution with links and parts of a day, and the paths of its four files under another agency's code."""
    folder, solution = tmp_path_factory.mktemp("published"), make_solution(degree=2, layers=True)
    (folder / "fine").mkdir()
    files = product_files(solution, PRODUCER)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return solution, [folder / name for name in files]


def test_the_producer_is_in_every_name_and_header(published):
    for path in published[1]:
        head = gzip.decompress(path.read_bytes())[:2000].decode("ascii")
        assert path.name.startswith("XY10OPSFIN") and "IGM" not in head
        assert all(text in head for text in ("XY1", "Universite de Quelque Part", "maps@example.org"))


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB's rnx2rtkp is not installed")
def test_rtklib_reads_both_maps_of_another_agency(published, real_days, tmp_path):
    solution, (hourly, _, fine, _) = published
    inputs = [
        plain_copy(real_days / "2020-001" / f"{n}.gz", tmp_path / n) for n in ("bjfs0010.20o", "brdc0010.20n")
    ]
    (tmp_path / "default.20i").write_bytes(gzip.decompress(next(iter(product_files(solution).values()))))
    maps = (
        tmp_path / "default.20i",
        plain_copy(hourly, tmp_path / "a.20i"),
        plain_copy(fine, tmp_path / "b.20i"),
    )
    default_m, hourly_m, fine_m = (positions_m(*inputs, path, "-ti", "3600") for path in maps)
    assert len(default_m) == 24
    np.testing.assert_array_equal(hourly_m, default_m)
    assert 0.01 < np.abs(fine_m - hourly_m).max() < 3  # the fine map differs by about 1 TECU


def test_pygnss_tec_reads_links_and_parts_of_a_day(published):
    solution, paths = published
    table = pytest.importorskip("gnss_tec").read_bias(paths[1]).collect()
    expected_ns = [bias.value_ns for bias in solution.biases + solution.further_biases]
    np.testing.assert_allclose(np.sort(table["estimated_value"]), np.sort(expected_ns), atol=1e-4)


GNSSANALYSIS = """
import json, sys
from gnssanalysis.gn_io import bia, ionex
maps = [ionex.read_ionex(path).xs("TEC", level="Type").to_numpy(float).ravel().tolist() for path in sys.argv[1::2]]
print(json.dumps([maps, [sorted(bia.read_bia(path).VAL) for path in sys.argv[2::2]]]))
"""


@pytest.mark.skipif(
    "GNSSANALYSIS_PYTHON" not in os.environ,
    reason="gnssanalysis needs an older pandas: set GNSSANALYSIS_PYTHON to the python of an environment with it",
)
def test_gnssanalysis_reads_all_four_files_of_another_agency(published):
    solution, paths = published
    command = [os.environ["GNSSANALYSIS_PYTHON"], "-I", "-c", GNSSANALYSIS, *paths]
    maps, biases = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for values_tecu, ours in zip(maps, (solution.maps, solution.refinement.fine), strict=True):
        np.testing.assert_allclose(values_tecu, ours.vtec_tecu.ravel(), atol=0.061)
    for values_ns, ours in zip(biases, (solution, solution.refinement), strict=True):
        expected_ns = sorted(bias.value_ns for bias in ours.biases + ours.further_biases)
        np.testing.assert_allclose(values_ns, expected_ns, atol=1e-4)
