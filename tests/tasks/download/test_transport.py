"""Limits, retries, FTP, the choice of a mirror, dead hosts, logins and listings."""

import gzip
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from email.utils import formatdate
from functools import partial
from pathlib import Path

import pytest

from ionocore.errors import DayError, StationError
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.public import catalogue
from ionogim.tasks.download.transport import hosts, listings
from ionogim.tasks.download.transport.addresses import name_of
from ionogim.tasks.download.transport.web import next_hop, retry_after_s
from ionogim.tasks.runtime.errors import OutOfReachError
from ionogim.tasks.runtime.tables import DownloadSettings
from tests.tasks.download.mirrors import Mirrors, assert_loopback
from tests.tasks.download.servers import earthdata, redirect, stall, stall_midway, status
from tests.tasks.download.stubs import DAY, best, long_name, observations, orbit, write, write_stations

STATIONS = [f"S{number:03d}" for number in range(12)]


@pytest.fixture
def offers(mirrors, public):
    """Twelve stations, each on two mirrors."""
    write_stations(mirrors["bkg"].root / "obs/2020/001", STATIONS)
    write_stations(mirrors["sopac"].root / "rinex/2020/001", STATIONS)
    chosen = public().stations(DAY, []).chosen
    mirrors.reset()
    return chosen


def fetch_all(inputs, offers):
    with ThreadPoolExecutor(12) as pool:
        return [fetched.origin.url for fetched in pool.map(partial(best, inputs), offers)]


def test_downloads_run_side_by_side_up_to_the_hosts_limit(mirrors, public, offers):
    running, counts, full = set(), [], threading.Event()

    def slow(request):
        running.add(request.path)
        counts.append(len(running))
        if len(running) >= 3:
            full.set()
        if len(counts) > 1:
            full.wait(25)
        time.sleep(0.02)
        running.discard(request.path)

    mirrors["bkg"].fault = slow
    fetch_all(public(connections_per_host=3, **mirrors.first("bkg")), offers)
    assert max(counts) == 3


def test_retry_after_is_waited_for(mirrors, public, offers):
    times = []
    refuse = status(429, times=1, headers={"Retry-After": "1"})
    mirrors["bkg"].fault = lambda request: times.append(time.monotonic()) or refuse(request)
    assert best(public(), offers[0]).origin.url.startswith(mirrors["bkg"].url)
    assert times[1] - times[0] >= 1


def test_retry_after_may_be_a_date_or_nonsense():
    assert retry_after_s(formatdate(time.time() + 1000, usegmt=True)) == pytest.approx(1000, abs=60)
    assert [retry_after_s(text) for text in ("", "soon", "-5", "7")] == [0, 0, 0, 7]


@pytest.mark.parametrize(
    ("fault", "requests"),
    [(stall, 2), (status(503), 4 + 2 + 2), (status(429, headers={"Retry-After": "3600"}), 1)],
    ids=["silent", "failing", "busy for an hour"],
)
def test_a_dead_host_is_given_up_once(mirrors, public, offers, impatient, fault, requests):
    mirrors["bkg"].fault = fault
    impatient(lambda url: fault is stall and url.startswith(mirrors["bkg"].url))
    urls = fetch_all(public(**mirrors.first("bkg")), offers)
    assert all(url.startswith(mirrors["sopac"].url) for url in urls)
    assert len([path for path, _ in mirrors["bkg"].requests if path]) == requests


def test_one_bad_file_does_not_cost_its_host(mirrors, public, offers, impatient):
    def fault(request):
        if "S001" in request.path:
            return stall_midway(request)
        return "S000" in request.path and request.reply(500)

    mirrors["bkg"].fault = fault
    for offer in offers[2:]:
        (mirrors["sopac"].root / "rinex/2020/001" / long_name(offer.station)).unlink()
    impatient(lambda url: url.startswith(mirrors["bkg"].url) and "S001" in url)
    inputs = public(retries=0)
    from_first = [best(inputs, offer).origin.url.startswith(mirrors["bkg"].url) for offer in offers]
    assert from_first == [False] * 2 + [True] * 10


