"""Numbers, times, labels and free text as the text formats write them.

Everything here raises ValueError with the cause alone; ``refusing`` adds the file's name.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from itertools import dropwhile, pairwise
from typing import TypeVar

from ionocore.errors import FormatError
from ionocore.times import full_year

_Part = TypeVar("_Part")

_MOST_NAMED = 20
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([EeDd][-+]?\d+)?", re.ASCII)
_SINEX_TIME = re.compile(r"(\d\d|\d{4}):(\d{3}):(\d{5})")
_SATELLITE = re.compile(r"([A-Z ])([ \d]\d)", re.ASCII)


@contextmanager
def refusing(name: str) -> Iterator[None]:
    """Turn a ValueError into a FormatError that names the file."""
    try:
        yield
    except FormatError:
        raise
    except ValueError as error:
        raise FormatError(f"{name}: {error}") from None


def from_first_text(lines: Iterable[str]) -> list[str]:
    """Without the blank lines that an editor may have put before the first."""
    return list(dropwhile(lambda line: not line.strip(), lines))


def parts(lines: Sequence[str], starts: Iterable[int]) -> list[Sequence[str]]:
    """The files that were joined end to end into this one, given the indices of their first lines."""
    edges = [0, *(start for start in starts if start), len(lines)]
    return [lines[start:stop] for start, stop in pairwise(edges)]


def read_parts(
    lines: Sequence[str], starts: Iterable[int], read: Callable[[Sequence[str]], _Part]
) -> list[_Part]:
    """Read each of the ``parts``. If there are several, an error says which one it is about."""
    found, results = parts(lines, starts), []
    for count, part in enumerate(found, 1):
        try:
            results.append(read(part))
        except ValueError as error:
            raise ValueError(f"part {count}: {error}" if len(found) > 1 else error) from None
    return results


def number(text: str) -> float:
    """A finite Fortran number; the exponent's letter may be D."""
    word = text.strip()
    if _NUMBER.fullmatch(word) and math.isfinite(value := float(word.upper().replace("D", "E"))):
        return value
    raise ValueError(f"{word[:30]!r} is not a number")


def label(line: str) -> str:
    """The label of a RINEX or IONEX record."""
    return line[60:].strip().replace("_", " ").upper()


def satellite(text: str) -> str:
    """``G01`` from three columns; a blank system letter means GPS."""
    match = _SATELLITE.fullmatch(text)
    if not match or not int(match[2]):
        raise ValueError(f"{text!r} is not a satellite")
    return f"{match[1].strip() or 'G'}{int(match[2]):02d}"


def epoch(text: str) -> datetime:
    """Year, month, day, hour, minute and second, apart; hour 24 and second 60 roll over."""
    try:
        *whole, second_text = text.split()[:6]
        year, month, day, hour, minute = map(int, whole)
        second = number(second_text)
        year = full_year(year) if 0 <= year < 100 else year
        if 1950 <= year <= 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61:
            return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{text.strip()[:40]!r} is not a date and time")


def sinex_time(text: str, unset: datetime) -> datetime:
    """``YYYY:DDD:SSSSS`` or ``YY:DDD:SSSSS``; all zeros leave an interval open and give ``unset``."""
    if match := _SINEX_TIME.fullmatch(text):
        year, day, second = map(int, match.groups())
        if not (year or day or second):
            return unset
        if year < 100:
            year += 1900 if year > 50 else 2000  # SINEX has its own pivot
        if 1950 <= year <= 9998 and day <= 366:
            return datetime(year, 1, 1) + timedelta(days=day - 1, seconds=second)
    raise ValueError(f"{text[:30]!r} is not a SINEX time")


def sinex_block(lines: Sequence[str], title: str, *, whole: bool = True) -> list[str]:
    """A block's lines without its comments; none if it is absent. ``whole=False`` accepts one that is cut off."""
    opening, closing = f"+{title}", f"-{title}"
    start = next((index for index, line in enumerate(lines) if line.rstrip() == opening), None)
    if start is None:
        return []
    rows: list[str] = []
    for line in lines[start + 1 :]:
        if line.startswith(closing):
            return rows
        if line.strip() and not line.startswith("*"):
            rows.append(line)
    if whole:
        raise ValueError(f"the file is cut off inside its {title} block")
    return rows


def days_covered(first: datetime, last: datetime) -> tuple[date, date]:
    """The days that a span is for; a closing midnight or a minute of a neighbouring day does not count."""
    margin = timedelta(minutes=1)
    if last - first <= 2 * margin:
        return first.date(), first.date()
    return (first + margin).date(), (last - margin).date()


def skipped(causes: Sequence[str]) -> tuple[str, ...]:
    """One warning that counts the records that could not be read, and names the first twenty."""
    if not causes:
        return ()
    more = f"; and {len(causes) - _MOST_NAMED} more" if len(causes) > _MOST_NAMED else ""
    return (f"unreadable records left out: {len(causes)} ({'; '.join(causes[:_MOST_NAMED])}{more})",)


def wrapped(paragraphs: Iterable[str], width: int) -> list[str]:
    """Lines of printable ASCII, so that no text can shift a column or start a record of its own."""
    lines = []
    for paragraph in paragraphs:
        letters = unicodedata.normalize("NFKD", " ".join(paragraph.split()))
        plain = "".join(x if " " <= x <= "~" else "?" for x in letters if not unicodedata.combining(x))
        lines += textwrap.wrap(plain, width, break_on_hyphens=False)
    return lines
