"""The arcs of all stations in flat arrays, with the unknown biases numbered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ionocore.arrays import Bools, Floats, Ints
from ionocore.constants import DAY_S
from ionocore.model.frames import Pole, sun_fixed_axes
from ionocore.model.geometry import mapping
from ionocore.preprocess.arcs import SAMPLE_S, StationArcs
from ionocore.preprocess.signals import REFERENCE_SIGNALS
from ionocore.solve.parts import Step, Steps, measured_in, spans_s, without_steps
from ionocore.solve.signal_biases import SignalBiases, to_reference_ns

_PER_ARC = ("receiver", "satellite", "channel", "tecu_per_ns", "level_sigma_tecu")
_PER_SAMPLE = ("epoch", "elevation_rad", "mapping", "direction", "slant_tecu")


@dataclass(frozen=True)
class Receiver:
    """One signal pair of one system at one station, for a span of the day that has one unknown bias."""

    station: int
    system: str
    pair: str
    start_s: int = 0
    end_s: int = DAY_S
    measured: tuple[Step, ...] = ()  # steps within the span that have been taken out of the slant TEC


@dataclass(frozen=True)
class Satellite:
    """One signal pair of one satellite, for a span of the day in which its bias is constant."""

    prn: str
    pair: str
    start_s: int = 0
    end_s: int = DAY_S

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

    stations: tuple[str, ...]
    receivers: tuple[Receiver, ...]
    satellites: tuple[Satellite, ...]
    # Per arc.
    receiver: Ints
    satellite: Ints
    channel: Ints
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
        receivers += [
            Receiver(index, arcs.system, arcs.pair, *span, measured_in(own, *span)) for span in spans_s(own)
        ]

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
    axes = sun_fixed_axes(pole, np.arange(0, DAY_S, SAMPLE_S)).astype(np.float32)
    satellites, satellite = _satellites(
        datums, [arcs.prn for _, arcs in parts], np.concatenate(starts_s), steps
    )
    network = Network(
        stations=tuple(station.name for station in stations),
        receivers=tuple(receivers),
        satellites=satellites,
        receiver=np.concatenate(receiver),
        satellite=satellite,
        channel=joined("channel"),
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


def groups(labels: Ints) -> list[Ints]:
    """The positions of each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return list(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1))


def _part(steps: Sequence[Step], time_s: Floats) -> Ints:
    """In which of ``spans_s`` each time lies."""
    return np.searchsorted([end_s for _, end_s in spans_s(steps)], time_s, side="right")


def _satellites(
    datums: Sequence[tuple[str, str]], prns: Sequence[Ints], start_s: Floats, steps: Steps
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
        satellites += [Satellite(name, pair, *span) for span in spans_s(own)]
    return tuple(satellites), satellite
