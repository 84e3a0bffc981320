from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from ionocore.model.geometry import earth_fixed, mapping, pierce_point, unit_vector
from ionocore.model.interpolation import interpolate
from ionocore.model.rays import slant_tec, vertical_tec
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Geometry, Maps, Shell

MIDNIGHT = np.datetime64("2020-01-02", "s")
GEOMETRY = Geometry(10.0, 506.7)


def random_shell(rng, height_km, epochs, rows, columns):
    values = rng.normal(size=(epochs, rows, columns))
    values[..., -1] = values[..., 0]
    times = MIDNIGHT + np.linspace(0, 86400, epochs).astype(int)
    return Shell(height_km, times, np.linspace(90, -90, rows), np.linspace(-180, 180, columns), values)


@pytest.fixture(scope="module")
def day():
    rng = np.random.default_rng(1)
    vtec = 20 + random_shell(rng, 450.0, 25, 71, 73).correction_tecu
    maps = Maps(MIDNIGHT + np.arange(25) * 3600, GRID_LAT_DEG, GRID_LON_DEG, vtec)
    return maps, [random_shell(rng, 270.0, 97, 73, 73), random_shell(rng, 5000.0, 13, 19, 25)]


def by_scipy(shell, time_s, lat, lon):
    axes = (shell.epochs - MIDNIGHT).astype(float), shell.lat_deg, shell.lon_deg
    return RegularGridInterpolator(axes, shell.correction_tecu)((time_s, lat, lon))


def test_a_ray_is_the_map_plus_each_shell_at_its_own_pierce_point(day):
    maps, shells = day
    rng = np.random.default_rng(2)
    time_s = rng.integers(0, 86401, 20_000)
    lat, lon, azimuth, elevation, height = rng.uniform(
        [-90, -180, 0, 0, 0], [90, 360, 360, 90, 5000], (len(time_s), 5)
    ).T
    start, angles = earth_fixed(lat, lon, height), np.radians([azimuth, elevation])
    expected = mapping(angles[1], 506.7) * interpolate(
        maps, MIDNIGHT + time_s, *pierce_point(start, *angles, 450.0)
    )
    for shell in shells:
        point = pierce_point(start, *angles, shell.height_km)
        ray = unit_vector(*point) * (6371 + shell.height_km) * 1e3 - start
        cosine = np.sum(ray * unit_vector(*point), axis=1) / np.linalg.norm(ray, axis=1)
        expected += by_scipy(shell, time_s, *point) / cosine
    found = slant_tec(maps, GEOMETRY, shells, MIDNIGHT + time_s, lat, lon, azimuth, elevation, height)
    assert found == pytest.approx(expected, abs=5e-3)


def test_vertical_tec_adds_the_shells_and_equals_a_ray_to_the_zenith(day):
    maps, shells = day
    lon, time = np.linspace(-180, 180, 50), MIDNIGHT + 4000
    expected = interpolate(maps, time, 0.0, lon) + sum(by_scipy(shell, 4000, 0.0, lon) for shell in shells)
    assert vertical_tec(maps, shells, time, 0.0, lon) == pytest.approx(expected, abs=1e-4)
    assert slant_tec(maps, GEOMETRY, shells, time, 0.0, lon, 0.0, 90.0) == pytest.approx(expected, abs=1e-3)


def test_tec_is_never_negative_and_is_unknown_outside_the_day(day):
    maps, shells = day
    deep = [replace(shells[0], correction_tecu=shells[0].correction_tecu - 100)]
    times = MIDNIGHT + np.array([-1, 0, 86400, 86401])
    np.testing.assert_array_equal(vertical_tec(maps, deep, times, 90, 0), [np.nan, 0, 0, np.nan])
    np.testing.assert_array_equal(slant_tec(maps, GEOMETRY, deep, times, 5, 5, 0, 20), [np.nan, 0, 0, np.nan])
    assert vertical_tec(maps, shells, times[:0], 0, 0).shape == (0,)
