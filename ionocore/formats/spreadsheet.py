"""A table of text as spreadsheets and people save it, read and written again with further columns.

A row is written as the text that it was, with the new cells after it. So no cell of the user's is reworded, and a
million rows are quick.
"""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from ionocore.arrays import Floats
from ionocore.errors import FormatError
from ionocore.formats.compression import unpack

Row = list[str]
_ROWS_AT_ONCE = 4000  # their cells fit a core's cache
_LINES_TO_FIND_HEADER = 100
_DELIMITERS = ",;\t|"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods, and .xls
# A spreadsheet runs a cell that begins with one of four signs, unless it is a number or an angle like -12:30:05.
_FORMULA = re.compile(r"\0[ \t\r\n]*(?:[=@]|[+-](?![\d .,:+\-edhmsE°'\"]*\0|[iI]nf\0))")  # cells between NULs


@dataclass
class Piece:
    """Some rows of a table. Blank ones are left out, and short ones are filled up."""

    width: int
    cells: list[str] = field(default_factory=list)  # row after row
    lines: list[int] = field(default_factory=list)  # the number of the line in which each row begins

    def column(self, place: int) -> list[str]:
        return self.cells[place :: self.width]


class Sheet:
    """The header is the first line in which ``is_header`` finds its columns, whatever separates them.

    If there is none, the error ends with ``advice``.
    """

    def __init__(self, data: bytes, name: str, is_header: Callable[[Row], bool], advice: str) -> None:
        self._lines, self._is_plain_utf8 = _decoded(data, name)
        self.notes: list[str] = []
        self.decimal_mark = ""  # until the numbers have shown it
        found = _find_header(self._lines, is_header)
        if found is None:
            raise FormatError(f"{name}: none of its first lines names the columns. {advice}")
        start, self._dialect = found
        _, self._first_line, self.header = next(self._records(start))
        self._line_end = "\r\n" if self._lines[start].endswith("\r\n") else "\n"
        self._texts: list[str] = []  # of each row that has been read, as wide as the header
        self.surplus: dict[int, Row] = {}  # the cells beyond the header's, by the number of their row
        self._formulas = 0
        if titles := sum(bool(line.strip(f'{_DELIMITERS} "\r\n')) for line in self._lines[:start]):
            self.notes.append(f"lines above the header that were left out: {titles}")

    @property
    def delimiter(self) -> str:
        return str(self._dialect["delimiter"])

    @property
    def usual_decimal_mark(self) -> str:
        """Spreadsheets separate by semicolons where the comma is taken."""
        return "," if self.delimiter == ";" else "."

    def read(self) -> Iterator[Piece]:
        """Go through the rows, which must be done once before ``write``."""
        start = self._first_line
        while start < len(self._lines):
            piece, start = self._plain_piece(start) or self._any_piece(start)
            if piece.lines:
                yield self._without_formulas(piece)

    def _plain_piece(self, start: int) -> tuple[Piece, int] | None:
        """The next rows and the line after them, if they can simply be split. That is three times as quick."""
        lines, width = self._lines[start : start + _ROWS_AT_ONCE], len(self.header)
        texts = list(map(str.rstrip, lines, repeat("\r\n")))
        joined = self.delimiter.join(texts)
        is_even = set(map(str.count, texts, repeat(self.delimiter))) == {width - 1}
        if not is_even or '"' in joined or self._dialect["skipinitialspace"]:
            return None
        piece = Piece(width, joined.split(self.delimiter), list(range(start + 1, start + len(lines) + 1)))
        if not all(map(str.strip, piece.column(0))):  # a row may be blank
            return None
        self._texts += texts
        return piece, start + len(lines)

    def _any_piece(self, first: int) -> tuple[Piece, int]:
        width, texts = len(self.header), self._texts
        piece = Piece(width)
        for start, stop, row in self._records(first):
            if start >= first + _ROWS_AT_ONCE:
                return piece, start
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if len(row) == width and stop == start + 1:
                texts.append(self._lines[start].rstrip("\r\n"))
            else:
                if "".join(row[width:]).strip():
                    self.surplus[len(texts)] = self._disarmed(row[width:])
                row = (row + [""] * width)[:width]
                texts.append(self._text(row))
            piece.cells += row
            piece.lines.append(start + 1)
        return piece, len(self._lines)

    def _records(self, start: int) -> Iterator[tuple[int, int, Row]]:
        """Each row after the span of its lines. A line whose quotes do not match is read as if they were letters."""
        lines = self._lines
        while start < len(lines):
            offset = start
            reader = csv.reader(
                map(lines.__getitem__, range(start, len(lines))), strict=True, **self._dialect
            )
            try:
                for row in reader:
                    yield start, (start := offset + reader.line_num), row
            except csv.Error:
                row = lines[start].rstrip("\r\n").split(self.delimiter)
                lines[start] = self._text(row)
                yield start, (start := start + 1), row

    def _without_formulas(self, piece: Piece) -> Piece:
        """Reword the texts of the piece's rows, which are the last that were read, where they hold a formula."""
        if _holds_formula(piece.cells):
            for number, first in enumerate(range(0, len(piece.cells), piece.width), -len(piece.lines)):
                if _holds_formula(row := piece.cells[first : first + piece.width]):
                    self._texts[number] = self._text(self._disarmed(row))
        return piece

    def _disarmed(self, row: Row) -> Row:
        """With an apostrophe before each cell that a spreadsheet would run."""
        is_formula = [_holds_formula([cell]) for cell in row]
        self._formulas += sum(is_formula)
        return ["'" * needs_one + cell for cell, needs_one in zip(row, is_formula, strict=True)]

    def _text(self, row: Row) -> str:
        line = io.StringIO()
        csv.writer(line, delimiter=self.delimiter).writerow(row)
        return line.getvalue().removesuffix("\r\n")

    def write(self, path: Path, numbers: Mapping[str, Floats], words: Mapping[str, Sequence[str]]) -> None:
        """The table with further columns, in its own delimiter and decimal mark, as UTF-8.

        NaN is an empty cell, and ``words`` must need no quotes. A row's surplus cells come last.
        """
        added = [*numbers, *words]
        header = [f"input_{name}" if name in added else name for name in self.header]
        if header != self.header:
            self.notes.append("its columns with the names of the new ones now begin with input_")
        columns = [*map(self._cells, numbers.values()), *words.values()]
        with path.open("w", encoding="utf-8" if self._is_plain_utf8 else "utf-8-sig", newline="") as file:
            file.write(self._text(self._disarmed(header) + added) + self._line_end)
            for start in range(0, len(self._texts), _ROWS_AT_ONCE):
                some = slice(start, start + _ROWS_AT_ONCE)
                rows = zip(self._texts[some], *(column[some] for column in columns), strict=True)
                texts = list(map(self.delimiter.join, rows))
                for number in self.surplus.keys() & range(start, start + len(texts)):
                    texts[number - start] += self.delimiter + self._text(self.surplus[number])
                file.write(self._line_end.join(texts) + self._line_end)
        if self._formulas:
            self.notes.append(
                f"cells that got an apostrophe, so that no spreadsheet runs them: {self._formulas}"
            )

    def _cells(self, values: Floats) -> list[str]:
        """With three decimals. Few values differ then, and each is worded once."""
        mark = self.decimal_mark or self.usual_decimal_mark
        distinct, index = np.unique(values.round(3), return_inverse=True)
        cell = '"%.3f"\n' if mark == self.delimiter else "%.3f\n"
        text = (cell * len(distinct)) % tuple(distinct.tolist())
        return list(np.array(text.replace("nan", "").replace(".", mark).split("\n"), object)[index])


