"""The biases of a network, as the named rows that are published."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.constants import SYSTEM_NAMES
from ionocore.products import Bias
from ionocore.solve.network import Network, Receiver, Satellite
from ionocore.solve.signal_biases import ESTIMATED, SignalBiases, SignalSources, same_band_pairs

# With fewer receivers than this, a system's second signal pair is among the further rows only.
_FEWEST_RECEIVERS = 3

_Datum = tuple[str, str]  # a system and a signal pair whose satellite biases sum to zero


@dataclass(frozen=True)
class BiasEstimates:
    """The unknown biases are numbered through the network's satellites, and then through its receivers."""

    value_ns: Floats
    sigma_ns: Floats
    # By receiver. A GLONASS receiver's bias is for its mean channel, and changes linearly with the channel.
    mean_channel: Floats
    slope_ns: Floats  # per channel
    slope_sigma_ns: Floats  # zero where no slope was estimated

    def of_arcs_ns(self, network: Network) -> Floats:
        """The satellite's plus the receiver's bias in each arc."""
        receiver = network.receiver
        channel_ns = self.slope_ns[receiver] * (network.channel - self.mean_channel[receiver])
        return (
            self.value_ns[network.satellite] + self.value_ns[len(network.satellites) + receiver] + channel_ns
        )


@dataclass(frozen=True)
class BiasRows:
    main: tuple[Bias, ...]
    further: tuple[Bias, ...]
    unknown: Ints  # the unknown that each row stands for: the main rows', then the further rows'


def bias_rows(network: Network, estimates: BiasEstimates) -> BiasRows:
    """A row for every bias that has observations.

    The main rows give each satellite once for each signal pair, and each station once for each system. Where
    a bias has stepped, the main row is its longest part.
    """
    datum_of = {
        receiver: network.satellites[satellite].datum
        for receiver, satellite in zip(network.receiver.tolist(), network.satellite.tolist(), strict=True)
    }
    datums, common = _ranked(Counter(datum_of.values()))
    rows: dict[int, Bias] = {}
    rivals: dict[tuple[object, ...], list[int]] = {}  # the rows of which one is to be a main row

    def add(unknown: int, owner: Satellite | Receiver, prn: str = "", station: str = "") -> None:
        value_ns, sigma_ns = float(estimates.value_ns[unknown]), float(estimates.sigma_ns[unknown])
        rows[unknown] = Bias(
            owner.system, owner.pair, value_ns, sigma_ns, prn, station, "", owner.start_s, owner.end_s
        )

    for number in sorted(
        set(network.satellite.tolist()), key=lambda n: (datums.index(network.satellites[n].datum), n)
    ):
        satellite = network.satellites[number]
        add(number, satellite, prn=satellite.prn)
        if satellite.datum in common:
            rivals.setdefault((satellite.prn, satellite.pair), []).append(number)
    for number in sorted(datum_of):
        receiver, unknown = network.receivers[number], len(network.satellites) + number
        add(unknown, receiver, station=network.stations[receiver.station])
        if datum_of[number] in common:
            rivals.setdefault((receiver.station, receiver.system), []).append(unknown)

    def longest(unknowns: list[int]) -> int:
        of_first_pair = (unknown for unknown in unknowns if rows[unknown].pair == rows[unknowns[0]].pair)
        return max(of_first_pair, key=lambda unknown: rows[unknown].end_s - rows[unknown].start_s)

    main = {unknown: rows[unknown] for unknown in map(longest, rivals.values())}
    further = [(unknown, row) for unknown, row in rows.items() if unknown not in main]
    further += _links(network, estimates, rows)
    unknowns = np.array([*main, *(unknown for unknown, _ in further)])
    return BiasRows(tuple(main.values()), tuple(row for _, row in further), unknowns)


def signal_rows(
    network: Network, used: SignalBiases, published: SignalBiases, sources: SignalSources
) -> tuple[Bias, ...]:
    """The satellites' biases within a band, for the signals that were brought to the reference pair."""
    keys = {
        (receiver.system, pair)
        for number, satellite in set(zip(network.receiver.tolist(), network.satellite.tolist(), strict=True))
        if (receiver := network.receivers[number]).pair != network.satellites[satellite].pair
        for pair, _ in same_band_pairs(receiver.system, receiver.pair)
    }
    observed = {network.satellites[number].prn for number in np.unique(network.satellite)}

    def source(key: _Datum, prn: str) -> str:
        as_published = published.get(key, {}).get(prn) == used[key][prn]
        return sources.get(key, {}).get(prn, "a bias file") if as_published else ESTIMATED

    return tuple(
        Bias(*key, used[key][prn], 0.0, prn, source=source(key, prn))
        for key in sorted(keys)
        for prn in sorted(observed & used[key].keys())
    )


def _ranked(receivers: Counter[_Datum]) -> tuple[list[_Datum], set[_Datum]]:
    """Each system's pairs, the most used first; and those among them that get main rows."""
    ranked = sorted(receivers, key=lambda key: (list(SYSTEM_NAMES).index(key[0]), -receivers[key], key[1]))
    most_used = dict(reversed(ranked))
    return ranked, {key for key in ranked if receivers[key] >= _FEWEST_RECEIVERS or key in most_used.items()}


def _links(network: Network, estimates: BiasEstimates, rows: dict[int, Bias]) -> list[tuple[int, Bias]]:
    """For each receiver with a slope, its whole bias for each satellite that it has observed."""
    sloped = estimates.slope_sigma_ns[network.receiver] > 0
    arcs = zip(
        *(part[sloped].tolist() for part in (network.receiver, network.satellite, network.channel)),
        strict=True,
    )
    channels = {
        (receiver, network.satellites[satellite].prn): channel for receiver, satellite, channel in arcs
    }
    links = []
    for (receiver, prn), channel in sorted(channels.items()):
        unknown = len(network.satellites) + receiver
        own, offset = rows[unknown], channel - estimates.mean_channel[receiver]
        value_ns = own.value_ns + float(offset * estimates.slope_ns[receiver])
        sigma_ns = float(np.hypot(own.sigma_ns, offset * estimates.slope_sigma_ns[receiver]))
        links.append((unknown, replace(own, prn=prn, value_ns=value_ns, sigma_ns=sigma_ns)))
    return links
