"""GLONASS frequency channels, on which the wavelengths of a satellite's signals depend."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ionocore.findings import Note
from ionocore.formats.observations.types import Observations
from ionocore.preprocess.carriers import Carriers
from ionocore.preprocess.context import DayContext


def station_channels(
    observations: Observations, carriers: Sequence[Carriers], context: DayContext, warnings: list[Note]
) -> tuple[dict[str, int], dict[str, int], tuple[str, ...]]:
    """The GLONASS channels to use, the station's own word on them, and the tracked satellites without one."""
    served = [c.pair.serves for c in carriers if c.pair.system == "R"]
    if not served:
        return {}, dict(observations.header.glonass_channels), ()
    numbers = np.flatnonzero(np.bincount(observations.systems["R"].prn[np.logical_or.reduce(served)]))
    tracked = [f"R{number:02d}" for number in numbers]
    stated = {prn: channel for prn, channel in observations.header.glonass_channels.items() if prn in tracked}
    measured = {prn: channel for c in reversed(carriers) for prn, channel in c.channels.items()}
    channels = {
        **context.spare_glonass_channels,
        **stated,
        **context.network_glonass_channels,
        **context.glonass_channels,
        **measured,
    }
    if wrong := [prn for prn in sorted(stated) if stated[prn] != channels[prn]]:
        warnings.append(
            Note(
                f"its header has wrong GLONASS channels for {', '.join(wrong)}; the true ones are used",
                "file",
            )
        )
    if lacking := tuple(prn for prn in tracked if prn not in channels):
        warnings.append(
            Note(
                f"no GLONASS channel is known for {', '.join(lacking)}, so these are left out",
                "satellite_left_out",
            )
        )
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