def _decoded(data: bytes, name: str) -> tuple[list[str], bool]:
    """The lines, and whether they were UTF-8 without a byte-order mark. Spreadsheets need that mark to see UTF-8."""
    if data.startswith(_WORKBOOKS):
        raise FormatError(f"{name}: is a workbook or a zip file; save the table as CSV")
    data = unpack(data, name) if data else data
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            lines = io.TextIOWrapper(io.BytesIO(data), encoding, newline="").readlines() or [""]
        except UnicodeError:
            continue
        is_plain_utf8 = encoding == "utf-8" and not data.startswith(codecs.BOM_UTF8)
        lines[0] = lines[0].lstrip("\ufeff")
        lines[-1] = lines[-1].rstrip("\x1a\0")  # the end mark of DOS, and block padding
        if not any(map(str.strip, lines)):
            raise FormatError(f"{name}: the file is empty")
        return lines, is_plain_utf8
    raise FormatError(f"{name}: is cut off, or is not text")


def _find_header(lines: Sequence[str], is_header: Callable[[Row], bool]) -> tuple[int, dict[str, Any]] | None:
    for number, line in enumerate(lines[:_LINES_TO_FIND_HEADER]):
        for delimiter in _DELIMITERS:
            dialect: dict[str, Any] = {
                "delimiter": delimiter,
                "skipinitialspace": f"{delimiter} " in line,
            }
            try:
                names = next(
                    csv.reader(lines[number : number + _LINES_TO_FIND_HEADER], strict=True, **dialect)
                )
            except csv.Error:
                names = line.split(delimiter)
            if is_header(names):
                return number, dialect
    return None


def _holds_formula(cells: Sequence[str]) -> bool:
    return _FORMULA.search("\0".join(["", *cells, ""])) is not None
