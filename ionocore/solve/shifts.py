"""Steps of a bias that happen while its owner is hardly observed: in an outage, or over an ocean.

No link reaches across such a step, so only a solution can show it. The map would bend to take up a receiver's
step, and each outage is therefore tried as one. A satellite is seen from too many places for the map to follow
it, and its step stays in the residuals.
"""

from collections.abc import Sequence

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs, SystemArcs
from ionocore.solve.fit import Residuals
from ionocore.solve.jumps import FEWEST_SATELLITES
from ionocore.solve.links import MEDIAN_TO_SIGMA
from ionocore.solve.network import Network, groups
from ionocore.solve.parts import Step, Steps

_SHORTEST_OUTAGE = 5  # in samples
_FEWEST_IN_VIEW = 4  # a receiver that usually sees fewer satellites has gaps that are no outages
_SAME_OUTAGE_S = 1800  # the systems of a station resume within this time of one another
_MOST_ARCS_ACROSS = 3  # with more, the search for jumps has seen that moment of a satellite's day
_FEWEST_ARCS = 3  # on each side
_SHORTEST_ARC = 6  # in samples; shorter arcs are mostly low, and their levels poor

# A shift must exceed a floor, a share of the vertical TEC (as the map's errors grow with it), and so many sigmas.
_RECEIVER_NS, _RECEIVER_SHARE = 2.5, 0.8
_SATELLITE_NS, _SATELLITE_SHARE = 1.2, 0.2
_SIGMAS = 6.0
_CERTAIN_NS = 6.5  # but no error of the map comes near this, even in a storm


def outages(stations: Sequence[StationArcs], known: Steps) -> Steps:
    """A trial step at the end of each receiver's outages, unless a known step lies there."""
    trials: Steps = {}
    for station in stations:
        for arcs in station.systems:
            owner = station.name, arcs.system, arcs.pair
            for start_s, end_s in _outages_s(arcs):
                if not any(start_s <= step.time_s <= end_s + SAMPLE_S for step in known.get(owner, ())):
                    trials[owner] = (*trials.get(owner, ()), Step(end_s))
    return trials


def _outages_s(arcs: SystemArcs) -> list[tuple[int, int]]:
    """The breaks that no arc spans, and that are long or have few satellites on both sides.

    Of breaks with hardly an arc between them, the longest stands for all.
    """
    epochs = np.flatnonzero(np.bincount(arcs.epoch))
    if not len(epochs) or len(arcs.epoch) < _FEWEST_IN_VIEW * len(epochs):
        return []
    bounds = np.searchsorted(arcs.arc, np.arange(len(arcs.prn) + 1))
    first, last = np.sort(arcs.epoch[bounds[:-1]]), np.sort(arcs.epoch[bounds[1:] - 1])
    begun = np.searchsorted(first, epochs[:-1], side="right")
    gaps = np.flatnonzero(begun == np.searchsorted(last, epochs[:-1], side="right"))
    found: list[int] = []
    for gap in sorted(gaps.tolist(), key=lambda gap: epochs[gap] - epochs[gap + 1]):
        before, after = (arcs.prn[arcs.arc[arcs.epoch == epoch]] for epoch in epochs[gap : gap + 2])
        is_long = epochs[gap + 1] - epochs[gap] > _SHORTEST_OUTAGE
        is_blind = is_long or len(np.intersect1d(before, after)) < FEWEST_SATELLITES
        if is_blind and all(abs(begun[gap] - begun[other]) >= _FEWEST_ARCS for other in found):
            found.append(gap)
    return [(int(epochs[gap]) * SAMPLE_S, int(epochs[gap + 1]) * SAMPLE_S) for gap in sorted(found)]


def confirmed(trials: Steps, network: Network, left: Residuals, bias_ns: Floats) -> Steps:
    """The trial steps at which a solution's receiver biases differ, in any system of the station."""
    level_ns, vtec_ns = _in_ns(network, left)
    found: list[tuple[str, int]] = []
    for number, later in enumerate(network.receivers):
        station = network.stations[later.station]
        if Step(later.start_s) in trials.get((station, later.system, later.pair), ()):
            before, after = (np.flatnonzero(network.receiver == part) for part in (number - 1, number))
            if min(len(before), len(after)) >= _FEWEST_ARCS:
                whole_ns = level_ns + bias_ns[network.receiver]
                whole_ns[before] += sum(
                    step.size_ns or 0.0 for step in network.receivers[number - 1].measured
                )
                # Each part's bias takes up some of the map's error over it, so the part with more TEC decides.
                higher_ns = max(float(np.median(vtec_ns[side])) for side in (before, after))
                if _differ(network, whole_ns, before, after, max(_RECEIVER_NS, _RECEIVER_SHARE * higher_ns)):
                    found.append((station, later.start_s))

    def is_found(station: str, step: Step) -> bool:
        return any(name == station and abs(time_s - step.time_s) <= _SAME_OUTAGE_S for name, time_s in found)

    kept = {
        owner: tuple(step for step in steps if is_found(owner[0], step)) for owner, steps in trials.items()
    }
    return {owner: steps for owner, steps in kept.items() if steps}


