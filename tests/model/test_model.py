from datetime import date, datetime
from math import factorial

import numpy as np
import pytest
from scipy.special import lpmv

from ionocore.extent import Window
from ionocore.model import frames, geometry, harmonics
from ionocore.model.background import climatology_tecu
from ionocore.model.interpolation import interpolate
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Harmonics, Maps

EPOCHS = np.datetime64("2020-01-01", "s") + np.array([0, 7200])


def test_harmonics_equal_scipys_legendre_functions():
    lat_deg, lon_deg = np.random.default_rng(1).uniform([-90, -180], [90, 180], (50, 2)).T
    values = harmonics.basis(geometry.unit_vector(lat_deg, lon_deg))
    for column, (n, m) in enumerate(zip(*harmonics.degrees_and_orders(), strict=True)):
        norm = np.sqrt(factorial(n - m) * (2 * n + 1) * (2 - (m == 0)) / factorial(n + m))
        wave = np.sin if m and (column - n * n) % 2 == 0 else np.cos
        expected = (
            (-1.0) ** m * norm * lpmv(m, n, np.sin(np.radians(lat_deg))) * wave(m * np.radians(lon_deg))
        )
        np.testing.assert_allclose(values[:, column], expected, atol=1e-10)


def test_harmonics_are_orthonormal_under_the_quadrature():
    _, values, analysis = harmonics.quadrature()
    np.testing.assert_allclose(analysis @ values, np.eye(harmonics.SIZE), atol=1e-12)


def test_a_sun_fixed_bulge_stands_over_the_mean_sun():
    coefficients = np.zeros((2, harmonics.SIZE))
    coefficients[:, 2] = 1.0
    field = Harmonics(EPOCHS, coefficients, "geographic", *frames.GEOGRAPHIC_POLE)
    grid = harmonics.on_grid(field, EPOCHS[1:])[0]
    row, column = np.unravel_index(grid.argmax(), grid.shape)
    assert (GRID_LAT_DEG[row], GRID_LON_DEG[column]) == (0.0, 150.0)
    assert np.isnan(harmonics.evaluate(field, EPOCHS[1] + 1, 0, 0))


@pytest.mark.parametrize("year", [2003, 2012, 2020, 2026])
def test_the_pole_is_ppigrfs_dipole(year):
    from ppigrf.ppigrf import read_shc

    g, h = (table.loc[: datetime(2030, 1, 1)] for table in read_shc())
    years = g.index.year.to_numpy()
    axis = [-np.interp(year, years, table[key]) for table, key in ((g, (1, 1)), (h, (1, 1)), (g, (1, 0)))]
    expected = geometry.geocentric_deg(axis)
    np.testing.assert_allclose(frames.frame_pole("geomagnetic", date(year, 1, 1)), expected, atol=0.005)


def test_geodetic_coordinates_round_trip():
    lat_deg, lon_deg, height_m = np.array([[-90, 0, 47.3, 90], [0, 100, -8.5, 0], [2800, -50, 400, 0]])
    lat_rad, _, back_m = geometry.geodetic(geometry.earth_fixed(lat_deg, lon_deg, height_m))
    np.testing.assert_allclose(np.degrees(lat_rad), lat_deg, atol=1e-9)
    np.testing.assert_allclose(back_m, height_m, atol=1e-4)


def test_the_pierce_point_obeys_the_law_of_sines():
    elevation_rad = np.radians(20.0)
    lat_deg, lon_deg = geometry.pierce_point([6378137.0, 0, 0], [0, np.pi / 2], elevation_rad, 450.0)
    angle_deg = 70 - np.degrees(np.arcsin(6378.137 / 6821 * np.cos(elevation_rad)))
    np.testing.assert_allclose([lat_deg, lon_deg], [[angle_deg, 0], [0, angle_deg]], atol=1e-9)


def test_mapping_is_one_overhead_and_falls_with_height():
    assert geometry.mapping(np.pi / 2, 450) == 1
    assert geometry.mapping(np.radians(10), 506.7) == pytest.approx(2.374, abs=1e-3)


def test_interpolation_follows_a_field_that_turns_with_the_sun():
    def field(time_s, lat_deg, lon_deg):
        return 20 + 0.1 * lat_deg + 10 * np.cos(np.radians(lon_deg + time_s / 240))

    grid = field(np.array([0, 7200])[:, None, None], GRID_LAT_DEG[:, None], GRID_LON_DEG)
    maps = Maps(EPOCHS, GRID_LAT_DEG, GRID_LON_DEG, grid)
    lat_deg, lon_deg = np.array([[-87.5, 11.1, 60.0], [180.0, -177.0, 359.0]])
    np.testing.assert_allclose(
        interpolate(maps, EPOCHS[0] + 3000, lat_deg, lon_deg), field(3000, lat_deg, lon_deg), atol=0.02
    )
    assert interpolate(maps, EPOCHS[1], 90, -180) == pytest.approx(grid[1, 0, 0])
    assert np.isnan(interpolate(maps, EPOCHS[0] - 1, 0, 0))


def test_the_grids_shortcut_equals_the_plain_evaluation():
    coefficients = np.random.default_rng(3).normal(size=(2, harmonics.SIZE))
    field = Harmonics(EPOCHS, coefficients, "geomagnetic", 80.6, -72.7)
    epochs = EPOCHS[0] + np.array([0, 3600, 7200])
    expected = harmonics.evaluate(field, epochs[:, None, None], GRID_LAT_DEG[:, None], GRID_LON_DEG)
    np.testing.assert_allclose(harmonics.on_grid(field, epochs), expected, atol=1e-9)


def test_the_background_is_pyiris_and_continuous_at_midnight():
    from scripts.make_background import vtec_tecu

    day, node_s = date(2020, 1, 16), np.array([0.0, 7200.0, 86400.0])
    pole = frames.frame_pole("geomagnetic", day)
    high = climatology_tecu(Window.of_day(day), pole, node_s)[1]
    lat_deg, lon_deg = np.random.default_rng(4).uniform([-80, -180], [80, 180], (200, 2)).T
    ours = harmonics.evaluate(Harmonics(EPOCHS, high[:2], "geomagnetic", *pole), EPOCHS[1], lat_deg, lon_deg)
    theirs = vtec_tecu(1, np.array([2.0]), lat_deg, lon_deg)[1, 0]
    assert np.std(ours - theirs) < 0.06 * theirs.mean()
    np.testing.assert_allclose(
        climatology_tecu(Window.of_day(date(2020, 1, 17)), pole, node_s)[1, 0], high[2], atol=1e-6
    )
