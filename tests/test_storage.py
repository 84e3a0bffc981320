import errno
import os
import pickle
import subprocess
import sys

import pytest

from benchmarks.s3 import free_port
from ionocore.errors import ArchiveError
from ionocore.storage import Folder
from tests.s3 import bucket, s3_server  # noqa: F401

OPERATIONS = {
    "read": lambda folder: folder.read("a"),
    "write": lambda folder: folder.write("a", b"1"),
    "names": lambda folder: folder.names(),
    "delete": lambda folder: folder.delete("a"),
}


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    return Folder(tmp_path if request.param == "disk" else request.getfixturevalue("bucket")) / "prefix"


@pytest.fixture
def on_s3(request):
    return Folder(request.getfixturevalue("bucket")) / "prefix"


def test_files_are_written_listed_replaced_and_deleted(folder):
    assert (folder.read("a/b"), folder.names(), folder.names("a")) == (None, [], [])
    folder.write("a/b", b"old")
    folder.write("a/b", b"new", durable=True)
    folder.write("c d[1]*", b"")
    assert (folder.read("a/b"), folder.read("c d[1]*")) == (b"new", b"")
    assert (folder.names(), folder.names("a")) == (["a", "c d[1]*"], ["b"])
    assert pickle.loads(pickle.dumps(folder / "a")).read("b") == b"new"
    folder.delete("a/b")
    folder.delete("a/b")
    assert folder.read("a/b") is None


def test_an_empty_bucket_lists_nothing(on_s3):
    assert Folder(on_s3.url.removesuffix("/prefix")).names() == []


def test_each_keeps_the_order(folder):
    keys = [f"new/{number}" for number in range(40)]
    folder.each(lambda key: folder.write(key, key.encode()), keys)
    assert folder.each(folder.read, keys) == [key.encode() for key in keys]


CHANGING_VARIABLES = """
import gc, os, sys
from ionocore import s3
from ionocore.storage import Folder
first = s3.client()
for number in range(6):
    os.environ["AWS_MAX_ATTEMPTS"] = str(number + 1)
    Folder(sys.argv[1]).write("a", b"1")
    gc.collect()
del os.environ["AWS_MAX_ATTEMPTS"]
assert s3.client() is first
"""


def test_a_connection_is_kept_and_none_is_left_open(on_s3):
    command = [sys.executable, "-W", "always::ResourceWarning", "-c", CHANGING_VARIABLES, on_s3.url]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("variable", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_wrong_keys_are_named_but_not_shown(on_s3, monkeypatch, variable, operation):
    monkeypatch.setenv(variable, "not-the-right-one")
    with pytest.raises(ArchiveError, match="access was refused; check AWS_ACCESS_KEY_ID") as caught:
        OPERATIONS[operation](on_s3)
    assert "not-the-right-one" not in str(caught.value)


@pytest.mark.parametrize("operation", ["read", "write", "names"])
def test_a_missing_bucket_is_not_taken_for_a_missing_file(on_s3, operation):
    with pytest.raises(ArchiveError, match="s3://absent/prefix: the bucket does not exist"):
        OPERATIONS[operation](Folder("s3://absent/prefix"))


def test_a_dead_endpoint_is_named(on_s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(ArchiveError, match="does not answer; check AWS_ENDPOINT_URL"):
        on_s3.read("a")


def test_a_full_disk_keeps_the_old_file_and_leaves_no_part(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Folder(tmp_path).write("a", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ArchiveError, match="the disk is full"):
        Folder(tmp_path).write("a", b"new", durable=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


@pytest.mark.parametrize("url", ["gs://bucket/a", "s3://", "s3://key:secret@bucket/a"])
def test_unusable_urls_are_refused_without_echoing_them(url):
    with pytest.raises(ArchiveError, match="s3://bucket/prefix") as caught:
        Folder(url)
    assert "secret" not in str(caught.value)
