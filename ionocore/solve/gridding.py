"""Coefficients and their covariances to the hourly maps of VTEC and its RMS."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ionocore.arrays import Floats, Times
from ionocore.model.harmonics import grid_basis, on_grid, to_midnight_frame
from ionocore.parallel import each
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Harmonics, Maps
from ionocore.solve.reduction import HOURS

_NEGLIGIBLE_TECU = 1e-6
_SMALLEST_RMS_TECU = 0.1  # IONEX's step; zero would claim a perfect map


def hourly_maps(
    harmonics: Harmonics, hourly_covariance: Floats, variance_factors: Floats, unresolved_share: float
) -> Maps:
    """Negative values become zero. The RMS joins the formal error, raised by the hour's factor, and a share of VTEC."""
    vtec_tecu = np.maximum(on_grid(harmonics, _hours(harmonics)), 0.0)
    rows = grid_basis((harmonics.pole_lat_deg, harmonics.pole_lon_deg)).astype(np.float32)

    def formal_at(hour: int) -> Floats:
        covariance = _turned(harmonics, hour, hourly_covariance[hour]).astype(np.float32)
        return np.asarray(variance_factors[hour] * np.einsum("ij,ij->i", rows @ covariance, rows))

    formal_tecu2 = each(formal_at, range(HOURS))
    variance_tecu2 = np.reshape(formal_tecu2, vtec_tecu.shape) + (unresolved_share * vtec_tecu) ** 2
    rms_tecu = np.sqrt(np.maximum(variance_tecu2, _SMALLEST_RMS_TECU**2))
    for grids in (vtec_tecu, rms_tecu):
        grids[..., -1] = grids[..., 0]
    return Maps(_hours(harmonics), GRID_LAT_DEG, GRID_LON_DEG, vtec_tecu, rms_tecu)


def negative_share(harmonics: Harmonics) -> float:
    return float(np.mean(on_grid(harmonics, _hours(harmonics))[..., :-1] < -_NEGLIGIBLE_TECU))


def non_negative(harmonics: Harmonics, hourly_covariance: Floats) -> Harmonics:
    """Each node's likeliest coefficients among those that are nowhere negative on the grid."""
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    hours = np.linspace(0, HOURS - 1, len(harmonics.epochs)).astype(int)
    nodes = []
    for hour, coefficients in zip(hours, harmonics.coefficients_tecu, strict=True):
        turned = to_midnight_frame(pole, hour * 3600.0, coefficients)
        nearest = nearest_non_negative(
            turned, _turned(harmonics, hour, hourly_covariance[hour]), grid_basis(pole)
        )
        nodes.append(to_midnight_frame(pole, hour * 3600.0, nearest, back=True))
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
    hours: Times = harmonics.epochs[0] + np.arange(HOURS) * 3600
    return hours


def _turned(harmonics: Harmonics, hour: int, covariance: Floats) -> Floats:
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    return to_midnight_frame(pole, hour * 3600.0, to_midnight_frame(pole, hour * 3600.0, covariance).T)
