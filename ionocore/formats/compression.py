"""Takes gzip, Unix compress, bzip2, xz and zip wrappers off a file, by content and within limits."""

import bz2
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ncompress
from isal import igzip_lib

from ionocore.errors import FormatError

MAX_BYTES = 4 << 30  # plain RINEX of every system at 1 s takes about 2 GB a day
MAX_RATIO = 200  # real files shrink by less than 30
RATIO_FREE_BYTES = 256 << 20  # up to this size, any ratio is allowed
MAX_LAYERS = 4

# The bytes with which each kind of file begins.
GZIP, LZW, BZIP2, XZ, ZIP = b"\x1f\x8b", b"\x1f\x9d", b"BZh", b"\xfd7zXZ", (b"PK\x03\x04", b"PK\x05\x06")
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OverflowError, RuntimeError, ValueError)

_PIECE_BYTES = 16 << 20
_XZ_MEMORY_BYTES = 128 << 20  # xz -9 needs 65 MiB


class _Enough(Exception):
    """The head that was asked for is complete."""


class _Output:
    """Collects unpacked pieces, and stops the unpacking at a limit or once the head is there."""

    def __init__(self, name: str, wanted: int | None, file_bytes: int) -> None:
        self.name, self.wanted, self._file_bytes = name, wanted, file_bytes
        self.piece_bytes = min(wanted or _PIECE_BYTES, _PIECE_BYTES)
        self.packed_bytes = 0
        self._buffer = io.BytesIO()

    def write(self, piece: bytes) -> int:
        if self._buffer.tell():
            self._buffer.write(piece)
        else:  # BytesIO shares its first value, so a file of one piece is never copied
            self._buffer = io.BytesIO(piece)
            self._buffer.seek(0, io.SEEK_END)
        size = self._buffer.tell()
        if self.wanted is not None and size >= self.wanted:
            raise _Enough
        self.admit(size)
        return len(piece)

    def admit(self, size: int) -> None:
        """The ratio is to the bytes read so far, and never to more than the outermost file has."""
        if size > MAX_BYTES:
            raise FormatError(f"{self.name}: unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
        if size > allowed_bytes(min(self.packed_bytes, self._file_bytes)):
            raise FormatError(too_large(self.name))

    def value(self) -> bytes:
        return self._buffer.getvalue()


def unpack(data: bytes, name: str) -> bytes:
    """The content inside any wrappers; data without one is returned as it is."""
    return _unwrap(data, name, None)


def unpack_head(data: bytes, name: str, size: int) -> bytes:
    """The first ``size`` bytes of the content. For gzip and ``.Z``, the start of the file is enough."""
    return _unwrap(data, name, max(size, 1024))[:size]


def allowed_bytes(packed_bytes: int) -> int:
    """How much may come out of so many packed bytes."""
    return max(RATIO_FREE_BYTES, MAX_RATIO * packed_bytes)


def too_large(name: str) -> str:
    return f"{name}: unpacks to more than the limit of {MAX_RATIO} times its size"


def _unwrap(data: bytes, name: str, wanted: int | None) -> bytes:
    file_bytes = len(data)
    for _ in range(MAX_LAYERS + 1):
        method = _method(data)
        if method is None:
            return data
        output = _Output(name, wanted, file_bytes)
        with suppress(_Enough):
            method(data, output)
        if wanted is not None and _method(output.value()) in (_unzip, _bunzip):
            output = _Output(name, None, file_bytes)  # zip and bzip2 need their whole input, not its start
            method(data, output)
        data = output.value()
    raise FormatError(f"{name}: is compressed more than the limit of {MAX_LAYERS} times over")


def _method(data: bytes) -> Callable[[bytes, _Output], None] | None:
    methods = (GZIP, _gunzip), (LZW, _uncompress), (BZIP2, _bunzip), (XZ, _unxz), (ZIP, _unzip)
    return next((method for magic, method in methods if data.startswith(magic)), None)


def _gunzip(data: bytes, output: _Output) -> None:
    # The last four bytes give the size. A buffer of just that size is memory that the next file reuses.
    output.piece_bytes = min(output.piece_bytes, max(int.from_bytes(data[-4:], "little") + 1, 1 << 20))
    _streams(data, output, "gzip", lambda: igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP))


