"""A folder on a local disk or on S3, with whole-file writes, listings, and errors that a user can act on."""

import errno
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from ionocore import s3
from ionocore.errors import ArchiveError, IonogimError

Url = str | os.PathLike[str]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_PROBE_BYTES = 1 << 22  # more than a library writes at once


class DeniedError(ArchiveError):
    """The S3 server accepts the caller's keys, or their absence, but does not allow the request."""


@dataclass(frozen=True)
class Entry:
    """One line of a listing. Size and time are 0 where the listing does not give them."""

    name: str
    is_folder: bool = False
    size: int = 0
    modified_s: float = 0.0


class Folder:
    """A path or ``s3://bucket/prefix``. Keys are relative and use ``/``."""

    def __init__(self, url: Url) -> None:
        text = os.fspath(url).removeprefix("file://")
        self.is_local = "://" not in text
        if not self.is_local and not text.startswith("s3://"):
            raise ArchiveError(
                f"{text.split('://')[0]}:// is not supported; use a path or s3://bucket/prefix"
            )
        if not self.is_local and not re.fullmatch(r"[\w.-]+", text.split("/")[2]):
            raise ArchiveError("write an S3 location as s3://bucket/prefix; keys go in the AWS_* variables")
        self.url = str(Path(text).expanduser().absolute()) if self.is_local else text.rstrip("/")
        self._can_list: bool | None = None

    def __reduce__(self) -> tuple[type["Folder"], tuple[str]]:
        return type(self), (self.url,)

    def __truediv__(self, key: str) -> "Folder":
        return Folder(self.url_of(key))

    def url_of(self, key: str) -> str:
        return f"{self.url}/{key}" if key else self.url

    def read(self, key: str) -> bytes | None:
        """The file's bytes, or None where there is no such file."""
        with self._explained("read"):
            try:
                if self.is_local:
                    return Path(self.url_of(key)).read_bytes()
                return bytes(s3.ask("cat_file", self.url_of(key)))
            except (FileNotFoundError, NotADirectoryError) as error:
                if s3.names_missing_bucket(error):
                    raise
                return None

    def write(self, key: str, data: bytes, *, durable: bool = False) -> None:
        """Replace a file in one step, so that readers see the old one or the new one and never a part.

        With ``durable``, the bytes reach the disk before the file takes its name, which guards against a power cut.
        """
        with self._explained("write to"):
            if not self.is_local:
                s3.client().pipe_file(self.url_of(key), data)
                return
            with _replacing(Path(self.url_of(key))) as partial, partial.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())

    def names(self, key: str = "") -> list[str]:
        """The files and folders directly under a key, sorted; none where it does not exist."""
        with self._explained("list"):
            try:
                if self.is_local:
                    found = [path.name for path in Path(self.url_of(key)).iterdir()]
                else:
                    found = s3.names(self.url_of(key))
            except FileNotFoundError as error:
                if s3.names_missing_bucket(error):
                    raise
                return []
        return sorted(name for name in found if not name.endswith(".part"))

    def entries(self, key: str = "") -> list[Entry]:
        """What lies directly under a key; nothing where it does not exist."""
        found = []
        with self._explained("list"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                with os.scandir(self.url_of(key)) as items:
                    for item in items:
                        with suppress(FileNotFoundError):  # removed meanwhile by another process
                            about = item.stat()
                            found.append(Entry(item.name, item.is_dir(), about.st_size, about.st_mtime))
            else:
                for row in s3.ask("ls", self.url_of(key), detail=True):
                    modified = row.get("LastModified")
                    seconds = modified.timestamp() if modified else 0.0
                    if name := row["name"].rpartition("/")[2]:
                        found.append(Entry(name, row["type"] == "directory", row["size"], seconds))
        return found

    def stamp(self, key: str) -> str:
        """Text that changes when the file does; empty where there is no such file."""
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                about = Path(self.url_of(key)).stat()
                return f"{about.st_size} {about.st_mtime_ns} {about.st_ctime_ns}"
            row = s3.ask("info", self.url_of(key))
            return f"{row['size']} {row.get('ETag')} {row.get('LastModified')}"
        return ""

    def can_list(self) -> bool:
        """False for a bucket whose policy only lets files be fetched by name."""
        if self._can_list is None:
            try:
                self.names()
                self._can_list = True
            except DeniedError:
                self._can_list = False
        return self._can_list

    def delete(self, key: str) -> None:
        """Remove a file, if it is there."""
        with self._explained("delete from"), suppress(FileNotFoundError):
            if self.is_local:
                Path(self.url_of(key)).unlink()
            else:
                s3.client().rm_file(self.url_of(key))

    def each(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Apply a function that reads or writes here to each item. On S3, several run at once."""
        if self.is_local:
            return [function(item) for item in items]
        with ThreadPoolExecutor(s3.REQUESTS_AT_ONCE) as pool:
            return list(pool.map(function, items))

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except IonogimError:
            raise
        except Exception as error:
            kind = DeniedError if s3.error_code(error) == "AccessDenied" else ArchiveError
            cause = _local_cause(error) if self.is_local else s3.cause(error)
            raise kind(f"cannot {verb} {self.url}: {cause}") from error


@contextmanager
def whole_file(url: Url) -> Iterator[Path]:
    """A local path for a library to write to. The file goes to ``url``, which may be on S3, once it is whole.

    If the writing fails, nothing is left of it, and an ArchiveError names the file and the cause.
    """
    parent, name = os.path.split(url)
    folder = Folder(parent)
    if not folder.is_local:
        with tempfile.TemporaryDirectory() as scratch:
            with whole_file(Path(scratch, name)) as partial:
                yield partial
            folder.write(name, Path(scratch, name).read_bytes())
        return
    try:
        with _replacing(Path(folder.url, name)) as partial:
            try:
                yield partial
            except (OSError, RuntimeError):
                _probe(partial)
                raise
    except (OSError, RuntimeError) as error:
        raise ArchiveError(f"cannot write {folder.url_of(name)}: {_local_cause(error)}") from error


def writable_folder(wanted: Path, spare_name: str) -> Path:
    """``wanted`` if files can be made there, and otherwise ``spare_folder(spare_name)``."""
    nearest = next(place for place in (wanted, *wanted.absolute().parents) if os.access(place, os.F_OK))
    return wanted if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK) else spare_folder(spare_name)


def spare_folder(name: str) -> Path:
    """A place in the system's temporary folder, for what cannot be kept in a read-only home.

    It is the same in every run. Compiled code is loaded from it, so it must be this user's alone. If someone
    else has taken its name, a new one serves for this process.
    """
    root = Path(tempfile.gettempdir(), f"ionogim-{os.getuid()}")
    with suppress(OSError):
        root.mkdir(mode=0o700, exist_ok=True)
        found = root.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return root / name
    return Path(_folder_of_this_process().name, name)


@cache
def _folder_of_this_process() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="ionogim-")


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A hidden file beside ``path``, which takes that name if all goes well and is deleted if not."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _probe(partial: Path) -> None:
    """Raise the system's own error if a file whose writing has failed cannot grow.

    The NetCDF library hides that error: it calls a full disk "HDF error" or "Permission denied".
    """
    try:
        with partial.open("ab") as file:
            file.write(os.urandom(_PROBE_BYTES))  # zeros would take no room on a disk that compresses
            file.flush()
            os.fsync(file.fileno())
    finally:
        with suppress(OSError):
            os.truncate(partial, 0)  # the library may keep it open, and deleting it would then free no space


def _local_cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "the disk is full; free some space and run again"
    return (error.strerror if isinstance(error, OSError) else None) or str(error)
