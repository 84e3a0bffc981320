"""The biases of a network, as the named rows that are published."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot
from typing import NamedTuple

import numpy as np

from ionocore.arrays import Floats, Ints
from ionocore.constants import SYSTEM_NAMES
from ionocore.products import Bias
from ionocore.solve.network import Network, Receiver, Satellite, Step
from ionocore.solve.signal_biases import ESTIMATED, SignalBiases, SignalSources, same_band_pairs

# With fewer receivers than this, a system's second signal pair is among the further rows only.
_FEWEST_RECEIVERS = 3

_Datum = tuple[str, str]  # a system and a signal pair whose satellite biases sum to zero


@dataclass(frozen=True)
class BiasEstimates:
    """The unknown biases are numbered through the network's satellites, and then through its receivers."""

    value_ns: Floats
    sigma_ns: Floats
    # By receiver. Its bias is for its mean ``Network.channel``, and changes linearly with that.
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


class _Row(NamedTuple):
    unknown: int
    bias: Bias


def bias_rows(network: Network, estimates: BiasEstimates) -> BiasRows:
    """A row for every bias that has observations.

    The main rows give each satellite once for each signal pair, and each station once for each system. Where
    a bias has stepped, the main row is its longest part.
    """
    receivers, first_arcs = np.unique(network.receiver, return_index=True)
    firsts = zip(receivers.tolist(), network.satellite[first_arcs].tolist(), strict=True)
    datum_of = {receiver: network.satellites[satellite].datum for receiver, satellite in firsts}
    datums, common = _ranked(Counter(datum_of.values()))
    rows: list[_Row] = []
    rivals: dict[tuple[object, ...], list[_Row]] = {}  # the rows of which one is to be a main row

    def row(unknown: int, owner: Satellite | Receiver, prn: str = "", station: str = "") -> _Row:
        value_ns, sigma_ns = float(estimates.value_ns[unknown]), float(estimates.sigma_ns[unknown])
        bias = Bias(
            owner.system, owner.pair, value_ns, sigma_ns, prn, station, "", owner.start_s, owner.end_s
        )
        return _Row(unknown, bias)

    observed = np.unique(network.satellite).tolist()
    for number in sorted(observed, key=lambda number: datums.index(network.satellites[number].datum)):
        satellite = network.satellites[number]
        rows.append(row(number, satellite, prn=satellite.prn))
        if satellite.datum in common:
            rivals.setdefault((satellite.prn, satellite.pair), []).append(rows[-1])
    own_rows = {}
    for number, datum in datum_of.items():
        receiver = network.receivers[number]
        whole = row(len(network.satellites) + number, receiver, station=network.stations[receiver.station])
        own_rows[number] = _in_parts(whole, receiver.measured)
        rows += own_rows[number]
        if datum in common:
            rivals.setdefault((receiver.station, receiver.system), []).extend(own_rows[number])

    main = [_longest_of_first_pair(some) for some in rivals.values()]
    chosen = set(main)
    further = [row for row in rows if row not in chosen] + _links(network, estimates, own_rows)
    unknowns = np.array([row.unknown for row in (*main, *further)])
    return BiasRows(tuple(row.bias for row in main), tuple(row.bias for row in further), unknowns)


def signal_rows(
    network: Network, used: SignalBiases, published: SignalBiases, sources: SignalSources
) -> tuple[Bias, ...]:
    """The satellites' biases within a band, for the signals that were brought to the reference pair."""
    receivers, first_arcs = np.unique(network.receiver, return_index=True)
    keys = {
        (receiver.system, pair)
        for number, satellite in zip(receivers, network.satellite[first_arcs], strict=True)
        if (receiver := network.receivers[number]).pair != network.satellites[satellite].pair
        for pair, _ in same_band_pairs(receiver.system, receiver.pair)
    }
    observed = {network.satellites[number].prn for number in np.unique(network.satellite)}

    def source(key: _Datum, prn: str) -> str:
        as_published = published.get(key, {}).get(prn) == used[key][prn]
        return sources.get(key, {}).get(prn, "a bias file") if as_published else ESTIMATED

    return tuple(
        Bias(*key, used[key][prn], 0.0, prn, end_s=network.window.length_s, source=source(key, prn))
        for key in sorted(keys)
        for prn in sorted(observed & used[key].keys())
    )


def _ranked(receivers: Counter[_Datum]) -> tuple[list[_Datum], set[_Datum]]:
    """Each system's pairs, the most used first; and those among them that get main rows."""
    ranked = sorted(receivers, key=lambda key: (list(SYSTEM_NAMES).index(key[0]), -receivers[key], key[1]))
    most_used = dict(reversed(ranked))
    return ranked, {key for key in ranked if receivers[key] >= _FEWEST_RECEIVERS or key in most_used.items()}


def _longest_of_first_pair(rows: Sequence[_Row]) -> _Row:
    of_first_pair = (row for row in rows if row.bias.pair == rows[0].bias.pair)
    return max(of_first_pair, key=lambda row: row.bias.end_s - row.bias.start_s)


def _in_parts(whole: _Row, measured: Sequence[Step]) -> list[_Row]:
    """A receiver's row, with the steps put back that were taken out of its observations."""
    parts = [whole.bias]
    for step in measured:
        last = parts.pop()
        value_ns, sigma_ns = last.value_ns + (step.size_ns or 0.0), hypot(last.sigma_ns, step.sigma_ns)
        parts += [
            replace(last, end_s=step.time_s),
            replace(last, start_s=step.time_s, value_ns=value_ns, sigma_ns=sigma_ns),
        ]
    return [_Row(whole.unknown, part) for part in parts]


def _links(network: Network, estimates: BiasEstimates, own_rows: dict[int, list[_Row]]) -> list[_Row]:
    """For each receiver with a slope, its whole bias for each satellite that it has observed."""
    sloped = estimates.slope_sigma_ns[network.receiver] > 0
    _, arcs = np.unique(
        (network.receiver * len(network.satellites) + network.satellite)[sloped], return_index=True
    )
    columns = (part[sloped][arcs].tolist() for part in (network.receiver, network.satellite, network.channel))
    channels = {
        (receiver, network.satellites[satellite].prn): channel
        for receiver, satellite, channel in zip(*columns, strict=True)
    }
    links = []
    for (receiver, prn), channel in sorted(channels.items()):
        offset = channel - float(estimates.mean_channel[receiver])
        for unknown, own in own_rows[receiver]:
            value_ns = own.value_ns + float(offset * estimates.slope_ns[receiver])
            sigma_ns = hypot(own.sigma_ns, offset * estimates.slope_sigma_ns[receiver])
            link = Bias(
                own.system, own.pair, value_ns, sigma_ns, prn, own.station, "", own.start_s, own.end_s
            )
            links.append(_Row(unknown, link))
    return links
