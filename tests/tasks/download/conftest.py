import socket

import pytest

from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.transport import web
from ionogim.tasks.runtime.tables import DownloadSettings
from tests.s3 import bucket, s3_server  # noqa: F401
from tests.tasks.download.mirrors import QUICK, Mirrors, assert_loopback, forget_hosts


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        assert host in ("127.0.0.1", "localhost"), f"a test tried to reach {host}"
        return resolve(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    yield
    forget_hosts()


@pytest.fixture
def mirrors(tmp_path):
    some = ("aiub", "cddis", "bkg", "cas", "ga", "sopac", "whu", "whu_rapid", "ign", "igs")
    with Mirrors(tmp_path / "mirrors", only=some) as running:
        yield running


@pytest.fixture
def public(mirrors, tmp_path):
    def build(**changes):
        settings = mirrors.settings(**changes)
        assert_loopback(settings)
        return Inputs(settings, str(tmp_path / "cache"), [])

    return build


@pytest.fixture
def given(tmp_path):
    def build(*sources, **changes):
        assert sources
        return Inputs(DownloadSettings(**QUICK | changes), str(tmp_path / "cache"), list(map(str, sources)))

    return build


@pytest.fixture
def impatient(monkeypatch):
    """``impatient(stalls)`` cuts the time-out to a second, but only for the URLs of which ``stalls`` is true."""
    get = web.get

    def shorten(stalls):
        def with_short_time_out(wanted, logins, timeout_s, answered):
            return get(wanted, logins, 1.0 if stalls(wanted.url) else timeout_s, answered)

        monkeypatch.setattr(web, "get", with_short_time_out)

    return shorten
