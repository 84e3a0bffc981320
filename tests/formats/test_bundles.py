"""Bundles, against the standard library's writers."""

import bz2
import gzip
import io
import lzma
import random
import tarfile
import tracemalloc

import ncompress
import pytest

from ionocore import FormatError
from ionocore.formats import bundles, compression
from ionocore.formats.bundles import is_bundle, members
from tests.formats.bundling import tarred, zipped

FILES = {f"day/{letter}.20o": random.Random(letter).randbytes(700).hex().encode() for letter in "abc"}
CONTENTS = {name[4:]: data for name, data in FILES.items()}
PACKERS = {
    "tar": tarred,
    "tar.gz": lambda files: gzip.compress(tarred(files), mtime=0),
    "tar.bz2": lambda files: bz2.compress(tarred(files)),
    "tar.xz": lambda files: lzma.compress(tarred(files), preset=0),
    "tar.Z": lambda files: ncompress.compress(tarred(files)),
    "zip": zipped,
    "tar in zip": lambda files: zipped({"inner.tar": tarred(files)}),
    "zip in tar": lambda files: tarred({"inner.zip": zipped(files)}),
}
packers = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


def read(data):
    return {member.name: member.problem or member.data for member in members(io.BytesIO(data), "x")}


@packers
def test_the_files_come_out_without_the_litter_of_desktops(pack):
    data = pack(FILES | {"day/.DS_Store": b"1", "__MACOSX/day/._a.20o": b"2"})
    assert is_bundle(io.BytesIO(data))
    assert read(data) == CONTENTS


def test_a_single_file_is_no_bundle():
    for data in (b"", bytes(2000), FILES["day/a.20o"], gzip.compress(b"x" * 999), zipped({"a": b"x" * 999})):
        assert not is_bundle(io.BytesIO(data))


def test_names_are_only_text_and_links_are_not_followed():
    link = tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, "../a"
    found = read(tarred({"../../a": b"1", "/b": b"2", "a\\..\\c\x1b\udc80": b"3", "": link}))
    assert found == {"a": b"1", "b": b"2", "c??": b"3", "link": "is a link or another special file"}


@pytest.mark.parametrize("size", [4096, 4200, 5000], ids=["between files", "in a header", "in a file"])
def test_a_cut_tar_file_keeps_the_files_before_and_says_so(size):
    found = read(tarred(FILES)[:size])
    assert "cut off" in found.pop("x")
    assert found == {name: CONTENTS[name] for name in ("a.20o", "b.20o")}


def test_damage_is_found_by_the_checksums():
    data = bytearray(zipped(FILES))
    data[100] ^= 1
    found = read(bytes(data))
    assert ("damaged" in found["a.20o"], found["b.20o"]) == (True, CONTENTS["b.20o"])
    packed = PACKERS["tar.gz"](FILES)
    with pytest.raises(FormatError, match=r"^x: .*checksum"):
        read(packed[:-8] + bytes(4) + packed[-4:])


@pytest.mark.parametrize("kind", ["tar.gz", "tar.bz2", "tar.xz", "zip", "tar in zip", "zip in tar"])
@pytest.mark.parametrize(("count", "size"), [(1, 24 << 20), (48, 1 << 19)], ids=["one large", "many small"])
def test_a_bundle_past_the_limit_is_refused_in_bounded_memory(kind, count, size, monkeypatch):
    monkeypatch.setattr(compression, "RATIO_FREE_BYTES", 1 << 20)
    monkeypatch.setattr(compression, "MAX_RATIO", 20)
    data = PACKERS[kind](dict.fromkeys(map(str, range(count)), bytes(size)) | {"last": b"1"})
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match=r"^x: .*limit of 20 times"):
            for _ in members(io.BytesIO(data), "x"):
                pass
        assert tracemalloc.get_traced_memory()[1] < 6 << 20
    finally:
        tracemalloc.stop()


def test_a_name_of_any_length_counts_against_the_limit(monkeypatch):
    monkeypatch.setattr(compression, "RATIO_FREE_BYTES", 1 << 20)
    with pytest.raises(FormatError, match="limit"):
        read(tarred({"n" * (4 << 20): b""}, "gz"))


def test_the_number_of_files_their_size_and_the_depth_are_limited(monkeypatch):
    deep = tarred({"1": tarred({"2": tarred({"3": tarred(FILES)})})})
    assert "limit of 3 deep" in read(deep)["3"]
    for limit, words in (("MAX_MEMBERS", "limit of 2 files"), ("MAX_MEMBER_BYTES", "a file over the limit")):
        with monkeypatch.context() as patch:
            patch.setattr(bundles, limit, 2)
            with pytest.raises(FormatError, match=words):
                read(zipped(FILES))
