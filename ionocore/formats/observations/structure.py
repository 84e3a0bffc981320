"""Finds the epochs and records of a file, steps over its events, and recovers from damage."""

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ionocore.arrays import Bytes, Ints
from ionocore.errors import FormatError
from ionocore.formats.observations import epochs as scanner
from ionocore.formats.observations.decoding import FIELD_WIDTH, VALUE_WIDTH
from ionocore.formats.observations.header import (
    EVERY_SYSTEM,
    Layout,
    equipment,
    parse_header,
    record,
    updated_layout,
)
from ionocore.formats.observations.words import count_lines, find_lines, words_of
from ionocore.formats.text import MAX_LINE_BYTES

MAX_LINES = 50_000_000  # RINEX 2 with every system at 1 s has about 25 million
MAX_EVENTS = 100_000
MAX_EVENT_LINES = 500_000
MAX_DAMAGED_PLACES = 1000
MAX_LAYOUTS = 200

_NEW_HEADER = rb".{60}(?:CRINEX VERS|RINEX VERSION)"
_DATE = rb"(?: {1,2}\d\d?){4} {1,3}\d{0,2}\."


@dataclass(frozen=True)
class Run:
    """Records that share a layout."""

    layout: Layout
    records: Ints  # rows LINE, SATELLITE, EPOCH, CONTINUED


