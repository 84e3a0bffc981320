"""Sorts observation files by station, and gives each station a name of its own.

IONEX has room for four characters, so that is the length of a name in all the products. Stations that
share their first four are told apart by their full names and their places, and are renamed.
"""

import math
import re
import string
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import product

from ionocore.findings import Finding
from ionocore.formats.identify import FileInfo
from ionocore.formats.names import station_name
from ionocore.formats.observations.types import SAME_PLACE_M
from ionogim.tasks.download.files import Fetched, Offer, Offers, Position
from ionogim.tasks.download.urls import name_of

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
                warnings.append(
                    Finding(
                        name,
                        f"is {origin}, renamed as several stations are called {letters}",
                        "file",
                        "routine",
                    )
                )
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
