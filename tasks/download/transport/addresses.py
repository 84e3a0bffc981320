"""Addresses of files and folders: local paths, and URLs without their secrets."""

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
