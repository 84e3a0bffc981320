"""A writer that fails or dies at any write leaves the old day or the new; the next run completes it."""

import errno
import itertools
import os
import shutil
import signal

import pytest

from benchmarks.solutions import make_solution
from ionocore import ArchiveError, open_archive
from ionocore.archive import chunks, records
from ionocore.archive.writer import publish, repair
from ionocore.storage import Folder
from tests.archive import publisher
from tests.archive.checks import DAY, assert_cube_holds, assert_holds, assert_rounded
from tests.flows.support import long_check

NEW = make_solution(seed=1, stations=2, degree=2)
OLD = {
    "first": None,
    "after rapid": make_solution(product_class="rapid", stations=2, degree=2),
    "after final": make_solution(stations=2, degree=2),
}


def metrics_of(solution):
    return {"id": solution.provenance.solution_id}


def killed(number, store):
    code = publisher.exit_code(publisher.start(publisher.die_at_write, number, store, NEW, metrics_of(NEW)))
    assert code in (0, -signal.SIGKILL)
    return code != 0


def disk_full(number, store):
    writes = itertools.count()

    def fsync(descriptor):
        if next(writes) >= number:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        try:
            publish(store, NEW, metrics_of(NEW))
        except ArchiveError as error:
            assert str(error) == f"cannot write to {store}: the disk is full; free some space and run again"
            return True
    return False


def whole_day(url, old):
    """Which of the two solutions the readers see, having checked that they see all of it."""
    record = records.current(url, DAY)
    if record is None:
        assert old is None
        return None
    seen = NEW if record.solution_id == NEW.provenance.solution_id else old
    assert_holds(url, seen)
    assert_rounded(open_archive(url).maps(DAY).vtec.values, seen.maps.vtec_tecu)
    assert record.metrics == metrics_of(seen)
    return seen


def contents(store):
    """Every file's bytes, but for the records' clock and the parts that a killed writer leaves."""
    paths = (path for path in store.rglob("*") if path.is_file() and path.suffix != ".part")
    return {path.relative_to(store): path.parent.name == "2020" or path.read_bytes() for path in paths}


@pytest.mark.parametrize(
    ("interrupted", "case"),
    [
        (killed, "first"),
        (disk_full, "after rapid"),
        pytest.param(killed, "after final", marks=long_check),
        pytest.param(disk_full, "first", marks=long_check),
    ],
)
def test_at_every_write(tmp_path, monkeypatch, interrupted, case):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    old, before, unbroken = OLD[case], tmp_path / "before", tmp_path / "unbroken"
    before.mkdir()
    if old:
        publish(before, old, metrics_of(old))
    publish(shutil.copytree(before, unbroken), NEW, metrics_of(NEW))
    assert_cube_holds(unbroken, NEW)
    expected, outcomes = contents(unbroken), []
    for number in itertools.count():
        store = shutil.copytree(before, tmp_path / "store")
        if not interrupted(number, store):
            break
        outcomes.append(whole_day(store, old) is NEW)
        assert publish(store, NEW, metrics_of(NEW)).changed
        assert records.current(store, DAY).solution_id == NEW.provenance.solution_id
        assert contents(store) == expected
        shutil.rmtree(store)
    assert len(outcomes) > 2 * len(chunks.ARRAYS)
    new_day = old is None  # the record is followed by the cube's two chunks, and for a new day by the index
    assert outcomes == [False] * (len(outcomes) - 2 - new_day) + [True] * (2 + new_day)


@pytest.mark.parametrize("lost", ["coefficients/c.0.0", ".final.json", "vtec_rms/c.9131.0.0"])
def test_a_lost_request_on_s3(bucket, monkeypatch, lost):
    old, write = OLD["after rapid"], Folder.write
    publish(bucket, old, metrics_of(old))

    def write_or_fail(folder, key, data, **options):
        if key.endswith(lost):
            raise ArchiveError("lost")
        write(folder, key, data, **options)

    with monkeypatch.context() as patch, pytest.raises(ArchiveError, match="lost"):
        patch.setattr(Folder, "write", write_or_fail)
        publish(bucket, NEW, metrics_of(NEW))
    seen = whole_day(bucket, old)
    assert repair(bucket, DAY) == (seen is NEW)
    assert_cube_holds(bucket, seen)
    publish(bucket, NEW, metrics_of(NEW))
    assert whole_day(bucket, old) is NEW
