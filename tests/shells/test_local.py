"""The grids and fields of a region, by identities."""

import numpy as np
import pytest

from ionocore.extent import IGS_GRID, Region, Regional
from ionocore.model.geometry import crossings, earth_fixed, line_of_sight
from ionocore.model.rays import correction_tecu
from ionocore.products import Shell
from ionocore.shells.local import Smoothing, cut, reached
from ionocore.shells.regional import map_grid
from tests.shells.made import WINDOW

REGIONS = [
    "35,55,-5,30",
    "-25,-10,170,-170",
    "-90,-70,0,360",
    "60,85,-170,-20",
    "47,47.1,8,8.1",
    "-56,72,-170,-30",
]


def pierce_points_deg(region, height_km):
    """Of rays along the horizon from the region's edges and corners."""
    lat_deg = np.linspace(region.south_deg, region.north_deg, 5)[:, None, None]
    lon_deg = np.linspace(region.west_deg, region.east_deg, 5)[:, None]
    sight = line_of_sight(lat_deg, lon_deg, np.arange(0.0, 360.0, 5.0), 0.0)
    return crossings(earth_fixed(lat_deg, lon_deg), sight)(height_km)[:2]


@pytest.mark.parametrize("height_km", [230.0, 450.0, 6400.0])
@pytest.mark.parametrize("region", [Region.parse(text) for text in REGIONS], ids=REGIONS)
def test_a_cut_shell_answers_every_ray_from_its_region_as_the_whole_one_does(region, height_km):
    values_tecu = np.random.default_rng(0).normal(size=(2, IGS_GRID.rows, IGS_GRID.columns))
    values_tecu[..., -1] = values_tecu[..., 0]
    whole = Shell(height_km, WINDOW.epochs(86_400), IGS_GRID.lat_deg, IGS_GRID.lon_deg, values_tecu)
    points = np.datetime64(WINDOW.middle), *pierce_points_deg(region, height_km)
    assert reached(region, height_km).contains(*points[1:]).all()
    np.testing.assert_allclose(
        correction_tecu(cut(whole, region), *points), correction_tecu(whole, *points), atol=1e-3
    )


@pytest.mark.parametrize("step_deg", [0.1, 1.0, 2.5])
@pytest.mark.parametrize("region", [Region.parse(text) for text in REGIONS], ids=REGIONS)
def test_the_map_has_a_bounded_number_of_nodes_which_lie_on_the_asked_ones(region, step_deg):
    grid = map_grid(Regional(region, step_deg), 450.0)
    assert grid.rows * grid.columns <= 30_000
    steps = np.concatenate([grid.lat_deg, grid.lon_deg]) / step_deg
    np.testing.assert_allclose(steps, steps.round(), atol=1e-6)


@pytest.mark.parametrize("bounded", [False, True])
def test_a_smoothing_has_its_transpose_and_a_sigma_of_one(bounded):
    grid = Region(30, 60, 160, 200).grid(1.0)
    smoothing = Smoothing(grid, 300.0, bounded)
    noise, other = np.random.default_rng(0).normal(size=(2, grid.columns, grid.rows, 40)).astype(np.float32)
    field = smoothing.field(noise)
    assert np.vdot(field, other) == pytest.approx(np.vdot(noise, smoothing.transposed(other)), abs=0.05)
    assert field[1:-1, 1:-1].std() == pytest.approx(1.0, abs=0.1)
    assert bounded == (not field[[0, -1]].any() and not field[:, [0, -1]].any())


def test_a_field_round_a_pole_has_one_value_there_and_no_step_at_the_date_line():
    grid = Region(70, 90, -180, 180).grid(5.0)
    noise = np.random.default_rng(0).normal(size=(grid.columns, grid.rows, 3)).astype(np.float32)
    field = Smoothing(grid, 300.0, bounded=True).field(noise)
    assert field[0, 0].all()
    np.testing.assert_allclose(field[:, 0] - field[0, 0], 0.0, atol=1e-4)
    np.testing.assert_allclose(field[0], field[-1], atol=1e-4)
