"""The errors that a user is meant to read. Each message stands alone, without a traceback."""


class IonogimError(Exception):
    """Something expected went wrong; the message says what and where."""


class FormatError(IonogimError, ValueError):
    """A file cannot be read. The message is ``name: cause``."""


class StationError(IonogimError):
    """A station's file was read but cannot contribute to the day."""


class DayError(IonogimError):
    """No map can be made for a day."""


class ArchiveError(IonogimError):
    """The archive, the output folder or the cache cannot be read or written."""


class NoMapError(IonogimError, LookupError):
    """No map covers the time asked for."""
