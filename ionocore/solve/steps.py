"""Finds the steps of code biases: jumps while their owner is observed, and shifts while it hardly is.

A link is one satellite as one receiver sees it. ``find_jumps`` looks along the links, before any solution.
Within an arc, the code minus the phase is free of the ionosphere, so it changes only by noise or with a bias.
Across a short break the ionosphere is carried over at the rate that the phase shows on either side. No map is
needed for either, so neither a storm nor a map bent by the fault itself can mislead.

No link reaches across a shift, so only a solution can show it. The map would bend to take up a receiver's
step, so ``outages`` proposes one at each outage and ``confirmed`` judges it. A satellite is seen from too many
places for the map to follow it, and ``satellite_shifts`` finds its step in the residuals.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
from ionocore.extent import Window
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs, SystemArcs
from ionocore.solve.fit import Residuals
from ionocore.solve.network import Network, Step, Steps, groups

_SIDE = 3  # so many samples on either side of a moment are compared
_LONGEST_BREAK = 8  # in samples
_CARRY_SIGMA_TECU = 0.2  # the least doubt in carrying the ionosphere over one sample's time
_LEAST_NOISE_TECU = 0.1
_MEDIAN_TO_SIGMA = 1.4826  # of the absolute values of a normal distribution

# Jumps.
_AGREEING_SHARE = 0.75  # of the links' weight must see between half and one and a half times the step

# A receiver's bias drifts with its temperature, and a satellite's moves with its transmit power. To stand
# clear of both, a jump must be large and fairly sure, or else smaller and very sure.
_LARGE_NS, _LARGE_SIGMAS = 1.5, 5.0
_SMALL_NS, _SMALL_SIGMAS = 0.8, 8.0
_FEWEST_SATELLITES, _FEWEST_RECEIVERS = 3, 2

# A receiver's step counts as measured if its size is this well known, and if its links scatter about that size
# by no more than this many times their noise.
_MEASURED_SIGMA_NS, _MEASURED_SCATTER = 0.7, 2.5
_STEADY_SIGMAS = 3.0

# Shifts.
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


@dataclass(frozen=True)
class Changes:
    """One row for each sample that has others of its link before and after it."""

    satellite: Ints  # by a number that ``_satellite_name`` reads
    epoch: Ints
    # A step shows fully in the change if it comes between these two epochs.
    since: Ints
    until: Ints
    change_ns: Floats  # the mean bias after the sample, minus that before it
    rest_ns: Floats  # the mean bias after the sample, minus the sample's own
    weight: Floats  # of the change, in 1 / ns^2

    def of_rows(self, chosen: Bools | Ints) -> "Changes":
        return Changes(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def across(self, time_s: float) -> "Changes":
        """Of one receiver, a row for each link that reaches across that time."""
        rows = np.flatnonzero((self.since <= time_s / SAMPLE_S) & (self.until >= time_s / SAMPLE_S))
        return self.of_rows(rows[np.unique(self.satellite[rows], return_index=True)[1]])

    def reach_s(self, time_s: float) -> tuple[float, float]:
        """From when until when a step at that time shows in the changes."""
        links, epoch = self.across(time_s), round(time_s / SAMPLE_S)
        first, last = int(links.since.min(initial=epoch)), int(links.until.max(initial=epoch))
        return (first - _SIDE) * SAMPLE_S, (last + _SIDE) * SAMPLE_S


@dataclass(frozen=True)
class _Jump:
    owner: int
    time_s: int
    sigmas: float


def find_jumps(window: Window, stations: Sequence[StationArcs]) -> Steps:
    """Receivers are searched first, because a receiver's step also shows in one link of each satellite."""
    by_receiver = [_link_changes(arcs) for station in stations for arcs in station.systems]
    changes = _joined(by_receiver)
    receiver = np.repeat(np.arange(len(by_receiver)), [len(own.epoch) for own in by_receiver])
    found: dict[int, list[_Jump]] = defaultdict(list)
    for jump in _jumps(changes, receiver, _FEWEST_SATELLITES):
        found[jump.owner].append(jump)

    steps: Steps = {}
    for station, end in zip(stations, accumulate(len(s.systems) for s in stations), strict=True):
        numbers = range(end - len(station.systems), end)
        jumps = [jump for number in numbers for jump in found[number]]
        if jumps or station.receiver_changes_s:
            steps |= _of_station(window, station, by_receiver[numbers.start : end], jumps)

    if steps:
        changes = _joined(by_receiver)
    for jump in sorted(_jumps(changes, changes.satellite, _FEWEST_RECEIVERS), key=lambda jump: jump.time_s):
        owner = (_satellite_name(jump.owner),)
        steps[owner] = (*steps.get(owner, ()), Step(jump.time_s))
    return steps


