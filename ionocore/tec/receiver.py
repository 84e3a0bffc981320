"""A receiver's code biases, estimated against a model of the ionosphere.

What is left of the levelled phase after the model and the satellites' biases is

    tecu_per_ns * receiver bias + mapping * the model's vertical error + the arc's levelling error + noise.

A bias is the same at every elevation, and an error of the model grows towards the horizon. So the two are
estimated together, the error as a smooth surface over the station. Where the model is certain the bias
follows it, and far from the network the station's own data decide.
"""

from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S

_NODE_STEP_S = 3600
_CORRELATION_S = 3 * 3600  # of the model's error
_SURFACE_SCALE_RAD = np.radians(10.0)  # over this distance the error changes by about its own size
_CURVATURE = 0.5  # the share of that by which it bends from south to north
_NOISE_SHARE = 0.15  # of the model's error: what a smooth surface cannot follow, at the zenith
_LEVEL_FLOOR_TECU = 0.8  # multipath that does not average out over an arc
_FREE_SIGMA_NS = 1e4
_LINK_SIGMA_NS = 1.0
_SLOPE_SIGMA_NS = 0.5  # per GLONASS channel
_OUTLIER_SIGMAS = 2.0
_ROUNDS = 3


@dataclass(frozen=True)
class Samples:
    """Observations of one station, sorted by arc."""

    arc: Ints  # numbered from zero without gaps
    bias: Ints  # which of the unknown biases each has
    link: Ints  # the same number where a deviation from that bias is shared; -1 where there is none
    channel: Ints
    time_s: Floats
    offset_rad: Floats  # (n, 2): of the pierce point from the station, north and east
    mapping: Floats
    tecu_per_ns: Floats
    level_sigma_tecu: Floats
    left_tecu: Floats


@dataclass(frozen=True)
class Estimate:
    of_samples_ns: Floats  # the bias with its part for the channel and the link
    value_ns: Floats  # by bias; with GLONASS, for the mean channel
    covariance_ns2: Floats


def estimate_biases(samples: Samples, model_sigma_tecu: float) -> Estimate:
    """Generalised least squares, in which an arc that fits badly loses weight (Huber 1964)."""
    partials_ns, bias_sigma_ns = _bias_partials(samples)
    surface = model_sigma_tecu * samples.mapping[:, None] * _surface(samples)
    design = np.column_stack([partials_ns * samples.tecu_per_ns[:, None], surface, samples.left_tecu])
    prior = np.diag(np.append(bias_sigma_ns**-2.0, np.ones(surface.shape[1])))

    # Each arc splits into its mean, which carries the levelling error, and its shape about that mean.
    first = np.flatnonzero(np.diff(samples.arc, prepend=-1))
    weight = (_NOISE_SHARE * model_sigma_tecu * samples.mapping**2) ** -2
    total = np.add.reduceat(weight, first)
    means = np.add.reduceat(weight[:, None] * design, first) / total[:, None]
    shapes = (design - means[samples.arc]) * np.sqrt(weight)[:, None]
    of_shapes = shapes.T @ shapes
    variance_tecu2 = samples.level_sigma_tecu[first] ** 2 + _LEVEL_FLOOR_TECU**2 + 1 / total
    excess = np.ones(len(first))
    for _ in range(_ROUNDS):
        normal = of_shapes + means.T @ (means / (variance_tecu2 * excess)[:, None])
        covariance = np.linalg.inv(normal[:-1, :-1] + prior)
        solution = covariance @ normal[:-1, -1]
        misses = np.abs(means @ np.append(solution, -1.0)) / np.sqrt(variance_tecu2)
        excess = np.maximum(misses / _OUTLIER_SIGMAS, 1.0)
    count = int(samples.bias.max()) + 1
    return Estimate(
        partials_ns @ solution[: len(bias_sigma_ns)], solution[:count], covariance[:count, :count]
    )


def _bias_partials(samples: Samples) -> tuple[Floats, Floats]:
    """A column for each bias, each slope over the channels and each link; and their prior sigmas."""
    own = _indicators(samples.bias)
    mean_channel = samples.channel @ own / own.sum(axis=0)
    slopes = own * (samples.channel[:, None] - mean_channel)
    parts = own, slopes[:, slopes.any(axis=0)], _indicators(samples.link)
    sigma_ns = np.repeat([_FREE_SIGMA_NS, _SLOPE_SIGMA_NS, _LINK_SIGMA_NS], [part.shape[1] for part in parts])
    return np.column_stack(parts), sigma_ns


def _indicators(labels: Ints) -> Bools:
    is_of: Bools = labels[:, None] == np.unique(labels[labels >= 0])
    return is_of


def _surface(samples: Samples) -> Floats:
    """Columns whose coefficients are independent and of unit variance: four shapes, each varying in time."""
    node_s = np.arange(0, DAY_S + 1, _NODE_STEP_S)
    hats = np.maximum(1 - np.abs(samples.time_s[:, None] - node_s) / _NODE_STEP_S, 0)
    correlation = 0.5 + 0.5 * np.exp(-np.abs(node_s[:, None] - node_s) / _CORRELATION_S)
    in_time = hats @ np.linalg.cholesky(correlation)
    north, east = samples.offset_rad.T / _SURFACE_SCALE_RAD
    return np.column_stack(
        [in_time * shape[:, None] for shape in (north**0, north, east, _CURVATURE * north**2)]
    )
