"""The errors that only a run can meet. Those of the science and the archive are in ``ionocore.errors``."""

from ionocore.errors import DayError, IonogimError, StationError


class UsageError(Exception):
    """A command, a flow or the configuration asks for something impossible. Commands exit with status 2."""


class OutOfReachError(DayError, StationError):
    """What a day or a station lacks may well exist: a source failed or refused, and did not say "not there"."""


def reason_of(error: Exception) -> str:
    return str(error) if isinstance(error, IonogimError) else f"unexpected {type(error).__name__}: {error}"
