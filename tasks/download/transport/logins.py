"""Credentials, each tied to the one host that it is for."""

import base64
import netrc
import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ionogim.tasks.download.public.catalogue import Source
from ionogim.tasks.download.transport.addresses import host_of, without_secrets


class Logins:
    def __init__(self, sources: Iterable[Source], given_urls: Iterable[str]) -> None:
        self._sources = {host_of(s.base_url): s for s in sources if s.login_url or s.token_variable}
        self._given = {
            host_of(without_secrets(url)): (unquote(parts.username), unquote(parts.password or ""))
            for url in given_urls
            if "://" in url and (parts := urlsplit(url)).username
        }

    def password(self, url: str) -> tuple[str, str] | None:
        return self._given.get(host_of(url)) or _from_netrc(url)

    def authorization(self, url: str) -> str | None:
        """The HTTP header for exactly this URL's host."""
        if (source := self._sources.get(host_of(url))) and (token := _token(source)):
            return f"Bearer {token}"
        if password := self.password(url):
            return f"Basic {base64.b64encode(':'.join(password).encode()).decode()}"
        return None

    def login_host(self, url: str) -> str | None:
        """Where the archive at this URL sends those whom it does not know."""
        source = self._sources.get(host_of(url))
        return host_of(source.login_url) if source and source.login_url else None

    def advice(self, source: Source) -> str:
        """What a source needs before it can be asked; empty where it needs nothing more."""
        if not source.login_url or _token(source) or _from_netrc(source.login_url):
            return ""
        token = f", or set {source.token_variable}" if source.token_variable else ""
        return f"add {urlsplit(source.login_url).hostname} to a valid ~/.netrc{token}"


def _token(source: Source) -> str:
    text = os.environ.get(source.token_variable or "", "")
    return "".join(character for character in text if "!" <= character <= "~")


def _from_netrc(url: str) -> tuple[str, str] | None:
    """The host's own entry. The ``default`` entry would hand one password to every archive."""
    try:
        entries = netrc.netrc(Path(os.environ.get("NETRC") or "~/.netrc").expanduser()).hosts
    except (OSError, RuntimeError, UnicodeError, netrc.NetrcParseError):  # the last may quote a password
        return None
    entry = entries.get(urlsplit(url).hostname or "")
    return (entry[0], entry[2] or "") if entry else None
