"""A day's reduction, with its neighbours', to the published solution.

A neighbour's data bear on the day only through their common midnight node and the prior's constants. Its
posterior for those, divided by its prior for them, is its whole likelihood; multiplying that in gives what
stacking the full normal equations would, at a hundredth of the cost.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
from scipy.optimize import nnls

from ionocore.arrays import Floats, Ints
from ionocore.model.frames import to_sun_fixed
from ionocore.model.geometry import unit_vector
from ionocore.model.harmonics import SIZE
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Geometry, Harmonics, Maps, Provenance, Solution
from ionocore.solve.design import scaled_rows
from ionocore.solve.method import Method
from ionocore.solve.reduction import HOURS, Reduction, Shared, at_hours

_EARLIER, _LATER = -1, 1
_NEGLIGIBLE_TECU = 1e-6
_SMALLEST_RMS_TECU = 0.1  # IONEX's step; zero would claim a perfect map


def stack_days(
    own: Reduction, neighbours: Sequence[Reduction], method: Method, provenance: Provenance
) -> Solution:
    coefficients_tecu, covariance, biases = (
        own.harmonics.coefficients_tecu,
        own.hourly_covariance.astype(float),
        own.biases,
    )
    if own.shared and neighbours:
        by_offset = {
            (other.day - own.day) // timedelta(days=1): other.shared for other in neighbours if other.shared
        }
        step, gained = _news(own.shared, by_offset)
        coefficients_tecu = coefficients_tecu + own.shared.map_gain @ step
        for block, gain in zip(covariance, at_hours(own.shared.map_gain), strict=True):
            block -= gain @ gained @ gain.T
        moves_ns = own.shared.bias_gain @ step
        biases = tuple(
            replace(b, value_ns=b.value_ns + float(move)) for b, move in zip(biases, moves_ns, strict=True)
        )
        for side, node in ((_EARLIER, 0), (_LATER, -1)):
            if side in by_offset:
                midnight = _midnight(own.shared, side)[:SIZE]
                covariance[node] = _informed(own.shared, by_offset[side], side).covariance[
                    np.ix_(midnight, midnight)
                ]

    harmonics = replace(own.harmonics, coefficients_tecu=coefficients_tecu.copy())
    maps, negative_share = _maps(harmonics, covariance, own.unresolved_share, method.non_negative)
    gps_only = None
    if own.gps_only_change_tecu is not None:
        change_tecu = at_hours(own.gps_only_change_tecu)[:: method.node_step_s // 3600]
        gps_only = replace(harmonics, coefficients_tecu=harmonics.coefficients_tecu + change_tecu)
    return Solution(
        day=own.day,
        harmonics=harmonics,
        maps=maps,
        geometry=Geometry(method.cutoff_deg, method.mapping_height_km),
        biases=biases,
        stations=own.stations,
        rejected=own.rejected,
        pierce_points=own.pierce_points,
        provenance=provenance,
        diagnostics=own.diagnostics | {"negative_share": negative_share},
        gps_only=gps_only,
        held_out=own.held_out,
    )


def _midnight(shared: Shared, side: int) -> Ints:
    """Where z holds one midnight's node and the constants."""
    first = 0 if side == _EARLIER else SIZE
    return np.r_[first : first + SIZE, 2 * SIZE : len(shared.mean)]


def _informed(shared: Shared, neighbour: Shared, side: int) -> Shared:
    """The posterior of z with the data of the neighbour on that side."""
    mine, theirs = _midnight(shared, side), _midnight(neighbour, -side)
    known = np.linalg.inv(neighbour.covariance[np.ix_(theirs, theirs)])
    information = np.linalg.inv(shared.covariance)
    right = information @ shared.mean
    information[np.ix_(mine, mine)] += known - np.linalg.inv(
        neighbour.prior_covariance[np.ix_(theirs, theirs)]
    )
    right[mine] += known @ neighbour.mean[theirs]
    covariance = np.linalg.inv(information)
    return replace(shared, mean=covariance @ right, covariance=covariance)


