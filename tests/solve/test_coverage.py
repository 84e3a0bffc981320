"""Missing hours are named, and less data never give a smaller stated error."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.days import arcs_of, difference_tecu
from ionocore.extent import Region, Window
from ionocore.formats.ionex import parse_ionex
from ionocore.model.geometry import earth_fixed, geocentric_deg
from ionocore.solve.coverage import Coverage, coverage_findings, hourly_coverage, region_findings
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.statistics import pierce_directions
from tests.flows.support import long_check
from tests.solve.support import QUICK, graves, without


def findings_without(day, reduction, names, start_h, end_h, systems="GR"):
    """The findings on coverage, from the clean day's network and so without another solve."""
    network = reduction.network
    struck = np.isin(np.array(network.stations)[network.station], list(names))
    struck &= np.isin(network.system, list(systems))
    hour = network.epoch / 12
    rest = network.of_samples(~(struck[network.arc] & (hour >= start_h) & (hour < end_h)))
    pierce = pierce_directions(rest, (reduction.harmonics.pole_lat_deg, reduction.harmonics.pole_lon_deg))
    return list(coverage_findings(hourly_coverage(rest, day.stations, pierce, QUICK.sample_step_s)))


@pytest.mark.parametrize(
    ("struck", "hours", "systems", "words"),
    [
        (slice(1, None), (6, 18), "GR", "from 06:00 to 18:00, 29 of its 30 stations lack data"),
        (slice(None), (22, 24), "GR", "from 22:00 to 24:00, 30 of its 30 stations lack data"),
        (slice(None), (0, 0.5), "GR", "from 00:00 to 01:00"),
        (slice(None, None, 2), (9, 11), "GR", "from 09:00 to 11:00"),
        (slice(None), (3, 8), "G", "from 03:00 to 08:00, 30 of its 30 stations lack GPS data"),
        (slice(None), (23.75, 24), "GR", None),  # many orbit files end at 23:45
        (slice(2), (6, 18), "GR", None),
    ],
)
def test_an_outage_is_grave_and_gives_its_hours(sparse_arcs, sparse_reduction, struck, hours, systems, words):
    names = [station.name for station in sparse_arcs.stations[struck]]
    found = findings_without(sparse_arcs, sparse_reduction, names, *hours, systems)
    assert [(f.kind, f.severity, words in f.cause) for f in found] == [("coverage", "grave", True)] * bool(
        words
    )


@pytest.mark.parametrize(
    ("inside", "outside", "lacking", "is_grave"),
    [(1, 0, [0], True), (2, 0, [0], False), (8, 4, [8, 9, 10, 11], False), (8, 12, [0, 1, 2], True)],
)
def test_a_regions_hours_are_judged_by_its_own_stations(inside, outside, lacking, is_grave):
    lat_deg = np.r_[np.full(inside, 46.0), np.full(outside, 55.0)]
    has_data = np.ones((24, len(lat_deg)), bool)
    has_data[5:7, lacking] = False
    names, position_m = tuple(map(str, range(len(lat_deg)))), earth_fixed(lat_deg, 8.0)
    coverage = Coverage(Window.of_day(date(2020, 1, 1)), names, position_m, has_data, has_data, np.zeros(24))
    assert [f.severity for f in region_findings(coverage, Region(44, 48, 5, 11))] == ["grave"] * is_grave


def test_a_small_region_that_is_lost_is_grave(sparse_arcs, sparse_reduction):
    """The same three stations make no outage while they are far apart."""
    three = sparse_arcs.stations[::10]
    names = [station.name for station in three]
    assert not findings_without(sparse_arcs, sparse_reduction, names, 14, 17)
    together = [
        replace(s, position_m=three[0].position_m) if s.name in names else s for s in sparse_arcs.stations
    ]
    day = replace(sparse_arcs, stations=together)
    (finding,) = findings_without(day, sparse_reduction, names, 14, 17)
    assert "from 14:00 to 17:00" in finding.cause


def test_a_sound_day_has_only_routine_findings_and_records_its_coverage(clean):
    assert {finding.severity for finding in clean.warnings} <= {"routine"}
    coverage = clean.diagnostics["coverage"]
    assert len(coverage["stations"]) == len(coverage["globe_share"]) == 24
    assert min(coverage["stations"]) >= 28


def random_removal(day, seed):
    """By turns: stations, hours at some stations, a system, a region's hours, and all data of some hours."""
    rng = np.random.default_rng(seed)
    names = [station.name for station in day.stations]
    start_h, west_deg = int(rng.integers(0, 22)), rng.uniform(0, 360)
    some = set(rng.choice(names, rng.integers(3, len(names) // 2), replace=False))
    region = {s.name for s in day.stations if (geocentric_deg(s.position_m)[1] - west_deg) % 360 < 120}
    hours = {"start_h": start_h, "end_h": min(start_h + int(rng.integers(2, 13)), 24)}
    return [
        {"names": some},
        {"names": some, **hours},
        {"systems": str(rng.choice(["G", "R"]))},
        {"names": region, **hours},
        {"start_h": start_h, "end_h": start_h + 2},
    ][seed % 5]


def assert_no_surer(poorer, whole, start_h=0, end_h=24):
    """Each map from the start to the end of the loss states at least the mean RMS that it had."""
    after, before = (one.maps.rms_tecu[start_h : end_h + 1].mean(axis=(1, 2)) for one in (poorer, whole))
    assert (after >= before).all(), after / before


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_removing_data_never_lowers_the_rms_of_the_hours_that_lost_it(sparse_arcs, clean, seed):
    removal = random_removal(sparse_arcs, seed)
    poorer = without(sparse_arcs, **removal).solved(QUICK)
    assert_no_surer(poorer, clean, removal.get("start_h", 0), removal.get("end_h", 24))
    assert not [finding for finding in poorer.warnings if finding.kind == "bias_step"]


@pytest.mark.slow
def test_half_a_real_day_is_lost_at_all_stations_but_one(real_days):
    day = arcs_of(real_days / "2020-002", date(2020, 1, 2), OPERATIONAL)
    poorer = without(day, {s.name for s in day.stations} - {"BRUX"}, 6, 18).solved(QUICK)
    (finding,) = graves(poorer)
    assert finding.kind == "coverage"
    assert "from 06:00 to 18:00, 28 of its 29 stations" in finding.cause
    assert not [finding for finding in poorer.warnings if finding.kind == "bias_step"]
    assert_no_surer(poorer, day.solved(QUICK), 6, 18)

    path = next((real_days / "2020-002").glob("codg*"))
    gap_tecu = difference_tecu(poorer, parse_ionex(path.read_bytes(), path.name).maps)[6:19]
    assert 0.9 <= np.mean(np.abs(gap_tecu) <= 2 * poorer.maps.rms_tecu[6:19, :, :-1]) <= 0.99


@long_check
@pytest.mark.slow
def test_a_sound_regional_day_has_no_grave_finding(real_days):
    """Two of its receivers, IGM2 and IGMI, share a site, and both count."""
    day = arcs_of(real_days.parent / "regional" / "2025-290", date(2025, 10, 17), OPERATIONAL)
    solution = day.solved(replace(QUICK, min_stations=5))
    assert not graves(solution)
    assert {"IGM2", "IGMI"} <= {station.name for station in solution.stations}
