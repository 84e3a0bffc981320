"""What a file of code biases holds, and the differences that follow from it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from ionocore.formats import fields
from ionocore.formats.signals import CLASSICAL_PAIRS, rinex3_pair
from ionocore.products import Bias


class Row(NamedTuple):
    """A bias with the time for which it holds; ``datetime.min`` and ``datetime.max`` leave that open."""

    start: datetime
    end: datetime
    bias: Bias


class Part(NamedTuple):
    """What one header and its rows say. A file has several parts if files were joined end to end."""

    rows: list[Row]
    first_day: date | None
    last_day: date | None
    agency: str
    product_class: str
    comments: list[str]
    causes: list[str]  # why rows were left out


@dataclass(frozen=True)
class BiasFile:
    """Differences between two signals, and observable-specific biases (OSBs), which are of one signal."""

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


def joined(parts: Sequence[Part], day: date | None) -> BiasFile:
    """The parts as one file, with one value for each bias: the day's, or without a day the latest."""
    chosen = _for_day([row for part in parts for row in part.rows], day)
    absolute = tuple(bias for bias in chosen if "-" not in bias.pair)
    relative = [bias for bias in chosen if "-" in bias.pair]
    return BiasFile(
        biases=(*relative, *_classical(absolute, relative)),
        first_day=min((part.first_day for part in parts if part.first_day), default=None),
        last_day=max((part.last_day for part in parts if part.last_day), default=None),
        agency=parts[0].agency,
        product_class=parts[0].product_class,
        absolute=absolute,
        comments=tuple(comment for part in parts for comment in part.comments),
        warnings=fields.skipped([cause for part in parts for cause in part.causes]),
    )


def derive(biases: Iterable[Bias], system: str, pair: str) -> list[Bias]:
    """The pair's bias for each satellite, receiver or link, by the shortest chain of known differences.

    A difference can be reversed, and two can be added: (a - b) = (a - c) + (c - b). An OSB counts as the
    difference between its signal and zero. The sigmas add in squares.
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


def _for_day(rows: list[Row], day: date | None) -> list[Bias]:
    """One value for each bias: that which covers most of the day, or without a day the latest.

    If the file has nothing for the day for a pair of signals, that pair's nearest values stand in.
    """
    if day is None:
        ranked = sorted(rows, key=lambda row: row.end)
    else:
        start, end = datetime.combine(day, time.min), datetime.combine(day, time.max)

        def overlap(row: Row) -> timedelta:
            return min(row.end, end) - max(row.start, start)

        covered = {_signals(row) for row in rows if overlap(row) > timedelta(0)}
        usable = [row for row in rows if overlap(row) > timedelta(0) or _signals(row) not in covered]
        ranked = sorted(usable, key=overlap)
    return list({_key(row.bias): row.bias for row in ranked}.values())


def _signals(row: Row) -> tuple[str, str]:
    return row.bias.system, row.bias.pair


def _classical(absolute: Sequence[Bias], relative: Sequence[Bias]) -> list[Bias]:
    """P1-P2, P1-C1 and P2-C2 from the OSBs, where the file does not state them as differences."""
    stated = set(map(_key, relative))
    return [
        bias
        for system in "GR"
        for pair in CLASSICAL_PAIRS
        for bias in derive(absolute, system, rinex3_pair(system, pair))
        if _key(bias) not in stated
    ]


def _key(bias: Bias) -> tuple[str, ...]:
    return bias.system, bias.prn, bias.station, bias.pair
