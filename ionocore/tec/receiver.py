"""A receiver's code biases, estimated against a model of the ionosphere.

What is left of the levelled phase after the model and the satellites' biases is

    tecu_per_ns * receiver bias + mapping * the model's vertical error + the arc's levelling error + noise.

A bias is the same at every elevation, and an error of the model grows towards the horizon. So the two are
estimated together, the error as a smooth surface over the station. Where the model is certain the bias
follows it, and far from the network the station's own data decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.tec.observed import Rays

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
    """Some of a station's rays, and what the model leaves of each."""

    rays: Rays
    has_link: Bools  # whether the bias may differ a little from one satellite to the next
    offset_rad: Floats  # (n, 2): of the pierce point from the station, north and east
    left_tecu: Floats
    model_sigma_tecu: float  # the typical error of the model's vertical TEC


@dataclass(frozen=True)
class Estimate:
    """A bias for each signal pair and part of the day. With GLONASS, it is for the mean channel."""

    pair: Ints
    part: Ints
    value_ns: Floats
    covariance_ns2: Floats
    of_samples_ns: Floats  # each sample's bias, with what its channel and its link add


def estimate_biases(samples: Samples, changes_s: Sequence[float]) -> Estimate:
    """Generalised least squares, in which an arc that fits badly loses weight (Huber 1964).

    A new part of the day begins at each of the sorted times ``changes_s``.
    """
    rays, first = samples.rays, np.flatnonzero(samples.rays.starts)
    part = np.searchsorted(changes_s, rays.time_s, side="right")
    owners, bias = np.unique(np.column_stack([rays.pair, part]), axis=0, return_inverse=True)
    partials_ns, bias_sigma_ns = _bias_partials(samples, bias)
    surface = samples.model_sigma_tecu * rays.mapping[:, None] * _surface(samples)
    design = np.column_stack([partials_ns * rays.tecu_per_ns[:, None], surface, samples.left_tecu])
    prior = np.diag(np.append(bias_sigma_ns**-2.0, np.ones(surface.shape[1])))

    # Each arc splits into its mean, which carries the levelling error, and its shape about that mean.
    weight = (_NOISE_SHARE * samples.model_sigma_tecu * rays.mapping**2) ** -2
    total = np.add.reduceat(weight, first)
    means = np.add.reduceat(weight[:, None] * design, first) / total[:, None]
    shapes = (design - means[np.cumsum(rays.starts) - 1]) * np.sqrt(weight)[:, None]
    of_shapes = shapes.T @ shapes
    variance_tecu2 = rays.level_sigma_tecu[first] ** 2 + _LEVEL_FLOOR_TECU**2 + 1 / total
    excess = np.ones(len(first))
    for _ in range(_ROUNDS):
        normal = of_shapes + means.T @ (means / (variance_tecu2 * excess)[:, None])
        covariance = np.linalg.inv(normal[:-1, :-1] + prior)
        solution = covariance @ normal[:-1, -1]
        misses = np.abs(means @ np.append(solution, -1.0)) / np.sqrt(variance_tecu2)
        excess = np.maximum(misses / _OUTLIER_SIGMAS, 1.0)
    own, of_samples_ns = slice(len(owners)), partials_ns @ solution[: len(bias_sigma_ns)]
    return Estimate(owners[:, 0], owners[:, 1], solution[own], covariance[own, own], of_samples_ns)


def _bias_partials(samples: Samples, bias: Ints) -> tuple[Floats, Floats]:
    """A column for each bias, each slope over the channels and each link; and their prior sigmas."""
    own, channel = _indicators(bias), samples.rays.channel
    slopes = own * (channel[:, None] - channel @ own / own.sum(axis=0))
    links = _indicators(np.where(samples.has_link, bias * PRN_LIMIT + samples.rays.prn, -1))
    parts = own, slopes[:, slopes.any(axis=0)], links
    sigma_ns = np.repeat([_FREE_SIGMA_NS, _SLOPE_SIGMA_NS, _LINK_SIGMA_NS], [part.shape[1] for part in parts])
    return np.column_stack(parts), sigma_ns


def _indicators(labels: Ints) -> Bools:
    is_of: Bools = labels[:, None] == np.unique(labels[labels >= 0])
    return is_of


def _surface(samples: Samples) -> Floats:
    """Columns whose coefficients are independent and of unit variance: four shapes, each varying in time."""
    node_s = np.arange(0, DAY_S + 1, _NODE_STEP_S)
    hats = np.maximum(1 - np.abs(samples.rays.time_s[:, None] - node_s) / _NODE_STEP_S, 0)
    correlation = 0.5 + 0.5 * np.exp(-np.abs(node_s[:, None] - node_s) / _CORRELATION_S)
    in_time = hats @ np.linalg.cholesky(correlation)
    north, east = samples.offset_rad.T / _SURFACE_SCALE_RAD
    return np.column_stack(
        [in_time * shape[:, None] for shape in (north**0, north, east, _CURVATURE * north**2)]
    )