class Structure:
    """A file, indexed: ``epochs`` and ``runs`` hold its whole epochs, ``warnings`` what was lost."""

    def __init__(self, text: bytes, name: str) -> None:
        self.text, self.name = text, name
        self.header, self._layout, body = parse_header(text, name)
        self.characters: Bytes = np.frombuffer(text, np.uint8)
        self.words = words_of(text)
        self.starts = _line_starts(self.characters, self.words, name)
        self.warnings: list[str] = []
        self.runs: list[Run] = []
        self.changes: list[tuple[int, str, str]] = []  # the next epoch's index, what changed, and to what
        self._equipment = dict(self.header.equipment)
        self.miscounted = bool(self._layout.miscount)
        self.damaged_places = 0
        self.whole_bytes = len(text)  # up to the epoch inside which the file ends
        self._total = len(self.starts) - 1
        self._epochs = np.empty((self._total, 4), np.int64)  # pages that stay unused cost nothing
        self._records = np.empty((4, self._total), np.int32)
        self._filled = np.zeros(4, np.int64)
        self._run_start = self._event_lines = 0
        self._last_line_is_doubtful = False
        self._walk(self._line_at(body))
        if self._last_line_is_doubtful and self.whole_bytes == len(text):
            self._warn(f"the last line, {self._total}, has no line end and may lack values")
        self._close_run()
        self.epochs = self._epochs[: self._filled[0]]
        if self._filled[2]:
            self._warn(f"{self._filled[2]} records repeat a satellite within an epoch; the first is kept")
        if self._filled[3]:
            self._warn(
                f"{self._filled[3]} epoch lines do not keep to their columns, and are read word by word"
            )

    def line(self, index: int) -> bytes:
        return self.text[self.starts[index] : self.starts[index + 1] - 1]

    def _walk(self, line: int) -> None:
        shift, compact = 3 * (self.header.version >= 3), self.header.compact
        starts = self.starts[:-1] if self._last_line_is_cut() else self.starts
        for _ in range(MAX_EVENTS + 1):
            before, record_lines = self._filled[0], 1 if compact else self._layout.record_lines
            tables = self._epochs, self._records, self._filled
            why, line, flag, count = scanner.scan(
                self.characters, starts, line, shift, compact, record_lines, *tables
            )
            if why == scanner.END and line >= self._total:
                return
            if why == scanner.EVENT and line + count < self._total:
                line = self._event(line, flag, count)
            elif why == scanner.CUT and starts is self.starts and self._was_trimmed(line, count):
                starts = self.starts = np.append(starts, starts[-1] + 1 + np.arange(count))
                self._total += count
            elif re.match(_NEW_HEADER, self.line(line)):
                line = self._next_header(line)
            else:
                line = self._recover(line, why == scanner.DAMAGE, self._filled[0] > before)
        raise FormatError(f"{self.name}: has more than the limit of {MAX_EVENTS} events")

    def _last_line_is_cut(self) -> bool:
        """Whether a last line without a line end must be left out. A plain one stays if its fields are whole.

        Hatanaka's fields have no fixed width, so nothing shows whether the last one is whole. That field
        is dropped, and the rest of the line stays.
        """
        last = self.line(self._total - 1)
        if self.text.endswith(b"\n") or record(last)[0]:
            return False
        if self.header.compact:
            self.starts[-1] = self.starts[-2] + max(last.rfind(b" "), 0) + 1
            self._last_line_is_doubtful = True
            return False
        old = self.header.version < 3
        width = len(last) - (0 if old else 3)
        if width <= 0 or 0 < width % FIELD_WIDTH < VALUE_WIDTH:
            return True
        count = len(self._layout.codes(EVERY_SYSTEM if old else chr(last[0])))
        if width + 2 < FIELD_WIDTH * ((count - 1) % 5 + 1 if old else count):
            self._last_line_is_doubtful = True
        return False

    def _was_trimmed(self, epoch_line: int, lacking: int) -> bool:
        """Whether the lines that a plain RINEX 2 file lacks are the last of its last record, as if they were blank.

        If a line was lost further up instead, all after it are shifted. The satellite's record before
        tells which it is: the file's last values resemble those on their true line.
        """
        size = self._layout.record_lines
        if self.header.version >= 3 or self.header.compact or lacking > size:
            return False
        last = next(index for index in reversed(range(self._total)) if self.line(index).strip())
        place = size - lacking - (self._total - last)  # of that line within its record
        model = self._record_before(epoch_line)
        if not model or place < 0:
            return not any(model) if model else place >= 0
        if _likeness(self.line(last), model[place]) <= _likeness(self.line(last), model[place + lacking]):
            return False
        if any(model[-lacking:]):
            self._warn(f"the file ends inside its last record, at line {self._total}, which may lack values")
        return True

    def _record_before(self, epoch_line: int) -> list[bytes]:
        """The lines of the latest record of a RINEX 2 epoch's last satellite, or else of any satellite."""
        records = self._records[:, self._run_start : self._filled[1]]
        lists = (self.line(index) for index in range(epoch_line, self._total))
        ids = next(lists)[32:68] + b"".join(
            line[32:68] for line in takewhile(lambda line: re.match(rb" {32}[A-Z\d ]+$", line), lists)
        )
        if found := re.search(rb"([A-Z ])([ \d]\d)\s*$", ids):
            number = 100 * (ord(found[1].strip() or b"G") - ord("A")) + int(found[2])
            if (own := records[scanner.SATELLITE] == number).any():
                records = records[:, own]
        firsts = records[scanner.LINE, -1:]
        return [self.line(first + i).rstrip() for first in firsts for i in range(self._layout.record_lines)]

    def _event(self, line: int, flag: int, count: int) -> int:
        if flag == 2 or (
            flag == 3 and self._filled[0]
        ):  # before the first epoch, a new site is the first site
            self._warn(f"the antenna {'starts to move' if flag == 2 else 'occupies a new site'} in mid-file")
        if flag < 6:
            self._count_header_lines(count)
            records = [record(self.line(line + 1 + index)) for index in range(count)]
            self._use(updated_layout(self._layout, records, self.header.version, self.name))
            self._note_changes(equipment(records))
        return line + 1 + count

    def _next_header(self, line: int) -> int:
        """Files joined end to end are read as one."""
        header, layout, body = parse_header(self.text, self.name, int(self.starts[line]))
        if len({(h.marker, h.version, h.compact, h.time_system) for h in (header, self.header)}) > 1:
            raise FormatError(f"{self.name}: a file of another station or format begins at line {line + 1}")
        self._count_header_lines(self._line_at(body) - line)
        self._use(layout)
        self._note_changes(header.equipment)
        return self._line_at(body)

    def _note_changes(self, announced: dict[str, str]) -> None:
        for what, value in announced.items():
            if value != self._equipment[what]:
                self._equipment[what] = value
                self.changes.append((int(self._filled[0]), what, value))

    def _count_header_lines(self, count: int) -> None:
        self._event_lines += count
        if self._event_lines > MAX_EVENT_LINES:
            raise FormatError(f"{self.name}: has more than the limit of {MAX_EVENT_LINES} lines in events")

    def _recover(self, line: int, damaged: bool, follows_epoch: bool) -> int:
        """The line at which to go on after damage: the next epoch that is not a difference from earlier ones."""
        old, compact = self.header.version < 3, self.header.compact
        damaged &= line < self._total - 1 or self.text.endswith(b"\n")
        if damaged and follows_epoch and (old or compact):
            # These records do not name their satellite: a lost or added line has shifted the epoch before.
            self._filled[0] -= 1
            self._filled[1], line = self._epochs[self._filled[0], [scanner.FIRST_RECORD, scanner.FIRST_LINE]]
        opening = rb"> \d{4}" if not old else rb"&[ \d]\d" if compact else rb" [ \d]\d"
        pattern = re.compile(rb"\n(?:" + opening + _DATE + rb"|" + _NEW_HEADER + rb")")
        found = pattern.search(self.text, int(self.starts[line]))
        resume = self._line_at(found.start() + 1) if found else self._total
        if not found and not damaged:
            self.whole_bytes = int(self.starts[line])
            self._warn(f"the file ends inside the epoch at line {line + 1}; {self._last_epoch()}")
            return resume
        self.damaged_places += 1
        if self.damaged_places > MAX_DAMAGED_PLACES:
            raise FormatError(
                f"{self.name}: is damaged in more than the limit of {MAX_DAMAGED_PLACES} places"
            )
        extent = f"to {resume}" if found else "to the end"
        self._warn(f"lines {line + 1} {extent} are left out because of damage; {self._last_epoch()}")
        return resume

    def _last_epoch(self) -> str:
        if not self._filled[0]:
            return "no whole epoch comes before"
        time = self._epochs[self._filled[0] - 1, scanner.TIME_NS].astype("M8[ns]")
        return f"the last whole epoch before is {time.astype('M8[s]')}"

    def _use(self, layout: Layout) -> None:
        if layout != self._layout:
            self._close_run()
            self._layout = layout
            self.miscounted |= bool(layout.miscount)

    def _close_run(self) -> None:
        if len(self.runs) >= MAX_LAYOUTS:
            raise FormatError(f"{self.name}: changes its types more than the limit of {MAX_LAYOUTS} times")
        self.runs.append(Run(self._layout, self._records[:, self._run_start : self._filled[1]]))
        self._run_start = int(self._filled[1])

    def _line_at(self, offset: int) -> int:
        return int(np.searchsorted(self.starts, offset))

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def _likeness(line: bytes, other: bytes) -> float:
    """Each value adds from 0 to 1, the more the nearer it is to that in the other line's same field."""
    ones, others = (
        {found.end(): abs(float(found[0])) + 1 for found in re.finditer(rb"\d{0,10}\.\d{3}", text)}
        for text in (line, other)
    )
    return sum(min(one, others[at]) / max(one, others[at]) for at, one in ones.items() if at in others)


def _line_starts(characters: Bytes, words: Ints, name: str) -> Ints:
    """Line i is ``characters[starts[i] : starts[i + 1] - 1]``, whether or not the last line has an end."""
    count = count_lines(characters)
    if count > MAX_LINES:
        raise FormatError(f"{name}: has more than the limit of {MAX_LINES} lines")
    starts = np.empty(count + 1 + int(characters[-1] != ord("\n")), np.int64)
    starts[-1], starts[0] = len(characters) + 1, 0
    find_lines(characters, words, starts[1:])
    if np.diff(starts).max() > MAX_LINE_BYTES + 1:
        raise FormatError(f"{name}: has a line longer than the limit of {MAX_LINE_BYTES} characters")
    return starts
