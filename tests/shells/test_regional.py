"""Regional solutions of simulated networks, over a few hours to be quick."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest

from benchmarks import regional
from benchmarks.days import PROVENANCE, Arcs, files_in, rms
from benchmarks.scoring import LeftOut
from ionocore import pipeline
from ionocore.extent import Region, Regional, Window
from ionocore.model.geometry import earth_fixed, unit_vector
from ionocore.model.rays import slant_tec, vertical_tec
from ionocore.shells.models import Fitted
from ionocore.simulate import ionosphere
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario, Volume
from ionocore.solve.method import OPERATIONAL
from tests.solve.support import graves

DAY = date(2020, 1, 1)
MORNING, NOON = (Window(datetime(2020, 1, 1, hour), 4 * 3600) for hour in (6, 10))
PLACES = {"FIJI": (-18.0, 178.0), "POLE": (-89.9, 140.0)}
SCENARIO = Scenario(
    stations={name: tuple(earth_fixed(*place).tolist()) for name, place in PLACES.items()},
    interval_s=120,
    with_reference=False,
)
FIJI = OPERATIONAL.for_region(Regional(Region.parse("-22,-14,174,-176")))

pytestmark = pytest.mark.slow


def arcs_in(folder, window):
    with files_in(folder, [window.day], "GR") as (files, _, _):
        products = pipeline.read_products(window, files, OPERATIONAL)
        return Arcs(products, pipeline.preprocess_stations(products, files.observations).stations, {})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lone-stations")
    simulate_day(folder, DAY, SCENARIO)
    return folder


@pytest.fixture(scope="module")
def fiji(folder):
    """One station at the date line: two windows in a row, joined by their seam."""
    first, second = (arcs_in(folder, window).reduced(FIJI, ["POLE"]) for window in (MORNING, NOON))
    seam = pipeline.seam(first, second, FIJI)
    return [
        pipeline.refine(pipeline.stack(own, [other], FIJI, PROVENANCE), own.network, [seam], effort=0.5)
        for own, other in ((first, second), (second, first))
    ], second


def assert_sound(solution, asked):
    """It has the asked map, whose RMS covers its errors, and answers rays from its corners along the horizon."""
    maps, region, refinement = solution.regional, asked.region, solution.refinement
    assert solution.extent == asked
    assert not graves(solution)
    np.testing.assert_array_equal(maps.lat_deg, asked.grid.lat_deg)
    np.testing.assert_array_equal(maps.lon_deg, asked.grid.lon_deg)
    time_s = Window.of_day(DAY).time_s(maps.epochs)[:, None, None]
    true_tecu = ionosphere.vertical_tec(
        SCENARIO, DAY, time_s, unit_vector(maps.lat_deg[:, None], maps.lon_deg)
    )
    assert (
        rms(maps.vtec_tecu - true_tecu) < 3.5
    )  # nearly all of it is the level, from four hours of one station
    assert np.mean(np.abs(maps.vtec_tecu - true_tecu) < 2 * maps.rms_tecu) > 0.9
    corners = (
        np.reshape([region.south_deg, region.north_deg], (2, 1, 1)),
        [[region.west_deg], [region.east_deg]],
    )
    for model, shells in (refinement.fine, ()), (solution.maps, refinement.shells):
        rays = solution.window.middle, *corners, np.arange(0, 360, 30), 0.0
        assert (slant_tec(model, solution.geometry, shells, *rays) > 0).all()


def test_one_station_at_the_date_line_makes_a_map(fiji):
    for solution in fiji[0]:
        assert_sound(solution, FIJI.region)
        assert solution.held_out is None


def test_regional_windows_meet_in_their_seam(fiji):
    before, after = fiji[0]
    np.testing.assert_allclose(before.regional.vtec_tecu[-1], after.regional.vtec_tecu[0], atol=1e-4)
    nodes = NOON.start, before.regional.lat_deg[:, None], before.regional.lon_deg
    ending, starting = (vertical_tec(own.maps, own.refinement.shells, *nodes) for own in (before, after))
    np.testing.assert_allclose(ending, starting, atol=0.1)


def test_a_regions_earlier_layers_are_a_first_guess(fiji):
    (_, solution), reduction = fiji
    own = solution.refinement
    raised = tuple(replace(shell, correction_tecu=shell.correction_tecu + 1) for shell in own.shells)
    low, high = (
        pipeline.refine(
            solution, reduction.network, effort=0.1, usual=Fitted(solution.maps, shells, own.fine)
        )
        for shells in (own.shells, raised)
    )
    assert (high.regional.vtec_tecu - low.regional.vtec_tecu).mean() > 0.5


def test_one_station_at_the_pole_makes_a_map_with_other_steps(folder):
    asked = Regional(Region.parse("-90,-82,-180,180"), 2.0, 1800)
    with files_in(folder, [DAY], "GR") as (files, _, _):
        files = replace(files, observations={"POLE": files.observations["POLE"]})
        solution = pipeline.solve(NOON, files, OPERATIONAL.for_region(asked), PROVENANCE)
    assert_sound(solution, asked)


@pytest.mark.parametrize(("region", "severity"), [("-40,10,150,-150", "notice"), ("0,10,170,180", "grave")])
def test_a_region_that_is_mostly_far_from_the_stations_is_named(folder, region, severity):
    method = OPERATIONAL.for_region(Regional(Region.parse(region)))
    warnings = arcs_in(folder, NOON).reduced(method).warnings
    assert [(own.subject, own.severity) for own in warnings if own.kind == "coverage"] == [
        ("region", severity)
    ]


def test_on_a_dense_network_a_regions_layers_beat_those_of_the_globe(tmp_path):
    simulate_day(tmp_path, regional.DENSE_DAY, regional.dense_scenario(Volume(grid_deg=9), "G"))
    arcs = arcs_in(tmp_path, Window(datetime(2024, 3, 20, 10), 4 * 3600))
    left_out = [station.name for station in arcs.stations[3::7]]
    part, whole = (regional.solved(arcs, region, left_out) for region in (regional.DENSE_REGION, None))
    test = LeftOut.of(arcs, left_out, part)
    ours, theirs = (regional.dstec_tecu(test, solution) for solution in (part, whole))
    assert rms(ours["layered"]) < 0.7 * rms(theirs["layered"])
    assert rms(ours["fine"]) < rms(theirs["fine"])
