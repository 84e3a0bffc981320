"""The expected errors: how they follow the coverage, how they are stored, and whether they hold."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.days import arcs_of
from benchmarks.scoring import MODELS, archived
from benchmarks.solutions import make_solution
from benchmarks.solved import REGIONAL_DAY, solve, with_layers
from ionocore.archive.group import load_solution
from ionocore.archive.writer import publish
from ionocore.model.geometry import earth_fixed
from ionocore.model.uncertainty import Coverage, layered_rms, with_rms
from ionocore.simulate.files import simulate_day
from ionocore.simulate.ionosphere import slant_tec
from ionocore.simulate.scenario import Scenario, Volume
from ionocore.solve.method import OPERATIONAL
from tests.archive.checks import assert_rounded
from tests.flows.support import long_check

SOLUTION = make_solution(layers=True)
FLAT = replace(SOLUTION.maps, vtec_tecu=np.full((25, 71, 73), 20.0), rms_tecu=np.full((25, 71, 73), 3.0))
EQUATOR = 35  # the row


def on_the_equator(lon_deg, rays, misfit_tecu=0.2):
    return Coverage(earth_fixed(0.0, lon_deg), rays, rays * np.square(misfit_tecu))


def rms_tecu(coverage):
    return layered_rms(FLAT, SOLUTION.stations, FLAT, coverage).vtec_tecu


def test_the_rms_grows_away_from_a_station_and_while_it_is_silent():
    rays = np.full((25, 1), 20.0)
    rays[8:17] = 0
    along_tecu = rms_tecu(on_the_equator([-180.0], rays))[:, EQUATOR, :37]
    assert (np.diff(along_tecu[2, :12]) > 0).all()
    assert along_tecu[2, -1] > 2 * along_tecu[2, 0]
    assert along_tecu[12, 0] == pytest.approx(along_tecu[2, -1], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_fewer_rays_never_give_a_smaller_rms(seed):
    rng = np.random.default_rng(seed)
    lon_deg, rays = rng.uniform(-180, 180, 12), rng.integers(0, 30, (25, 12)).astype(float)
    fewer = rays * rng.integers(0, 3, rays.shape) * rng.integers(0, 2, 12) // 2
    assert (rms_tecu(on_the_equator(lon_deg, fewer)) >= rms_tecu(on_the_equator(lon_deg, rays)) - 1e-6).all()


def test_rays_that_are_fitted_badly_raise_the_rms_around_their_station_alone():
    lon_deg, rays = np.array([-180.0, 0.0, 90.0]), np.full((25, 3), 20.0)
    calm, rough = (
        rms_tecu(on_the_equator(lon_deg, rays, [0.2, tecu, 0.2]))[12, EQUATOR] for tecu in (0.2, 3.0)
    )
    assert rough[36] == pytest.approx(3.0, rel=0.05)
    assert rough[0] < 1.2 * calm[0]


def test_the_archive_gives_back_the_rms_of_the_layers_and_of_the_fine_map(tmp_path):
    coverage = Coverage.all_day(SOLUTION.refinement.fine.epochs, SOLUTION.stations)
    refinement = with_rms(SOLUTION.refinement, SOLUTION.maps, SOLUTION.stations, coverage)
    solution = replace(SOLUTION, refinement=refinement)
    publish(tmp_path, solution, {})
    assert_rounded(load_solution(tmp_path, solution.day).refinement.rms_tecu, refinement.rms_tecu)
    with archived(solution) as archive:
        for model, expected_tecu in (("layered", refinement.rms_tecu), ("fine", refinement.fine.rms_tecu)):
            maps = archive.maps(model=model)
            assert_rounded(maps.vtec_rms.values, expected_tecu)
            at_node_tecu = archive.vtec_rms(47.5, 10, maps.time, model=model)
            np.testing.assert_allclose(at_node_tecu, maps.vtec_rms.sel(lat=47.5, lon=10), atol=0.2)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """A day of 40 stations in an ionosphere on which no setting was chosen, and the ten that are left out."""
    pytest.importorskip("PyIRI")
    folder, day = tmp_path_factory.mktemp("errors"), date(2022, 5, 5)
    volume = Volume(mean_vtec_tecu=20, solar_flux_sfu=120, plasmasphere_share=0.2, grid_deg=6)
    scenario = Scenario(21, 40, interval_s=300, fault_scale=0, with_reference=False, volume=volume)
    truth = simulate_day(folder, day, scenario)
    arcs = arcs_of(folder, day, OPERATIONAL)
    (case,) = solve("sound", [arcs], list(truth.stations)[::4])
    return scenario, arcs, case, with_layers(case)


@long_check
@pytest.mark.slow
def test_the_rms_holds_about_two_thirds_of_the_errors_at_left_out_stations(simulated):
    scenario, _, case, solution = simulated
    rays = case.test.rays
    answers = case.test.answers(
        solution, slant_tec(scenario, solution.day, rays.time_s, rays.start_m, rays.sight)
    )
    for model in MODELS:
        scores = np.abs(answers[model, "error"] / answers[model, "stated"])
        assert 0.6 <= np.mean(scores <= 1) <= 0.85, model
        assert np.mean(scores <= 2) >= 0.9, model


@pytest.mark.slow
@long_check
def test_hours_without_data_have_a_larger_rms_in_every_model(simulated):
    _, arcs, case, sound = simulated

    def silenced(station):
        """Without the arcs that reach into the hours from 9 to 15."""

        def cut(part):
            return part.of_arcs(np.bincount(part.arc, np.abs(part.epoch - 144.0) < 36, len(part.prn)) == 0)

        return replace(station, systems=tuple(map(cut, station.systems)))

    first, *others = (station for station in arcs.stations if station.name not in case.test.held.stations)
    (gappy,) = solve("gappy", [replace(arcs, stations=[first, *map(silenced, others)])])
    noon = np.arange(-60, 61, 10)[:, None], np.arange(-180, 180, 10), f"{sound.day}T12"
    with archived(sound) as full, archived(with_layers(gappy, effort=0.5)) as lacking:
        for model in MODELS:
            assert (
                lacking.vtec_rms(*noon, model=model).mean() > 1.2 * full.vtec_rms(*noon, model=model).mean()
            )


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="no European station sees the equatorial anomaly"
)
def test_the_rms_holds_far_outside_a_regional_network(real_days):
    folder, method = real_days.parent / "regional/2025-290", replace(OPERATIONAL, min_stations=5)
    if not folder.is_dir():
        pytest.skip(f"{folder} is absent")
    (case,) = solve("europe", [arcs_of(folder, REGIONAL_DAY, method)], ["IZAN"], method)
    answers = case.test.answers(with_layers(case, effort=0.3), case.test.held.slant_tecu)
    # The station's biases are unknown, so the errors are let off with their mean.
    errors_tecu = answers["layered", "error"] - answers["layered", "error"].mean()
    assert np.mean(np.abs(errors_tecu) <= 2 * answers["layered", "stated"]) >= 0.9