def satellite_shifts(network: Network, left: Residuals) -> Steps:
    """At most one step for each satellite, where the residual levels of its arcs change for good."""
    first, last = network.epoch[network.bounds[:-1]], network.epoch[network.bounds[1:] - 1]
    level_ns, vtec_ns = _in_ns(network, left)
    steps: Steps = {}
    for every in groups(network.satellite):
        arcs = every[last[every] - first[every] >= _SHORTEST_ARC]
        arcs = arcs[np.unique(network.level_sigma_tecu[arcs], return_index=True)[1]]  # copies count once
        # The candidates are the arcs' starts. An arc that reaches across one belongs to neither side.
        starts = np.sort(first[arcs])
        begun, ended = np.searchsorted(starts, starts), np.searchsorted(np.sort(last[arcs]), starts)
        has_sides = np.minimum(ended, len(arcs) - begun) >= _FEWEST_ARCS
        candidates = np.unique(starts[has_sides & (begun - ended <= _MOST_ARCS_ACROSS)])
        if len(candidates):
            epoch = _best(first[arcs], last[arcs], level_ns[arcs], candidates)
            before, after = arcs[last[arcs] < epoch], arcs[first[arcs] >= epoch]
            smallest_ns = max(_SATELLITE_NS, _SATELLITE_SHARE * float(np.median(vtec_ns[arcs])))
            if _differ(network, level_ns, before, after, smallest_ns):
                steps[(network.satellites[network.satellite[arcs[0]]].prn,)] = (Step(epoch * SAMPLE_S),)
    return steps


def _in_ns(network: Network, left: Residuals) -> tuple[Floats, Floats]:
    """Each arc's residual level and its mean vertical TEC, as the biases that would equal them."""
    vtec_tecu = network.per_arc(left.vertical_tecu) / np.diff(network.bounds)
    return left.level_tecu / network.tecu_per_ns, np.abs(vtec_tecu / network.tecu_per_ns)


def _noise_ns(network: Network, arcs: Ints) -> float:
    """The sigma that the noise of the codes gives to these arcs' mean level. Three noisy arcs can agree by chance."""
    return float(np.sum((network.tecu_per_ns[arcs] / network.level_sigma_tecu[arcs]) ** 2) ** -0.5)


def _best(first: Ints, last: Ints, level_ns: Floats, candidates: Ints) -> int:
    """The epoch at which one level before it and another after it fit the arcs best."""
    before, after = last < candidates[:, None], first >= candidates[:, None]
    early_ns, late_ns = (
        np.abs(level_ns - (side @ level_ns / side.sum(axis=1))[:, None]) for side in (before, after)
    )
    misfit_ns = np.where(before, early_ns, np.where(after, late_ns, (early_ns + late_ns) / 2))
    return int(candidates[np.argmin(misfit_ns.sum(axis=1))])


def _differ(network: Network, level_ns: Floats, before: Ints, after: Ints, smallest_ns: float) -> bool:
    """Whether the levels of two sets of arcs differ by more than their scatter and their codes' noise allow."""
    before_ns, after_ns = level_ns[before], level_ns[after]
    centres_ns = np.median(before_ns), np.median(after_ns)
    misses_ns = np.concatenate([before_ns - centres_ns[0], after_ns - centres_ns[1]])
    # A median is 1.25 times less sure than a mean.
    scatter_ns = 1.25 * MEDIAN_TO_SIGMA * np.median(np.abs(misses_ns))
    noise_ns = np.hypot(_noise_ns(network, before), _noise_ns(network, after))
    sigma_ns = max(scatter_ns * np.sqrt(1 / len(before) + 1 / len(after)), noise_ns)
    return bool(abs(centres_ns[1] - centres_ns[0]) > max(min(smallest_ns, _CERTAIN_NS), _SIGMAS * sigma_ns))
