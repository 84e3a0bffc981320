"""Whole days: a small simulated one in three dimensions, and a real one."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.days import arcs_of, rms
from benchmarks.scoring import read
from benchmarks.solved import solve, with_layers
from ionocore import parallel, pipeline
from ionocore.formats.ionex import parse_ionex
from ionocore.model.rays import QUANTUM_TECU, slant_tec, vertical_tec
from ionocore.shells.refine import refine
from ionocore.shells.sights import network_sights
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario, Volume
from ionocore.solve.method import OPERATIONAL
from ionocore.solve.stack import stack_days
from ionocore.validate.compare import compare_biases
from ionocore.validate.dstec import arc_errors_tecu
from ionocore.validate.metrics import CODE_MAPPING_HEIGHT_KM

DAY = date(2024, 3, 20)
QUICK = 0.04


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    pytest.importorskip("PyIRI")
    folder = tmp_path_factory.mktemp("volume")
    truth = simulate_day(folder, DAY, Scenario(stations=40, interval_s=60, volume=Volume(grid_deg=9)))
    reduction = arcs_of(folder, DAY, OPERATIONAL).reduced(OPERATIONAL)
    return stack_days(reduction, [], OPERATIONAL, None), reduction.network, truth


@pytest.fixture(scope="module")
def refinement(simulated):
    return refine(*simulated[:2], effort=0.5)


@pytest.fixture(scope="module")
def quick(simulated):
    return refine(*simulated[:2], effort=QUICK)


def test_the_layers_are_nearer_to_the_truth_than_the_map(simulated, refinement):
    solution, _, truth = simulated
    nodes = truth.maps.epochs[:, None, None], truth.maps.lat_deg[:, None], truth.maps.lon_deg
    plain, layered = (
        rms(vertical_tec(solution.maps, shells, *nodes) - truth.maps.vtec_tecu)
        for shells in ((), refinement.shells)
    )
    assert layered < 0.9 * plain
    before, after = (compare_biases(s.biases, truth.biases)["G"]["receivers"] for s in (solution, refinement))
    assert after["rms_ns"] < 0.7 * before["rms_ns"]
    tested = json.loads(json.dumps(refinement.diagnostics, allow_nan=False))["held_out"]
    assert set(tested["stations"]) == set(solution.held_out.stations)
    assert tested["layered_rms_tecu"] < 0.9 * tested["harmonic_rms_tecu"]


def test_the_fine_map_is_whole_positive_and_states_its_error(simulated, refinement):
    fine, truth = refinement.fine, simulated[2].maps
    assert fine.vtec_tecu.shape == fine.rms_tecu.shape == (97, 71, 73)
    assert fine.epochs[-1] - fine.epochs[0] == np.timedelta64(1, "D")
    assert fine.vtec_tecu.min() > 0
    assert 0.5 < rms((fine.vtec_tecu[::4] - truth.vtec_tecu) / fine.rms_tecu[::4]) < 1.5


def test_the_shells_hold_whole_steps_and_repeat_their_first_column(refinement):
    for shell in refinement.shells:
        steps = shell.correction_tecu / QUANTUM_TECU
        np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)
        np.testing.assert_array_equal(steps[..., 0], steps[..., -1])


def test_the_result_does_not_depend_on_the_number_of_cores(simulated, quick):
    alone, _ = parallel.each(lambda run: run and refine(*simulated[:2], effort=QUICK), [True, False])
    assert (alone.biases, alone.diagnostics) == (quick.biases, quick.diagnostics)
    np.testing.assert_array_equal(alone.fine.vtec_tecu, quick.fine.vtec_tecu)
    for ours, theirs in zip(alone.shells, quick.shells, strict=True):
        np.testing.assert_array_equal(ours.correction_tecu, theirs.correction_tecu)


def test_the_held_out_stations_reach_the_published_layers_but_not_their_own_test(simulated, quick):
    solution, network, _ = simulated
    is_held = np.isin(network.stations, solution.held_out.stations)[network.station[network.arc]]
    changed = refine(
        replace(solution, maps=replace(solution.maps, vtec_tecu=solution.maps.vtec_tecu + 1)),
        replace(network, slant_tecu=network.slant_tecu + is_held * 10 * network.mapping),
        effort=QUICK,
    )
    assert changed.diagnostics == quick.diagnostics
    assert np.abs(changed.shells[0].correction_tecu - quick.shells[0].correction_tecu).max() > 0.1


def test_a_day_with_no_held_out_stations_is_refined_and_claims_no_test(simulated):
    solution, network, _ = simulated
    untested = refine(replace(solution, held_out=None), network, effort=QUICK)
    assert untested.diagnostics["held_out"] is None
    assert all(shell.correction_tecu.any() for shell in untested.shells)


@pytest.fixture(scope="module")
def real(real_days):
    """2020-003 without every fourth station, with its layers."""
    arcs = arcs_of(real_days / "2020-003", date(2020, 1, 3), OPERATIONAL)
    (case,) = solve("test", [arcs], [station.name for station in arcs.stations[1::4]])
    return case, with_layers(case)


def test_on_a_real_day_the_layers_predict_left_out_stations_better_than_the_map_and_blame_nobody(real):
    case, solution = real
    rays, geometry = case.test.rays, solution.geometry
    harmonic, fine, layered = (
        rms(arc_errors_tecu(case.test.held, rays.modelled_tecu(maps, geometry, shells)))
        for maps, shells in (
            (solution.maps, ()),
            (solution.refinement.fine, ()),
            (solution.maps, solution.refinement.shells),
        )
    )
    assert layered < 0.7 * harmonic
    assert fine < 0.95 * harmonic
    assert solution.refinement.warnings == ()


def test_on_a_real_day_the_layers_beat_the_map_of_code_near_stations(real, real_days):
    case, solution = real
    test, code = case.test, read(parse_ionex, next((real_days / "2020-003").glob("codg*")))
    errors_tecu = test.dstec_tecu(
        {
            "code": test.slant_tecu(
                code.maps, replace(solution.geometry, mapping_height_km=CODE_MAPPING_HEIGHT_KM)
            ),
            "layered": test.slant_tecu(solution.maps, solution.geometry, solution.refinement.shells),
        }
    )
    near = test.distance_km < 1000
    assert rms(errors_tecu["layered"][near]) < 0.5 * rms(errors_tecu["code"][near])
    assert rms(errors_tecu["layered"]) < rms(errors_tecu["code"])


def test_on_a_real_day_at_solar_minimum_no_ray_is_empty(real):
    solution, rng = real[1], np.random.default_rng(0)
    times = solution.maps.epochs[0] + rng.integers(0, 86401, 200_000)
    lat, lon, azimuth, elevation = rng.uniform([-90, -180, 0, 5], [90, 180, 360, 90], (len(times), 4)).T
    shells = solution.refinement.shells
    assert np.mean(vertical_tec(solution.maps, shells, times, lat, lon) < 0.1) < 1e-3
    assert slant_tec(solution.maps, solution.geometry, shells, times, lat, lon, azimuth, elevation).min() > 0


def test_a_real_receiver_whose_bias_swings_is_named_and_hardly_moves_its_rays(real):
    case, sound = real
    network = case.reduction.network
    rays = network_sights(sound, network)
    is_sick = rays.station == network.stations.index("ALIC")
    swing_tecu = is_sick * 8.5 * np.sin(2 * np.pi * rays.time_s / 86400)
    sick = pipeline.refine(case.solution, replace(network, slant_tecu=network.slant_tecu + swing_tecu))
    assert [finding.subject for finding in sick.warnings if finding.kind == "bias_drift"] == ["ALIC"]
    before, after = (
        rays.take(is_sick).modelled_tecu(s.maps, s.geometry, s.refinement.shells) for s in (sound, sick)
    )
    assert rms(after - before) < 2.5
