"""An archive as it is published: in a bucket that anyone may read, and perhaps nobody may list."""

import os
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from benchmarks.s3 import serve_moto
from benchmarks.solutions import make_solution
from ionocore import ArchiveError, NoMapError, open_archive
from ionocore.archive import records
from ionocore.archive.group import load_solution
from ionocore.archive.writer import check_store, publish, repair
from ionocore.storage import Folder
from tests.archive.bucket_policy import serve_readable
from tests.archive.checks import DAY, assert_cube_holds, assert_holds

URL = "s3://public/gim.zarr"
SOLUTIONS = [
    make_solution(date(2019, 12, 31), product_class="rapid"),
    make_solution(layers=True),
    make_solution(date(2020, 3, 1)),
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    root = tmp_path_factory.mktemp("public")
    for solution in SOLUTIONS:
        publish(root / "gim.zarr", solution, {"status": "ok"})
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), root / "old.zarr")
    with serve_readable(root) as server:
        yield server


@pytest.fixture
def public(server, monkeypatch):
    """The server, for a caller who has no keys anywhere."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE"):
        monkeypatch.setenv(name, os.devnull)
    server.may_list, server.refuses, server.fault_of_keys = False, lambda file: False, ""
    return server


@pytest.mark.parametrize(("may_list", "with_keys"), [(True, False), (False, False), (False, True)])
def test_every_question_gets_the_answer_of_the_disk(public, monkeypatch, may_list, with_keys):
    public.may_list = may_list
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY") if with_keys else ():
        monkeypatch.setenv(name, "reader")
    remote, local = open_archive(URL), open_archive(public.root / "gim.zarr")
    assert remote.days() == local.days() == [solution.day for solution in SOLUTIONS]
    assert remote.solutions(DAY) == local.solutions(DAY)
    xr.testing.assert_identical(remote.metrics(), local.metrics())
    xr.testing.assert_identical(
        remote.maps("2019-12-01", "2020-02-01"), local.maps("2019-12-01", "2020-02-01")
    )
    assert_holds(URL, SOLUTIONS[1], remote.solutions(DAY)[0])
    times = ["2019-12-31T12", "2020-01-02T00", "2020-01-02T12"]
    np.testing.assert_array_equal(*(each.vtec(0, 0, times, missing="nan") for each in (remote, local)))
    with pytest.raises(NoMapError, match="no map for 2020-01-05"):
        remote.maps("2020-01-05")


@pytest.mark.parametrize("may_list", [True, False])
@pytest.mark.parametrize(
    "fault", ["ExpiredToken", "InvalidToken", "InvalidAccessKeyId", "SignatureDoesNotMatch", "AccessDenied"]
)
def test_refused_keys_do_not_block_reading_and_are_told_once(public, monkeypatch, caplog, may_list, fault):
    public.may_list, public.fault_of_keys = may_list, fault
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, f"stale-{fault}-{may_list}")
    remote, local = open_archive(URL), open_archive(public.root / "gim.zarr")
    assert remote.days() == local.days()
    times = ["2019-12-31T12", "2020-01-02T12"]
    np.testing.assert_array_equal(*(each.vtec(0, 0, times, missing="nan") for each in (remote, local)))
    assert caplog.messages == [f"The AWS keys were refused ({fault}), so s3://public is read without them"]
    with pytest.raises(ArchiveError, match=r"cannot write to .*check AWS_ACCESS_KEY_ID"):
        Folder(URL).write("a", b"")


def test_keys_that_cannot_be_had_do_not_block_reading(public, monkeypatch, caplog, tmp_path):
    (tmp_path / "config").write_text("[default]\ncredential_process = false\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    assert open_archive(URL).days() == [solution.day for solution in SOLUTIONS]
    assert "(CredentialRetrievalError), so s3://public is read without them" in caplog.text


def test_xarray_reads_the_stored_days_without_keys_or_listing(public):
    assert_cube_holds(URL, *SOLUTIONS, anon=True)


def test_an_archive_without_an_index_answers_for_named_days(public):
    archive = open_archive("s3://public/old.zarr")
    assert archive.maps("2019-12-20", "2020-01-10").sizes["time"] == 25
    with pytest.raises(ArchiveError, match="has no index of its days, so name a first and a last day"):
        archive.days()


def test_a_refusal_is_not_taken_for_a_missing_day(public):
    archive = open_archive(URL)
    public.refuses = lambda file: True
    with pytest.raises(ArchiveError, match="access was refused"):
        archive.vtec(0, 0, DAY, missing="nan")
    public.may_list, public.refuses = True, lambda file: file.name.endswith("final.json")
    with pytest.raises(ArchiveError, match="access was refused"):
        load_solution(URL, DAY)


def test_a_wrong_prefix_and_a_write_are_refused_with_the_cause(public):
    with pytest.raises(ArchiveError, match=r"access was refused; check .*the prefix and the bucket's policy"):
        open_archive("s3://public/gim.zar")
    public.may_list = True
    with pytest.raises(ArchiveError, match=r"cannot write to .*access was refused"):
        publish(URL, make_solution(seed=5), {})


def test_a_prefix_made_in_a_web_console_is_an_empty_folder(monkeypatch):
    with serve_moto() as moto, moto.client() as console:  # rclone cannot store a key that ends in a slash
        for name, value in moto.environment.items():
            monkeypatch.setenv(name, value)
        bucket = moto.new_bucket()
        for key in ("maps/", "maps/gim.zarr/"):
            console.put_object(Bucket=bucket.removeprefix("s3://"), Key=key)
        url = f"{bucket}/maps/gim.zarr/"
        assert (Folder(bucket).names("maps"), Folder(url).names()) == (["gim.zarr"], [])
        check_store(url)
        publish(url, SOLUTIONS[0], {})
        assert open_archive(url).days() == [SOLUTIONS[0].day]


def test_the_first_new_day_indexes_an_old_archive_whole(store):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), store)
    repair(store, DAY)
    assert records.indexed_days(Folder(store)) == []
    publish(store, SOLUTIONS[0], {})
    assert records.indexed_days(Folder(store)) == [SOLUTIONS[0].day, DAY]


@pytest.mark.parametrize("left", [b'{"days":[]}', b'{"da', b'{"days":[1]}'])
def test_repair_mends_the_index(store, left):
    publish(store, SOLUTIONS[2], {})
    (store / "current/2020.json").write_bytes(left)
    repair(store, SOLUTIONS[2].day)
    assert records.indexed_days(Folder(store)) == [SOLUTIONS[2].day]


def test_a_writer_that_is_overtaken_leaves_no_day_out_of_the_index(store, monkeypatch):
    write, waiting = Folder.write, [SOLUTIONS[2]]

    def overtaken(folder, key, data, **options):
        if key == "current/2020.json" and waiting:
            publish(store, waiting.pop(), {})
        write(folder, key, data)

    monkeypatch.setattr(Folder, "write", overtaken)
    publish(store, make_solution(), {})
    assert (
        records.indexed_days(Folder(store)) == records.stored_days(Folder(store)) == [DAY, SOLUTIONS[2].day]
    )
