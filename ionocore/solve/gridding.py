"""Coefficients and their covariances to the hourly maps of VTEC and its RMS, and any maps to those of a region."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ionocore.arrays import Floats, Times
from ionocore.extent import IGS_GRID, Grid, Regional, Window
from ionocore.model.harmonics import grid_basis, on_grid, to_midnight_frame
from ionocore.model.interpolation import interpolate
from ionocore.model.rays import correction_tecu
from ionocore.parallel import each
from ionocore.products import Harmonics, Maps, Shell

_NEGLIGIBLE_TECU = 1e-6
_GLOBE = IGS_GRID  # where the sign is checked, so that the harmonics do not depend on the grid of the maps
_SMALLEST_RMS_TECU = 0.1  # IONEX's step; zero would claim a perfect map


def hourly_maps(
    harmonics: Harmonics,
    hourly_covariance: Floats,
    variance_factors: Floats,
    unresolved_share: float,
    grid: Grid,
) -> Maps:
    """Negative values become zero. The RMS joins the formal error, raised by the hour's factor, and a share of VTEC."""
    vtec_tecu = np.maximum(on_grid(harmonics, _hours(harmonics), grid), 0.0)
    rows = grid_basis((harmonics.pole_lat_deg, harmonics.pole_lon_deg), grid).astype(np.float32)

    def formal_at(hour: int) -> Floats:
        covariance = _turned(harmonics, hour, hourly_covariance[hour]).astype(np.float32)
        return np.asarray(variance_factors[hour] * np.einsum("ij,ij->i", rows @ covariance, rows))

    formal_tecu2 = each(formal_at, range(len(vtec_tecu)))
    variance_tecu2 = np.reshape(formal_tecu2, vtec_tecu.shape) + (unresolved_share * vtec_tecu) ** 2
    rms_tecu = np.sqrt(np.maximum(variance_tecu2, _SMALLEST_RMS_TECU**2))
    if grid.wraps:
        vtec_tecu[..., -1], rms_tecu[..., -1] = vtec_tecu[..., 0], rms_tecu[..., 0]
    return Maps(_hours(harmonics), grid.lat_deg, grid.lon_deg, vtec_tecu, rms_tecu)


def region_maps(maps: Maps, asked: Regional) -> Maps:
    """The maps at the asked nodes and epochs. The RMS stays with the stations, so it is not turned with the Sun."""
    assert maps.rms_tecu is not None
    grid, epochs = asked.grid, Window.spanning(maps.epochs).epochs(asked.step_s)
    rms = Shell(maps.height_km, maps.epochs, maps.lat_deg, maps.lon_deg, maps.rms_tecu)
    lat_deg, lon_deg = np.meshgrid(grid.lat_deg, grid.lon_deg, indexing="ij")
    vtec_tecu = np.array([interpolate(maps, epoch, lat_deg, lon_deg) for epoch in epochs])
    rms_tecu = np.array([correction_tecu(rms, epoch, lat_deg, lon_deg) for epoch in epochs])
    return Maps(epochs, grid.lat_deg, grid.lon_deg, vtec_tecu, rms_tecu, maps.height_km)


def negative_share(harmonics: Harmonics) -> float:
    return float(np.mean(on_grid(harmonics, _hours(harmonics), _GLOBE)[..., :-1] < -_NEGLIGIBLE_TECU))


def non_negative(harmonics: Harmonics, hourly_covariance: Floats) -> Harmonics:
    """Each node's likeliest coefficients among those that are nowhere negative on the globe."""
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    hours = np.linspace(0, len(hourly_covariance) - 1, len(harmonics.epochs)).astype(int)
    nodes = []
    for hour, coefficients in zip(hours, harmonics.coefficients_tecu, strict=True):
        turned = to_midnight_frame(pole, _clock_s(harmonics, hour), coefficients)
        nearest = nearest_non_negative(
            turned, _turned(harmonics, hour, hourly_covariance[hour]), grid_basis(pole, _GLOBE)
        )
        nodes.append(to_midnight_frame(pole, _clock_s(harmonics, hour), nearest, back=True))
    return replace(harmonics, coefficients_tecu=np.array(nodes))


def nearest_non_negative(coefficients: Floats, covariance: Floats, rows: Floats) -> Floats:
    """The likeliest coefficients with rows @ coefficients >= 0.

    A least-distance problem (Lawson and Hanson 1974, chapter 23), over the constraints violated so far.
    """
    values = rows @ coefficients
    if values.min() >= -_NEGLIGIBLE_TECU:
        return coefficients
    root = np.linalg.cholesky(covariance + 1e-6 * np.trace(covariance) * np.eye(len(covariance)))
    active, result = np.zeros(len(rows), np.bool_), coefficients
    while (violated := ~active & (rows @ result < -_NEGLIGIBLE_TECU)).any():
        active |= violated
        system = np.vstack([(rows[active] @ root).T, -values[active]])
        target = np.append(np.zeros(len(coefficients)), 1.0)
        left = system @ nnls(system, target, maxiter=30 * len(system[0]) + 100)[0] - target
        result = coefficients - root @ left[:-1] / left[-1]
    return result


def _hours(harmonics: Harmonics) -> Times:
    return Window.spanning(harmonics.epochs).epochs(3600)


def _clock_s(harmonics: Harmonics, hour: int) -> float:
    """The seconds since the midnight before the window, by which the frame turns."""
    return Window.spanning(harmonics.epochs).offset_s + hour * 3600.0


def _turned(harmonics: Harmonics, hour: int, covariance: Floats) -> Floats:
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    time_s = _clock_s(harmonics, hour)
    return to_midnight_frame(pole, time_s, to_midnight_frame(pole, time_s, covariance).T)
