"""The observations' error model."""

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.solve.fit import Residuals
from ionocore.solve.method import Method
from ionocore.solve.network import Network
from ionocore.solve.normals import Weights

_GLONASS_WEIGHT = 0.2  # the published method's, GPS having 1

# What degree 15 cannot hold persists for hours and is shared by all of a station's lines of sight, so one
# satellite's samples count as one observation per this time. Chosen by dSTEC with 30 stations. It shrinks
# with the cube root of their number, as a denser network leaves the harmonics less room to overshoot.
_PERSISTENCE_S = 36_000.0
_PERSISTENCE_STATIONS = 30
_FIRST_SIGMA_TECU = 0.7
_FIRST_LEVEL_SIGMA_TECU = {"G": 1.0, "R": 2.0, "E": 1.0, "C": 2.0}
CHANNEL_SLOPE_SIGMA_NS = 0.3
_SMALLEST_SIGMA_TECU = 0.05
_SMALLEST_LEVEL_SIGMA_TECU = 0.3


def first_weights(network: Network, method: Method) -> Weights:
    if not method.error_model:
        weight = np.where(network.system == "R", _GLONASS_WEIGHT, 1.0)[network.arc]
        if method.estimated_prior:
            weight /= _inflation(network, method)
        return Weights(weight, np.zeros(len(network.receiver)))
    level_sigma_tecu = np.array([_FIRST_LEVEL_SIGMA_TECU[r.system] for r in network.receivers])
    return _weights(
        network, method, np.full(len(network.receivers), _FIRST_SIGMA_TECU**2), level_sigma_tecu**2
    )


def estimated_weights(network: Network, method: Method, left: Residuals) -> Weights:
    """Variances per station and system from a first solution's residuals, each drawn towards its peers'."""
    if not method.error_model:
        return first_weights(network, method)
    count, receiver = len(network.receivers), network.receiver
    squares = network.per_arc(left.shape_tecu**2)
    freedom = np.diff(network.bounds) - 1.0
    overall = squares.sum() / max(freedom.sum(), 1.0)
    variance = _pooled(receiver, count, squares, freedom, np.full(count, overall), 50.0)
    variance = np.maximum(variance, max(float(np.median(variance)) / 4, _SMALLEST_SIGMA_TECU**2))

    return _weights(network, method, variance, level_variances_tecu2(network, left.level_tecu))


def level_variances_tecu2(network: Network, level_tecu: Floats) -> Floats:
    """By receiver, how much the residual levels of its arcs scatter beyond what the code's noise explains."""
    trust = 1 / (1 + network.level_sigma_tecu**2) ** 2  # a noisy arc says little of its receiver
    excess = level_tecu**2 - network.level_sigma_tecu**2
    typical = {
        system: np.median(level_tecu[network.system == system] ** 2) for system in np.unique(network.system)
    }
    peers = np.array([typical.get(receiver.system, 1.0) for receiver in network.receivers])
    variance = _pooled(network.receiver, len(network.receivers), trust * excess, trust, peers, 3.0)
    return np.maximum(variance, _SMALLEST_LEVEL_SIGMA_TECU**2)


def _inflation(network: Network, method: Method) -> float:
    density = max(len(network.stations) / _PERSISTENCE_STATIONS, 1.0)
    return float(_PERSISTENCE_S / np.cbrt(density) / method.sample_step_s)


def _weights(
    network: Network, method: Method, variance_tecu2: Floats, level_variance_tecu2: Floats
) -> Weights:
    return Weights(
        sample=1 / (_inflation(network, method) * variance_tecu2[network.receiver][network.arc]),
        level_variance_tecu2=level_variance_tecu2[network.receiver] + network.level_sigma_tecu**2,
        channel_slope_sigma_ns=CHANNEL_SLOPE_SIGMA_NS,
    )


def _pooled(group: Ints, count: int, sums: Floats, sizes: Floats, peers: Floats, peer_size: float) -> Floats:
    pooled: Floats = (np.bincount(group, sums, count) + peer_size * peers) / (
        np.bincount(group, sizes, count) + peer_size
    )
    return pooled
