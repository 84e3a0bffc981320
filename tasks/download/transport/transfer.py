"""What HTTP and FTP transfers have in common, and why a file could not be had."""

import socket
import ssl
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

from ionocore.errors import IonogimError

MAX_FILE_BYTES = 2 << 30
_SLOWEST_BYTES_PER_S = 1000


class Outcome(StrEnum):
    MISSING = "not there"
    NOT_YET = "not there yet"
    LOGIN = "login needed"
    FAILING = "server failing"
    WRONG = "wrong content"


class DownloadError(IonogimError):
    def __init__(self, outcome: Outcome, cause: str = "") -> None:
        super().__init__(outcome, cause)
        self.outcome, self.cause = outcome, cause

    def __str__(self) -> str:
        return f"{self.outcome} ({self.cause})" if self.cause else str(self.outcome)


class TransientError(DownloadError):
    """A server's failure that may pass. ``silent`` means that the host did not answer at all."""

    def __init__(self, cause: str, silent: bool = False, retry_after_s: float = 0.0) -> None:
        super().__init__(Outcome.FAILING, cause)
        self.args = (cause, silent, retry_after_s)
        self.silent, self.retry_after_s = silent, retry_after_s


class StallError(TransientError):
    """The host kept us waiting. Unlike other failures, each of these costs a whole time-out."""


class RefusedLoginError(DownloadError):
    """Our credentials were tried and refused. Trying them again could lock the account."""


def out_of_reach(errors: Iterable[DownloadError]) -> bool:
    """Whether any of these leaves it open if the file exists."""
    return any(error.outcome in (Outcome.FAILING, Outcome.LOGIN) for error in errors)


@dataclass(frozen=True)
class Wanted:
    """``unless`` is the stamp of a copy at hand; ``head_bytes`` stops the transfer early."""

    url: str
    unless: str = ""
    head_bytes: int | None = None


@dataclass(frozen=True)
class Body:
    data: bytes | None  # None: the file still has the stamp of the copy at hand
    stamp: str  # changes when the file does; empty where the server gives nothing of the kind
    url: str  # after redirects


def receive(read: Callable[[int], bytes], size: int | None, wanted: Wanted, timeout_s: float) -> bytes:
    """Read to the end. A transfer that is cut, endless or a mere trickle is an error."""
    pieces, count, start = [], 0, time.monotonic()
    while piece := read(1 << 18):
        pieces.append(piece)
        count += len(piece)
        if wanted.head_bytes and count >= wanted.head_bytes:
            return b"".join(pieces)
        if max(count, size or 0) > MAX_FILE_BYTES:
            raise DownloadError(Outcome.WRONG, f"larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        if time.monotonic() - start > 4 * timeout_s + count / _SLOWEST_BYTES_PER_S:
            raise StallError("the transfer is too slow")
    if size is not None and count < size:
        raise TransientError("the transfer was cut off")
    return b"".join(pieces)


def broken(error: BaseException, answered: bool, timeout_s: float) -> TransientError:
    """Name a network error by its root cause. Its own text may hold signed URLs or a proxy's password."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    stalled = any(isinstance(link, TimeoutError) for link in chain)
    if answered:
        return StallError("the transfer stalled") if stalled else TransientError("the transfer was cut off")
    proxy = "the proxy: " if type(error).__name__ == "ProxyError" else ""
    if stalled:
        return StallError(f"{proxy}no answer within {timeout_s:g} s", silent=True)
    for kind, words, silent in (
        (socket.gaierror, "the host name is not known", True),
        (ssl.SSLCertVerificationError, "its TLS certificate is not trusted", True),
        (ConnectionRefusedError, "connection refused", True),
        ((ConnectionError, EOFError), "the connection was closed", False),
    ):
        if any(isinstance(link, kind) for link in chain):
            return TransientError(proxy + words, silent)
    root = chain[-1]
    return TransientError(proxy + (getattr(root, "strerror", None) or type(root).__name__), silent=True)
