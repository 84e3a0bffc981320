"""What the tests of commands, deployments and the stack share."""

import hashlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import date
from pathlib import Path

import psutil
import pytest

from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario

ROOT = Path(__file__).resolve().parents[2]
IONOGIM = [sys.executable, "-m", "ionogim.deployments.cli"]
DAYS = ("2020-01-01", "2020-01-02", "2020-01-03")

long_check = pytest.mark.skipif(
    not os.environ.get("LONG_CHECKS"), reason="takes minutes; set LONG_CHECKS=1 to run it"
)


def loopback_only(host, *arguments, _resolve=socket.getaddrinfo, **keywords):
    """Takes the place of ``socket.getaddrinfo``."""
    assert host in ("127.0.0.1", b"127.0.0.1", "localhost"), f"a test tried to reach {host}"
    return _resolve(host, *arguments, **keywords)


def simulate(folder, day, **changes):
    """About the smallest day that makes a map."""
    simulate_day(folder, day, Scenario(**{"stations": 16, "interval_s": 300, "systems": "G"} | changes))


def places(folder, source, cache=None):
    """The flags that keep a run within a folder, and off the public data centres."""
    return [
        *("--source", source, "--store", folder / "gim.zarr"),
        *("--out", folder / "out", "--cache", cache or folder / "cache"),
    ]


def actions(result):
    """The second and third column of a command's table of days."""
    return [line.split()[1:3] for line in result.out.splitlines() if line[0].isdigit()]


def metrics_of(folder, day):
    return json.loads((folder / "out" / str(day) / "metrics.json").read_text())


def grave_warnings(folder, day):
    return [warning for warning in metrics_of(folder, day)["warnings"] if warning["severity"] == "grave"]


def maps_of(store):
    """Each stored day's maps, through plain xarray and through our own reader, which must agree."""
    import numpy as np
    import xarray

    from ionocore.archive import records
    from ionocore.archive.group import load_solution
    from tests.archive.checks import zarr_store

    maps = {record.day: load_solution(store, record.day).maps for record in records.history(store)}
    with zarr_store(store) as opened:
        cube = xarray.open_zarr(opened, chunks=None)
        for day in maps.values():
            np.testing.assert_allclose(cube.vtec.sel(time=day.epochs[:-1]), day.vtec_tecu[:-1], atol=0.051)
    return {str(day): found.vtec_tecu for day, found in maps.items()}


def assert_same_maps(store, other, days):
    import numpy as np

    ours, theirs = maps_of(store), maps_of(other)
    for day in map(str, days):
        np.testing.assert_array_equal(ours[day], theirs[day])


def assert_same_layered_days(store, other, days):
    """The degree-15 maps, the layers and the fine maps are there, and the same bit for bit."""
    import numpy as np

    from ionocore.archive.group import load_solution

    assert_same_maps(store, other, days)
    for day in days:
        ours, theirs = (load_solution(url, date.fromisoformat(str(day))) for url in (store, other))
        assert ours.provenance.stacked_days == theirs.provenance.stacked_days != ()
        assert ours.refinement.shells
        np.testing.assert_equal(asdict(ours.refinement), asdict(theirs.refinement))


def fingerprint(*folders):
    """A digest of each file, leaving out the time at which the index says that it was written."""
    files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    stamp = re.compile(rb'<time id="written".*?</time>')
    return {path: hashlib.sha256(stamp.sub(b"", path.read_bytes())).hexdigest() for path in files}


def lend_kernels(folder_of):
    """Copy the checkout's compiled kernels to ``folder_of(package's folder)``, to spare a test the compiling."""
    for compiled in (ROOT / "ionocore").rglob("__pycache__/*.nb[ic]"):
        folder = folder_of(compiled.parents[1])
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(compiled, folder)


def environment(**changes):
    """This process's variables, with changes. A value of None removes a variable."""
    variables = os.environ | changes
    return {name: str(value) for name, value in variables.items() if value is not None}


def wait_for(condition, timeout_s=180, process=None):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert process is None or process.poll() is None, "the process has ended"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


@contextmanager
def running(command, log, **options):
    """A process whose output goes to a file. It and its descendants are killed on leaving."""
    with log.open("ab") as output:
        options = {"env": environment(), "cwd": log.parent} | options
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        for child in descendants(process):
            with suppress(psutil.NoSuchProcess):
                child.kill()
        process.kill()
        process.wait()
        print(log.read_text()[-6000:])


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []


def assert_stops_cleanly(process):
    children = descendants(process)
    process.send_signal(signal.SIGTERM)
    assert process.wait(90) == 0
    left = psutil.wait_procs(children, timeout=10)[1]
    assert [child.cmdline() for child in left if child.status() != psutil.STATUS_ZOMBIE] == []
