"""Why a file could not be had."""

from collections.abc import Iterable
from enum import StrEnum

from ionocore.errors import DayError, IonogimError, StationError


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


class OutOfReachError(DayError, StationError):
    """What a day or a station lacks may well exist: a source failed or refused, and did not say "not there"."""


def out_of_reach(errors: Iterable[DownloadError]) -> bool:
    """Whether any of these leaves it open if the file exists."""
    return any(error.outcome in (Outcome.FAILING, Outcome.LOGIN) for error in errors)