@pytest.mark.parametrize("fault", [stall, stall_midway])
def test_a_host_that_stalls_after_it_has_answered_is_dropped_at_the_second_file(
    mirrors, public, impatient, fault
):
    for mirror, folder in {"bkg": "obs/2020/001", "sopac": "rinex/2020/001"}.items():
        write_stations(mirrors[mirror].root / folder, STATIONS)
    inputs = public(**mirrors.first("bkg"))
    chosen = inputs.stations(DAY).chosen
    impatient(lambda url: url.startswith(mirrors["bkg"].url))
    mirrors["bkg"].fault = fault
    assert all(best(inputs, offer).origin.url.startswith(mirrors["sopac"].url) for offer in chosen)
    assert [name_of(path)[:4] for path, _ in mirrors["bkg"].requests[1:]] == ["S000", "S000", "S001"]


def test_one_stall_is_retried_where_no_other_mirror_has_the_file(mirrors, public, impatient):
    write_stations(mirrors["bkg"].root / "obs/2020/001", STATIONS[:2])
    inputs, asked = public(), set()
    chosen = inputs.stations(DAY).chosen
    impatient(lambda url: url not in asked and not asked.add(url))
    mirrors["bkg"].fault = lambda request: request.attempt == 1 and stall_midway(request)
    assert len([best(inputs, offer) for offer in chosen]) == len(mirrors.transfers) == 2


def test_files_that_would_wait_for_one_mirror_go_to_the_next(mirrors, public, offers):
    """No file is sent until both mirrors have been asked for one."""
    asked, both = set(), threading.Event()

    def wait_for_the_other(request):
        asked.add(request.server)
        if len(asked) == 2:
            both.set()
        both.wait(25)

    mirrors["bkg"].fault = mirrors["sopac"].fault = wait_for_the_other
    fetch_all(public(), offers)
    assert {name for name, _ in mirrors.transfers} == {"bkg", "sopac"}
    assert len(mirrors.transfers) == len(offers)


@pytest.mark.parametrize(("first", "served"), [(False, 1), (True, 2)])
def test_a_slow_mirror_gives_way_unless_the_user_put_it_first(mirrors, public, offers, first, served):
    mirrors["bkg"].fault = lambda _: time.sleep(1)
    fetch = partial(best, public(sources={"bkg": {"base_url": mirrors["bkg"].url, "first": first}}))
    assert len(list(map(fetch, offers[:2]))) == 2
    assert len(mirrors["bkg"].transfers) == served


@pytest.mark.parametrize("hours", [range(24), range(9)], ids=["packed anew", "an early upload"])
def test_a_stations_version_does_not_depend_on_the_mirror(mirrors, tmp_path, hours):
    def copy(hours, packer, level):
        first, rest = observations("AAAA", hours=hours).split("\n", 1)
        return gzip.compress(f"{first}\n{packer:60}PGM / RUN BY / DATE\n{rest}".encode(), level)

    copies, versions = [copy(range(24), "ONE", 9), copy(hours, "OTHER", 1)], set()
    for cache in ("one", "other"):
        mirrors["bkg"].put(f"obs/2020/001/{long_name('AAAA')}", copies[0])
        mirrors["sopac"].put(f"rinex/2020/001/{long_name('AAAA')}", copies[1])
        inputs = Inputs(mirrors.settings(), str(tmp_path / cache), [])
        fetched = inputs.fetch_all(inputs.stations(DAY).chosen[0])
        assert gzip.decompress(fetched.files[0].read()).count(b"\n> ") == 24
        versions.add(fetched.version)
        copies.reverse()
    assert len(versions) == 1


def test_an_evicted_file_comes_from_the_same_mirror_again(mirrors, public, offers):
    mirrors["bkg"].fault = status(404, times=1)
    first = best(public(), offers[0])
    Path(first.location).unlink()
    assert best(public(), offers[0]) == first and first.origin.url.startswith(mirrors["sopac"].url)


@pytest.fixture
def ftp(mirrors):
    """The only mirror of one station."""
    write_stations(mirrors["ign"].root / "data/2020/001", ["AAAA"])
    return mirrors["ign"]


@pytest.mark.parametrize(
    ("replies", "sent"),
    [
        ({"PASV": "550 Permission denied."}, ["EPSV"]),
        ({"EPSV": "500 Unknown command."}, ["EPSV", "PASV"]),
        ({"EPSV": "229 Entering a mode of its own."}, ["EPSV", "PASV"]),
    ],
)
def test_ftp_sends_epsv_and_falls_back_on_pasv(public, ftp, replies, sent):
    ftp.replies = replies
    assert best(public(), public().stations(DAY).chosen[0]).origin.name == long_name("AAAA")
    assert [command for command in ftp.commands if command in ("EPSV", "PASV")] == sent * 2


