"""Tabulate PyIRI's vertical TEC as harmonics: writes ionocore/model/background.npy (about five minutes).

The table's axes are month, solar level (IG12 of 0 and 100), hour UT and coefficient, in the geographic
Sun-fixed frame.
"""

import numpy as np
import PyIRI
from PyIRI import main_library

from ionocore.model.background import TABLE_PATH
from ionocore.model.frames import GEOGRAPHIC_POLE, sun_fixed_axes
from ionocore.model.geometry import geocentric_deg
from ionocore.model.harmonics import basis, quadrature

HEIGHTS_KM = np.r_[90:500:15, 500:1000:40, 1000:2001:200].astype(float)
FIELD_YEAR = 2015  # of the magnetic field; the middle of the years that the table serves
CCIR, URSI = 0, 1


def vtec_tecu(month, hours, lat_deg, lon_deg):
    """Shape (level, hour, point): the mean of the two sets of foF2 maps that the model offers."""
    total = 0.0
    for maps in (CCIR, URSI):
        f2, f1, e, *_ = main_library.IRI_monthly_mean_par(
            FIELD_YEAR, month, hours, lon_deg, lat_deg, PyIRI.coeff_dir, maps
        )
        density_m3 = main_library.reconstruct_density_from_parameters(f2, f1, e, HEIGHTS_KM)
        total += np.trapezoid(density_m3, HEIGHTS_KM * 1e3, axis=2) / 1e16 / 2
    return total


def month_coefficients(month):
    points, _, analysis = quadrature()
    hours = np.arange(24.0)
    lat_deg, lon_deg = geocentric_deg(points)
    earth_fixed = vtec_tecu(month, hours, lat_deg, lon_deg) @ analysis.T
    turned = [analysis @ basis(points @ axes) for axes in sun_fixed_axes(GEOGRAPHIC_POLE, hours * 3600)]
    return np.einsum("hij,lhj->lhi", np.array(turned), earth_fixed)


if __name__ == "__main__":
    np.save(TABLE_PATH, np.array([month_coefficients(month) for month in range(1, 13)], np.float16))
