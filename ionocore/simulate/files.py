"""Write a simulated day as the files that a real one comes in."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import partial
from pathlib import Path

import ncompress
import numpy as np
from isal import igzip

from ionocore.constants import DAY_S
from ionocore.formats.bias_writers import format_p1c1
from ionocore.formats.ionex_writer import format_ionex
from ionocore.formats.names import long_name
from ionocore.formats.rinex_writer import format_rinex
from ionocore.formats.sp3 import format_sp3
from ionocore.products import Bias, Maps
from ionocore.simulate.constellations import GLONASS_CHANNELS, Constellation, constellation
from ionocore.simulate.hardware import p1_c1_biases_ns, station_positions, true_biases
from ionocore.simulate.ionosphere import hourly_maps
from ionocore.simulate.observations import observe
from ionocore.simulate.scenario import INTERVAL_NAMES, Position, Scenario

_DEFAULT = Scenario()
_ORBIT_STEP_S = 300
_MAX_THREADS = 4  # more would only wait for Python's global interpreter lock


@dataclass(frozen=True)
class Truth:
    """What a perfect solution of the day would find."""

    maps: Maps  # 25 hourly maps on the IGS grid
    biases: tuple[Bias, ...]
    stations: dict[str, Position]


def truth_of(day: date, scenario: Scenario = _DEFAULT) -> Truth:
    """What ``simulate_day`` returns, without writing a file. ``ionosphere.slant_tec`` gives the truth of rays."""
    return Truth(hourly_maps(scenario, day), true_biases(scenario), station_positions(scenario))


def simulate_day(folder: Path | str, day: date, scenario: Scenario = _DEFAULT) -> Truth:
    """Write observations, orbits, P1-C1 biases and the reference map. The same call gives the same bytes.

    Several days that were made with the same seed may share a folder.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    truth = truth_of(day, scenario)
    time_s = np.arange(0, DAY_S, scenario.interval_s, dtype=float)
    sky = [constellation(system, day, time_s) for system in scenario.systems]
    write_station = partial(_write_station, folder, day, scenario, sky)
    with ThreadPoolExecutor(min(_MAX_THREADS, os.cpu_count() or 1)) as pool:
        list(pool.map(write_station, truth.stations, truth.stations.values()))
    _write_orbits(folder, day, scenario)
    code_biases = format_p1c1(day, p1_c1_biases_ns(scenario), origin="SIMULATED")
    (folder / f"P1C1{day:%y%m}.DCB.Z").write_bytes(ncompress.compress(code_biases))
    if scenario.with_reference:
        _write_reference(folder, day, scenario, truth)
    return truth


def _write_station(
    folder: Path, day: date, scenario: Scenario, sky: Sequence[Constellation], name: str, position_m: Position
) -> None:
    text = format_rinex(
        day,
        observe(scenario, day, name, position_m, sky),
        marker=name,
        position_m=position_m,
        interval_s=scenario.interval_s,
        glonass_channels=GLONASS_CHANNELS if "R" in scenario.systems else {},
        comments=["SIMULATED observations: no receiver measured them"],
    )
    kind = scenario.systems if len(scenario.systems) == 1 else "M"
    interval = INTERVAL_NAMES[scenario.interval_s]
    _write_gzip(folder / f"{name}00SIM_R_{day:%Y%j}0000_01D_{interval}_{kind}O.rnx.gz", text)


def _write_orbits(folder: Path, day: date, scenario: Scenario) -> None:
    time_s = np.arange(0, DAY_S + 1, _ORBIT_STEP_S, dtype=float)
    sky = [constellation(system, day, time_s) for system in scenario.systems]
    text = format_sp3(
        day,
        _ORBIT_STEP_S,
        [prn for part in sky for prn in part.prns],
        np.concatenate([part.position_m for part in sky]).swapaxes(0, 1),
        np.concatenate([part.clock_s for part in sky]).T,
        agency="SIM",
        comments=[f"SIMULATED {scenario.orbit_class} orbits of idealised constellations"],
    )
    solution = {"final": "FIN", "rapid": "RAP"}[scenario.orbit_class]
    _write_gzip(folder / f"SIM0OPS{solution}_{day:%Y%j}0000_01D_05M_ORB.SP3.gz", text)


def _write_reference(folder: Path, day: date, scenario: Scenario, truth: Truth) -> None:
    text = format_ionex(
        truth.maps,
        truth.biases,
        description=[
            f"SIMULATED truth, standing in for a {scenario.reference_class} reference map.",
            "This is not a product of CODE. It bears that agency's code",
            "only so that a simulated day is validated against it.",
        ],
        cutoff_deg=0.0,
        stations=len(truth.stations),
        agency="COD",
        created=datetime.combine(day + timedelta(days=1), time(), UTC),
    )
    _write_gzip(folder / long_name(day, "GIM", scenario.reference_class, agency="COD"), text)


def _write_gzip(path: Path, text: bytes) -> None:
    path.write_bytes(igzip.compress(text, compresslevel=1, mtime=0))
