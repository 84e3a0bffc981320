"""The unknowns that belong to one receiver each: its bias, and for GLONASS the bias's slope over the channels.

BeiDou has two such channels, one for each generation of satellites, so its slope is the receiver's bias for
BeiDou-2 minus that for BeiDou-3. The prior leaves what all receivers share of that to the satellites' biases.

No observation holds two receivers, and a slope is taken about the receiver's mean channel. These unknowns are
therefore independent of one another, and each can be eliminated from the normal equations on its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ionocore.arrays import Floats, Ints
from ionocore.preprocess.signals import GENERATION_SIGMA_NS
from ionocore.solve.network import Network
from ionocore.solve.rows import BiasEstimates


@dataclass(frozen=True)
class ReceiverUnknowns:
    """The biases come first, and then the slopes."""

    biased: Ints  # the receivers that have arcs
    sloped: Ints  # those of them that get a slope
    mean_channel: Floats  # of the sloped receivers
    partials: sparse.csr_array  # of each arc's level by each unknown, in TECU per ns
    weight: Floats  # each unknown's diagonal element of the normal equations


def receiver_unknowns(network: Network, level_weight: Floats, slope_sigma_ns: float) -> ReceiverUnknowns:
    """``level_weight`` is the weight of each arc's level. With a ``slope_sigma_ns`` of zero there are no slopes."""
    biased, own = np.unique(network.receiver, return_inverse=True)
    weight_per_ns2 = level_weight * network.tecu_per_ns**2
    bias_weight = np.bincount(own, weight_per_ns2)
    mean_channel = np.bincount(own, weight_per_ns2 * network.channel) / bias_weight
    offset = network.channel - mean_channel[own]
    slope_weight = np.bincount(own, weight_per_ns2 * offset**2)
    sloped = np.flatnonzero((slope_weight > 1e-9) & (slope_sigma_ns > 0))
    by_bias = sparse.csr_array((network.tecu_per_ns, (np.arange(len(own)), own)))
    by_slope = (sparse.diags_array(offset) @ by_bias)[:, sloped]
    is_beidou = np.array([network.receivers[number].system == "C" for number in biased[sloped]], bool)
    prior_weight = np.where(is_beidou, GENERATION_SIGMA_NS, slope_sigma_ns) ** -2.0
    return ReceiverUnknowns(
        biased=biased,
        sloped=biased[sloped],
        mean_channel=mean_channel[sloped],
        partials=sparse.hstack([by_bias, by_slope], "csr"),
        weight=np.concatenate([bias_weight, slope_weight[sloped] + prior_weight]),
    )


def bias_estimates(
    network: Network, satellites_ns: Floats, receivers: Sequence[tuple[ReceiverUnknowns, Floats]]
) -> BiasEstimates:
    """Gather the satellites' values and those of each group of receivers. The biases' sigmas are left at zero."""
    bias_ns, mean_channel, slope_ns, slope_sigma_ns = np.zeros((4, len(network.receivers)))
    for unknowns, values_ns in receivers:
        slopes = slice(len(unknowns.biased), None)
        bias_ns[unknowns.biased] = values_ns[: slopes.start]
        mean_channel[unknowns.sloped] = unknowns.mean_channel
        slope_ns[unknowns.sloped] = values_ns[slopes]
        slope_sigma_ns[unknowns.sloped] = unknowns.weight[slopes] ** -0.5
    value_ns = np.concatenate([satellites_ns, bias_ns])
    return BiasEstimates(value_ns, np.zeros(len(value_ns)), mean_channel, slope_ns, slope_sigma_ns)