def test_ftp_falls_back_on_pasv_where_the_port_of_epsv_is_closed(public, ftp):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ftp.replies = {"EPSV": f"229 Entering extended passive mode (|||{closed.getsockname()[1]}|)."}
        assert len(public().stations(DAY).chosen) == 1


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        (dict.fromkeys(["EPSV", "PASV"], "550 No."), "server failing .FTP 550, it refuses a data connection"),
        ({"TYPE": "550 No."}, "server failing"),
        ({"RETR": "550 Failed to open file."}, "access is refused"),  # though it has told the size
        (dict.fromkeys(["SIZE", "RETR"], "550 Permission denied."), "access is refused"),
        ({"RETR": "450 File busy."}, "server failing"),
        (dict.fromkeys(["SIZE", "RETR"], "550 Failed to open file."), "not there"),
        (dict.fromkeys(["SIZE", "RETR"], "450 No such file or directory."), "not there"),
    ],
)
def test_an_ftp_refusal_is_not_an_absence(public, ftp, replies, words):
    offer = public().stations(DAY).chosen[0]
    ftp.replies = replies
    with pytest.raises(StationError, match=words) as failure:
        best(public(), offer)
    assert isinstance(failure.value, OutOfReachError) == (words != "not there")


def test_a_station_that_no_mirror_gives_names_each_cause(mirrors, public, offers):
    mirrors["bkg"].fault, mirrors["sopac"].fault = status(403), status(404)
    with pytest.raises(StationError, match=r"login needed \(HTTP 403\); .*: not there"):
        best(public(), offers[0])


def test_with_every_host_silent_one_message_comes_after_two_time_outs_each(tmp_path):
    """Hosts time out side by side: none is left to start only after another has been given up."""
    sources, listeners, arrivals = {}, [], {}

    def swallow(name, listener):
        with suppress(OSError):
            while True:
                listeners.append(listener.accept()[0])
                arrivals.setdefault(name, []).append(time.monotonic())

    for source in catalogue.sources(DownloadSettings()):
        listeners.append(listener := socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=swallow, args=(source.name, listener), daemon=True).start()
        url = f"{source.base_url.split(':')[0]}://127.0.0.1:{listener.getsockname()[1]}/"
        sources[source.name] = {"base_url": url, "login_url": url if source.login_url else None}
    settings = DownloadSettings(timeout_s=3.0, backoff_s=0.01, sources=sources)
    assert_loopback(settings)
    inputs = Inputs(settings, str(tmp_path), [])
    try:
        with pytest.raises(DayError) as failure:
            inputs.products(DAY, "GR")
        with pytest.raises(DayError, match="no observations"):
            inputs.stations(DAY, [])
    finally:
        for listener in listeners:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            listener.close()
    message = str(failure.value)
    for name in sources.keys() - {"cddis", "ga", "igs"}:
        assert f"  {name}: server failing (no answer within 3 s): {sources[name]['base_url']}" in message
        assert len(arrivals[name]) == 2
        assert arrivals[name][0] < arrivals["aiub"][1]
    assert all(words in message for words in ("EARTHDATA_TOKEN", "firewall", "ionogim sources", "--source"))


def test_refused_connections_are_named(tmp_path):
    with Mirrors(tmp_path / "mirrors", only=["aiub", "ign"]) as closed:
        settings = closed.settings()
    with pytest.raises(DayError, match=r"(?s)aiub: server failing \(connection refused.*ign: server failing"):
        Inputs(settings, str(tmp_path), []).products(DAY, "GR")


@pytest.fixture
def netrc(mirrors, tmp_path, monkeypatch):
    """Writes the Earthdata password, for an archive that has an orbit and stations."""
    write(mirrors["cddis"].root, "products/2086/COD20863.EPH.Z", orbit())
    write_stations(mirrors["cddis"].root / "data/daily/2020/001/20d", STATIONS[:3])
    write_stations(mirrors["bkg"].root / "obs/2020/001", STATIONS[:4])
    earthdata(mirrors["cddis"], mirrors.login, "me", "hunter2", "t0ken")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    text = "machine localhost login me password {}\ndefault login me password other\n"
    return lambda password: (tmp_path / "netrc").write_text(text.format(password))


