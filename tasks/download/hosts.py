"""What this process knows of each host: its free connections, and whether it is worth asking."""

import logging
import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from ionogim.tasks.download.failures import DownloadError, Outcome, RefusedLoginError, TransientError
from ionogim.tasks.download.settings import DownloadSettings

T = TypeVar("T")
Answered = Callable[[], None]  # called by a request once the host has begun its answer

_TRUSTED_S = 60.0  # how long an answer vouches for its host
_GIVEN_UP_S = 300.0
_FAILED_FILES = 3  # in a row, before a host that did answer is given up
_LONGEST_PAUSE_S = 60.0

_log = logging.getLogger(__name__)


class Host:
    def __init__(self, name: str, settings: DownloadSettings) -> None:
        self._name, self._settings = name, settings
        self._connections = threading.Semaphore(settings.connections_per_host)
        self._first_contact = threading.Lock()
        self._trusted_until = self._paused_until = self._given_up_until = 0.0
        self._failed_files = 0
        self._verdict = DownloadError(Outcome.FAILING)

    @property
    def is_unknown(self) -> bool:
        return time.monotonic() >= max(self._trusted_until, self._given_up_until)

    def ask(self, request: Callable[[Answered], T]) -> T:
        """Run a request with retries. Until the host has answered, one request finds out for all."""
        if self.is_unknown:
            with self._first_contact:
                if self.is_unknown:
                    return self._with_retries(lambda: self._within_deadline(request))
        return self._with_retries(lambda: request(lambda: None))

    def _with_retries(self, request: Callable[[], T]) -> T:
        attempt = 0
        while True:
            try:
                return self._once(request)
            except TransientError as error:
                self._prepare_retry(error, attempt)
            attempt += 1

    def _once(self, request: Callable[[], T]) -> T:
        with self._connections:
            time.sleep(max(0.0, self._paused_until - time.monotonic()))
            if time.monotonic() < self._given_up_until:
                raise DownloadError(self._verdict.outcome, self._verdict.cause)
            try:
                result = request()
            except TransientError:
                raise
            except RefusedLoginError as error:
                self._give_up(error, _GIVEN_UP_S)
                raise
            except DownloadError:
                self._trust()
                raise
            self._trust()
            return result

    def _prepare_retry(self, error: TransientError, attempt: int) -> None:
        """Wait for the next attempt, or raise the error where there is to be none."""
        if error.retry_after_s > _LONGEST_PAUSE_S:
            self._give_up(error, min(error.retry_after_s, 3600.0))
            raise error
        self._paused_until = max(self._paused_until, time.monotonic() + error.retry_after_s)
        doubtful = error.silent or self._failed_files > 0
        if attempt < min(self._settings.retries, 1 if doubtful else self._settings.retries):
            time.sleep(self._settings.backoff_s * 2**attempt * random.uniform(0.75, 1.25))
            return
        self._failed_files += 1
        if self._failed_files >= _FAILED_FILES or (error.silent and self.is_unknown):
            self._give_up(error, _GIVEN_UP_S)
        raise error

    def _within_deadline(self, request: Callable[[Answered], T]) -> T:
        """A socket's time-out covers neither the name look-up nor a host's several addresses; this does."""
        answered = threading.Event()
        future = in_background(lambda: request(answered.set))
        if not wait([future], self._settings.timeout_s).done and not answered.is_set():
            raise TransientError(f"no answer within {self._settings.timeout_s:g} s", silent=True)
        return future.result()

    def _trust(self) -> None:
        self._trusted_until = time.monotonic() + _TRUSTED_S
        self._failed_files = 0

    def _give_up(self, error: DownloadError, seconds: float) -> None:
        if time.monotonic() >= self._given_up_until:
            _log.info("leaving %s alone for %.0f s: %s", self._name, seconds, error)
        self._verdict, self._given_up_until = error, time.monotonic() + seconds
        self._failed_files = 0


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
