"""Chooses stations spread evenly over the globe."""

import math
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from ionogim.tasks.download.files import Offer, Offers, Position, StationPlan
from ionogim.tasks.download.naming import plain

EXCLUDED = "excluded by the settings"


def plan_stations(
    offers: Offers, *, target: int | None, pin: Sequence[str], exclude: Sequence[str]
) -> StationPlan:
    """Pinned stations, then those that spread best, then those of unknown position, up to the target."""
    excluded = {station for name in exclude for station in meant_by(name, offers)}
    pinned = {station for name in pin for station in meant_by(name, offers)}
    reasons = {
        letters(name): "pinned, but no source has a file of it for the day" + nearest(name, offers)
        for name in unmatched(pin, offers)
    }
    reasons |= offers.rejected | dict.fromkeys(excluded, EXCLUDED)
    by_name = sorted(offers.stations, key=lambda offer: offer.station)
    usable = {offer.station: offer for offer in by_name if offer.station not in excluded}
    pinned &= usable.keys()
    order = list(usable) if target is None or target >= len(usable) else _by_merit(usable, pinned)
    count = len(order) if target is None else max(target, len(pinned))
    return StationPlan(
        chosen=tuple(usable[name] for name in sorted(order[:count])),
        rejected=dict(sorted(reasons.items())),
        spares={name: usable[name] for name in order[count:]},
        warnings=offers.warnings,
        out_of_reach=offers.out_of_reach,
    )


def meant_by(name: str, offers: Offers) -> set[str]:
    """The stations that a name in the settings stands for: by the full name, else by four characters."""
    if exact := {o.station for o in offers.stations if len(o.full_name) > 4 and o.full_name == plain(name)}:
        return exact
    return {letters(name)} & _known(offers) or {
        o.station for o in offers.stations if plain(name) and o.full_name[:4] == plain(name)
    }


def unmatched(names: Iterable[str], offers: Offers) -> list[str]:
    return [name for name in names if name.strip() and not meant_by(name, offers)]


def nearest(name: str, offers: Offers) -> str:
    """Words that suggest the station with the most similar name, or nothing where none is similar."""
    typed = letters(name)
    close = get_close_matches(typed, sorted(_known(offers)), n=10, cutoff=0.5)
    swapped = [station for station in close if sorted(station) == sorted(typed)]
    return f"; the nearest name is {(swapped or close)[0]}" if close else ""


def letters(name: str) -> str:
    return name.strip()[:4].upper()


def _known(offers: Offers) -> set[str]:
    return {offer.station for offer in offers.stations} | offers.rejected.keys()


def _by_merit(offers: Mapping[str, Offer], pinned: Collection[str]) -> list[str]:
    located = {
        name: offer.position_m
        for name, offer in offers.items()
        if offer.position_m and 6.0e6 < math.hypot(*offer.position_m) < 6.8e6
    }
    # Without a position, prefer stations on many mirrors, as regional ones are on only one. Ties go by a
    # checksum of the name, because the alphabet would bunch them by region.
    unlocated = sorted(
        offers.keys() - located.keys(),
        key=lambda name: (-len(offers[name].files[0]), zlib.crc32(name.encode()), name),
    )
    return list(dict.fromkeys([*sorted(pinned), *farthest_first(located, pinned), *unlocated]))


def farthest_first(positions_m: Mapping[str, Position], start: Collection[str] = ()) -> list[str]:
    """All stations, each being the one farthest from those before it, so every leading part is even."""
    names = list(positions_m)
    points_m = np.array(list(positions_m.values())).reshape(-1, 3)
    gap_m = np.array([math.inf if name in start else 1e9 for name in names])
    order = []
    for _ in names:
        best = int(gap_m.argmax())
        order.append(names[best])
        distance_m = np.linalg.norm(points_m - points_m[best], axis=1)
        gap_m = np.where(np.isinf(gap_m), gap_m, np.minimum(gap_m, distance_m))
        gap_m[best] = -1.0
    return order
