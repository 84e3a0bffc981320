"""Addresses of files and folders, as local paths or URLs without secrets, and the logins that go with them."""

import base64
import netrc
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

_ESCAPED = ("http://", "https://", "ftp://")  # a path or an S3 key is taken literally


def is_local(url: str) -> bool:
    return "://" not in url


def without_secrets(text: str) -> str:
    """An absolute path, or the URL less its login, query and fragment."""
    text = text.removeprefix("file://")
    if is_local(text):
        return str(Path(text).expanduser().absolute())
    scheme, rest = text.split("://", 1)
    if scheme.lower() != "s3":
        parts = urlsplit(text)
        rest = parts.netloc.rpartition("@")[2] + parts.path
    return f"{scheme.lower()}://{rest}"


def folder_url(text: str) -> str:
    return without_secrets(text).rstrip("/") + "/"


def child_url(folder: str, path: str) -> str:
    return folder + (quote(path) if folder.startswith(_ESCAPED) else path)


def name_of(url: str) -> str:
    name = url.rstrip("/").rpartition("/")[2]
    return unquote(name) if url.startswith(_ESCAPED) else name


def host_of(url: str) -> str:
    """``scheme://host:port``, which is what a password or a limit on connections belongs to."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.lower()}"


@dataclass(frozen=True)
class Server:
    base_url: str  # ends in "/"
    login_url: str | None
    token_variable: str | None  # the environment variable that holds its token


class Logins:
    """Credentials, each tied to the one host that it is for."""

    def __init__(self, sources: Iterable[Server], given_urls: Iterable[str]) -> None:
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
        """Where the server at this URL sends those whom it does not know."""
        source = self._sources.get(host_of(url))
        return host_of(source.login_url) if source and source.login_url else None

    def advice(self, source: Server) -> str:
        """What a source needs before it can be asked; empty where it needs nothing more."""
        if not source.login_url or _token(source) or _from_netrc(source.login_url):
            return ""
        token = f", or set {source.token_variable}" if source.token_variable else ""
        return f"add {urlsplit(source.login_url).hostname} to a valid ~/.netrc{token}"


def _token(source: Server) -> str:
    text = os.environ.get(source.token_variable or "", "")
    return "".join(character for character in text if "!" <= character <= "~")


def _from_netrc(url: str) -> tuple[str, str] | None:
    """The host's own entry. The ``default`` entry would hand one password to every server."""
    try:
        entries = netrc.netrc(Path(os.environ.get("NETRC") or "~/.netrc").expanduser()).hosts
    except (OSError, RuntimeError, UnicodeError, netrc.NetrcParseError):  # the last may quote a password
        return None
    entry = entries.get(urlsplit(url).hostname or "")
    return (entry[0], entry[2] or "") if entry else None
