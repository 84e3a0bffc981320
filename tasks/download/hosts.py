"""What this process knows of each host: its free connections, and whether it is worth asking."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_exponential, wait_random

from ionogim.tasks.download.failures import DownloadError, Outcome, RefusedLoginError, TransientError
from ionogim.tasks.download.settings import DownloadSettings

T = TypeVar("T")
Answered = Callable[[], None]  # called by a request once the host has begun its answer

_TRUSTED_S = 60.0  # how long after an answer a host is taken to be up
_GIVEN_UP_S = 300.0
_FAILED_FILES = 3  # in a row, before a host that did answer is given up
_LONGEST_PAUSE_S = 60.0

_log = logging.getLogger(__name__)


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

    @property
    def is_unknown(self) -> bool:
        return not (self._trusted.is_running or self._given_up.is_running)

    def ask(self, request: Callable[[Answered], T]) -> T:
        """Run a request with retries. Until the host has answered, one request finds out for all."""
        if self.is_unknown:
            with self._first_contact:
                if self.is_unknown:
                    return self._with_retries(lambda: self._within_deadline(request))
        return self._with_retries(lambda: request(lambda: None))

    def _with_retries(self, request: Callable[[], T]) -> T:
        backoff_s = self._settings.backoff_s
        retrying = Retrying(
            retry=retry_if_exception_type(TransientError),
            stop=self._is_hopeless,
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

    def _is_hopeless(self, attempt: RetryCallState) -> bool:
        """Whether to stop trying a file. Each failure also counts against the host, for all its threads."""
        error = attempt.outcome and attempt.outcome.exception()
        assert isinstance(error, TransientError)
        if error.retry_after_s > _LONGEST_PAUSE_S:
            self._give_up(error, min(error.retry_after_s, 3600.0))
            return True
        self._paused_until = max(self._paused_until, time.monotonic() + error.retry_after_s)
        doubtful = error.silent or self._failed_files > 0
        if attempt.attempt_number <= min(self._settings.retries, 1 if doubtful else self._settings.retries):
            return False
        self._failed_files += 1
        if self._failed_files >= _FAILED_FILES or (error.silent and self.is_unknown):
            self._give_up(error, _GIVEN_UP_S)
        return True

    def _within_deadline(self, request: Callable[[Answered], T]) -> T:
        """A socket's time-out covers neither the name look-up nor a host's several addresses; this does."""
        answered = threading.Event()
        future = in_background(lambda: request(answered.set))
        if not wait([future], self._settings.timeout_s).done and not answered.is_set():
            raise TransientError(f"no answer within {self._settings.timeout_s:g} s", silent=True)
        return future.result()

    def _trust(self) -> None:
        self._trusted = _Period(time.time(), _TRUSTED_S)
        self._failed_files = 0

    def _give_up(self, error: DownloadError, seconds: float) -> None:
        if not self._given_up.is_running:
            _log.info("leaving %s alone for %.0f s: %s", self._name, seconds, error)
        self._verdict, self._given_up = error, _Period(time.time(), seconds)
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
