"""Keeps every test off the network and out of the user's Prefect home, and finds the real sample data."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest

_HOME = tempfile.mkdtemp(prefix="ionogim-tests-")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)
for _name in [name for name in os.environ if name.startswith(("IONOGIM_", "PREFECT_", "AWS_", "EARTHDATA_"))]:
    del os.environ[_name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    DO_NOT_TRACK="1",
    NETRC=f"{_HOME}/netrc",
    NO_PROXY="127.0.0.1,localhost",
    PREFECT_HOME=f"{_HOME}/prefect",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    XDG_CACHE_HOME=f"{_HOME}/cache",
)

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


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
