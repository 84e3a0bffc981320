"""A day's reduction, with its neighbours', to the published solution.

Any other window is stacked in the same way, with its two ends in the place of the midnights.

A neighbour's data bear on the day only through their common midnight node and the prior's constants. Its
posterior for those, divided by its prior for them, is its whole likelihood; multiplying that in gives what
stacking the full normal equations would, at a small part of the cost. Each day has estimated its own prior;
for what two days share, the mean of their prior information stands.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ionocore.arrays import Ints
from ionocore.extent import IGS_GRID, Grid
from ionocore.model.harmonics import SIZE
from ionocore.parallel import own_threads
from ionocore.products import Geometry, Provenance, Solution
from ionocore.solve import gridding
from ionocore.solve.linalg import inverse
from ionocore.solve.method import Method
from ionocore.solve.reduction import Reduction, Shared, at_hours

_EARLIER, _LATER = -1, 1


@own_threads()
def stack_days(
    own: Reduction,
    neighbours: Sequence[Reduction],
    method: Method,
    provenance: Provenance,
    grid: Grid = IGS_GRID,
) -> Solution:
    places = own.window.places(other.window for other in neighbours)
    by_offset = {places[n.window]: n.shared for n in neighbours if n.shared and n.window in places}
    day = _with_neighbours(own, own.shared, by_offset) if own.shared and by_offset else own
    harmonics = (
        gridding.non_negative(day.harmonics, day.hourly_covariance) if method.non_negative else day.harmonics
    )
    gps_only = None
    if day.gps_only_change_tecu is not None:
        change_tecu = at_hours(own.window, day.gps_only_change_tecu)[:: method.node_step_s // 3600]
        gps_only = replace(harmonics, coefficients_tecu=harmonics.coefficients_tecu + change_tecu)
    maps = gridding.hourly_maps(
        harmonics, day.hourly_covariance, day.variance_factors, day.unresolved_share, grid
    )
    return Solution(
        day=day.day,
        harmonics=harmonics,
        maps=maps,
        geometry=Geometry(method.cutoff_deg, method.mapping_height_km),
        biases=day.biases,
        stations=day.stations,
        rejected=day.rejected,
        pierce_points=day.pierce_points,
        provenance=provenance,
        diagnostics=day.diagnostics | {"negative_share": gridding.negative_share(harmonics)},
        gps_only=gps_only,
        held_out=day.held_out,
        further_biases=day.further_biases,
        warnings=day.warnings,
        region=method.region.region if method.region else None,
        regional=gridding.region_maps(maps, method.region) if method.region else None,
    )


def informed(shared: Shared, neighbours: Mapping[int, Shared]) -> Shared:
    """The posterior of z with the data of the days on either side, which are keyed -1 and 1."""
    information = inverse(shared.covariance)
    right = information @ shared.mean
    for side, neighbour in neighbours.items():
        mine, theirs = _midnight(shared, side), _midnight(neighbour, -side)
        known = inverse(neighbour.covariance[np.ix_(theirs, theirs)])
        priors = inverse(shared.prior_covariance[np.ix_(mine, mine)])
        priors += inverse(neighbour.prior_covariance[np.ix_(theirs, theirs)])
        information[np.ix_(mine, mine)] += known - priors / 2
        right[mine] += known @ neighbour.mean[theirs]
    covariance = inverse(information)
    return replace(shared, mean=covariance @ right, covariance=covariance)


def _with_neighbours(own: Reduction, shared: Shared, by_offset: Mapping[int, Shared]) -> Reduction:
    """A midnight node is held at the estimate from the two days that it joins. Both days arrive at that same
    estimate, so their maps meet whatever their other neighbours are."""
    sides = [side for side in (_EARLIER, _LATER) if side in by_offset]
    pairs = {side: informed(shared, {side: by_offset[side]}) for side in sides}
    chains = {
        side: informed(by_offset[side], {side: by_offset[2 * side]})
        if 2 * side in by_offset
        else by_offset[side]
        for side in sides
    }
    joint = informed(shared, chains)
    nodes = {side: _midnight(shared, side)[:SIZE] for side in sides}
    held = np.concatenate(list(nodes.values()))
    miss = np.concatenate([pairs[side].mean[nodes[side]] for side in sides]) - joint.mean[held]
    step = (
        joint.mean
        - shared.mean
        + joint.covariance[:, held] @ inverse(joint.covariance[np.ix_(held, held)]) @ miss
    )

    gained = (shared.covariance - joint.covariance).astype(np.float32)
    covariance = np.array(
        [
            block - gain @ gained @ gain.T
            for block, gain in zip(own.hourly_covariance, at_hours(own.window, shared.map_gain), strict=True)
        ]
    )
    for side in sides:
        covariance[0 if side == _EARLIER else -1] = pairs[side].covariance[np.ix_(nodes[side], nodes[side])]
    biases = [*own.biases, *own.further_biases]
    for row, move_ns in enumerate((shared.bias_gain @ step)[own.bias_unknown].tolist()):
        biases[row] = replace(biases[row], value_ns=biases[row].value_ns + move_ns)
    return replace(
        own,
        harmonics=replace(
            own.harmonics, coefficients_tecu=own.harmonics.coefficients_tecu + shared.map_gain @ step
        ),
        hourly_covariance=covariance,
        biases=tuple(biases[: len(own.biases)]),
        further_biases=tuple(biases[len(own.biases) :]),
    )


def _midnight(shared: Shared, side: int) -> Ints:
    """Where z holds one midnight's node and the constants."""
    first = 0 if side == _EARLIER else SIZE
    index: Ints = np.r_[first : first + SIZE, 2 * SIZE : len(shared.mean)]
    return index
