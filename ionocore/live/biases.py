"""Leaning on the archived days' biases, which change little from day to day.

Some hours of data tell a bias from the level of the map less well than whole days do. So each archived value is
taken as one more observation of the window's bias. It reaches the map as a neighbouring day does, through the
unknowns z of ``Shared``.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ionocore.arrays import Floats
from ionocore.products import Bias, Solution
from ionocore.solve.reduction import Reduction

_DAYS = 3  # the median of so many archived days is taken
_SATELLITE_NS, _RECEIVER_NS = 0.15, 0.4  # by how much a sound bias differs from that median
_DATUM_NS = 10.0  # another set of satellites shifts all biases of a system
_OUTLIER_SIGMAS = 3.0  # a bias that misses by more has changed, and loses its weight
_ROUNDS = 4

_Owner = tuple[str, str, str, str]


def owner(bias: Bias) -> _Owner:
    return bias.system, bias.pair, bias.prn, bias.station


def latest_values(biases: Sequence[Bias]) -> dict[_Owner, Bias]:
    """Each bias once. Of one that stepped, the last part counts."""
    return {owner(bias): bias for bias in sorted(biases, key=lambda bias: bias.start_s)}


def leaning(reduction: Reduction, archived: Sequence[Solution]) -> Reduction:
    """The window's map and biases, given those of the archived days, of which the newest comes last."""
    days = [latest_values((*day.biases, *day.further_biases)) for day in archived[-_DAYS:]]
    biases, shared = [*reduction.biases, *reduction.further_biases], reduction.shared
    earlier_ns = {
        row: np.median(values_ns)
        for row, bias in enumerate(reduction.biases)
        if (values_ns := [day[owner(bias)].value_ns for day in days if owner(bias) in day])
    }
    if shared is None or not earlier_ns:
        return reduction
    known = [biases[row] for row in earlier_ns]
    miss_ns = np.array([*earlier_ns.values()]) - [bias.value_ns for bias in known]
    gain = shared.bias_gain[reduction.bias_unknown[list(earlier_ns)]].astype(float)
    through_z = gain @ shared.covariance @ gain.T
    own_ns2 = np.maximum(np.array([bias.sigma_ns for bias in known]) ** 2 - through_z.diagonal(), 0.0)
    daily_ns = np.array([_SATELLITE_NS if bias.prn else _RECEIVER_NS for bias in known])
    weighed = _weighed(miss_ns, through_z + _datum_covariance(known), own_ns2 + daily_ns**2)

    step = shared.covariance @ (gain.T @ weighed)
    moves_ns = (shared.bias_gain @ step)[reduction.bias_unknown]
    moves_ns[list(earlier_ns)] += own_ns2 * weighed
    for row, move_ns in enumerate(moves_ns.tolist()):
        biases[row] = replace(biases[row], value_ns=biases[row].value_ns + move_ns)
    coefficients_tecu = reduction.harmonics.coefficients_tecu + shared.map_gain @ step
    return replace(
        reduction,
        harmonics=replace(reduction.harmonics, coefficients_tecu=coefficients_tecu),
        biases=tuple(biases[: len(reduction.biases)]),
        further_biases=tuple(biases[len(reduction.biases) :]),
    )


def _datum_covariance(biases: Sequence[Bias]) -> Floats:
    """What is added to all satellites of a system is taken from all its receivers."""
    system, sign = np.array([bias.system for bias in biases]), [1 if bias.prn else -1 for bias in biases]
    covariance: Floats = _DATUM_NS**2 * (system[:, None] == system) * np.outer(sign, sign)
    return covariance


def _weighed(miss_ns: Floats, common_ns2: Floats, own_ns2: Floats) -> Floats:
    """The misses times their inverse covariance, in which an outlier's own variance grows with its miss."""
    variance_ns2 = own_ns2
    for _ in range(_ROUNDS):
        weighed: Floats = np.linalg.solve(common_ns2 + np.diag(variance_ns2), miss_ns)
        left_ns = variance_ns2 * weighed
        variance_ns2 = own_ns2 * (1 + (left_ns**2 / own_ns2 / _OUTLIER_SIGMAS**2) ** 2)
    return weighed
