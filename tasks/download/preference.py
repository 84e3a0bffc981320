"""Which of several files is the better one. The same rules serve a folder and the public archives."""

import re
from collections.abc import Iterable
from datetime import date

from ionocore.formats.identify import FileInfo
from ionocore.formats.names import day_in_name
from ionogim.tasks.download.files import Fetched, OrbitClass

Known = tuple[Fetched, FileInfo]

OUR_AGENCY = "IGM"
_CLASSES = ("final", "monthly", "", "rapid", "broadcast", "predicted")
_LONG = re.compile(r"[A-Z0-9]{4}\d\d[A-Z]{3}_[RSU]_\d{7}0000_01D_(\d\d)S_([A-Z])O\.(?:CRX|RNX)(?:\.\w+)?")
_SHORT = re.compile(r"[A-Z0-9_]{4}\d{3}0\.\d\d[DO](?:\.\w+)?")
_SEVERAL_DAYS = re.compile(r"_\d{7}(\d{4}_(\d\d[WLY]|(?!01)\d\dD)|(?!0000)\d{4}_(01D|(?!01)\d\dH))_")
_LIKE_OBSERVATIONS = re.compile(r"_[A-Z]O(\.|$)|\.(\d\d[DO]|CRX|OBS)(\.|$)|(?<!_[A-Z][NM])\.RNX(\.|$)")


def covers(info: FileInfo, day: date) -> bool:
    """Station lists and satellite metadata serve any day; other files only the days that they state."""
    if info.kind in ("stations", "metadata") or (info.kind == "bundle" and info.first_day is None):
        return True
    return info.first_day is not None and info.first_day <= day <= (info.last_day or info.first_day)


def is_daily_name(name: str, day: date) -> bool:
    """Whether this is the IGS name of a station's whole day."""
    return bool(_LONG.fullmatch(name.upper()) or _SHORT.fullmatch(name.upper())) and day_in_name(name) == day


def only_day_in_name(name: str) -> date | None:
    """The day that a name claims, unless by its start and length the file may run on into the next."""
    return None if _SEVERAL_DAYS.search(name.upper()) else day_in_name(name)


def looks_like_observations(name: str) -> bool:
    return bool(_LIKE_OBSERVATIONS.search(name.upper()))


def station_file_rank(name: str) -> tuple[int, bool]:
    """All systems at 30 s first, then RINEX 2, then other rates or single systems; Hatanaka before plain."""
    upper = name.upper()
    plain = not re.search(r"\.(CRX|\d\dD)", upper)
    if match := _LONG.fullmatch(upper):
        return {("30", "M"): 0, ("15", "M"): 1}.get((match[1], match[2]), 3), plain
    return (2, plain) if _SHORT.fullmatch(upper) else (4, False)


def is_code_bias(info: FileInfo) -> bool:
    """Whether the file has biases within a band, such as P1-C1. Those between bands we estimate ourselves."""
    return info.agency != OUR_AGENCY and any(pair[1:2] == pair[5:6] for pair in info.pairs)


def is_monthly_p1p2(info: FileInfo) -> bool:
    """Whether these are CODE's monthly biases between the bands, against which ours are validated."""
    monthly = info.agency == "COD" and info.product_class == "monthly"
    return monthly and "C1W-C2W" in info.pairs and not is_code_bias(info)


def is_reference_map(info: FileInfo) -> bool:
    return info.agency in ("COD", "IGS") and info.product_class != "predicted"


def standing(name: str, info: FileInfo) -> int:
    """Within a class, higher is better: CODE's files before others', and main products before special ones."""
    special = any(word in name.upper() for word in ("MGX", "COM", "_RINEX"))
    return 2 * (info.agency == "COD") + (not special)


def best_first(files: Iterable[Known]) -> list[Known]:
    """By class, CODE's before others', then the file with more systems; each content once."""

    def rank(known: Known) -> tuple[object, ...]:
        origin, info = known[0].origin, known[1]
        grade = _CLASSES.index(origin.product_class) if origin.product_class in _CLASSES else len(_CLASSES)
        # CODE's P1-C1 of GPS alone is the one that goes with its P1-P2.
        breadth = -len(info.systems) if info.kind == "bias" else len(info.systems)
        return grade, -standing(origin.name, info), -breadth, origin.name.upper(), origin.url

    first: dict[str, Known] = {}
    for known in sorted(files, key=rank):
        first.setdefault(known[0].origin.sha256, known)
    return list(first.values())


def bare(files: Iterable[Known]) -> tuple[Fetched, ...]:
    return tuple(fetched for fetched, _ in files)


def orbit_class(orbits: Iterable[Known], systems: str) -> OrbitClass:
    """The class of the best orbit of GPS or, where GPS is not asked for, of the first system."""
    system = "G" if "G" in systems else systems[:1]
    for fetched, info in orbits:
        if system in info.systems:
            return "final" if fetched.origin.product_class == "final" else "rapid"
    return "broadcast"


def mismatch(info: FileInfo, kind: str, day: date) -> str:
    """Why a file is not of this kind and day; empty where it is."""
    if info.kind != kind:
        return f"holds {info.kind} data, not {kind}"
    if covers(info, day):
        return ""
    return f"holds another day, {info.first_day}, not {day}" if info.first_day else "holds no dated records"
