"""A table of text as spreadsheets and people save it, read and written again with further columns.

It is gone through twice in pieces, once to read and once to write, so that a million rows need little memory.
"""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ionocore.arrays import Floats
from ionocore.errors import FormatError
from ionocore.formats.compression import unpack

Row = list[str]
_ROWS_AT_ONCE = 20_000
_LINES_TO_FIND_HEADER = 100
_DELIMITERS = ",;\t| "
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx and .ods, and .xls
# A spreadsheet runs a cell that begins with one of four signs, unless it is a number or an angle like -12:30:05.
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s.,:+\-edhmsE°'\"]*$|[iI]nf$))")
_MAY_HOLD_FORMULA = re.compile(r"[=@]|[+-](?![\d.,:+\-eEZT ]*(?:\x1f|$))")


class Sheet:
    """The header is the first line in which ``is_header`` finds its columns, whatever separates them.

    If there is none, the error ends with ``advice``.
    """

    def __init__(self, data: bytes, name: str, is_header: Callable[[Row], bool], advice: str) -> None:
        text, self._is_plain_utf8 = _decoded(data, name)
        self._lines = io.StringIO(text, newline="").readlines()
        self.notes: list[str] = []
        self.decimal_mark = ""  # until the numbers have shown it
        found = _find_header(self._lines, is_header)
        if found is None:
            raise FormatError(f"{name}: none of its first lines names the columns. {advice}")
        start, self._dialect = found
        self._first_line, self.header = next(self._records(start))
        self._line_end = "\r\n" if self._lines[start].endswith("\r\n") else "\n"
        if titles := sum(bool(line.strip(f'{_DELIMITERS}"\r\n')) for line in self._lines[:start]):
            self.notes.append(f"lines above the header that were left out: {titles}")

    @property
    def delimiter(self) -> str:
        return str(self._dialect["delimiter"])

    @property
    def usual_decimal_mark(self) -> str:
        """Spreadsheets separate by semicolons where the comma is taken."""
        return "," if self.delimiter == ";" else "."

    def pieces(self) -> Iterator[tuple[Sequence[int], Sequence[Row]]]:
        """The numbers of the rows' lines, and the rows. Blank ones are left out, and short ones are filled up."""
        records, width = self._records(self._first_line), len(self.header)
        while piece := list(islice(records, _ROWS_AT_ONCE)):
            if filled := [record for record in piece if "".join(record[1]).strip()]:
                numbers, rows = zip(*filled, strict=True)
                if min(map(len, rows)) < width:
                    rows = tuple(row + [""] * (width - len(row)) for row in rows)
                yield numbers, rows

    def _records(self, start: int) -> Iterator[tuple[int, Row]]:
        """Each row with the number of its last line. A line whose quotes do not match is read without quoting."""
        lines = self._lines
        while start < len(lines):
            offset = start
            reader = csv.reader(
                map(lines.__getitem__, range(start, len(lines))), strict=True, **self._dialect
            )
            try:
                for row in reader:
                    start = offset + reader.line_num
                    yield start, row
            except csv.Error:
                start += 1
                yield start, lines[start - 1].rstrip("\r\n").split(self.delimiter)

    def write(self, path: Path, numbers: Mapping[str, Floats], texts: Mapping[str, Sequence[str]]) -> None:
        """The table with further columns, in its own delimiter and decimal mark, as UTF-8. NaN is an empty cell."""
        added, width, start = [*numbers, *texts], len(self.header), 0
        header = [f"input_{name}" if name in added else name for name in self.header]
        if header != self.header:
            self.notes.append("its columns with the names of the new ones now begin with input_")
        with path.open("w", encoding="utf-8" if self._is_plain_utf8 else "utf-8-sig", newline="") as file:
            writer = csv.writer(file, delimiter=self.delimiter, lineterminator=self._line_end)
            formulas = _disarm([header])
            writer.writerow(header + added)
            for _, rows in self.pieces():
                formulas += _disarm(rows)
                piece = slice(start, start := start + len(rows))
                columns: list[Sequence[str]] = [self._cells(each[piece]) for each in numbers.values()]
                columns += (each[piece] for each in texts.values())
                for row, cells in zip(rows, zip(*columns, strict=True), strict=True):
                    row[width:width] = cells  # a row's surplus cells come last, so that it shifts no column
                writer.writerows(rows)
        if formulas:
            self.notes.append(f"cells that got an apostrophe, so that no spreadsheet runs them: {formulas}")

    def _cells(self, values: Floats) -> list[str]:
        text = ("%.3f\n" * len(values)) % tuple(values.tolist())
        return (
            text.replace("nan", "")
            .replace(".", self.decimal_mark or self.usual_decimal_mark)
            .split("\n")[:-1]
        )


def _decoded(data: bytes, name: str) -> tuple[str, bool]:
    """The text, and whether it was UTF-8 without a byte-order mark. Spreadsheets need that mark to see UTF-8."""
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
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not text.strip("\ufeff \t\r\n"):
            raise FormatError(f"{name}: the file is empty")
        return text.lstrip("\ufeff").rstrip("\x1a\0"), encoding == "utf-8" and text[0] != "\ufeff"
    raise FormatError(f"{name}: is cut off, or is not text")


def _find_header(lines: Sequence[str], is_header: Callable[[Row], bool]) -> tuple[int, dict[str, Any]] | None:
    for number, line in enumerate(lines[:_LINES_TO_FIND_HEADER]):
        for delimiter in _DELIMITERS:
            dialect: dict[str, Any] = {
                "delimiter": delimiter,
                "skipinitialspace": f"{delimiter} " in line or delimiter == " ",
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


def _disarm(rows: Sequence[Row]) -> int:
    """Put an apostrophe before each cell that a spreadsheet would run as a formula, and count them."""
    count = 0
    if _MAY_HOLD_FORMULA.search("\x1f".join(chain.from_iterable(rows))):
        for row in rows:
            for place, cell in enumerate(row):
                if _FORMULA.match(cell):
                    row[place], count = f"'{cell}", count + 1
    return count
