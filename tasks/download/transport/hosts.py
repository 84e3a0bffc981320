"""What this process knows of each host: its free connections, its speed, and whether it is worth asking."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_exponential, wait_random

from ionogim.tasks.download.transport.transfer import (
    DownloadError,
    Outcome,
    RefusedLoginError,
    StallError,
    TransientError,
)
from ionogim.tasks.runtime.logs import log
from ionogim.tasks.runtime.tables import DownloadSettings

T = TypeVar("T")
Answered = Callable[[], None]  # called by a request once the host has begun its answer
Request = Callable[[float, Answered], T]  # takes the time-out in seconds

_TRUSTED_S = 60.0  # how long after an answer a host is taken to be up
_GIVEN_UP_S = 300.0
_FAILED_FILES = 3  # in a row, before a host that did answer is given up
_LONGEST_PAUSE_S = 60.0
_QUICK_S = 0.5  # hosts that take less for a request count as equally fast
_LATEST_WEIGHT = 0.3  # of the latest request in the running mean


@dataclass(frozen=True)
class _Period:
    """Runs by the calendar's clock, so that it is over after the machine has slept or the clock was set."""

    start_s: float = 0.0
    length_s: float = 0.0

    @property
    def is_running(self) -> bool:
        return 0 <= time.time() - self.start_s < self.length_s


class Host:
    def __init__(self, name: str, settings: DownloadSettings) -> None:
        self._name, self._settings = name, settings
        self._connections = threading.Semaphore(settings.connections_per_host)
        self._first_contact = threading.Lock()
        self._trusted = self._given_up = _Period()
        self._paused_until = 0.0
        self._failed_files = 0
        self._verdict = DownloadError(Outcome.FAILING)
        self._has_stalled = False  # since it last delivered anything
        self._stalled_url = ""  # the file that was lost to that
        self._request_s: float | None = None  # a running mean, which the day's listing starts
        self._bookings: set[object] = set()

    @property
    def is_unknown(self) -> bool:
        return not (self._trusted.is_running or self._given_up.is_running)

    @property
    def expected_s(self) -> float:
        """How long one more file would take, with its wait for a free connection."""
        if self._given_up.is_running:
            return math.inf
        turns = 1 + len(self._bookings) // self._settings.connections_per_host
        return turns * max(self._request_s or 0.0, _QUICK_S)

    @contextmanager
    def booked(self) -> Iterator[None]:
        """Within this, one more file counts as waiting for this host."""
        self._bookings.add(booking := object())
        try:
            yield
        finally:
            self._bookings.remove(booking)

    def ask(self, url: str, request: Request[T]) -> T:
        """Run a request with retries. Until the host has answered, one request finds out for all."""
        if self.is_unknown:
            with self._first_contact:
                if self.is_unknown:
                    return self._with_retries(url, lambda: self._within_deadline(request))
        return self._with_retries(url, lambda: request(self._timeout_s, lambda: None))

    @property
    def _timeout_s(self) -> float:
        return self._settings.timeout_s / (2 if self._has_stalled else 1)

    def _with_retries(self, url: str, request: Callable[[], T]) -> T:
        backoff_s = self._settings.backoff_s
        retrying = Retrying(
            retry=retry_if_exception_type(TransientError),
            stop=lambda attempt: self._is_hopeless(url, attempt),
            wait=wait_exponential(backoff_s) + wait_random(0, backoff_s / 2),
            reraise=True,
        )
        answer: T = retrying(self._once, request)
        return answer

    def _once(self, request: Callable[[], T]) -> T:
        with self._connections:
            time.sleep(max(0.0, self._paused_until - time.monotonic()))
            if self._given_up.is_running:
                raise DownloadError(self._verdict.outcome, self._verdict.cause)
            start_s = time.monotonic()
            try:
                result = request()
            except StallError as error:
                # A host that has never answered may only be far away, and keeps its whole time-out.
                self._has_stalled |= not (error.silent and self.is_unknown)
                self._note_duration(start_s)
                raise
            except TransientError:
                raise
            except RefusedLoginError as error:
                self._give_up(error, _GIVEN_UP_S)
                raise
            except DownloadError:
                self._trust()
                raise
            self._trust()
            self._note_duration(start_s)
            self._has_stalled, self._stalled_url = False, ""
            return result

    def _note_duration(self, start_s: float) -> None:
        took_s = time.monotonic() - start_s
        mean_s = took_s if self._request_s is None else self._request_s
        self._request_s = mean_s + _LATEST_WEIGHT * (took_s - mean_s)

    def _is_hopeless(self, url: str, attempt: RetryCallState) -> bool:
        """Whether to stop trying a file. Each failure also counts against the host, for all its threads."""
        error = attempt.outcome and attempt.outcome.exception()
        assert isinstance(error, TransientError)
        if error.retry_after_s > _LONGEST_PAUSE_S:
            self._give_up(error, min(error.retry_after_s, 3600.0))
            return True
        if isinstance(error, StallError) and self._has_stalled:
            return self._has_stalled_for_good(url, error, attempt.attempt_number)
        self._paused_until = max(self._paused_until, time.monotonic() + error.retry_after_s)
        doubtful = error.silent or self._failed_files > 0
        if attempt.attempt_number <= min(self._settings.retries, 1 if doubtful else self._settings.retries):
            return False
        self._failed_files += 1
        if self._failed_files >= _FAILED_FILES or (error.silent and self.is_unknown):
            self._give_up(error, _GIVEN_UP_S)
        return True

    def _has_stalled_for_good(self, url: str, error: StallError, attempts: int) -> bool:
        """The first file that stalls is tried once more. If a second one stalls too, the fault is the host's."""
        if not self._stalled_url and attempts <= min(self._settings.retries, 1):
            return False
        if self._stalled_url not in ("", url):
            self._give_up(error, _GIVEN_UP_S)
        self._stalled_url = url
        return True

    def _within_deadline(self, request: Request[T]) -> T:
        """A socket's time-out covers neither the name look-up nor a host's several addresses; this does."""
        answered, timeout_s = threading.Event(), self._timeout_s
        future = in_background(lambda: request(timeout_s, answered.set))
        if not wait([future], timeout_s).done and not answered.is_set():
            raise StallError(f"no answer within {timeout_s:g} s", silent=True)
        return future.result()

    def _trust(self) -> None:
        self._trusted = _Period(time.time(), _TRUSTED_S)
        self._failed_files = 0

    def _give_up(self, error: DownloadError, seconds: float) -> None:
        if not self._given_up.is_running:
            log.info("leaving %s alone for %.0f s: %s", self._name, seconds, error)
        self._verdict, self._given_up = error, _Period(time.time(), seconds)
        self._failed_files, self._has_stalled, self._stalled_url = 0, False, ""


_hosts: dict[tuple[str, int, float, int, float], Host] = {}


def host(name: str, settings: DownloadSettings) -> Host:
    key = (name, settings.connections_per_host, settings.timeout_s, settings.retries, settings.backoff_s)
    return _hosts.get(key) or _hosts.setdefault(key, Host(name, settings))


def in_background(work: Callable[[], T]) -> Future[T]:
    """Unlike an executor's threads, this one cannot keep the process from ending while a host stalls."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
