"""The unknown biases of one station's day, and the search for known biases and arcs that its data refute."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ionocore.arrays import Bools, Floats, Ints
from ionocore.findings import Note, clock
from ionocore.preprocess.signals import GENERATION_SIGMA_NS
from ionocore.tec.surface import Fit, Surface

# How far each kind of bias is expected to lie from its known value, or from zero.
_FREE_NS = 300.0
_UNKNOWN_SATELLITE_NS = 30.0
_LINK_NS = 1.0  # one satellite's own part at this receiver, with GLONASS or with the biases of other signals
_SLOPE_NS = 0.5  # per GLONASS channel
_KNOWN_NS = 0.3

# A known bias is replaced, and an arc is left out, if it is off by so many TECU and so many of its sigmas.
_WRONG_LINK = 2.5, 2.5
_WRONG_RECEIVER = 8.0, 5.0
_WRONG_ARC = 6.0, 4.0
_MOST_ROUNDS = 10

_FEWEST_ARCS = 4  # that have ended before a step, and that start at it
_SAME_BREAK_S = 120
_LEAST_APART_S = 600
_MOST_BREAKS = 6
_LEAST_STEP_NS, _STEP_SIGMAS = 4.0, 5.0


@dataclass
class ArcBiases:
    """For each arc, what is known of its biases, and what the adjustment has found. Times count from midnight."""

    signals: NDArray[np.str_]  # such as GPS C1C-C2W
    sv: NDArray[np.str_]
    channel: Ints  # what the receiver's bias is linear in: the GLONASS channel, or 1 for BeiDou-2
    tecu_per_ns: Floats
    start_s: Floats
    end_s: Floats
    satellite_ns: Floats  # NaN where it is unknown
    receiver_ns: Floats  # likewise
    table: NDArray[np.object_]  # the name of the table that the two come from
    in_network: Bools  # the archive has this receiver's biases, with their slopes and steps
    is_loose: Bools  # the satellite has a part of its own at this receiver, which is to be estimated
    wrong_receiver: Bools  # the known bias does not hold
    wrong_link: Bools  # the known biases do not hold for this satellite
    wrong_level: Bools  # no bias explains this arc, so it is left out

    @property
    def middle_s(self) -> Floats:
        return (self.start_s + self.end_s) / 2

    @property
    def free_receiver(self) -> Bools:
        return np.asarray(np.isnan(self.receiver_ns) | self.wrong_receiver)


class Unknowns:
    """A bias for each signal pair and part of the day, its slope over the channels, and one for each satellite.

    A known bias has an unknown too, by which it is checked, but that is not applied to the arcs.
    """

    def __init__(self, biases: ArcBiases, changes_s: Sequence[float]) -> None:
        self.biases, self.part = biases, np.searchsorted(changes_s, biases.middle_s, side="right")
        lacks_satellite = np.isnan(biases.satellite_ns)
        columns: list[tuple[str, Floats, float, bool]] = []
        for own in groups(biases.signals, self.part, biases.free_receiver):
            is_free, channel = biases.free_receiver[own][0], biases.channel[own]
            columns.append(("receiver", own * 1.0, _FREE_NS if is_free else _KNOWN_NS, is_free))
            if np.ptp(channel) and (is_free or not biases.in_network[own][0]):
                sigma_ns = _SLOPE_NS if biases.sv[own][0][0] == "R" else GENERATION_SIGMA_NS
                columns.append(("slope", own * (biases.channel - channel.mean()), sigma_ns, True))
        for own in groups(biases.signals, biases.sv, lacks_satellite):
            is_free, is_loose = (lacks_satellite | biases.wrong_link)[own][0], biases.is_loose[own][0]
            sigma_ns = _UNKNOWN_SATELLITE_NS if is_free else _LINK_NS if is_loose else _KNOWN_NS
            columns.append(("link", own * 1.0, sigma_ns, is_free or is_loose))
        self.kind, shares, self.prior_ns, self.is_applied = map(np.array, zip(*columns, strict=True))
        self.shares: Floats = shares.T  # of each unknown in each arc's bias

    def fit(self, surface: Surface) -> Fit:
        partials = self.shares * self.biases.tecu_per_ns[:, None]
        return surface.fit(partials, self.prior_ns, ~self.biases.wrong_level)

    def of_arcs_ns(self, fit: Fit, *kinds: str) -> Floats:
        return np.asarray(self.shares @ (fit.bias_ns * (self.is_applied & np.isin(self.kind, kinds))))

    def variance_ns2(self, fit: Fit) -> Floats:
        """Of each arc's whole bias: that of the estimate, and the square of what is not applied of it."""
        unapplied_ns = self.shares @ (fit.bias_ns * ~self.is_applied)
        return np.asarray(
            np.einsum("ij,ij->i", self.shares @ fit.covariance_ns2, self.shares) + unapplied_ns**2
        )


