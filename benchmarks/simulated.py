"""Simulated days with a three-dimensional truth: a family of ionospheres, and dense days to be timed.

The dense days' files are made once and kept in a folder:

    python -m benchmarks.simulated ../shared/data FOLDER maximum storm tenfold

The stations stand at real positions, which are read from the IGS station list among the sample data.
"""

import argparse
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from ionocore.formats.metadata import parse_stations
from ionocore.preprocess.arcs import SAMPLE_S
from ionocore.simulate.files import Truth, simulate_day, truth_of
from ionocore.simulate.geometry import SHELL_RADIUS_M, on_ellipsoid, unit
from ionocore.simulate.ionosphere import slant_tec
from ionocore.simulate.scenario import Scenario, StormFront, Volume

STATIONS = 238
DAY = date(2024, 3, 20)
_APART_M = 20e3  # nearer stations count as one site
# What each named day changes in the scenario, and its number of stations.
CASES = {
    "maximum": ({}, STATIONS),
    "storm": ({"volume": Volume(stormy=True), "storm": StormFront(amplitude_tecu=40.0), "seed": 1}, STATIONS),
    "tenfold": ({}, 10 * STATIONS),
}


@dataclass(frozen=True)
class Member:
    """One ionosphere of the family on which the layers are scored."""

    seed: int
    day: date
    volume: Volume
    stations: int = STATIONS
    for_choosing: bool = False  # settings may be chosen on it; the others are only reported

    @property
    def is_dense(self):
        return self.stations == STATIONS

    def scenario(self, data):
        """It is sampled every 300 s, to be quick. That is too seldom to find small slips, so there are none."""
        return Scenario(
            self.seed,
            sites(data, self.stations),
            systems="GREC" if self.is_dense else "GRE",
            interval_s=300,
            storm=StormFront(amplitude_tecu=40.0) if self.volume.stormy else None,
            fault_scale=0.0,
            with_reference=False,
            volume=self.volume,
        )


def _volume(mean_tecu, flux_sfu, peak_km, topside, plasmasphere, stormy=False):
    return Volume(mean_tecu, flux_sfu, plasmasphere, 1.0, stormy, 3, peak_km, topside)


FAMILY = {
    "high": Member(11, date(2024, 10, 15), _volume(40, 190, 450, 1.5, 0.10), for_choosing=True),
    "low": Member(12, date(2020, 6, 20), _volume(9, 70, 250, 0.7, 0.35), for_choosing=True),
    "maximum": Member(0, DAY, _volume(34, 170, None, 1, 0.12), for_choosing=True),
    "storm": Member(1, DAY, _volume(34, 170, None, 1, 0.12, stormy=True)),
    "highest": Member(13, date(2024, 1, 10), _volume(30, 160, 500, 0.7, 0.25)),
    "thick": Member(14, date(2021, 9, 20), _volume(14, 90, 290, 1.6, 0.04)),
    "sparse-a": Member(15, date(2020, 1, 2), _volume(8, 70, 270, 1, 0.30), 40, for_choosing=True),
    "sparse-b": Member(16, date(2019, 7, 10), _volume(6.5, 68, None, 1.2, 0.15), 40),
    "sparse-c": Member(17, date(2020, 4, 5), _volume(9, 70, 300, 0.8, 0.40), 40),
}


def sites(data, count=STATIONS):
    """Names and positions of IGS stations drawn at random, no two at one site.

    Where the list has too few, the rest are scattered some 300 km around its stations, as national networks are.
    """
    path = Path(data, "formats/meta/IGSNetwork.csv")
    listed, rng = parse_stations(path.read_bytes(), path.name), np.random.default_rng(0)
    names = [str(name) for name in rng.permutation(sorted(listed)) if name.isalnum()]
    chosen, places_m, number = {}, np.empty((0, 3)), 0
    while len(chosen) < count:
        name = names[number % len(names)]
        place_m = np.array(listed[name])
        if number >= len(names):
            name, place_m = f"{number:04d}", on_ellipsoid(place_m + rng.normal(0, 300e3, 3)).round(4)
        if np.all(np.linalg.norm(places_m - place_m, axis=1) > _APART_M):
            chosen[name], places_m = tuple(place_m.tolist()), np.vstack([places_m, place_m])
        number += 1
    return dict(sorted(chosen.items()))


@dataclass(frozen=True)
class DenseDay:
    folder: Path
    day: date
    scenario: Scenario

    def truth(self) -> Truth:
        """The hourly maps of vertical TEC, the biases and the positions."""
        return truth_of(self.day, self.scenario)

    def slant_tecu(self, position_m, time_s, pierce):
        """The true slant TEC of rays that are given by their pierce points, as unit vectors, at 450 km."""
        position_m = np.asarray(position_m, float)
        sight = unit(SHELL_RADIUS_M * np.asarray(pierce, float) - position_m)
        return slant_tec(self.scenario, self.day, time_s, position_m, sight)

    def arcs_slant_tecu(self, station, arcs):
        """The true slant TEC for each row of one system's arcs of a preprocessed station."""
        return self.slant_tecu(station.position_m, SAMPLE_S * arcs.epoch.astype(float), arcs.pierce)


def dense_day(data, keep, case="maximum"):
    """The named day in four systems. Its files are written under ``keep`` unless they are there already."""
    changes, count = CASES[case]
    scenario = replace(Scenario(stations=sites(data, count), systems="GREC", volume=Volume()), **changes)
    folder = Path(keep, case)
    if not folder.is_dir():
        unfinished = folder.with_suffix(".part")
        simulate_day(unfinished, DAY, scenario)
        unfinished.rename(folder)
    return DenseDay(folder, DAY, scenario)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder that holds days/ and formats/")
    parser.add_argument("keep", type=Path, help="the folder that receives the days")
    parser.add_argument("cases", nargs="+", choices=CASES)
    arguments = parser.parse_args()
    for case in arguments.cases:
        print(dense_day(arguments.data, arguments.keep, case).folder, flush=True)


if __name__ == "__main__":
    main()
