"""The command line, called in this process against one Prefect server for the whole session."""

import atexit
import logging
import socket
from dataclasses import dataclass
from datetime import date
from functools import cache

import prefect.main  # noqa: F401  (sets up its logging now, and not on one test's captured stream)
import pytest
from prefect.settings import temporary_settings

from ionocore.times import days_between
from ionogim.deployments.cli.main import main
from ionogim.deployments.server.temporary import TemporaryServer
from tests.flows.support import places, simulate
from tests.s3 import bucket, s3_server  # noqa: F401
from tests.tasks.alert.conftest import webhook  # noqa: F401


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
    """A client of the session's server, which flows here and in child processes use too."""
    from prefect.client.orchestration import get_client

    monkeypatch.setenv("PREFECT_API_URL", _server().api_url)
    with temporary_settings({"api.url": _server().api_url}), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def call(capsys, monkeypatch, tmp_path):
    """For commands that need no Prefect server."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **keywords):
        assert host in ("127.0.0.1", b"127.0.0.1", "localhost"), f"a test tried to reach {host}"
        return resolve(host, *arguments, **keywords)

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


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    """So that the session preprocesses and solves each day once."""
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """2020-01-01 to 2020-01-03."""
    folder = tmp_path_factory.mktemp("simulated")
    for day in days_between(date(2020, 1, 1), date(2020, 1, 3)):
        simulate(folder, day)
    return folder


@pytest.fixture
def plain_run(ionogim, shared_cache, tmp_path_factory):
    """The folder of an undisturbed run, to compare others with."""

    def made(source, *days):
        if (source, days) not in _MADE:
            folder = tmp_path_factory.mktemp("plain")
            for day in days:
                assert ionogim("run", day, *places(folder, source, shared_cache)).status == 0
            _MADE[source, days] = folder
        return _MADE[source, days]

    return made


_MADE = {}