def groups(*labels: NDArray[np.generic]) -> Iterator[Bools]:
    """The arcs that share all their labels, group by group, in the order of the arcs."""
    numbers: dict[tuple[object, ...], int] = {}
    group = np.array(
        [numbers.setdefault(key, len(numbers)) for key in zip(*(a.tolist() for a in labels), strict=True)]
    )
    return (group == number for number in range(len(numbers)))


def adjust(surface: Surface, biases: ArcBiases, changes_s: Sequence[float]) -> tuple[Unknowns, Fit]:
    """Fit until nothing more is refuted. What is refuted is marked in ``biases``."""
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        unknowns = Unknowns(biases, changes_s)
        fit = unknowns.fit(surface)
        if not (rounds_left and _refute(unknowns, fit, surface.doubt_tecu)):
            break
    return unknowns, fit


def _refute(unknowns: Unknowns, fit: Fit, doubt_tecu: Floats) -> bool:
    """Give up the arcs and the known biases that are the most wrong. Returns whether there are any."""
    biases, members = unknowns.biases, unknowns.shares != 0
    of_arcs = np.abs(fit.miss_tecu) / np.maximum(_WRONG_ARC[0], _WRONG_ARC[1] * doubt_tecu)
    of_arcs[biases.wrong_level] = 0.0
    # What the data alone say of each unknown, without the pull of its prior.
    from_data = np.maximum(1 - fit.covariance_ns2.diagonal() / unknowns.prior_ns**2, 1e-9)
    off_ns, sigma_ns = np.abs(fit.bias_ns) / from_data, unknowns.prior_ns / np.sqrt(from_data)
    off_tecu = off_ns * np.abs(biases.tecu_per_ns)[members.argmax(axis=0)]
    for kind, (least_tecu, sigmas), wrong in (
        ("receiver", _WRONG_RECEIVER, biases.wrong_receiver),
        ("link", _WRONG_LINK, biases.wrong_link),
    ):
        excess = np.minimum(off_tecu / least_tecu, off_ns / sigma_ns / sigmas)
        excess *= (unknowns.kind == kind) & (unknowns.prior_ns <= _LINK_NS)
        if excess.max() > 1:
            wrong |= members[:, excess > max(1.0, excess.max() / 2)].any(axis=1)
            return True
    biases.wrong_level |= of_arcs > max(1.0, of_arcs.max() / 2)
    return bool(of_arcs.max() > 1)


def _breaks_s(start_s: Floats, end_s: Floats, known_s: Sequence[float]) -> list[float]:
    """The times, other than the known ones, at which most arcs start anew, as they do when a bias steps."""
    when_s = np.unique(start_s)[:, None]
    starting = ((start_s >= when_s) & (start_s <= when_s + _SAME_BREAK_S)).sum(axis=1)
    crossing = ((start_s < when_s) & (end_s >= when_s)).sum(axis=1)
    is_break = ((end_s < when_s).sum(axis=1) >= _FEWEST_ARCS) & (
        starting >= np.maximum(_FEWEST_ARCS, crossing)
    )
    found_s: list[float] = []
    for time_s in when_s[is_break, 0][np.argsort((crossing - starting)[is_break], kind="stable")].tolist():
        if all(abs(time_s - other_s) > _LEAST_APART_S for other_s in (*known_s, *found_s)):
            found_s.append(time_s)
    return found_s[:_MOST_BREAKS]


def with_steps(surface: Surface, biases: ArcBiases, known_s: list[float], notes: list[Note]) -> list[float]:
    """The known changes of the receiver, and each of the breaks at which a bias clearly steps."""
    changes_s, free = known_s, replace(biases, receiver_ns=np.full(len(biases.sv), np.nan))
    for break_s in _breaks_s(biases.start_s, biases.end_s, known_s):
        tried_s = sorted([*changes_s, break_s])
        unknowns, before = Unknowns(free, tried_s), tried_s.index(break_s)
        fit, member = unknowns.fit(surface), unknowns.shares.argmax(axis=0)
        side = (unknowns.kind == "receiver") * (
            1.0 * (unknowns.part == before + 1) - (unknowns.part == before)
        )[member]
        for signals in np.unique(biases.signals):
            sides = side * (biases.signals[member] == signals)
            step_ns, sigma_ns = sides @ fit.bias_ns, math.sqrt(sides @ fit.covariance_ns2 @ sides)
            if np.count_nonzero(sides) == 2 and abs(step_ns) > max(_LEAST_STEP_NS, _STEP_SIGMAS * sigma_ns):
                notes.append(Note(f"its bias steps by {step_ns:+.1f} ns at {clock(break_s)}", "bias_step"))
                changes_s = tried_s
                break
    return changes_s