def _of_station(
    window: Window, station: StationArcs, systems: Sequence[Changes], jumps: Sequence[_Jump]
) -> Steps:
    """The systems share the hardware, so each is examined wherever one jumps or a change is announced.

    The changes in which a step shows lose their weight, so that they mislead no later search.
    """
    every = _joined(systems)
    times_s = [round(time_s) for time_s in station.receiver_changes_s if 0 < time_s < window.length_s]
    for jump in sorted(jumps, key=lambda jump: -jump.sigmas):
        start_s, end_s = every.reach_s(jump.time_s)
        if not any(start_s <= time_s <= end_s for time_s in times_s):
            times_s.append(jump.time_s)
    steps: Steps = {}
    for arcs, own in zip(station.systems, systems, strict=True):
        examined = (_examined(own.across(time_s), time_s) for time_s in sorted(set(times_s)))
        if own_steps := tuple(step for step in examined if step):
            steps[station.name, arcs.system, arcs.pair] = own_steps
        for step in own_steps:
            start_s, end_s = own.reach_s(step.time_s)
            own.weight[(own.epoch >= start_s / SAMPLE_S) & (own.epoch <= end_s / SAMPLE_S)] = 0.0
    return steps


def _examined(links: Changes, time_s: int) -> Step | None:
    """A receiver's step, with its size if the links across it agree on one; None if they show that there is none."""
    if len(links.weight) < _FEWEST_SATELLITES:
        return Step(time_s)
    size_ns = float(np.average(links.change_ns, weights=links.weight))
    scatter = np.sqrt(np.sum(links.weight * (links.change_ns - size_ns) ** 2) / (len(links.weight) - 1))
    sigma_ns = float(max(scatter, 1.0) / np.sqrt(links.weight.sum()))
    if scatter > _MEASURED_SCATTER or sigma_ns > _MEASURED_SIGMA_NS:
        return Step(time_s)
    is_steady = abs(size_ns) < min(_STEADY_SIGMAS * sigma_ns, _SMALL_NS)
    return None if is_steady else Step(time_s, size_ns, sigma_ns)


def _stands_clear(size_ns: Floats | float, sigmas: Floats | float) -> Bools:
    large, small = np.abs(size_ns) > _LARGE_NS, np.abs(size_ns) > _SMALL_NS
    return np.asarray((large & (sigmas > _LARGE_SIGMAS)) | (small & (sigmas > _SMALL_SIGMAS)))


def _jumps(changes: Changes, owner: Ints, fewest_links: int) -> Iterator[_Jump]:
    """Weighted means over the links pick out the moments to look at, and each is then judged robustly."""
    length = int(changes.epoch.max(initial=0)) + 1
    cell = owner * length + changes.epoch

    def table(values: Floats) -> Floats:
        sums = np.bincount(cell, values, (owner.max(initial=0) + 1) * length)
        return np.asarray(sums, float).reshape(-1, length)

    weight = table(changes.weight)
    mean_ns = table(changes.weight * changes.change_ns) / np.maximum(weight, 1e-9)
    sigmas = np.abs(mean_ns) * np.sqrt(weight)
    suspect = _stands_clear(mean_ns, sigmas)
    rows = np.flatnonzero(suspect.ravel()[cell] & (changes.weight > 0))
    for number in np.flatnonzero(suspect.any(axis=1)).tolist():
        own, epochs = changes.of_rows(rows[owner[rows] == number]), np.flatnonzero(weight[number])
        # Errors that the links share, such as a drift, make their mean less sure than its weight says.
        unrest = max(_MEDIAN_TO_SIGMA * float(np.median(sigmas[number, epochs])), 1.0)
        # One step shows at several epochs, and most fully at its own. An outage does not count as distance.
        places = np.flatnonzero(suspect[number, epochs])
        taken: list[int] = []
        for place in places[np.argsort(-np.abs(mean_ns[number, epochs[places]]))]:
            if all(abs(place - other) > _SIDE + 1 for other in taken) and (
                jump := _judged(number, own.of_rows(own.epoch == epochs[place]), unrest, fewest_links)
            ):
                taken.append(place)
                yield jump


def _judged(owner: int, links: Changes, unrest: float, fewest_links: int) -> _Jump | None:
    """The jump that one owner's links show at one epoch, if they agree on it and no single link makes it."""
    # A file under two names counts once.
    links = links.of_rows(np.unique(links.change_ns, return_index=True)[1])
    size_ns = float(np.quantile(links.change_ns, 0.5, weights=np.sqrt(links.weight), method="inverted_cdf"))
    agreeing = links.of_rows(np.abs(links.change_ns - size_ns) <= abs(size_ns) / 2)
    weight = agreeing.weight.sum()
    sigmas = abs(size_ns) * float(np.sqrt(weight - agreeing.weight.max())) / unrest
    agree = len(agreeing.weight) >= fewest_links and weight >= _AGREEING_SHARE * links.weight.sum()
    if not (agree and _stands_clear(size_ns, sigmas)):
        return None
    # A sample is a mean until the next one. The share of the step that it lacks tells when the step came.
    share = np.clip(np.average(agreeing.rest_ns, weights=agreeing.weight) / size_ns, 0, 1)
    return _Jump(owner, 30 * round((int(links.epoch[0]) + share) * SAMPLE_S / 30), sigmas)


