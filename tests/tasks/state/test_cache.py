import os
import pickle
import subprocess
import sys
import threading
import time
from datetime import date
from pathlib import Path

import pytest

from ionogim.tasks.state.cache import Cache
from tests.s3 import bucket, s3_server  # noqa: F401

DAYS = [date(2020, 1, number) for number in (1, 2, 3)]
BLOCK = bytes(1000)


@pytest.fixture(params=["disk", "s3"])
def url(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else request.getfixturevalue("bucket") + "/cache"


def age(folder, seconds):
    for path in Path(folder).rglob("*"):
        os.utime(path, (path.stat().st_mtime - seconds,) * 2)


def test_a_held_day_outlives_any_limit_and_goes_afterwards(url):
    cache = Cache(url, 0)
    with cache.holding(DAYS[0]):
        cache.put(DAYS[0], "result", BLOCK)
        cache.put(DAYS[1], "result", BLOCK)
        pickle.loads(pickle.dumps(cache)).evict()
        assert [cache.get(day, "result") for day in DAYS[:2]] == [BLOCK, None]
    assert cache.get(DAYS[0], "result") is None


def test_the_day_unused_for_longest_goes_first(tmp_path):
    cache = Cache(str(tmp_path), 2500)
    for day in (DAYS[0], DAYS[1], DAYS[0], DAYS[2]):
        with cache.holding(day):
            if cache.get(day, "result") is None:
                cache.put(day, "result", BLOCK)
        age(tmp_path, 10)
    assert [cache.get(day, "result") for day in DAYS] == [BLOCK, None, BLOCK]


def test_a_users_files_are_never_evicted(tmp_path):
    cache = Cache(str(tmp_path), 0)
    cache.put(DAYS[0], "result", BLOCK)
    ours = Path(cache.location(DAYS[0], "result"))
    theirs = [tmp_path / "notes", ours.parent / "abcd0010.20o", ours.parent.parent / "x", Path(f"{ours}.bak")]
    for path in theirs:
        path.write_bytes(BLOCK)
    cache.evict()
    assert sorted(path for path in tmp_path.rglob("*") if path.is_file()) == sorted(theirs)


def test_a_killed_process_holds_its_day_only_for_a_while(tmp_path):
    code = (
        "import os, sys, datetime; from ionogim.tasks.state.cache import Cache\n"
        "with Cache(sys.argv[1], 0).holding(datetime.date(2020, 1, 1)): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    cache = Cache(str(tmp_path), 0)
    cache.put(DAYS[0], "result", BLOCK)
    cache.evict()
    assert cache.get(DAYS[0], "result") == BLOCK
    age(tmp_path, 3600)
    cache.evict()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_day_waits_for_an_eviction_under_way(tmp_path):
    cache, entered = Cache(str(tmp_path), 10**6), threading.Event()

    def run():
        with cache.holding(DAYS[0]):
            entered.set()

    with cache._lease("evict", "2020-01"):
        threading.Thread(target=run).start()
        time.sleep(0.2)
        assert not entered.is_set()
    assert entered.wait(30)


def test_a_damaged_entry_is_a_miss(tmp_path):
    cache = Cache(str(tmp_path), 10**6)
    cache.put(DAYS[0], "result", b"abcdef")
    path = Path(cache.location(DAYS[0], "result"))
    for damaged in (path.read_bytes()[:-1], b""):
        path.write_bytes(damaged)
        assert cache.get(DAYS[0], "result") is None


def test_no_key_leads_out_of_the_cache(tmp_path):
    cache = Cache(str(tmp_path / "a" / "cache"), 10**6)
    keys = ["../../../x", f"{tmp_path}/x", "..", "a\\..\\b", "x" * 999, "", "é\0\udc80", "a/x", "b/x"]
    for index, key in enumerate(keys):
        cache.put(DAYS[0], key, bytes([index]))
    assert [cache.get(DAYS[0], key)[0] for key in keys] == list(range(len(keys)))
    assert {path.parent.name for path in tmp_path.rglob("*") if path.is_file()} == {"2020-01-01"}