def authorized(mirrors):
    servers = mirrors.servers | {"login": mirrors.login}
    return {name for name, s in servers.items() if any("Authorization" in sent for _, sent in s.requests)}


def test_without_credentials_cddis_is_not_asked(mirrors, public, netrc):
    assert len(public().stations(DAY, []).chosen) == 4
    assert mirrors["cddis"].requests == []


def test_the_password_goes_to_the_login_host_alone_and_cddis_comes_first(mirrors, public, netrc, monkeypatch):
    monkeypatch.setattr(hosts, "_QUICK_S", 3600.0)  # so the mirrors count as equally fast
    netrc("hunter2")
    urls = fetch_all(public(), public().stations(DAY, []).chosen)
    assert [url.startswith(mirrors["cddis"].url) for url in urls] == [True, True, True, False]
    assert authorized(mirrors) == {"login"}
    assert len(mirrors.login.requests) == 1


def test_the_token_goes_to_cddis_alone_even_through_a_redirect(mirrors, public, netrc, monkeypatch):
    monkeypatch.setenv("EARTHDATA_TOKEN", "t0ken\n")
    guard, elsewhere = mirrors["cddis"].fault, mirrors.web("cddis")
    mirrors["cddis"].fault = lambda request: guard(request) or redirect(elsewhere)(request)
    assert public().products(DAY, "GR").orbits[0].origin.url.startswith(mirrors["cddis"].url)
    assert authorized(mirrors) == {"cddis"}
    assert elsewhere.transfers
    assert not any("Authorization" in headers for _, headers in elsewhere.requests)


def test_a_wrong_password_is_tried_once_and_is_not_a_missing_file(mirrors, public, netrc):
    netrc("hunter3")
    with pytest.raises(DayError, match="cddis: login needed") as failure:
        public().products(DAY, "GR")
    assert len(public().stations(DAY, []).chosen) == 4
    assert len(mirrors.login.requests) == 1
    assert "hunter3" not in str(failure.value)


def test_an_encrypted_chain_stays_encrypted():
    assert next_hop("https://localhost/a", "http://127.0.0.1/b?c") == "https://127.0.0.1/b?c"
    assert next_hop("http://localhost/a/b", "../c") == "http://localhost/c"


def test_listings_yield_only_the_folders_own_children():
    links = ["good.gz", "/a/b/rooted", "sub/", "../up", "%2e%2e/up", "x%2F..%2F..%2Fy", "//localhost/a/b/far"]
    links += ["x%5Cy", "x%0D%0Ay", ".hidden", "?C=N", "http://[", "a&amp;b"]
    page = "".join(f"<A class=x HREF='{link}'>text</A>" for link in links)
    entries = listings.from_index(page, ["http://127.0.0.1/a/b/"])
    assert [e.name + "/" * e.is_folder for e in entries] == ["good.gz", "rooted", "sub/", "a&b"]
    assert [e.name for e in listings.from_cddis("../x 1\n/x 1\ngood 1\n# Total 3\n")] == ["good"]
    keys = "".join(f"<Key>{key}</Key>" for key in ("p/good", "p/../x", "q/other"))
    assert [e.name for e in listings.from_s3(f"<ListBucketResult>{keys}</ListBucketResult>", "p/")[0]] == [
        "good"
    ]


def test_ftp_listings_of_unix_and_dos():
    text = (
        "total 3\r\n-rw-r--r--   1 1001  100  123 Jan  2  2020 a file.gz\r\n"
        "drwxr-xr-x 2 ftp ftp 4096 Jan 02 03:04 20d\r\nlrwxrwxrwx 1 ftp ftp 9 Jan 02 03:04 b.Z -> ../b.Z\r\n"
        "-rw-r--r-- 1 ftp ftp 1 Jan 02 03:04 ../evil\r\n01-02-20  03:04AM  <DIR>  dos\r\n"
    )
    assert [e.name + "/" * e.is_folder for e in listings.from_ftp(text)] == [
        "a file.gz",
        "20d/",
        "b.Z",
        "dos/",
    ]
