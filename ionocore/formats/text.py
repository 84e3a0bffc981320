"""Brings a file, however it was wrapped, encoded or line-ended, to one form of text."""

import codecs
import re

from ionocore.errors import FormatError
from ionocore.formats.compression import unpack

MAX_LINE_BYTES = 16_384
MAX_LINES = 5_000_000  # of the formats that are read line by line
MAX_SMALL_BYTES = 256 << 20

_WEB_PAGE = re.compile(rb"\s*<(!doctype|!--|\?xml|html|head|body|script|meta|title|h1|div)", re.IGNORECASE)
_NO_BREAK_SPACE = "\N{NO-BREAK SPACE}".encode()
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_NOT_BLANK = re.compile(rb"\S")


def normalised(data: bytes, name: str) -> bytes:
    """The unpacked content with ``\\n`` line ends, in an ASCII-compatible encoding, without a byte-order mark."""
    text = _from_utf16(unpack(data, name)).removeprefix(codecs.BOM_UTF8)
    if b"\r" in text and _LONE_RETURN.search(text):  # line ends converted twice, or those of old Macs
        text = text.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.replace(b"\r", b"")  # six times as fast as replacing the pair
    if _NO_BREAK_SPACE in text[:200]:  # the text was copied from a web page or a mail
        text = text.replace(_NO_BREAK_SPACE, b" ")
    if text.endswith((b"\x1a", b"\x1a\n", b"\0")):  # the end mark of DOS, and block padding
        text = text.removesuffix(b"\n").rstrip(b"\x1a\0")
    if not _NOT_BLANK.search(text):
        raise FormatError(f"{name}: the file is empty" + (" but for blanks or zero bytes" if data else ""))
    if _WEB_PAGE.match(text[:4096]):
        raise FormatError(
            f"{name}: is a web page (HTML), not data; a login or error page may have been saved"
        )
    return text


def lines(data: bytes, name: str) -> list[str]:
    """The normalised content as lines, without their ends."""
    text = normalised(data, name)
    if len(text) > MAX_SMALL_BYTES:
        raise FormatError(f"{name}: holds more than the limit of {MAX_SMALL_BYTES >> 20} MiB of text")
    if text.count(b"\n") > MAX_LINES:
        raise FormatError(f"{name}: has more than the limit of {MAX_LINES} lines")
    result = decoded(text).removesuffix("\n").split("\n")
    if max(map(len, result)) > MAX_LINE_BYTES:
        raise FormatError(f"{name}: has a line longer than the limit of {MAX_LINE_BYTES} characters")
    return result


def decoded(text: bytes) -> str:
    """UTF-8 where it is that, else Latin-1, which takes any byte."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _from_utf16(text: bytes) -> bytes:
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return text.decode("utf-16", "replace").encode()
    for encoding, zeros in (("utf-16-le", 1), ("utf-16-be", 0)):
        if text[zeros:16:2] == bytes(8) and all(text[1 - zeros : 16 : 2]):
            return text.decode(encoding, "replace").encode()
    return text
