"""Cuts a large plain RINEX 3 file into small ones as it is read, so that its text is never in memory whole.

Each piece has the file's header and some whole epochs, and ``joining.read_window`` makes one series of them.
A day at 1 s has up to 2 GB of such text. Hatanaka's form of it is small, and cannot be cut.
"""

import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from isal import igzip, isal_zlib

from ionocore.errors import FormatError
from ionocore.formats.compression import GZIP, MAX_BYTES, allowed_bytes
from ionocore.formats.observations.header import HEAD_BYTES

PIECE_BYTES = 32 << 20

_HEADER = re.compile(rb" {5}[34]\.\d.{12}O.{39}RINEX VERSION / TYPE.*?END OF HEADER[^\n]*\n", re.DOTALL)
_LAST_EPOCH = re.compile(rb".{60}TIME OF LAST OBS.*\n")
_DAMAGE = cast(tuple[type[Exception], ...], (OSError, EOFError, zlib.error, isal_zlib.error))


def header_if_large(path: Path) -> bytes:
    """The header of a file that is worth cutting; nothing for any other, or for one that cannot be read."""
    with suppress(*_DAMAGE), _opened(path) as stream:
        header = _HEADER.match(stream.read(HEAD_BYTES))
        # Packing shrinks such text to about a quarter.
        if header and 4 * path.stat().st_size > PIECE_BYTES:
            return header[0]
    return b""


def pieces(path: Path, name: str, header: bytes) -> Iterator[tuple[str, bytes]]:
    """Each piece's name and text. ``header`` is what ``header_if_large`` gave."""
    try:
        with _opened(path) as stream:
            stream.read(len(header))
            limit_bytes = min(MAX_BYTES, allowed_bytes(path.stat().st_size))
            rest, count, can_cut = b"", 0, True
            while more := stream.read(PIECE_BYTES):
                if stream.tell() > limit_bytes:
                    raise FormatError(f"{name}: holds more than the limit of {limit_bytes >> 20} MiB of text")
                rest += more
                # An event may change the header for all that follows. The labels of those that do have a slash.
                can_cut &= b"/" not in more
                if can_cut and len(more) == PIECE_BYTES and (end := rest.rfind(b"\n>") + 1):
                    count += 1
                    yield f"{name}, part {count}", _LAST_EPOCH.sub(b"", header) + rest[:end]
                    rest = rest[end:]
    except _DAMAGE as error:
        raise FormatError(f"{name}: is cut off or damaged ({error})") from None
    yield f"{name}, part {count + 1}" if count else name, header + rest


def _opened(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        is_packed = file.read(len(GZIP)) == GZIP
    return cast(IO[bytes], igzip.open(path, "rb")) if is_packed else path.open("rb")  # type: ignore[no-untyped-call]
