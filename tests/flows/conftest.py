"""The command line, called in this process against one Prefect server for the whole session."""

import atexit
import logging
import os
import shutil
import socket
import zlib
from dataclasses import dataclass
from datetime import date
from functools import cache

import prefect.main  # noqa: F401  (sets up its logging now, and not on one test's captured stream)
import pytest
from prefect.settings import temporary_settings

from ionogim.deployments.cli.main import main
from ionogim.deployments.server.shortcuts import without_events
from ionogim.deployments.server.temporary import TemporaryServer
from tests.flows.support import DAYS, loopback_only, places, simulate
from tests.s3 import bucket, s3_server  # noqa: F401
from tests.tasks.alert.conftest import webhook  # noqa: F401
from tests.tasks.download.conftest import impatient  # noqa: F401


@dataclass(frozen=True)
class Call:
    status: int
    out: str
    err: str

    @property
    def message(self):
        """What a failed call ends with: there is one, and no traceback."""
        assert "Traceback" not in self.err
        _, message = f"\n{self.err}".split("\nionogim: ")
        return message


@cache
def _server():
    server = TemporaryServer()
    atexit.register(server.stop)
    server.wait()
    return server


@pytest.fixture(name="prefect")
def prefect_client(monkeypatch):
    """A client of the session's server, which flows here and in child processes use too.

    As with a command's own temporary server, the flows here send it neither logs nor events.
    """
    from prefect.client.orchestration import get_client

    monkeypatch.setenv("PREFECT_API_URL", _server().api_url)
    quiet = {"api.url": _server().api_url, "logging.to_api.enabled": False}
    with temporary_settings(quiet), without_events(), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def call(capsys, monkeypatch, tmp_path):
    """For commands that need no Prefect server."""

    def run(*arguments):
        capsys.readouterr()
        try:
            main(list(map(str, arguments)))
        except SystemExit as ending:
            return Call(ending.code, *capsys.readouterr())
        return Call(0, *capsys.readouterr())

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.chdir(tmp_path)
    levels = {h: h.level for name in ("", "prefect") for h in logging.getLogger(name).handlers}
    yield run
    for handler, level in levels.items():
        handler.setLevel(level)
    for name in ("ionogim", "tasks"):
        logging.getLogger(name).handlers.clear()
        logging.getLogger(name).setLevel(logging.NOTSET)


@pytest.fixture
def ionogim(call, prefect, monkeypatch):
    """For commands that run flows, with the cheap preset unless told otherwise."""
    monkeypatch.setenv("IONOGIM_PRESET", "classic")
    return call


@pytest.fixture
def by_default(call, prefect):
    """For commands that run flows as users do: with the default preset, layers and stacking."""
    return call


@pytest.fixture(scope="session")
def shared_cache(made_once):
    """So that all test processes together preprocess and solve each day once."""
    return made_once("cache", lambda folder: None)


@pytest.fixture(scope="session")
def simulated(made_once):
    """2020-01-01 to 2020-01-03."""
    return made_once("simulated", lambda folder: [simulate(folder, date.fromisoformat(day)) for day in DAYS])


@pytest.fixture
def plain_run(ionogim, shared_cache, made_once):
    """The folder of an undisturbed run, to compare others with."""

    def made(source, *days):
        def fill(folder):
            for day in days:
                assert ionogim("run", day, *places(folder, source, shared_cache)).status == 0

        name = repr((source, days, os.environ.get("IONOGIM_PRESET")))
        return made_once(f"plain-{zlib.crc32(name.encode())}", fill)

    return made


@pytest.fixture
def default_run(by_default, simulated, shared_cache, made_once):
    """The folder of the three simulated days, made with the default settings from the last to the first."""

    def fill(folder):
        for day in reversed(DAYS):
            result = by_default("run", day, *places(folder, simulated, shared_cache), "--preset=operational")
            assert result.status == 0, result.err

    return made_once("default", fill)


@pytest.fixture
def reduced_cache(default_run, shared_cache, tmp_path):
    """A cache of the test's own, in which the three simulated days are read and reduced, and no more."""
    for step in ("arcs", "normals", "network"):
        for path in shared_cache.glob(f"*/2020-01-0?/{step}-*"):
            copy = tmp_path / "cache" / path.relative_to(shared_cache)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    return tmp_path / "cache"
