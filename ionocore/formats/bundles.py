"""Reads the files inside a tar or zip bundle, one at a time and within limits. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, cast

from ionocore.errors import FormatError
from ionocore.formats import compression
from ionocore.formats.compression import BZIP2, GZIP, XZ, ZIP, ZIP_ERRORS

MAX_MEMBERS = 200_000  # 2000 stations in 15-minute files
MAX_MEMBER_BYTES = 1 << 30
MAX_DEPTH = 3  # of bundles inside bundles

_HEAD_BYTES = 1 << 20  # bzip2 yields nothing before the end of its first block, of up to 900 kB
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {GZIP: gzip.open, BZIP2: bz2.open, XZ: lzma.open}
_DAMAGE = (*ZIP_ERRORS, tarfile.TarError, lzma.LZMAError, zlib.error, OSError, IndexError)


@dataclass(frozen=True)
class Member:
    """A file inside a bundle, with its content or else the reason why it has none."""

    name: str  # the last part of its path, in printable characters; only ever shown, never used as a path
    data: bytes = b""
    problem: str = ""


def is_bundle(file: IO[bytes]) -> bool:
    """Whether this is a tar file, compressed or not, or a zip file that holds several files."""
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    with suppress(FormatError, *_DAMAGE):
        if head.startswith(ZIP):
            with zipfile.ZipFile(file) as packed:
                inside = compression.zip_members(packed)
                if len(inside) != 1 or compression.zip_objection(inside[0]):
                    return len(inside) > 1
                with packed.open(inside[0]) as stream:
                    head = stream.read(_HEAD_BYTES)
        tarfile.TarInfo.frombuf(compression.unpack_head(head, "", tarfile.BLOCKSIZE), "utf-8", "replace")
        return True
    return False


def members(file: IO[bytes], name: str) -> Iterator[Member]:
    """The files of a bundle, and of the bundles inside it, without folders and hidden files.

    Damage gives a member with a ``problem``, so that the files before it are kept. Raises ``FormatError``
    once the bundle passes a limit, or fails a checksum that covers all of its files.
    """
    return _members(file, name, _Budget(name, file.seek(0, io.SEEK_END)), 1)


class _Budget:
    """Counts what a bundle has yielded so far, at all depths together."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self._name, self._members, self._bytes = name, 0, 0
        self._limit_bytes = compression.allowed_bytes(packed_bytes)

    def count_member(self) -> None:
        self._members += 1
        if self._members > MAX_MEMBERS:
            raise FormatError(f"{self._name}: holds more than the limit of {MAX_MEMBERS} files")

    def admit(self, size: int) -> None:
        """Called before ``size`` bytes are unpacked."""
        if size > MAX_MEMBER_BYTES:
            raise FormatError(f"{self._name}: holds a file over the limit of {MAX_MEMBER_BYTES >> 20} MiB")
        if self._bytes + size > self._limit_bytes:
            raise FormatError(compression.too_large(self._name))

    def spend(self, size: int) -> None:
        self.admit(size)
        self._bytes += size


class _Metered:
    """A stream that spends the budget on all that tarfile reads, including its own extended headers."""

    def __init__(self, stream: IO[bytes], budget: _Budget) -> None:
        self._stream, self._budget = stream, budget

    def read(self, size: int) -> bytes:
        self._budget.spend(size)
        return self._stream.read(size)


def _members(file: IO[bytes], name: str, budget: _Budget, depth: int) -> Iterator[Member]:
    file.seek(0)
    opening = file.read(8)
    file.seek(0)
    try:
        for member in _zip(file, budget) if opening.startswith(ZIP) else _tar(file, opening, name, budget):
            if not is_bundle(inner := io.BytesIO(member.data)):
                yield member
            elif depth < MAX_DEPTH:
                yield from _members(inner, member.name, budget, depth + 1)
            else:
                yield Member(member.name, problem=f"is a bundle more than the limit of {MAX_DEPTH} deep")
    except FormatError:
        raise
    except _DAMAGE as error:
        if "CRC check failed" in str(error):  # gzip's one checksum covers all the files, and comes last
            raise FormatError(f"{name}: fails its checksum, so any file in it may be damaged") from None
        yield Member(
            name, problem=f"is cut off or damaged, and any files after that place are lost ({error})"
        )


def _zip(file: IO[bytes], budget: _Budget) -> Iterator[Member]:
    with zipfile.ZipFile(file) as packed:
        inside = compression.zip_members(packed)
        for entry in inside:  # zipfile stops at the declared size, so a refusal needs no unpacking
            budget.count_member()
            budget.spend(entry.file_size)
        for entry in inside:
            name = _shown(entry.filename)
            if objection := compression.zip_objection(entry):
                yield Member(name, problem=objection)
                continue
            try:
                with packed.open(entry) as stream:
                    member = Member(name, stream.read(entry.file_size + 1))
            except _DAMAGE as error:
                member = Member(name, problem=f"is damaged ({error})")
            yield member


def _tar(file: IO[bytes], opening: bytes, name: str, budget: _Budget) -> Iterator[Member]:
    if opening.startswith(compression.LZW):  # no library reads this one as a stream
        file = io.BytesIO(compression.unpack(file.read(), name))
    stream = next((opener(file) for magic, opener in _STREAMS.items() if opening.startswith(magic)), file)
    metered = cast(IO[bytes], _Metered(stream, budget))
    with tarfile.open(fileobj=metered, mode="r|", tarinfo=_StrictEntry) as packed:
        for entry in packed:
            budget.count_member()
            if entry.isdir() or not compression.is_content(entry.name):
                continue
            if not entry.isfile() or entry.issparse():
                yield Member(_shown(entry.name), problem="is a link or another special file")
            elif content := packed.extractfile(entry):
                budget.admit(entry.size)
                yield Member(_shown(entry.name), content.read())
    while metered.read(_HEAD_BYTES):  # the checksum of a compressed stream comes at its very end
        pass


class _StrictEntry(tarfile.TarInfo):
    """tarfile takes a damaged or missing header for the end of the bundle, and would not tell."""

    @classmethod
    def fromtarfile(cls, packed: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(packed)
        except tarfile.HeaderError as error:
            if "end of file" in str(error):  # the empty block that does close a bundle
                raise
            raise tarfile.ReadError(str(error)) from None


def _shown(path: str) -> str:
    leaf = path.replace("\\", "/").rpartition("/")[2][-200:]
    return "".join(character if character.isprintable() else "?" for character in leaf)