def _bunzip(data: bytes, output: _Output) -> None:
    _streams(data, output, "bzip2", bz2.BZ2Decompressor)


def _unxz(data: bytes, output: _Output) -> None:
    _streams(data, output, "xz", lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES))


def _streams(data: bytes, output: _Output, kind: str, new_decoder: Callable[[], Any]) -> None:
    """Unpack streams that follow one another; as in gzip itself, other trailing bytes are ignored."""
    view, at, step = memoryview(data), 0, min(output.piece_bytes, 4 << 20)
    while data.startswith(data[:2], at):
        decoder = new_decoder()
        while not decoder.eof:
            packed = view[at : at + step * decoder.needs_input]
            at = output.packed_bytes = at + len(packed)
            try:
                piece = decoder.decompress(packed, output.piece_bytes)
            except (OSError, lzma.LZMAError, igzip_lib.IsalError) as error:  # type: ignore[misc]
                raise FormatError(f"{output.name}: the {kind} data are damaged ({error})") from None
            output.write(piece)
            if not (packed or piece or decoder.eof) and at == len(data):
                if output.wanted is not None and output.value():
                    return
                raise FormatError(f"{output.name}: the {kind} file is cut off (truncated) after {at} bytes")
        at -= len(decoder.unused_data)
        step = 1 << 14  # what a stream leaves unused is copied, so keep it small when there are many


class _LzwPipe:
    """Both ends of ncompress. It can abort the process if ``write`` raises, so a stop ends its input instead."""

    def __init__(self, data: bytes, output: _Output) -> None:
        self._input, self._output = io.BytesIO(data), output
        self.stop: Exception | None = None

    def read(self, size: int) -> bytes:
        packed = b"" if self.stop else self._input.read(size)
        self._output.packed_bytes += len(packed)
        return packed

    def write(self, piece: bytes) -> int:
        try:
            if not self.stop:
                self._output.write(piece)
        except (_Enough, FormatError, MemoryError) as stop:
            self.stop = stop
        return len(piece)


def _uncompress(data: bytes, output: _Output) -> None:
    """LZW has neither a length nor a checksum: a cut shows only in the text."""
    pipe = _LzwPipe(data, output)
    try:
        ncompress.decompress(pipe, pipe)
    except (ValueError, RuntimeError) as error:
        if not pipe.stop:
            raise FormatError(f"{output.name}: the .Z data are damaged ({error})") from None
    if pipe.stop:
        raise pipe.stop


def _unzip(data: bytes, output: _Output) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            members = zip_members(packed)
            if len(members) != 1:
                raise FormatError(f"{output.name}: the zip file holds {len(members)} files instead of one")
            if objection := zip_objection(members[0]):
                raise FormatError(f"{output.name}: the zip file {objection}")
            output.packed_bytes = len(data)
            output.admit(members[0].file_size)  # zipfile never yields more than this declared size
            with packed.open(members[0]) as stream:
                while piece := stream.read(output.piece_bytes):
                    output.write(piece)
    except FormatError:
        raise
    except ZIP_ERRORS as error:
        raise FormatError(f"{output.name}: the zip file is cut off or damaged ({error})") from None


def zip_members(packed: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [member for member in packed.infolist() if is_content(member.filename)]


def zip_objection(member: zipfile.ZipInfo) -> str:
    """Why a member cannot be read, or nothing. zipfile unpacks only deflate in pieces of bounded size."""
    if member.flag_bits & 1:
        return "is encrypted"
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return "uses a method other than deflate"
    return ""


def is_content(path: str) -> bool:
    """Whether a path inside a bundle is neither a folder nor a hidden file, such as desktops add."""
    leaf = path.replace("\\", "/").rpartition("/")[2]
    return bool(leaf) and not leaf.startswith(".") and not path.startswith("__MACOSX/")
