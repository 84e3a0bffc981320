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
from ionocore.solve.signal_biases import SignalBiases, to_reference_ns

_PER_ARC = ("receiver", "satellite", "channel", "tecu_per_ns", "level_sigma_tecu")
_PER_SAMPLE = ("epoch", "elevation_rad", "mapping", "direction", "slant_tecu")


@dataclass(frozen=True)
class Receiver:
    """One signal pair of one system at one station, for a span of the day in which its bias is constant."""

    station: int
    system: str
    pair: str
    start_s: int = 0
    end_s: int = DAY_S


@dataclass(frozen=True, order=True)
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
    stations: Sequence[StationArcs], biases: SignalBiases, pole: Pole, mapping_height_km: float, step_s: int
) -> Network:
    """Join the stations, sampled every ``step_s``. A receiver whose signals cannot be brought to the
    reference pair shares satellite biases only with others that use its own pair."""
    parts = [(index, arcs) for index, station in enumerate(stations) for arcs in station.systems]
    keys: list[tuple[str, str]] = []
    shifts_ns = []
    for _, arcs in parts:
        shifts = to_reference_ns(arcs, biases)
        pair = arcs.pair if shifts is None else "-".join(REFERENCE_SIGNALS[arcs.system])
        keys += [(f"{arcs.system}{prn:02d}", pair) for prn in arcs.prn.tolist()]
        shifts_ns.append(np.zeros(len(arcs.prn)) if shifts is None else shifts)
    counts = np.array([len(arcs.prn) for _, arcs in parts])

    def joined(name: str) -> Floats:
        return np.concatenate([getattr(arcs, name) for _, arcs in parts])

    tecu_per_ns = joined("tecu_per_ns")
    shift_tecu = tecu_per_ns * np.concatenate(shifts_ns)
    first_arcs = (np.cumsum(counts) - counts).tolist()
    samples = [np.flatnonzero(arcs.epoch % (step_s // SAMPLE_S) == 0) for _, arcs in parts]

    def sampled(name: str) -> Any:
        return np.concatenate(
            [getattr(arcs, name)[rows] for (_, arcs), rows in zip(parts, samples, strict=True)]
        )

    arc = sampled("arc") + np.repeat(first_arcs, [len(rows) for rows in samples]).astype(np.int32)
    epoch, elevation_rad = sampled("epoch"), sampled("elevation_rad")
    axes = sun_fixed_axes(pole, np.arange(0, DAY_S, SAMPLE_S)).astype(np.float32)
    satellites = sorted(set(keys))
    numbers = {key: number for number, key in enumerate(satellites)}
    network = Network(
        stations=tuple(station.name for station in stations),
        receivers=tuple(Receiver(index, arcs.system, arcs.pair) for index, arcs in parts),
        satellites=tuple(Satellite(*key) for key in satellites),
        receiver=np.repeat(np.arange(len(parts)), counts),
        satellite=np.array([numbers[key] for key in keys]),
        channel=np.concatenate([arcs.channel for _, arcs in parts]),
        tecu_per_ns=tecu_per_ns,
        level_sigma_tecu=joined("level_sigma_tecu"),
        arc=arc,
        epoch=epoch,
        elevation_rad=elevation_rad,
        mapping=mapping(elevation_rad, mapping_height_km),
        direction=np.einsum("nij,nj->ni", axes[epoch], sampled("pierce")),
        slant_tecu=sampled("slant_tecu") + shift_tecu[arc],
    )
    return network.of_samples(np.isfinite(network.slant_tecu))
