"""Each phase checked against its code, and the GLONASS channels on which the wavelengths depend.

Both measure the same change of range, the code in metres and the phase in cycles. Their ratio is therefore
the carrier's frequency, which shows a phase of the wrong sign and gives a GLONASS satellite's channel.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocore.arrays import Bools, Floats, Ints, kernel
from ionocore.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from ionocore.findings import Note
from ionocore.formats.observations.types import Observations
from ionocore.preprocess.columns import PRN_LIMIT
from ionocore.preprocess.signals import Pair

_LEAST_CHANGE_M = 5e3  # one channel changes the ratio by 0.035 %, which is then 1.8 m
_TOLERANCE = 0.01  # of the ratio; all GLONASS channels lie within 0.5 %
_FEWEST_VOTES = 15
_LOWEST_CHANNEL, _CHANNELS = -7, 21  # channels up to 13 were in use until 2005
_ALONG, _AGAINST, _NEITHER = range(3)


@dataclass(frozen=True)
class Carriers:
    pair: Pair  # with the sign of its phases mended
    turned: tuple[str, ...]  # the bands on which some phases had the wrong sign
    unrelated: tuple[str, ...]  # the bands on which the phase does not follow the code with either sign
    channels: dict[str, int]  # of the GLONASS satellites whose data leave no doubt


def check_carriers(pair: Pair, prn: Ints) -> Carriers:
    """Let every change of range between two of a satellite's records vote on its sign and its channel."""
    signals, turned, unrelated = [], [], []
    channel_votes = np.zeros((PRN_LIMIT, _CHANNELS), np.int64)
    for signal in pair.signals:
        centre_hz = carrier_hz(pair.system, signal.band, 0)
        step_hz = carrier_hz(pair.system, signal.band, 1) - centre_hz
        votes = _vote(prn, pair.serves, signal.code_m, signal.phase_cycles, centre_hz, step_hz, channel_votes)
        against = votes[:, _AGAINST] > votes.sum(axis=1) / 2
        if votes[against, _AGAINST].sum() >= _FEWEST_VOTES:
            turned.append(signal.band)
            signal = replace(signal, phase_cycles=np.where(against[prn], -1, 1) * signal.phase_cycles)
        if votes[:, _NEITHER].sum() > votes.sum() / 2:
            unrelated.append(signal.band)
        signals.append(signal)
    most = channel_votes.max(axis=1)
    channels = {
        f"R{number:02d}": int(channel_votes[number].argmax()) + _LOWEST_CHANNEL
        for number in np.flatnonzero((most >= _FEWEST_VOTES) & (most > 0.6 * channel_votes.sum(axis=1)))
    }
    return Carriers(
        replace(pair, signals=(signals[0], signals[1])), tuple(turned), tuple(unrelated), channels
    )


def station_channels(
    observations: Observations,
    carriers: Sequence[Carriers],
    known: Mapping[str, int],
    spare: Mapping[str, int],
    warnings: list[Note],
) -> tuple[dict[str, int], dict[str, int], tuple[str, ...]]:
    """The GLONASS channels to use, the station's own word on them, and the tracked satellites without one.

    A channel is the measured one, or else the ``known`` one, the header's, or the ``spare`` one.
    """
    served = [c.pair.serves for c in carriers if c.pair.system == "R"]
    if not served:
        return {}, dict(observations.header.glonass_channels), ()
    numbers = np.flatnonzero(np.bincount(observations.systems["R"].prn[np.logical_or.reduce(served)]))
    tracked = [f"R{number:02d}" for number in numbers]
    stated = {prn: channel for prn, channel in observations.header.glonass_channels.items() if prn in tracked}
    measured = {prn: channel for c in reversed(carriers) for prn, channel in c.channels.items()}
    channels = {**spare, **stated, **known, **measured}
    if wrong := [prn for prn in sorted(stated) if stated[prn] != channels[prn]]:
        cause = f"its header has wrong GLONASS channels for {', '.join(wrong)}; the true ones are used"
        warnings.append(Note(cause, "file"))
    if lacking := tuple(prn for prn in tracked if prn not in channels):
        cause = f"no GLONASS channel is known for {', '.join(lacking)}, so these are left out"
        warnings.append(Note(cause, "satellite_left_out"))
    return channels, stated | measured, lacking


def agreed_channels(
    stations: Mapping[str, tuple[Mapping[str, int], Collection[str]]],
) -> tuple[dict[str, int], list[str]]:
    """Each satellite's channel by the majority of the network, and the stations to read again with them.

    ``stations`` gives, by name, ``glonass_channels`` and ``without_channel`` of each station's arcs. A
    station must be read again if it lacked a channel that the others know, or if it is outvoted on one.
    """
    votes: dict[str, Counter[int]] = defaultdict(Counter)
    for name in sorted(stations):
        for prn, channel in stations[name][0].items():
            votes[prn][channel] += 1
    agreed = {}
    for prn, count in sorted(votes.items()):
        (channel, most), *others = count.most_common(2)
        if not others or most > others[0][1]:
            agreed[prn] = channel
    again = [
        name
        for name, (own, lacking) in sorted(stations.items())
        if agreed.keys() & set(lacking) or any(agreed.get(prn, k) != k for prn, k in own.items())
    ]
    return agreed, again


@kernel
def _vote(
    prn: Ints, used: Bools, code_m: Floats, cycles: Floats, centre_hz: float, step_hz: float, channels: Ints
) -> Ints:
    """Per satellite, how often the phase runs along the code, against it, or neither. Adds to ``channels``."""
    votes = np.zeros((PRN_LIMIT, 3), np.int64)
    last_m, last_cycles = np.full(PRN_LIMIT, np.nan), np.zeros(PRN_LIMIT)
    for row, number in enumerate(prn):
        change_m = code_m[row] - last_m[number]
        if not used[row] or abs(change_m) < _LEAST_CHANGE_M:
            continue
        hz = SPEED_OF_LIGHT_M_S * (cycles[row] - last_cycles[number]) / change_m
        last_m[number], last_cycles[number] = code_m[row], cycles[row]
        if abs(abs(hz) - centre_hz) < _TOLERANCE * centre_hz:
            votes[number, _ALONG if hz > 0 else _AGAINST] += 1
            channel = (abs(hz) - centre_hz) / step_hz - _LOWEST_CHANNEL + 0.5 if step_hz else -1.0
            if 0 <= channel < _CHANNELS:
                channels[number, int(channel)] += 1
        elif np.isfinite(hz):
            votes[number, _NEITHER] += 1
    return votes
