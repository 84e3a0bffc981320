"""The arcs of all stations in flat arrays, with the unknown biases numbered.

A step is a sudden change of a bias. Arcs are cut there, and each part of the window gets an unknown of its own.
If the size of a receiver's step was measured, it is taken out of the observations. Both parts then share one
unknown, and the station holds the map as firmly as on any other day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ionocore.arrays import Bools, Floats, Ints
from ionocore.extent import Window
from ionocore.model.frames import Pole, sun_fixed_axes
from ionocore.model.geometry import mapping
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs, SystemArcs
from ionocore.preprocess.signals import LAST_BEIDOU2_PRN, REFERENCE_SIGNALS
from ionocore.solve.signal_biases import SignalBiases, to_reference_ns

_CODE_SIGMA_TECU = 3.0  # assumed of one sample's code, in a piece too short to show its own scatter
_UNLEVELLED_SIGMA_TECU = 100.0  # of a piece that has no code of its own
_PER_ARC = ("receiver", "satellite", "channel", "tecu_per_ns", "level_sigma_tecu")
_PER_SAMPLE = ("epoch", "elevation_rad", "mapping", "direction", "slant_tecu")


@dataclass(frozen=True)
class Step:
    time_s: int  # since the window's start
    size_ns: float | None = None  # if it was measured; otherwise the solution estimates both parts
    sigma_ns: float = 0.0


# A satellite, such as G20; or a station, a system and a signal pair.
Owner = tuple[str] | tuple[str, str, str]
Steps = dict[Owner, tuple[Step, ...]]  # each owner's, in the order of time


@dataclass(frozen=True)
class Receiver:
    """One signal pair of one system at one station, for a span of the window that has one unknown bias."""

    station: int
    system: str
    pair: str
    start_s: int
    end_s: int
    measured: tuple[Step, ...] = ()  # steps within the span that have been taken out of the slant TEC


@dataclass(frozen=True)
class Satellite:
    """One signal pair of one satellite, for a span of the window in which its bias is constant."""

    prn: str
    pair: str
    start_s: int
    end_s: int

    @property
    def system(self) -> str:
        return self.prn[0]

    @property
    def datum(self) -> tuple[str, str]:
        """The biases of all satellites that have the same datum sum to zero."""
        return self.system, self.pair


@dataclass(frozen=True)
class Network:
    """slant = mapping * VTEC(direction, epoch) + tecu_per_ns * (satellite bias + receiver bias)."""

    window: Window
    stations: tuple[str, ...]
    receivers: tuple[Receiver, ...]
    satellites: tuple[Satellite, ...]
    # Per arc.
    receiver: Ints
    satellite: Ints
    channel: Ints  # what a receiver's bias is linear in: the GLONASS channel, or 1 for BeiDou-2; otherwise 0
    tecu_per_ns: Floats
    level_sigma_tecu: Floats
    # Per sample, sorted by arc.
    arc: Ints
    epoch: Ints
    elevation_rad: Floats
    mapping: Floats
    direction: Floats  # in the Sun-fixed frame
    slant_tecu: Floats

    @cached_property
    def bounds(self) -> Ints:
        """Arc i has the samples from bounds[i] up to bounds[i + 1]."""
        return np.searchsorted(self.arc, np.arange(len(self.receiver) + 1))

    @cached_property
    def station(self) -> Ints:
        """Per arc."""
        return np.array([receiver.station for receiver in self.receivers])[self.receiver]

    @cached_property
    def system(self) -> np.typing.NDArray[np.str_]:
        """Per arc."""
        return np.array([receiver.system for receiver in self.receivers])[self.receiver]

    def place(self, node_step_s: int) -> Floats:
        """Each sample's time, counted in nodes."""
        return self.epoch * float(SAMPLE_S) / node_step_s

    def per_arc(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.arc, values, len(self.receiver)), float)

    def satellite_partials(self) -> sparse.csr_array:
        """The derivative of each arc's level by each satellite's bias, in TECU per ns."""
        arcs = np.arange(len(self.satellite))
        return sparse.csr_array((self.tecu_per_ns, (arcs, self.satellite)), (len(arcs), len(self.satellites)))

    def thinning(self, every: int) -> Bools:
        """One sample in ``every`` of each arc, from its first, so that no arc is lost."""
        chosen: Bools = (np.arange(len(self.arc)) - self.bounds[self.arc]) % every == 0
        return chosen

    def arcs_with(self, samples: Bools) -> Bools:
        arcs = np.zeros(len(self.receiver), np.bool_)
        arcs[self.arc[samples]] = True
        return arcs

    def of_samples(self, chosen: Bools) -> "Network":
        """Those samples and their arcs. Stations, receivers and satellites keep their numbers."""
        rows, arcs = np.flatnonzero(chosen), self.arcs_with(chosen)
        fields = {name: getattr(self, name)[arcs] for name in _PER_ARC}
        fields |= {name: getattr(self, name).take(rows, axis=0) for name in _PER_SAMPLE}
        return replace(self, arc=(np.cumsum(arcs, dtype=np.int32) - 1)[self.arc[rows]], **fields)


