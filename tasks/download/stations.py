"""Sorts observation files by station, and chooses stations that are spread evenly over the globe or a region.

IONEX has room for four characters, so that is the length of a name in all the products. Stations that
share their first four are told apart by their full names and their places, and are renamed.
"""

import math
import re
import string
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from functools import cached_property
from itertools import product

import numpy as np

from ionocore.constants import BASE_RADIUS_KM
from ionocore.errors import DayError
from ionocore.extent import Region
from ionocore.findings import Finding, first_few
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import station_name
from ionocore.formats.observations.types import SAME_PLACE_M
from ionocore.model.geometry import geocentric_deg
from ionogim.tasks.download.files import Fetched, Offer, Offers, Position, StationPlan
from ionogim.tasks.download.transport.addresses import name_of
from ionogim.tasks.runtime.errors import OutOfReachError

EXCLUDED = "excluded by the settings"
AROUND_KM = 1500.0  # a station this far from a region still has rays that cross the ionosphere above it
_INSIDE_PER_AROUND = 4  # how a limited number of stations is shared between a region and its surroundings

_IGS_NAME = re.compile(r"[A-Z0-9]{4}\d\d[A-Z]{3}")  # site, monument, receiver and country
_CHARACTERS = string.digits + string.ascii_uppercase


@dataclass(frozen=True)
class StationFile:
    urls: tuple[str, ...]  # one for each mirror
    info: FileInfo | None = None  # None where the file has not been opened yet
    copy: Fetched | None = None

    @cached_property
    def letters(self) -> str:
        return self.info.station if self.info else station_name(name_of(self.urls[0]), "")

    @cached_property
    def full_name(self) -> str:
        named = _IGS_NAME.fullmatch(name_of(self.urls[0]).upper().partition("_")[0])
        return named[0] if named else plain(self.info.marker if self.info else "")

    @property
    def position_m(self) -> Position | None:
        return self.info.position_m if self.info else None


def plain(name: str) -> str:
    """Only the letters and digits, in capitals."""
    return re.sub(r"[^A-Z0-9]", "", name.upper())


def by_station(files: Sequence[StationFile], day: date) -> Offers:
    """An offer for each station, with its files in the order given, and a warning for each renaming."""
    sharing: dict[str, list[list[StationFile]]] = defaultdict(list)
    for file in files:
        groups = sharing[file.letters]
        same = next((group for group in groups if _belongs(file, group)), None)
        if same is None:
            groups.append([file])
        else:
            same.append(file)
    offers, warnings, taken = [], [], set(sharing)
    for letters, groups in sorted(sharing.items()):
        for rank, group in enumerate(sorted(groups, key=_seniority)):
            name, full_name = letters, _full_name(group)
            if rank or (len(groups) > 1 and full_name != letters and not _IGS_NAME.fullmatch(full_name)):
                name = next(name for name in _other_names(letters, full_name) if name not in taken)
                taken.add(name)
                origin = f"{full_name or 'the station'} of {name_of(group[0].urls[0])}"
                cause = f"is {origin}, renamed as several stations are called {letters}"
                warnings.append(Finding(name, cause, "file", "routine"))
            position_m = next((file.position_m for file in group if file.position_m), None)
            copies = {file.urls[0]: file.copy for file in group if file.copy}
            offers.append(Offer(name, day, tuple(file.urls for file in group), position_m, full_name, copies))
    return Offers(offers, warnings=tuple(warnings))


def _belongs(file: StationFile, group: Sequence[StationFile]) -> bool:
    """A day has up to 96 pieces, so the file is held only against one of each sort."""
    sorts = {(other.full_name, other.position_m is None): other for other in group}
    return all(_agree(file, other) for other in sorts.values())


def _agree(one: StationFile, other: StationFile) -> bool:
    """Whether two files with the same four letters can be of one station.

    Two IGS names decide alone. A marker name is free text, so it never contradicts an IGS name.
    """
    official = [bool(_IGS_NAME.fullmatch(file.full_name)) for file in (one, other)]
    if all(official):
        return one.full_name == other.full_name
    if one.position_m and other.position_m and math.dist(one.position_m, other.position_m) > SAME_PLACE_M:
        return False
    vague = {one.full_name, other.full_name} & {"", one.letters}
    return any(official) or bool(vague) or one.full_name == other.full_name


def _full_name(group: Sequence[StationFile]) -> str:
    return max(
        (file.full_name for file in group), key=lambda name: (bool(_IGS_NAME.fullmatch(name)), len(name))
    )


def _seniority(group: Sequence[StationFile]) -> tuple[object, ...]:
    """The station on most mirrors has first claim to the letters. The order of the files plays no part."""
    name = _full_name(group)
    mirrors = max(len(file.urls) for file in group)
    return -mirrors, not _IGS_NAME.fullmatch(name), len(name), name, group[0].position_m or ()


def _other_names(letters: str, full_name: str) -> Iterator[str]:
    """Names that recall the full one come first: BA01 for BASE01, and ABC1 for ABCD01XYZ."""
    if _IGS_NAME.fullmatch(full_name):
        yield letters[:3] + max(full_name[4:6])
    elif len(full_name) >= 4:
        yield full_name[:4]
        yield full_name[:2] + full_name[-2:]
    for kept in (3, 2, 1):
        for ending in product(_CHARACTERS, repeat=4 - kept):
            yield letters[:kept] + "".join(ending)


