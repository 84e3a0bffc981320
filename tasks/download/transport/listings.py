"""Reads the data centres' kinds of folder listing. Only plain names of the folder's own children come out."""

import html
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote, urljoin, urlsplit

from ionogim.tasks.download.transport.transfer import DownloadError, Outcome, TransientError

_LINK = re.compile(r"""<a\s[^<>]*?href\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))""", re.IGNORECASE)
_BESIDE_LINK = re.compile(r"</a>([^\n]{0,300})", re.IGNORECASE)
_PASSWORD_FIELD = re.compile(r"""type\s*=\s*["']?password""", re.IGNORECASE)
_UNIX = re.compile(r"([-dl])\S{9}.*?\s\d+\s+(?:\w{3}\s+\d+\s+[\d:]+|\d{4}-\d\d-\d\d\s+[\d:]+)\s(.+)")
_DOS = re.compile(r"[\d-]+\s+[\d:]+[AP]?M?\s+(<DIR>|\d+)\s+(.+)")


@dataclass(frozen=True)
class Entry:
    name: str
    is_folder: bool = False
    mark: str = ""  # what the listing says of the file's size and time, which shows when it is replaced


def harmless(entries: Iterable[Entry]) -> list[Entry]:
    """The entries, less hidden files, repeats, and names that are really paths or hold control characters."""
    plain = (e for e in entries if e.name.isprintable() and re.fullmatch(r"[^./\\][^/\\]*", e.name))
    return list({entry.name: entry for entry in plain}.values())


def from_index(page: str, folder_urls: Iterable[str]) -> list[Entry]:
    """An HTML index, whose links are taken relative to the folder's URL before and after redirects."""
    found = list(_LINK.finditer(page))
    ends = [*(match.start() for match in found[1:]), len(page)]
    links = [
        (html.unescape("".join(match.groups(""))), _mark_in(page[match.end() : end]))
        for match, end in zip(found, ends, strict=False)
    ]
    entries = []
    for folder in dict.fromkeys(folder_urls):
        base = urlsplit(folder)
        prefix = unquote(base.path).rstrip("/") + "/"
        for link, mark in links:
            with suppress(ValueError):
                target = urlsplit(urljoin(folder, link))
                path = unquote(target.path)
                if target.netloc == base.netloc and path.startswith(prefix):
                    name = path.removeprefix(prefix).removesuffix("/")
                    entries.append(Entry(name, path.endswith("/"), mark))
    entries = harmless(entries)
    if _PASSWORD_FIELD.search(page) and not any(re.search(r"\d{4}", entry.name) for entry in entries):
        raise DownloadError(Outcome.LOGIN, "a login page came instead of the listing")
    return entries


def _mark_in(text: str) -> str:
    """The rest of a link's line, if it has a time of day."""
    beside = _BESIDE_LINK.search(text)
    words = " ".join(re.sub(r"<[^<>]*>", " ", beside[1]).split()) if beside else ""
    return words if re.search(r"\d\d:\d\d", words) else ""


def from_cddis(text: str) -> list[Entry]:
    """Lines of ``name size``, then totals that start with ``#``."""
    if text.lstrip().startswith("<"):
        raise DownloadError(Outcome.LOGIN, "a web page came instead of the listing")
    rows = (line.split() for line in text.splitlines() if line.strip() and line[0] != "#")
    return harmless(Entry(name, mark=" ".join(size)) for name, *size in rows)


def from_s3(text: str, prefix: str) -> tuple[list[Entry], str]:
    """A page of ListObjectsV2, and the token of the next page, if there is one."""
    if "<ListBucketResult" not in text:
        raise DownloadError(Outcome.LOGIN, "a web page came instead of the listing")
    if "</ListBucketResult>" not in text:
        raise TransientError("the transfer was cut off")
    objects = (part.partition("</Key>") for part in text.split("<Key>")[1:])
    marks = {
        html.unescape(key): " ".join(re.findall(r"<(?:LastModified|ETag|Size)>([^<]*)", about))
        for key, _, about in objects
    }
    token = re.search(r"<NextContinuationToken>([^<]*)<", text)
    entries = harmless(
        Entry(key.removeprefix(prefix), mark=mark) for key, mark in marks.items() if key.startswith(prefix)
    )
    return entries, html.unescape(token[1]) if token else ""


def from_ftp(text: str) -> list[Entry]:
    """The long form of Unix or DOS. A link counts as a folder where its name has no dot."""
    entries = []
    for line in text.splitlines():
        if match := _UNIX.match(line):
            name = match[2].strip().partition(" -> ")[0]
            is_link = match[1] == "l"  # its size and time are not those of its file
            mark = "" if is_link else " ".join(line[: match.start(2)].split())
            entries.append(Entry(name, match[1] == "d" or (is_link and "." not in name), mark))
        elif match := _DOS.match(line):
            entries.append(Entry(match[2], match[1] == "<DIR>", line[: match.start(2)].strip()))
    return harmless(entries)
