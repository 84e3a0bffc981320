"""GLONASS frequency channels, on which the wavelengths of a satellite's signals depend."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping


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