def plan_stations(
    offers: Offers,
    *,
    target: int | None,
    pin: Sequence[str],
    exclude: Sequence[str],
    region: Region | None = None,
    public: bool = False,
) -> StationPlan:
    """Pinned stations, then those that spread best, then those of unknown position, up to the target.

    A ``region`` takes only stations in and around it. One of unknown position may be anywhere on Earth if the
    offers are ``public``, and is left out; among the user's own files it is taken.
    """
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
    warnings = offers.warnings
    if region and usable:
        elsewhere = _elsewhere(usable, region, public) - pinned
        if len(elsewhere) == len(usable):
            raise _no_station_near(region, usable, offers.out_of_reach)
        usable = {name: offer for name, offer in usable.items() if name not in elsewhere}
        if elsewhere:
            cause = f"not used, as not known to lie within {AROUND_KM:.0f} km: {first_few(sorted(elsewhere))}"
            warnings += (Finding("stations outside the region", cause, "excluded", "routine"),)
    order = list(usable) if target is None or target >= len(usable) else _by_merit(usable, pinned, region)
    count = len(order) if target is None else max(target, len(pinned))
    return StationPlan(
        chosen=tuple(usable[name] for name in sorted(order[:count])),
        rejected=dict(sorted(reasons.items())),
        spares={name: usable[name] for name in order[count:]},
        warnings=warnings,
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


def _located(offers: Mapping[str, Offer]) -> dict[str, Position]:
    return {
        name: offer.position_m
        for name, offer in offers.items()
        if offer.position_m and 6.0e6 < math.hypot(*offer.position_m) < 6.8e6
    }


def distance_km(region: Region, position_m: Position) -> float:
    """Along the ground to the nearest place of the region; zero inside it."""
    lat_deg, lon_deg = map(float, geocentric_deg(position_m))
    if region.contains(lat_deg, lon_deg):
        return 0.0
    beside_deg = min((region.west_deg - lon_deg) % 360, (lon_deg - region.east_deg) % 360)
    is_between = region.contains(region.south_deg, lon_deg)
    lat, beside = math.radians(lat_deg), 0.0 if is_between else math.radians(beside_deg)
    # On the nearest meridian of the region, the nearest place is a corner or the foot of the perpendicular.
    south, north = math.radians(region.south_deg), math.radians(region.north_deg)
    foot = math.atan2(math.sin(lat), math.cos(lat) * math.cos(beside))
    edge = np.clip([south, foot, north], south, north)
    cosine = math.sin(lat) * np.sin(edge) + math.cos(lat) * np.cos(edge) * math.cos(beside)
    return BASE_RADIUS_KM * math.acos(min(cosine.max(), 1.0))


def _elsewhere(offers: Mapping[str, Offer], region: Region, public: bool) -> set[str]:
    located = _located(offers)
    far = {name for name, position_m in located.items() if distance_km(region, position_m) > AROUND_KM}
    return far | (offers.keys() - located.keys()) if public else far


def _no_station_near(region: Region, offers: Mapping[str, Offer], out_of_reach: bool) -> DayError:
    day = next(iter(offers.values())).day
    cause = f"no station of {day} is known to lie in the region {region} or within {AROUND_KM:.0f} km of it"
    distances_km = {name: distance_km(region, position_m) for name, position_m in _located(offers).items()}
    if not distances_km:
        return OutOfReachError(f"{cause}, as no station list could be had; name some with download.pin")
    name = min(distances_km, key=distances_km.__getitem__)
    advice = f"the nearest, {name}, is {distances_km[name]:.0f} km away; a region is SOUTH,NORTH,WEST,EAST"
    return (OutOfReachError if out_of_reach else DayError)(f"{cause}: {advice}")


def _inside_first(located: Mapping[str, Position], pinned: Collection[str], region: Region) -> list[str]:
    """The stations inside and those around are each spread evenly, and then dealt into one order."""
    inside = {name: at_m for name, at_m in located.items() if not distance_km(region, at_m)}
    around = {name: at_m for name, at_m in located.items() if name not in inside}
    turns = {
        name: step * place
        for part, step in ((inside, 1), (around, _INSIDE_PER_AROUND))
        for place, name in enumerate(farthest_first(part, pinned), 1)
    }
    return sorted(turns, key=turns.__getitem__)


def _by_merit(offers: Mapping[str, Offer], pinned: Collection[str], region: Region | None) -> list[str]:
    located = _located(offers)
    spread = _inside_first(located, pinned, region) if region else farthest_first(located, pinned)
    # Without a position, prefer stations on many mirrors, as regional ones are on only one. Ties go by a
    # checksum of the name, because the alphabet would bunch them by region.
    unlocated = sorted(
        offers.keys() - located.keys(),
        key=lambda name: (-len(offers[name].files[0]), zlib.crc32(name.encode()), name),
    )
    return list(dict.fromkeys([*sorted(pinned), *spread, *unlocated]))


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
