"""Chooses stations spread evenly over the globe."""

import math
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ionogim.tasks.download.files import Offer, Position, StationPlan


def plan_stations(
    offers: Sequence[Offer],
    rejected: Mapping[str, str],
    *,
    target: int | None,
    pin: Iterable[str],
    exclude: Iterable[str],
) -> StationPlan:
    """Pinned stations, then those that spread best, then those of unknown position, up to the target."""
    excluded, pinned = _four_characters(exclude), _four_characters(pin)
    known = {offer.station for offer in offers} | rejected.keys()
    reasons = dict.fromkeys(pinned - known - excluded, "pinned, but no source has a file of it for the day")
    reasons |= dict(rejected) | dict.fromkeys(known & excluded, "excluded by the settings")
    usable = {o.station: o for o in sorted(offers, key=lambda o: o.station) if o.station not in excluded}
    pinned &= usable.keys()
    order = list(usable) if target is None or target >= len(usable) else _by_merit(usable, pinned)
    count = len(order) if target is None else max(target, len(pinned))
    return StationPlan(
        chosen=tuple(usable[name] for name in sorted(order[:count])),
        rejected=dict(sorted(reasons.items())),
        spares={name: usable[name] for name in order[count:]},
    )


def _four_characters(names: Iterable[str]) -> set[str]:
    return {name.strip()[:4].upper() for name in names if name.strip()}


def _by_merit(offers: Mapping[str, Offer], pinned: Collection[str]) -> list[str]:
    located = {
        name: offer.position_m
        for name, offer in offers.items()
        if offer.position_m and 6.0e6 < math.hypot(*offer.position_m) < 6.8e6
    }
    # Global stations are on many mirrors and regional ones on one. Names cluster by region; checksums do not.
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
