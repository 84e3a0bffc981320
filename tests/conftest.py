"""Keeps tests off the network and out of the user's Prefect home, finds the real samples, and shares out the work."""

import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

import certifi
import pytest
from filelock import FileLock

_HOME = tempfile.mkdtemp(prefix="ionogim-tests-")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)
for _name in [name for name in os.environ if name.startswith(("IONOGIM_", "PREFECT_", "AWS_", "EARTHDATA_"))]:
    del os.environ[_name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    DO_NOT_TRACK="1",
    NETRC=f"{_HOME}/netrc",
    NO_PROXY="127.0.0.1,localhost",
    PREFECT_API_SSL_CERT_FILE=f"{_HOME}/certificate.pem",
    PREFECT_HOME=f"{_HOME}/prefect",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    XDG_CACHE_HOME=f"{_HOME}/cache",
)
# Each of Prefect's many clients loads all trusted certificates, which is slow, and no server here needs one.
Path(_HOME, "certificate.pem").write_text(certifi.contents().split("\n\n")[0])

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# Files and tests, by how their names begin, that count as marked slow. They start in this order, which is
# roughly the longest first, so that no core is left idle at the end.
SLOW = (
    "flows/soak/",
    "infra/test_stack.py",
    "deployments/test_restart.py",
    "deployments/test_installed.py",
    "flows/test_backfill.py",
    "flows/test_real_days.py",
    "flows/test_real_day.py",
    "flows/test_defaults.py",
    "flows/test_dask.py::test_the_same_maps",
    "archive/test_crashes.py::test_at_every_write",
    "shells/test_refine.py",
    "test_tutorial.py",
    "flows/test_day.py::test_a_good_day",
    "faults/",
    "solve/test_simulated_day.py",
    "flows/test_failures.py::test_a_store_at_fault",
    "flows/test_early.py",
    "formats/observations/test_real_files.py::test_every_sample",
    "formats/observations/test_real_files.py::test_station_days",
    "preprocess/test_real_slips.py::test_injected_slips",
    "flows/test_healing.py",
    "flows/test_catch_up.py",
    "solve/test_windows.py",
    "validate/test_pages.py",
    "tec/test_station.py",
    "solve/test_admission.py::test_a_simulated_station",
    "solve/test_steps.py",
    "archive/test_races.py",
    "deployments/test_shortcuts.py::test_prefects_own_command",
)
# The files of each of these folders share solved days through their fixtures, so one process runs them all.
KEPT_TOGETHER = ("faults", "solve", "tec")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The imports make millions of objects and no garbage, so the collector is kept away from them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests, and group the tests by file or folder for ``--dist loadgroup``."""
    ranks = {}
    for item in items:
        name = item.nodeid.removeprefix("tests/")
        file, folder = name.partition("::")[0], name.partition("/")[0]
        item.add_marker(pytest.mark.xdist_group(folder if folder in KEPT_TOGETHER else file))
        for rank, start in enumerate(SLOW):
            if name.startswith(start):
                item.add_marker(pytest.mark.slow)
                ranks.setdefault(item.path, rank)
    items.sort(key=lambda item: ranks.get(item.path, len(SLOW)))


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """``made_once(name, fill)`` is a folder that the first test process to ask fills, by ``fill(folder)``."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def made(name, fill):
        folder, done = root / f"once-{name}", root / f"once-{name}.done"
        with FileLock(root / f"once-{name}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                fill(folder)
                done.touch()
        return folder

    return made


def _shared(name):
    if not (SHARED_DATA / name).is_dir():
        pytest.skip(f"the real samples are not at ../shared/data/{name}")
    return SHARED_DATA / name


@pytest.fixture(scope="session")
def real_days():
    return _shared("days")


@pytest.fixture(scope="session")
def samples():
    return _shared("formats")
