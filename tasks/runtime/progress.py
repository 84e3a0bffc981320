"""Counts of work done, for whoever shows them. The command line draws them as bars on a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager


class Display:
    """What shows the counts. This one shows nothing; the log's lines then tell of the progress."""

    def begin(self, label: str, total: int) -> None:
        """Start a count at zero."""

    def advance(self, label: str) -> None:
        """Add one to a count. A label that has not begun is ignored."""

    def end(self, label: str) -> None:
        """Take a count away."""


_displays = [Display()]


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


@contextmanager
def counting(label: str, total: int) -> Iterator[None]:
    display = _displays[-1]
    display.begin(label, total)
    try:
        yield
    finally:
        display.end(label)


def advance(label: str) -> None:
    _displays[-1].advance(label)
