"""A folder on a local disk or on S3, with whole-file writes and errors that a user can act on."""

import errno
import os
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from ionocore import s3
from ionocore.errors import ArchiveError, IonogimError

Url = str | os.PathLike[str]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class DeniedError(ArchiveError):
    """The S3 server accepts the caller's keys, or their absence, but does not allow the request."""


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
                return bytes(s3.client().cat_file(self.url_of(key)))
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
            path = Path(self.url_of(key))
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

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
            raise kind(f"cannot {verb} {self.url}: {self._cause(error)}") from error

    def _cause(self, error: Exception) -> str:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return "the disk is full; free some space and run again"
        if self.is_local:
            return (error.strerror if isinstance(error, OSError) else None) or str(error)
        return s3.cause(error)
