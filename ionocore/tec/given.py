"""The files that a user gives for one station: observations, and any orbits and biases that come with them."""

import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ionocore.constants import BANDS
from ionocore.errors import FormatError, IonogimError
from ionocore.findings import Note
from ionocore.formats.bundles import is_bundle, members
from ionocore.formats.identify import FileInfo, identify
from ionocore.formats.observations.joining import read_window
from ionocore.formats.observations.pieces import header_if_large, pieces
from ionocore.formats.observations.types import SAME_PLACE_M, Observations

FilePath = str | os.PathLike[str]
Content = tuple[bytes, str]  # a file's bytes, and its name

PRODUCT_KINDS = ("orbit", "navigation", "bias", "ionex")


@dataclass(frozen=True)
class Given:
    station: str
    observations: Observations
    products: tuple[Content, ...]


@dataclass(frozen=True)
class _File:
    name: str
    info: FileInfo
    data: bytes
    large: Path | None = None  # if it is read in pieces; ``data`` is then only its header

    def texts(self) -> Iterable[tuple[str, bytes]]:
        return pieces(self.large, self.name, self.data) if self.large else [(self.name, self.data)]


def read_given(paths: Sequence[FilePath], notes: list[Note]) -> Given:
    """Each path is a file or a bundle of files. All observations must be of one station."""
    if not paths:
        raise ValueError("give at least one observation file")
    found = [file for path in paths for file in _identified(path, notes)]
    infos = {file.name: file.info for file in found if file.info.kind == "observations"}
    if not infos:
        kinds = " and ".join(dict.fromkeys(file.info.kind for file in found)) or "unknown"
        raise FormatError(f"{paths[0]}: is not an observation file; its kind is {kinds}")
    station = _one_station(infos)
    products = tuple((file.data, Path(file.name).name) for file in found if file.info.kind in PRODUCT_KINDS)
    texts = (text for file in found if file.name in infos for text in file.texts())
    observations = read_window(texts, None, keep=_is_wanted)
    notes += [Note(cause, "file") for cause in observations.warnings]
    return Given(station, observations, products)


def _identified(path: FilePath, notes: list[Note]) -> Iterator[_File]:
    name, path = os.fspath(path), Path(path).expanduser()
    if header := header_if_large(path):
        yield _File(name, identify(header, name), header, path)
        return
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FormatError(f"{name}: {error.strerror}") from None
    if not is_bundle(io.BytesIO(data)):
        yield _File(name, identify(data, name), data)
        return
    for member in members(io.BytesIO(data), name):
        try:
            if member.problem:
                raise FormatError(f"{member.name}: {member.problem}")
            yield _File(member.name, identify(member.data, member.name), member.data)
        except FormatError as error:
            notes.append(Note(f"{error}; this file of {Path(name).name} is not used", "file"))


def _one_station(infos: dict[str, FileInfo]) -> str:
    """The station's name. A file without a marker is named after itself, so its position must tell."""
    model = max(infos, key=lambda name: (bool(infos[name].marker), bool(infos[name].position_m)))
    first = infos[model]
    for name, info in infos.items():
        apart_m = (
            math.dist(first.position_m, info.position_m) if first.position_m and info.position_m else None
        )
        is_named_otherwise = info.station != first.station and (bool(info.marker) or apart_m is None)
        if is_named_otherwise or (apart_m or 0) > SAME_PLACE_M:
            raise IonogimError(f"{model} and {name} are of different stations; give one station at a time")
    return first.station


def _is_wanted(system: str, code: str) -> bool:
    """Codes and phases. Of other systems only the codes, so that their satellites can be named."""
    return code[0] in "CPL" and code[1] in BANDS[system] if system in BANDS else code[0] == "C"