def build_network(
    window: Window,
    stations: Sequence[StationArcs],
    biases: SignalBiases,
    pole: Pole,
    mapping_height_km: float,
    step_s: int,
    steps: Steps | None = None,
) -> Network:
    """Join the stations, sampled every ``step_s``, with a bias for each part between the ``steps``.

    ``biases`` bring the signals to each system's reference pair. A pair that they cannot bring there gets
    satellite biases of its own.
    """
    steps = steps or {}
    parts = [
        (index, without_steps(station.name, arcs, steps))
        for index, station in enumerate(stations)
        for arcs in station.systems
    ]
    tables_ns = to_reference_ns(stations, biases)
    receivers: list[Receiver] = []
    receiver, datums, shifts_ns, starts_s = [], [], [], []
    for index, arcs in parts:
        table_ns = tables_ns.get((arcs.system, arcs.pair))
        shifts_ns.append(np.zeros(len(arcs.prn)) if table_ns is None else table_ns[arcs.prn])
        datums.append(
            (arcs.system, arcs.pair if table_ns is None else "-".join(REFERENCE_SIGNALS[arcs.system]))
        )
        starts_s.append(arcs.epoch[np.searchsorted(arcs.arc, np.arange(len(arcs.prn)))] * float(SAMPLE_S))
        own = steps.get((stations[index].name, arcs.system, arcs.pair), ())
        receiver.append(len(receivers) + _part(own, starts_s[-1]))
        for start_s, end_s in spans_s(window, own):
            measured = tuple(step for step in own if start_s < step.time_s < end_s)
            receivers.append(Receiver(index, arcs.system, arcs.pair, start_s, end_s, measured))

    def joined(name: str) -> Any:
        return np.concatenate([getattr(arcs, name) for _, arcs in parts])

    samples = [np.flatnonzero(arcs.epoch % (step_s // SAMPLE_S) == 0) for _, arcs in parts]

    def sampled(name: str) -> Any:
        return np.concatenate(
            [getattr(arcs, name).take(rows, axis=0) for (_, arcs), rows in zip(parts, samples, strict=True)]
        )

    first_arcs = np.cumsum([0, *(len(arcs.prn) for _, arcs in parts[:-1])], dtype=np.int32)
    arc = sampled("arc") + np.repeat(first_arcs, [len(rows) for rows in samples])
    epoch, elevation_rad, tecu_per_ns = sampled("epoch"), sampled("elevation_rad"), joined("tecu_per_ns")
    axes = epoch_axes(window, pole)
    satellites, satellite = _satellites(
        window, datums, [arcs.prn for _, arcs in parts], np.concatenate(starts_s), steps
    )
    network = Network(
        window=window,
        stations=tuple(station.name for station in stations),
        receivers=tuple(receivers),
        satellites=satellites,
        receiver=np.concatenate(receiver),
        satellite=satellite,
        channel=np.concatenate(
            [arcs.prn <= LAST_BEIDOU2_PRN if arcs.system == "C" else arcs.channel for _, arcs in parts]
        ),
        tecu_per_ns=tecu_per_ns,
        level_sigma_tecu=joined("level_sigma_tecu"),
        arc=arc,
        epoch=epoch,
        elevation_rad=elevation_rad,
        mapping=mapping(elevation_rad, mapping_height_km),
        direction=np.einsum("nij,nj->ni", axes.take(epoch, axis=0), sampled("pierce")),
        slant_tecu=sampled("slant_tecu") + (tecu_per_ns * np.concatenate(shifts_ns))[arc],
    )
    return network.of_samples(np.isfinite(network.slant_tecu + network.mapping + network.direction[:, 0]))


def epoch_axes(window: Window, pole: Pole) -> Floats:
    """The rotation from Earth-fixed vectors to the Sun-fixed frame at each of the window's epochs."""
    return sun_fixed_axes(pole, window.offset_s + window.nodes_s(SAMPLE_S)).astype(np.float32)


def groups(labels: Ints) -> list[Ints]:
    """The positions of each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return list(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1))


def _part(steps: Sequence[Step], time_s: Floats) -> Ints:
    """In which of ``spans_s`` each time lies."""
    return np.searchsorted([step.time_s for step in steps if step.size_ns is None], time_s, side="right")


def _satellites(
    window: Window, datums: Sequence[tuple[str, str]], prns: Sequence[Ints], start_s: Floats, steps: Steps
) -> tuple[tuple[Satellite, ...], Ints]:
    """The satellites' unknowns and each arc's number among them, from each receiver's datum and arcs."""
    known = sorted(set(datums))
    datum = np.repeat([known.index(key) for key in datums], [len(numbers) for numbers in prns])
    prn, satellite = np.concatenate(prns), np.empty(len(datum), np.int64)
    satellites: list[Satellite] = []
    for arcs in groups(datum * 100 + prn):
        system, pair = known[datum[arcs[0]]]
        name = f"{system}{prn[arcs[0]]:02d}"
        own = steps.get((name,), ())
        satellite[arcs] = len(satellites) + _part(own, start_s[arcs])
        satellites += [Satellite(name, pair, *span) for span in spans_s(window, own)]
    return tuple(satellites), satellite


def merged(steps: Steps, more: Steps) -> Steps:
    return steps | {
        owner: tuple(sorted((*steps.get(owner, ()), *added), key=lambda step: step.time_s))
        for owner, added in more.items()
    }


def spans_s(window: Window, steps: Sequence[Step]) -> list[tuple[int, int]]:
    """The start and the end of each part of the window that needs an unknown of its own."""
    return list(pairwise([0, *(step.time_s for step in steps if step.size_ns is None), window.length_s]))


def without_steps(station: str, arcs: SystemArcs, steps: Steps) -> SystemArcs:
    """The arcs, cut at the steps of their receiver and their satellites, and freed of the measured steps."""
    for owner in steps:
        if len(owner) == 1 and owner[0][0] == arcs.system:
            arcs = _cut(arcs, arcs.prn == int(owner[0][1:]), [step.time_s for step in steps[owner]])
    if own := steps.get((station, arcs.system, arcs.pair)):
        arcs = _cut(arcs, np.ones(len(arcs.prn), np.bool_), [step.time_s for step in own])
        time_s, offset_ns = arcs.epoch * float(SAMPLE_S), np.zeros(len(arcs.epoch))
        for step in own:
            later = time_s >= step.time_s
            offset_ns[later] = 0.0 if step.size_ns is None else offset_ns[later] + step.size_ns
        arcs = replace(arcs, slant_tecu=arcs.slant_tecu - offset_ns * arcs.tecu_per_ns[arcs.arc])
    return arcs


def _cut(arcs: SystemArcs, chosen: Bools, times_s: Sequence[int]) -> SystemArcs:
    """An arc was levelled to a blend of two biases. Each of its pieces is levelled anew, to its own code."""
    time_s = arcs.epoch * float(SAMPLE_S)
    part = np.searchsorted(times_s, time_s, side="right") * chosen[arcs.arc]
    starts = (np.diff(arcs.arc, prepend=-1) != 0) | (np.diff(part, prepend=0) != 0)
    if arcs.code_excess_tecu is None or np.count_nonzero(starts) == len(arcs.prn):
        return arcs
    piece, whole = np.cumsum(starts, dtype=np.int32) - 1, arcs.arc[starts]
    is_cut = np.bincount(whole)[whole] > 1

    # The code of a piece's last sample reaches up to the next sample, and so beyond the step.
    mixed = np.append(starts[1:] & (arcs.arc[1:] == arcs.arc[:-1]), False)
    weight = np.sin(arcs.elevation_rad) ** 2 * (np.isfinite(arcs.code_excess_tecu) & ~mixed)
    excess_tecu, total = np.nan_to_num(arcs.code_excess_tecu), np.maximum(np.bincount(piece, weight), 1e-12)
    samples = np.bincount(piece, weight > 0)
    shift_tecu = (np.bincount(piece, weight * excess_tecu) / total * is_cut).astype(np.float32)[piece]
    scatter_tecu2 = np.bincount(piece, weight * (excess_tecu - shift_tecu) ** 2) / total
    sigma_tecu = np.sqrt(
        (scatter_tecu2 + _CODE_SIGMA_TECU**2 / np.maximum(samples, 1)) / np.maximum(samples, 1)
    )
    sigma_tecu[samples == 0] = _UNLEVELLED_SIGMA_TECU
    return replace(
        arcs,
        prn=arcs.prn[whole],
        channel=arcs.channel[whole],
        tecu_per_ns=arcs.tecu_per_ns[whole],
        level_sigma_tecu=np.where(is_cut, sigma_tecu, arcs.level_sigma_tecu[whole]),
        wide_lane_cycles=None,
        arc=piece,
        slant_tecu=arcs.slant_tecu + shift_tecu,
        code_excess_tecu=np.where(mixed, np.float32("nan"), arcs.code_excess_tecu - shift_tecu),
    )
