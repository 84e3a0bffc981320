"""Steps of a bias that happen while its owner is being observed: all the owner's links then jump together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs
from ionocore.solve.links import MEDIAN_TO_SIGMA, WINDOW, Changes, joined, link_changes, satellite_name
from ionocore.solve.parts import Step, Steps

_EPOCHS = DAY_S // SAMPLE_S
_AGREEING_SHARE = 0.75  # of the links' weight must see between half and one and a half times the step

# A receiver's bias drifts with its temperature, and a satellite's moves with its transmit power. To stand
# clear of both, a jump must be large and fairly sure, or else smaller and very sure.
_LARGE_NS, _LARGE_SIGMAS = 1.5, 5.0
_SMALL_NS, _SMALL_SIGMAS = 0.8, 8.0
FEWEST_SATELLITES, _FEWEST_RECEIVERS = 3, 2

# A receiver's step counts as measured if its size is this well known, and if its links scatter about that size
# by no more than this many times their noise.
_MEASURED_SIGMA_NS, _MEASURED_SCATTER = 0.7, 2.5
_STEADY_SIGMAS = 3.0


@dataclass(frozen=True)
class _Jump:
    owner: int
    time_s: int
    sigmas: float


def find_jumps(stations: Sequence[StationArcs]) -> Steps:
    """Receivers are searched first, because a receiver's step also shows in one link of each satellite."""
    by_receiver = [link_changes(arcs) for station in stations for arcs in station.systems]
    changes = joined(by_receiver)
    receiver = np.repeat(np.arange(len(by_receiver)), [len(own.epoch) for own in by_receiver])
    found: dict[int, list[_Jump]] = defaultdict(list)
    for jump in _jumps(changes, receiver, FEWEST_SATELLITES):
        found[jump.owner].append(jump)

    steps: Steps = {}
    for station, end in zip(stations, accumulate(len(s.systems) for s in stations), strict=True):
        numbers = range(end - len(station.systems), end)
        jumps = [jump for number in numbers for jump in found[number]]
        if jumps or station.receiver_changes_s:
            steps |= _of_station(station, by_receiver[numbers.start : end], jumps)

    if steps:
        changes = joined(by_receiver)
    for jump in sorted(_jumps(changes, changes.satellite, _FEWEST_RECEIVERS), key=lambda jump: jump.time_s):
        owner = (satellite_name(jump.owner),)
        steps[owner] = (*steps.get(owner, ()), Step(jump.time_s))
    return steps


def _of_station(station: StationArcs, systems: Sequence[Changes], jumps: Sequence[_Jump]) -> Steps:
    """The systems share the hardware, so each is examined wherever one jumps or a change is announced.

    The changes in which a step shows lose their weight, so that they mislead no later search.
    """
    every = joined(systems)
    times_s = [round(time_s) for time_s in station.receiver_changes_s if 0 < time_s < DAY_S]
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
    if len(links.weight) < FEWEST_SATELLITES:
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
    cell = owner * _EPOCHS + changes.epoch

    def table(values: Floats) -> Floats:
        sums = np.bincount(cell, values, (owner.max(initial=0) + 1) * _EPOCHS)
        return np.asarray(sums, float).reshape(-1, _EPOCHS)

    weight = table(changes.weight)
    mean_ns = table(changes.weight * changes.change_ns) / np.maximum(weight, 1e-9)
    sigmas = np.abs(mean_ns) * np.sqrt(weight)
    suspect = _stands_clear(mean_ns, sigmas)
    rows = np.flatnonzero(suspect.ravel()[cell] & (changes.weight > 0))
    for number in np.flatnonzero(suspect.any(axis=1)).tolist():
        own, epochs = changes.of_rows(rows[owner[rows] == number]), np.flatnonzero(weight[number])
        # Errors that the links share, such as a drift, make their mean less sure than its weight says.
        unrest = max(MEDIAN_TO_SIGMA * float(np.median(sigmas[number, epochs])), 1.0)
        # One step shows at several epochs, and most fully at its own. An outage does not count as distance.
        places = np.flatnonzero(suspect[number, epochs])
        taken: list[int] = []
        for place in places[np.argsort(-np.abs(mean_ns[number, epochs[places]]))]:
            if all(abs(place - other) > WINDOW + 1 for other in taken) and (
                jump := _judged(number, own.of_rows(own.epoch == epochs[place]), unrest, fewest_links)
            ):
                taken.append(place)
                yield jump


def _judged(owner: int, links: Changes, unrest: float, fewest_links: int) -> _Jump | None:
    """The jump that one owner's links show at one epoch, if they agree on it and no single link makes it."""
    links = links.of_rows(
        np.unique(links.change_ns, return_index=True)[1]
    )  # a file under two names counts once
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