def _news(own: Shared, by_offset: dict[int, Shared]) -> tuple[Floats, Floats]:
    """How far the neighbours move z, and by how much they shrink its covariance.

    A midnight node is then held at the estimate from the two days that it joins. Both days arrive at that
    same estimate, so their maps meet whatever their other neighbours are.
    """
    joint, pinned, targets = own, [], []
    for side in (_EARLIER, _LATER):
        if side in by_offset:
            near = by_offset[side]
            joint = _informed(
                joint, _informed(near, by_offset[2 * side], side) if 2 * side in by_offset else near, side
            )
            pinned.append(_midnight(own, side)[:SIZE])
            targets.append(_informed(own, near, side).mean[pinned[-1]])
    held = np.concatenate(pinned)
    pull = np.linalg.solve(joint.covariance[np.ix_(held, held)], np.concatenate(targets) - joint.mean[held])
    return joint.mean + joint.covariance[:, held] @ pull - own.mean, own.covariance - joint.covariance


def _maps(
    harmonics: Harmonics, covariance: Floats, unresolved_share: float, non_negative: bool
) -> tuple[Maps, float]:
    """The hourly grids, and the share of nodes that came out negative. The constraint alters ``harmonics``."""
    grid = unit_vector(GRID_LAT_DEG[:, None], GRID_LON_DEG[:-1]).reshape(-1, 3)
    pole = harmonics.pole_lat_deg, harmonics.pole_lon_deg
    coefficients_tecu = harmonics.coefficients_tecu
    hours_per_node = (HOURS - 1) // (len(coefficients_tecu) - 1)
    vtec_tecu, variance_tecu2 = np.empty((2, HOURS, len(grid)))
    negative = 0
    for hour in sorted(range(HOURS), key=lambda hour: hour % hours_per_node):  # the nodes first
        rows = scaled_rows(to_sun_fixed(pole, hour * 3600.0, grid).astype(np.float32), np.ones(len(grid)))
        vtec_tecu[hour] = rows @ at_hours(coefficients_tecu)[hour]
        negative += int(np.count_nonzero(vtec_tecu[hour] < 0))
        if non_negative and hour % hours_per_node == 0:
            node = hour // hours_per_node
            coefficients_tecu[node] = nearest_non_negative(coefficients_tecu[node], covariance[hour], rows)
            vtec_tecu[hour] = rows @ coefficients_tecu[node]
        variance_tecu2[hour] = np.einsum("ij,ij->i", rows @ covariance[hour], rows)
    vtec_tecu = np.maximum(vtec_tecu, 0.0)
    rms_tecu = np.sqrt(
        np.maximum(variance_tecu2 + (unresolved_share * vtec_tecu) ** 2, _SMALLEST_RMS_TECU**2)
    )

    def closed(values: Floats) -> Floats:
        grids = values.reshape(HOURS, len(GRID_LAT_DEG), -1)
        return np.concatenate([grids, grids[..., :1]], axis=-1)

    epochs = harmonics.epochs[0] + np.arange(HOURS) * 3600
    return Maps(
        epochs, GRID_LAT_DEG, GRID_LON_DEG, closed(vtec_tecu), closed(rms_tecu)
    ), negative / vtec_tecu.size


def nearest_non_negative(coefficients: Floats, covariance: Floats, rows: Floats) -> Floats:
    """The likeliest coefficients with rows @ coefficients >= 0.

    A least-distance problem (Lawson and Hanson 1974, chapter 23), over the constraints violated so far.
    """
    values = rows @ coefficients
    if values.min() >= -_NEGLIGIBLE_TECU:
        return coefficients
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 1e-7 * variances.max()))
    active, result = np.zeros(len(rows), np.bool_), coefficients
    while (violated := ~active & (rows @ result < -_NEGLIGIBLE_TECU)).any():
        active |= violated
        system = np.vstack([(rows[active] @ root).T, -values[active]])
        target = np.append(np.zeros(len(coefficients)), 1.0)
        left = system @ nnls(system, target, maxiter=30 * len(system[0]))[0] - target
        result = coefficients - root @ left[:-1] / left[-1]
    return result
