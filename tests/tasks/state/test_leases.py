import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from ionocore.storage import Folder
from ionogim.tasks.state import leases
from ionogim.tasks.state.leases import day_lock
from tests.flows.support import environment
from tests.s3 import bucket, s3_server  # noqa: F401

DAY = date(2020, 1, 1)


@pytest.fixture(autouse=True)
def _brisk(monkeypatch):
    monkeypatch.setattr(leases, "_PAUSE_S", (0.0, 0.2))


@pytest.mark.parametrize("on_s3", [False, True])
@pytest.mark.parametrize("machines", [1, 3])
def test_runs_of_a_day_never_overlap(request, tmp_path, monkeypatch, on_s3, machines):
    store = request.getfixturevalue("bucket") if on_s3 else str(tmp_path / "store")
    local, steps = threading.local(), []
    monkeypatch.setattr(leases, "_private_folder", lambda: local.folder)

    def run(number):
        local.folder = tmp_path / f"machine-{number % machines}"
        local.folder.mkdir(exist_ok=True)
        with day_lock(store, DAY):
            steps.append("in")
            time.sleep(0.05)
            steps.append("out")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, range(3)))
    assert steps == ["in", "out"] * 3
    assert Folder(store).names("operations/locks") == []


def test_other_days_do_not_wait(tmp_path):
    with day_lock(str(tmp_path), DAY), day_lock(str(tmp_path), date(2020, 1, 2)):
        assert len(list(tmp_path.glob("operations/locks/*"))) == 2


def test_a_killed_run_blocks_nobody_on_its_machine(tmp_path, caplog):
    code = (
        "import datetime, os, sys; from ionogim.tasks.state.leases import day_lock\n"
        "with day_lock(sys.argv[1], datetime.date(2020, 1, 1)): os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path], env=environment()).returncode == -9
    [claim] = tmp_path.glob("operations/locks/*")
    with caplog.at_level("INFO", "ionogim"), day_lock(str(tmp_path), DAY):
        assert "waiting" not in caplog.text
    assert not claim.exists()


def test_another_machines_claim_holds_until_it_is_stale(tmp_path):
    Folder(tmp_path).write(f"operations/locks/{DAY}.elsewhere", b"")

    def run():
        with day_lock(str(tmp_path), DAY):
            return "ran"

    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(run)
        time.sleep(0.3)
        was_waiting = not waiting.done()
        os.utime(tmp_path / f"operations/locks/{DAY}.elsewhere", (0, time.time() - 100))
        assert (was_waiting, waiting.result()) == (True, "ran")
