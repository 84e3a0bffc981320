"""Wrappers and encodings, against the standard library's and ncompress's writers."""

import bz2
import contextlib
import gzip
import io
import random
import zipfile

import ncompress
import pytest

from ionocore import FormatError
from ionocore.formats import compression, text
from ionocore.formats.compression import unpack, unpack_head

CONTENT = random.Random(0).randbytes(20_000).hex("\n", 30).encode()


def zipped(data, names=("folder/a.20o",)):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def gzipped(data):
    return gzip.compress(data, mtime=0)


def lzw(data):
    return ncompress.compress(data)


WRAPPERS = [gzipped, lzw, bz2.compress, zipped]
wrappers = pytest.mark.parametrize("wrap", WRAPPERS)


@wrappers
@pytest.mark.parametrize("inner", [bytes, *WRAPPERS])
def test_wrappers_come_off_in_any_nesting(wrap, inner, monkeypatch):
    monkeypatch.setattr(compression, "_PIECE_BYTES", 5000)
    assert unpack(wrap(inner(CONTENT)), "a") == CONTENT
    assert unpack_head(wrap(inner(CONTENT)), "a", 3000) == CONTENT[:3000]


@pytest.mark.parametrize("wrap", [bytes, gzipped, lzw])
def test_the_head_needs_only_the_start_of_a_file(wrap):
    head = unpack_head(wrap(CONTENT)[:8000], "a", 30_000)
    assert len(head) >= 8000
    assert CONTENT.startswith(head)


@pytest.mark.parametrize("wrap", [gzipped, bz2.compress])
def test_streams_are_joined_and_padding_is_ignored(wrap):
    assert unpack(wrap(CONTENT) + wrap(b"") + wrap(CONTENT) + bytes(100), "a") == CONTENT * 2


@pytest.mark.parametrize("wrap", [gzipped, bz2.compress, zipped])
def test_a_cut_or_a_changed_byte_is_refused(wrap):
    data = wrap(CONTENT)
    for size in (5, 100, len(data) // 2, len(data) - 5, len(data) - 1):
        with pytest.raises(FormatError, match=r"^a: .*cut off"):
            unpack(data[:size], "a")
    with pytest.raises(FormatError, match=r"^a: .*damaged"):
        unpack(data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "a")


@wrappers
def test_mutations_give_the_content_or_a_refusal(wrap):
    rng, content = random.Random(1), CONTENT[:300]
    for _ in range(1000):
        data = bytearray(wrap(content))
        for _ in range(rng.randrange(1, 4)):
            data[rng.randrange(4, len(data))] = rng.randrange(256)
        with contextlib.suppress(FormatError):
            assert unpack(bytes(data), "a") == content or wrap is lzw  # LZW has no checksum


@wrappers
@pytest.mark.parametrize(("limit", "cause"), [("MAX_BYTES", "1 MiB"), ("RATIO_FREE_BYTES", "200 times")])
def test_size_is_limited(wrap, limit, cause, monkeypatch):
    monkeypatch.setattr(compression, limit, 1 << 20)
    with pytest.raises(FormatError, match=f"limit of {cause}"):
        unpack(wrap(bytes(3 << 20)), "a")


def test_nesting_is_limited():
    with pytest.raises(FormatError, match="limit of 4 times"):
        unpack(gzipped(gzipped(gzipped(gzipped(gzipped(b"x"))))), "a")


def test_a_zip_must_hold_one_file_beside_the_litter_of_desktops():
    assert unpack(zipped(CONTENT, ["__MACOSX/._a", ".DS_Store", "d/", "d/a"]), "a") == CONTENT
    with pytest.raises(FormatError, match="holds 2 files"):
        unpack(zipped(CONTENT, ["a", "b"]), "a")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r\r\n", "\r"])
def test_lines_are_the_same_in_any_encoding(encoding, end):
    lines = ["from Zürich ", "", "second"]
    assert text.lines((end.join(lines) + end).encode(encoding), "a") == lines


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (gzipped(b" \n"), "empty"), (b"\n<HTML>", "web page"), (b"x" * 20_000, "line longer")],
    ids=range(4),
)
def test_what_is_no_data_is_refused(data, cause):
    with pytest.raises(FormatError, match=f"^a: .*{cause}"):
        text.lines(data, "a")


def test_no_break_spaces_keep_their_columns():
    assert text.lines("\xa0\xa03.04\xa0O\n".encode(), "a") == ["  3.04 O"]