def _joined(parts: Sequence[Changes]) -> Changes:
    return Changes(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Changes))
    )


def _satellite_name(number: int) -> str:
    return f"{chr(ord('A') + number // 100)}{number % 100:02d}"


def _link_changes(arcs: SystemArcs) -> Changes:
    satellite = (100 * (ord(arcs.system) - ord("A")) + arcs.prn.astype(np.int32))[arcs.arc]
    excess_tecu = (
        np.full_like(arcs.slant_tecu, np.nan) if arcs.code_excess_tecu is None else arcs.code_excess_tecu
    )
    compared = _compare(satellite, arcs.arc, arcs.epoch, arcs.slant_tecu, excess_tecu)
    rows = np.flatnonzero(np.isfinite(compared[0]))
    change_tecu, rest_tecu, carry_tecu2 = compared[:, rows]
    # The code's noise grows towards the horizon. Its size at this receiver is read off the changes themselves.
    sine, per_ns = np.sin(arcs.elevation_rad[rows]), arcs.tecu_per_ns.astype(np.float32)[arcs.arc[rows]]
    noise_tecu = _MEDIAN_TO_SIGMA * float(np.median(np.abs(change_tecu * sine))) if len(rows) else 0.0
    weight = per_ns**2 / ((max(noise_tecu, _LEAST_NOISE_TECU) / sine) ** 2 + carry_tecu2)
    epochs = arcs.epoch[rows], arcs.epoch[rows - 1] + 1, arcs.epoch[rows + 1]
    return Changes(satellite[rows], *epochs, change_tecu / per_ns, rest_tecu / per_ns, weight)


@kernel
def _compare(satellite: Ints, arc: Ints, epoch: Ints, slant_tecu: Floats, excess_tecu: Floats) -> Floats:
    """Per sample, in TECU: the change, the rest, and the variance that breaks add. NaN without both sides."""
    count = len(arc)
    # The bias up to a constant, which is common to a run of arcs with only short breaks between them.
    bias_tecu, doubt_tecu2, run = excess_tecu.astype(np.float64), np.zeros(count), np.zeros(count, np.int64)
    offset_tecu = 0.0
    for i in range(1, count):
        run[i], doubt_tecu2[i] = run[i - 1], doubt_tecu2[i - 1]
        if arc[i] != arc[i - 1]:
            length = epoch[i] - epoch[i - 1]
            has_rates = 1 < i < count - 1 and arc[i - 2] == arc[i - 1] and arc[i + 1] == arc[i]
            if satellite[i] == satellite[i - 1] and 0 < length <= _LONGEST_BREAK and has_rates:
                earlier = (slant_tecu[i - 1] - slant_tecu[i - 2]) / max(epoch[i - 1] - epoch[i - 2], 1)
                later = (slant_tecu[i + 1] - slant_tecu[i]) / max(epoch[i + 1] - epoch[i], 1)
                offset_tecu += slant_tecu[i] - slant_tecu[i - 1] - length * (earlier + later) / 2
                doubt_tecu2[i] += length**2 * (((later - earlier) / 2) ** 2 + _CARRY_SIGMA_TECU**2)
            else:
                run[i] += 1
        bias_tecu[i] += offset_tecu

    compared = np.full((3, count), np.nan, np.float32)
    for i in range(count):
        first, last, before_tecu, after_tecu = i, i, 0.0, 0.0
        while first > max(i - _SIDE, 0) and run[first - 1] == run[i] and np.isfinite(bias_tecu[first - 1]):
            first -= 1
            before_tecu += bias_tecu[first]
        while (
            last < min(i + _SIDE, count - 1) and run[last + 1] == run[i] and np.isfinite(bias_tecu[last + 1])
        ):
            last += 1
            after_tecu += bias_tecu[last]
        if first < i < last and np.isfinite(bias_tecu[i]):
            compared[0, i] = after_tecu / (last - i) - before_tecu / (i - first)
            compared[1, i] = after_tecu / (last - i) - bias_tecu[i]
            compared[2, i] = doubt_tecu2[last] - doubt_tecu2[first]
    return compared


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
        is_blind = is_long or len(np.intersect1d(before, after)) < _FEWEST_SATELLITES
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
    scatter_ns = 1.25 * _MEDIAN_TO_SIGMA * np.median(np.abs(misses_ns))
    noise_ns = np.hypot(_noise_ns(network, before), _noise_ns(network, after))
    sigma_ns = max(scatter_ns * np.sqrt(1 / len(before) + 1 / len(after)), noise_ns)
    return bool(abs(centres_ns[1] - centres_ns[0]) > max(min(smallest_ns, _CERTAIN_NS), _SIGMAS * sigma_ns))
