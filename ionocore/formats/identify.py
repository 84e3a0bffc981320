"""What a file is and which days it is for, by its content and from its start alone."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import islice
from typing import Literal

from ionocore.constants import SYSTEM_NAMES
from ionocore.errors import FormatError
from ionocore.formats import fields, text
from ionocore.formats.biases import CLASSICAL_PAIRS, BiasFile, bias_file, rinex3_pair, table_start
from ionocore.formats.compression import unpack_head
from ionocore.formats.ionex_header import IonexHeader, ionex_header
from ionocore.formats.metadata import Position, is_station_list
from ionocore.formats.names import station_name
from ionocore.formats.navigation import is_navigation, navigation_header
from ionocore.formats.observations.header import HEAD_BYTES, peek_observations
from ionocore.formats.sp3 import FIRST_LINE, Sp3Header, sp3_header

Kind = Literal["observations", "orbit", "navigation", "ionex", "bias", "stations", "metadata", "bundle"]

_Header = Sp3Header | IonexHeader | BiasFile
_BIAS_HEAD_BYTES = 8 << 20  # a bias file's pairs are not in its header
_OPENING_BYTES = 4096
_OPENINGS = {"ionex": rb"IONEX VERSION / TYPE", "bias": rb"%=BIA", "navigation": rb"RINEX VERSION / TYPE"}
_MOST_PARTS = 1000


@dataclass(frozen=True)
class FileInfo:
    kind: Kind
    first_day: date | None = None
    last_day: date | None = None
    station: str = ""
    position_m: Position | None = None
    agency: str = ""
    product_class: str = ""  # final, rapid, predicted, broadcast, monthly, or empty where nothing says
    systems: str = ""  # a mixed navigation file is taken to have all four systems
    pairs: tuple[str, ...] = ()  # with P1-P2, P1-C1 and P2-C2 wherever they can be derived
    simulated: bool = False
    marker: str = ""  # of observations, as is first_epoch
    first_epoch: datetime | None = None  # GPS time


def identify(data: bytes, name: str) -> FileInfo:
    """``data`` may be just the first few hundred kilobytes, unless the file is packed with zip or bzip2."""
    head = text.normalised(unpack_head(data, name, HEAD_BYTES), name)
    opening = "\n".join(fields.from_first_text(text.decoded(head[:_OPENING_BYTES]).split("\n")))
    first_line = opening.partition("\n")[0]
    with fields.refusing(name):
        if is_navigation(first_line):
            return _navigation(_lines(head))
        if "RINEX VERS" in opening:
            return _observations(head, name)
        if "IONEX VERSION" in first_line:
            return _ionex(_lines(head), name)
        if FIRST_LINE.match(first_line):
            return _orbit(_lines(head), name)
        if first_line.startswith("%=BIA") or table_start(opening.split("\n")) is not None:
            return _bias(_lines(text.normalised(unpack_head(data, name, _BIAS_HEAD_BYTES), name)), name)
        if first_line.startswith("%=SNX"):
            return _sinex(head)
        if is_station_list(opening):
            return FileInfo("stations")
        raise ValueError("is not RINEX, SP3, IONEX, a bias file, a station list or satellite metadata")


def identify_joined(data: bytes, name: str) -> FileInfo:
    """As ``identify``, from a whole file. Products that are joined end to end get the days of all parts."""
    whole = text.normalised(data, name)
    info = identify(whole, name)
    days = [info.first_day, info.last_day]
    opening = _OPENINGS.get(info.kind)
    for match in islice(re.finditer(opening, whole), 1, _MOST_PARTS) if opening else ():
        start = whole.rfind(b"\n", 0, match.start()) + 1
        with suppress(FormatError):
            part = identify(whole[start : start + HEAD_BYTES], name)
            days += part.first_day, part.last_day
    known = [day for day in days if day]
    return replace(info, first_day=min(known), last_day=max(known)) if len(days) > 2 and known else info


def with_true_days(info: FileInfo, data: bytes, name: str) -> FileInfo:
    """An observation file's days by all of its epochs, since a header may not tell the end, or be wrong.

    This reads the whole file, and loads the compiled reader.
    """
    from ionocore.formats.observations.reader import epoch_times

    epochs = epoch_times(data, name).astype("M8[us]")
    if not len(epochs):
        return info
    first_day, last_day = fields.days_covered(epochs.min().item(), epochs.max().item())
    return replace(info, first_day=first_day, last_day=last_day)


def _lines(head: bytes) -> list[str]:
    """The lines of a file's start, without the last one if it is cut."""
    return fields.from_first_text(text.decoded(head).rsplit("\n", 1)[0].split("\n"))


def _simulated(comments: Iterable[str]) -> bool:
    return any("SIMULATED" in comment for comment in comments)


def _letters(systems: Iterable[str]) -> str:
    return "".join(sorted(set(systems)))


def _observations(head: bytes, name: str) -> FileInfo:
    header, first_record = peek_observations(head, name)
    first = first_record or header.first_epoch
    days: tuple[date | None, date | None] = (None, None)
    if first and first.year < datetime.max.year:
        # A header that is wrong about the start was copied from another day, and its end is no better.
        true = header.first_epoch and abs(header.first_epoch - first) < timedelta(hours=12)
        last = header.last_epoch if true else None
        days = fields.days_covered(first, last if last and last >= first else first + timedelta(minutes=3))
    return FileInfo(
        "observations",
        *days,
        station=station_name(name, header.marker),
        position_m=header.position_m,
        systems=_letters(header.codes),
        simulated=header.simulated,
        marker=header.marker,
        first_epoch=first,
    )


def _navigation(lines: list[str]) -> FileInfo:
    header = navigation_header(lines)
    return FileInfo(
        "navigation",
        header.first_day,
        header.last_day,
        product_class="broadcast",
        systems=header.system.replace("M", _letters(SYSTEM_NAMES)),
        simulated=_simulated(header.comments),
    )


def _orbit(lines: list[str], name: str) -> FileInfo:
    header = sp3_header(lines, name)
    return _product("orbit", header, header.systems)


def _ionex(lines: list[str], name: str) -> FileInfo:
    header = ionex_header(lines, name)
    systems, pairs = (bias.system for bias in header.biases), {bias.pair for bias in header.biases}
    return _product("ionex", header, systems, pairs)


def _bias(lines: list[str], name: str) -> FileInfo:
    found = bias_file(lines, name, whole=False)
    classical = [(system, rinex3_pair(system, pair)) for system in "GR" for pair in CLASSICAL_PAIRS]
    pairs = {bias.pair for bias in found.biases}
    pairs |= {pair for system, pair in classical if found.satellites(system, pair)}
    return _product("bias", found, (bias.system for bias in found.biases + found.absolute), pairs)


def _product(kind: Kind, header: _Header, systems: Iterable[str], pairs: Iterable[str] = ()) -> FileInfo:
    return FileInfo(
        kind,
        header.first_day,
        header.last_day,
        agency=header.agency,
        product_class=header.product_class,
        systems=_letters(systems),
        pairs=tuple(sorted(pairs)),
        simulated=_simulated(header.comments),
    )


def _sinex(head: bytes) -> FileInfo:
    if re.search(rb"\n\+(SITE/ID|SOLUTION/)", head):
        return FileInfo("stations")
    if re.search(rb"\n\+SATELLITE/(IDENTIFIER|PRN)", head):
        return FileInfo("metadata")
    raise ValueError("the SINEX file holds neither station coordinates nor satellite metadata")
