"""What a file of code biases holds, and the differences that follow from it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from ionocore.products import Bias


@dataclass(frozen=True)
class BiasFile:
    biases: tuple[Bias, ...]  # the file's differences, and P1-P2, P1-C1 and P2-C2 where its OSBs give them
    first_day: date | None
    last_day: date | None
    agency: str
    product_class: str
    absolute: tuple[Bias, ...] = ()  # OSBs; their ``pair`` is a single code
    comments: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def satellites(self, system: str, pair: str) -> dict[str, float]:
        """Nanoseconds by PRN, for each satellite whose biases connect the pair's two signals."""
        return {bias.prn: bias.value_ns for bias in self._derived(system, pair) if not bias.station}

    def receivers(self, system: str, pair: str) -> dict[str, float]:
        """Nanoseconds by station; biases of single links are left out."""
        return {bias.station: bias.value_ns for bias in self._derived(system, pair) if not bias.prn}

    def _derived(self, system: str, pair: str) -> list[Bias]:
        return derive(self.biases + self.absolute, system, pair)


def derive(biases: Iterable[Bias], system: str, pair: str) -> list[Bias]:
    """The pair's bias for each satellite, receiver or link, by the shortest chain of known differences.

    (a - b) = -(b - a) = (a - c) + (c - b); an OSB is a difference from nothing. Sigmas add in squares.
    """
    by_owner = defaultdict(list)
    for bias in biases:
        if bias.system == system:
            by_owner[bias.prn, bias.station].append(bias)
    first, _, second = pair.partition("-")
    found = []
    for known in by_owner.values():
        if chain := _chain(known, first, second):
            found.append(replace(known[0], pair=pair, value_ns=chain[0], sigma_ns=chain[1]))
    return found


def _chain(known: list[Bias], first: str, second: str) -> tuple[float, float] | None:
    steps = defaultdict(list)
    for bias in known:
        one, _, other = bias.pair.partition("-")
        steps[one].append((other, bias.value_ns, bias.sigma_ns))
        steps[other].append((one, -bias.value_ns, bias.sigma_ns))
    reached = {first: (0.0, 0.0)}
    queue = [first]
    for signal in queue:
        value_ns, sigma_ns = reached[signal]
        for other, step_ns, step_sigma_ns in steps[signal]:
            if other not in reached:
                reached[other] = value_ns + step_ns, math.hypot(sigma_ns, step_sigma_ns)
                queue.append(other)
    return reached.get(second)
