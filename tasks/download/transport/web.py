"""One HTTP request, with its redirects followed hop by hop so that each host gets only its own login."""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import cache
from urllib.parse import urljoin

import requests
import urllib3
from requests.adapters import HTTPAdapter

from ionocore.version import __version__
from ionogim.tasks.download.transport.addresses import Logins, host_of, without_secrets
from ionogim.tasks.download.transport.hosts import Answered
from ionogim.tasks.download.transport.transfer import (
    Body,
    DownloadError,
    Outcome,
    RefusedLoginError,
    TransientError,
    Wanted,
    broken,
    receive,
)

_MAX_HOPS = 12
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_NETWORK_ERRORS = (OSError, urllib3.exceptions.HTTPError)


def get(wanted: Wanted, logins: Logins, timeout_s: float, answered: Answered) -> Body:
    try:
        response = _follow(wanted, logins, timeout_s)
    except ValueError:
        raise DownloadError(Outcome.FAILING, "its address, or one that it redirects to, is invalid") from None
    except _NETWORK_ERRORS as error:
        raise broken(error, False, timeout_s) from None
    answered()
    with response:
        _check(response, wanted, logins)
        if response.status_code == requests.codes.not_modified:
            return Body(None, wanted.unless, response.url)
        try:
            data = receive(response.raw.read1, response.raw.length_remaining, wanted, timeout_s)
        except _NETWORK_ERRORS as error:
            raise broken(error, True, timeout_s) from None
        stamps = (f"{ask}: {response.headers[h]}" for h, ask in _CONDITIONS.items() if h in response.headers)
        return Body(data, next(stamps, ""), response.url)


@cache
def _session(_host: str) -> requests.Session:
    """Keeps a server's connections and its login cookie."""
    session = requests.Session()
    session.headers.update({"User-Agent": f"ionogim/{__version__}", "Accept-Encoding": "identity"})
    session.auth = lambda request: request  # or requests would add .netrc's default entry
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(pool_maxsize=64))
    return session


def _follow(wanted: Wanted, logins: Logins, timeout_s: float) -> requests.Response:
    session, url = _session(host_of(wanted.url)), wanted.url
    for _ in range(_MAX_HOPS):
        headers = dict([wanted.unless.split(": ", 1)]) if wanted.unless else {}
        expected = host_of(url) in (host_of(wanted.url), logins.login_host(wanted.url))
        if (expected or url.startswith("https://")) and (authorization := logins.authorization(url)):
            headers["Authorization"] = authorization
        response = session.get(url, headers=headers, stream=True, allow_redirects=False, timeout=timeout_s)
        if not response.is_redirect:
            return response
        response.close()
        url = next_hop(url, response.headers["Location"])
    raise DownloadError(
        Outcome.LOGIN if logins.login_host(wanted.url) else Outcome.FAILING, "endless redirects"
    )


def next_hop(url: str, location: str) -> str:
    """Where a redirect leads. What began encrypted stays so."""
    target = urljoin(url, location)
    if url.startswith("https://") and target.startswith("http://"):
        return f"https{target.removeprefix('http')}"
    return target


def _check(response: requests.Response, wanted: Wanted, logins: Logins) -> None:
    status, login_host = response.status_code, logins.login_host(wanted.url)
    words = f"HTTP {status}"
    if status in (408, 425, 429) or status >= 500:
        pause_s = retry_after_s(response.headers.get("Retry-After", ""))
        raise TransientError(words + (f", asks to wait {pause_s:.0f} s" if pause_s else ""), False, pause_s)
    at_login = host_of(response.url) == login_host != host_of(wanted.url)
    if at_login or (status == 401 and "Authorization" in response.request.headers):
        raise RefusedLoginError(Outcome.LOGIN, f"{host_of(without_secrets(response.url))} refused the login")
    if status in (401, 403, 407):
        raise DownloadError(Outcome.LOGIN, words)
    if status in (404, 410):
        raise DownloadError(Outcome.MISSING)
    if status != 200 and not (status == 304 and wanted.unless):
        raise DownloadError(Outcome.FAILING, words)


def retry_after_s(header: str) -> float:
    """``Retry-After`` gives seconds or a date."""
    with suppress(ValueError, OverflowError):
        if header.strip().isdigit():
            return float(header)
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    return 0.0
