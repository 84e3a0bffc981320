"""A folder on a local disk or on S3, with whole-file writes and errors that a user can act on."""

import errno
import os
import re
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from ionocore.errors import ArchiveError, IonogimError

Url = str | os.PathLike[str]

_REQUESTS_AT_ONCE = 16
_CONNECTING = threading.Lock()

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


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
                return bytes(self._s3.cat_file(self.url_of(key)))
            except (FileNotFoundError, NotADirectoryError) as error:
                if _names_missing_bucket(error):
                    raise
                return None

    def write(self, key: str, data: bytes, *, durable: bool = False) -> None:
        """Readers see the old file or the new one, never a part; if ``durable``, after a power cut too."""
        with self._explained("write to"):
            if not self.is_local:
                self._s3.pipe_file(self.url_of(key), data)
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
                    found = [p.rstrip("/").rsplit("/", 1)[-1] for p in self._s3.ls(self.url_of(key))]
            except FileNotFoundError as error:
                if _names_missing_bucket(error):
                    raise
                return []
        return sorted(name for name in found if not name.endswith(".part"))

    def delete(self, key: str) -> None:
        with self._explained("delete from"), suppress(FileNotFoundError):
            if self.is_local:
                Path(self.url_of(key)).unlink()
            else:
                self._s3.rm_file(self.url_of(key))

    def each(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Apply a function that reads or writes here; on S3, the waits for the server overlap."""
        if self.is_local:
            return [function(item) for item in items]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(function, items))

    @property
    def _s3(self) -> Any:
        variables = frozenset((name, os.environ[name]) for name in os.environ if name.startswith("AWS_"))
        with _CONNECTING:
            return _connection(os.getpid(), variables)

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except IonogimError:
            raise
        except Exception as error:
            raise ArchiveError(f"cannot {verb} {self.url}: {self._cause(error)}") from error

    def _cause(self, error: Exception) -> str:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return "the disk is full; free some space and run again"
        if self.is_local:
            return (error.strerror if isinstance(error, OSError) else None) or str(error)
        if _names_missing_bucket(error):
            return "the bucket does not exist; create it first"
        if isinstance(error, PermissionError) or "credentials" in str(error).lower():
            return "access was refused; check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        if type(error).__name__ in ("EndpointConnectionError", "ConnectTimeoutError", "ReadTimeoutError"):
            return "the S3 server does not answer; check AWS_ENDPOINT_URL and the network"
        return f"{type(error).__name__}: {error}"


@lru_cache(maxsize=4)
def _connection(process: int, variables: frozenset[tuple[str, str]]) -> Any:
    """One client for each process and set of AWS variables, since making one costs many requests' time."""
    import s3fs

    environment = dict(variables)
    # Other processes write here too, so listings are never remembered.
    s3 = s3fs.S3FileSystem(
        use_listings_cache=False,
        endpoint_url=environment.get("AWS_ENDPOINT_URL_S3") or environment.get("AWS_ENDPOINT_URL"),
        skip_instance_cache=True,
        max_concurrency=1,  # or every read would first ask for the size
        config_kwargs={
            "max_pool_connections": _REQUESTS_AT_ONCE,
            "retries": {"mode": "standard", "total_max_attempts": 3},
        },
    )
    s3.connect()
    return s3


def _names_missing_bucket(error: Exception) -> bool:
    return "bucket does not exist" in str(error).lower() or "NoSuchBucket" in str(error.__cause__)
