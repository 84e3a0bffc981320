"""Measures of disturbance, as plain functions over maps: the deviation, the W index and the electron content."""

import numpy as np

from ionocore.arrays import Floats
from ionocore.constants import BASE_RADIUS_KM, SHELL_HEIGHT_KM

# The W index (Gulyaeva and Stanislawska 2008) is 1 up to the first of these values of |log10(TEC / median)|,
# 2 up to the second, 3 up to the third, and 4 beyond. It has the sign of the deviation.
W_LIMITS = (0.046, 0.155, 0.301)
W_NAMES = {0: "quiet", 1: "quiet", 2: "moderate disturbance", 3: "moderate storm", 4: "intense storm"}

ICAO_LEVELS_TECU = {"moderate": 125.0, "severe": 175.0}  # of vertical TEC, for advisories (ICAO Doc 10100)

CONTENT_RADIUS_KM = BASE_RADIUS_KM + SHELL_HEIGHT_KM
_ELECTRONS_PER_GECU = 1e32
_ELECTRONS_PER_KM2_TECU = 1e22

LEAST_TECU = 1.0  # a smaller TEC counts as this much, as the ratio of two values near zero says nothing
MAP_SHARE = 0.1  # the W of a whole map is that which this share of its area reaches
_CLEAR_RMS = 2.0  # a deviation stands clear of the map's error at this many times its RMS,
_CLEAR_TECU = 3.0  # and at no less than this


def deviation_percent(vtec_tecu: Floats, median_tecu: Floats) -> Floats:
    percent: Floats = 100 * (np.maximum(vtec_tecu, LEAST_TECU) / np.maximum(median_tecu, LEAST_TECU) - 1)
    return percent


def w_index(percent: Floats) -> Floats:
    """The W index of a deviation: 1 to 4 above the median, -1 to -4 below it, 0 on it, and NaN without one."""
    log_ratio = np.log10(1 + percent / 100)
    index: Floats = np.sign(log_ratio) * (1 + np.searchsorted(W_LIMITS, np.abs(log_ratio)))
    return index


def area_shares(lat_deg: Floats, lon_deg: Floats) -> Floats:
    """Each node's share of a grid's area. A global grid's outer rows reach to the poles."""
    wraps = lon_deg[-1] - lon_deg[0] == 360
    half_deg = abs(lat_deg[0] - lat_deg[1]) / 2
    outer_deg = [
        np.sign(lat) * 90 if wraps and abs(lat) + 2 * half_deg >= 90 else lat for lat in lat_deg[[0, -1]]
    ]
    edges_deg = np.concatenate([outer_deg[:1], (lat_deg[1:] + lat_deg[:-1]) / 2, outer_deg[1:]])
    widths = np.ones(len(lon_deg))
    widths[[0, -1]] = 0.5
    areas = np.outer(np.abs(np.diff(np.sin(np.radians(edges_deg)))), widths)
    shares: Floats = areas / areas.sum()
    return shares


def content_gecu(mean_tecu: Floats) -> Floats:
    """The global electron content, in 1e32 electrons, of a mean over the sphere of ``CONTENT_RADIUS_KM``."""
    return mean_tecu * (4 * np.pi * CONTENT_RADIUS_KM**2 * _ELECTRONS_PER_KM2_TECU / _ELECTRONS_PER_GECU)


def map_deviation_percent(vtec_tecu: Floats, rms_tecu: Floats, median_tecu: Floats, shares: Floats) -> float:
    """The deviation that a tenth of one map's area reaches or passes, on the side where that is further.

    Only what stands clear of the map's error counts. Otherwise every night, and every ocean, would be a storm.
    """
    is_clear = np.abs(vtec_tecu - median_tecu) > np.fmax(_CLEAR_RMS * rms_tecu, _CLEAR_TECU)
    percent = np.where(is_clear, deviation_percent(vtec_tecu, median_tecu), 0.0)
    below, above = np.quantile(percent, [MAP_SHARE, 1 - MAP_SHARE], weights=shares, method="inverted_cdf")
    return float(max(below, above, key=lambda value: abs(np.log1p(value / 100))))
