"""What the checks find at real stations: the faults that are there, and no others."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.days import arcs_of
from ionocore.errors import StationError
from ionocore.findings import Finding
from ionocore.preprocess.claims import checked_pairs
from ionocore.preprocess.sky import DayContext
from ionocore.preprocess.station import preprocess_files
from ionocore.simulate.faults import wrong_date
from ionocore.simulate.recording import day_copy
from ionocore.solve.method import OPERATIONAL
from ionocore.tec.orbits import orbit_files, orbits_from_files

DAY = date(2020, 1, 2)


@pytest.fixture(scope="module")
def clean(real_days):
    return arcs_of(real_days / "2020-002", DAY, OPERATIONAL)


def context_of(source, day):
    return DayContext(orbits_from_files(day, orbit_files(source, day)), 10.0, "GREC")


def test_a_clean_day_has_one_true_finding(clean):
    """R15 sends on channel 0, as every other header says, and ANMG's gives -1."""
    stations = checked_pairs(clean.stations, clean.published["G", "C1W-C1C"])
    assert not clean.rejected
    cause = "its header has wrong GLONASS channels for R15; the true ones are used"
    assert [f for station in stations for f in station.warnings] == [Finding("ANMG", cause, "file", "notice")]


def test_the_network_corrects_a_wrong_name_of_the_first_code(clean):
    def misnamed(station):
        gps, *others = station.systems
        other = {"C1C": "C1W", "C1W": "C1C"}[gps.pair[:3]]
        return replace(station, systems=(replace(gps, pair=other + gps.pair[3:]), *others))

    for first in range(6):
        stations = [misnamed(s) if index % 6 == first else s for index, s in enumerate(clean.stations)]
        checked = checked_pairs(stations, clean.published["G", "C1W-C1C"])
        assert [s.systems[0].pair for s in checked] == [s.systems[0].pair for s in clean.stations]
        assert all("the network shows" in station.warnings[-1].cause for station in checked[first::6])


@pytest.mark.parametrize("pattern", ["BELE*", "dgar*"])
def test_nothing_is_found_at_the_equator_at_solar_maximum(samples, pattern):
    path = next((samples / "obs").glob(pattern))
    context = context_of(samples / "nav" / "BRDC00IGS_R_20240100000_01D_MN.rnx.gz", date(2024, 1, 10))
    station = preprocess_files("TEST", [(path.read_bytes(), path.name)], context)
    assert station.warnings == ()
    assert {arcs.system for arcs in station.systems} >= {"G", "R", "E"}
    assert all(np.isfinite(arcs.pierce).all() for arcs in station.systems)


def test_the_next_days_data_are_named_as_such(real_days, tmp_path):
    with day_copy(real_days / "2020-002", tmp_path / "day", DAY) as copy:
        wrong_date(copy, "ALIC", other_folder=real_days / "2020-003")
    path = next(copy.folder.glob("ALIC*"))
    with pytest.raises(StationError, match=r"date or time is wrong.*2020-01-03"):
        preprocess_files(
            "ALIC", [(path.read_bytes(), path.name)], context_of(copy.folder / "COD20864.EPH.Z", DAY)
        )
