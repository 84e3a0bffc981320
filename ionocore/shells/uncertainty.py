"""The fine map's RMS. Conjugate gradients give no covariance, so it is built from three things that can be seen.

docs/layers.md gives the formula, and how often real and simulated errors stay within it.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ionocore.arrays import Floats
from ionocore.model.rays import vertical_tec
from ionocore.products import Maps
from ionocore.shells.fit import Fitted

_NEARBY_NODES = (2.0, 1.5, 1.0)  # half an hour, and some 400 km to the north and to the east
_HALVING_RAYS = 0.05  # so many rays for each node and epoch nearby halve the degree-15 map's variance
_UNRESOLVED_SHARE = 0.04  # of the vertical TEC
_FLOOR_TECU = 0.3


def fine_rms_tecu(hourly: Maps, fitted: Fitted, rays_at_nodes: Floats) -> Floats:
    """The RMS over (epoch, latitude, longitude). ``hourly`` is the degree-15 map with its own RMS."""
    fine = fitted.fine
    assert hourly.rms_tecu is not None
    nodes = fine.epochs[:, None, None], fine.lat_deg[:, None], fine.lon_deg[:-1]
    vtec_tecu = fine.vtec_tecu[..., :-1]
    # Far from any ray, the fine map is the degree-15 map and has its error.
    unseen_share = 1 / (1 + _nearby(rays_at_nodes.reshape(fine.vtec_tecu.shape)[..., :-1]) / _HALVING_RAYS)
    unseen_tecu2 = unseen_share * vertical_tec(replace(hourly, vtec_tecu=hourly.rms_tecu), (), *nodes) ** 2
    # Where one shell cannot describe the rays, the fine map departs from the layers' vertical TEC.
    thin_shell_tecu2 = _nearby((vtec_tecu - vertical_tec(hourly, fitted.shells, *nodes)) ** 2)
    rms_tecu = np.sqrt(
        unseen_tecu2 + thin_shell_tecu2 + (_UNRESOLVED_SHARE * vtec_tecu) ** 2 + _FLOOR_TECU**2
    )
    return np.concatenate([rms_tecu, rms_tecu[..., :1]], axis=-1)


def _nearby(values: Floats) -> Floats:
    mean: Floats = gaussian_filter(values, _NEARBY_NODES, mode=("nearest", "nearest", "wrap"), truncate=3.0)
    return mean
