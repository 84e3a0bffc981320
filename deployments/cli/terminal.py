"""What the commands print: text from files made safe, and values as text, CSV or JSON."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

Format = Literal["text", "csv", "json"]


def printable(text: str) -> str:
    """Replace every character that could act on a terminal, such as an escape or a line break."""
    return "".join(character if character.isprintable() else "?" for character in text)


def warn(text: str) -> None:
    """Write to standard error, which keeps the warning out of a table that is piped to a file."""
    print(f"ionogim: {printable(text)}", file=sys.stderr)


@dataclass(frozen=True)
class Column:
    name: str  # in CSV and JSON
    unit: str  # what follows a value in text
    decimals: int
    values: Iterable[float]  # NaN where there is none


def print_table(
    times: Sequence[datetime],
    given: Mapping[str, float],
    columns: Sequence[Column],
    format: Format,
    *,
    is_series: bool,
    labels: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """CSV and JSON repeat the ``given`` arguments in each row. A missing value is empty there, or null.

    ``labels`` has the columns ``product_class``, ``issued`` and ``stale``, which say what each value is.
    """
    rows: list[dict[str, Any]] = [{"time": f"{time.isoformat()}Z", **given} for time in times]
    for column in columns:
        for row, value in zip(rows, map(float, column.values), strict=True):
            row[column.name] = None if math.isnan(value) else round(value, column.decimals)
    for name, cells in (labels or {}).items():
        for row, cell in zip(rows, cells, strict=True):
            row[name] = json.loads(cell) if cell and name == "stale" and format == "json" else cell or None
    if format == "json":
        print(json.dumps(rows if is_series else rows[0]))
    elif format == "csv":
        lines = (rows[0], *(row.values() for row in rows))
        print("\n".join(",".join("" if cell is None else str(cell) for cell in line) for line in lines))
    elif is_series:
        print("\n".join(f"{row['time']} {_text(row, columns, 7)}" for row in rows))
    else:
        print(_text(rows[0], columns, 1))


def _text(row: Mapping[str, Any], columns: Sequence[Column], width: int) -> str:
    if row[columns[0].name] is None:
        return " no value"
    text = "  ".join(_cell(row[column.name], column, width) for column in columns)
    if "product_class" not in row:
        return text
    issued = f", issued {row['issued']}" if row["issued"] else ""
    return f"{text}  {row['product_class']}{issued}{', STALE' if row['stale'] == 'true' else ''}"


def _cell(value: float | None, column: Column, width: int) -> str:
    number = "unknown" if value is None else f"{value:{width}.{column.decimals}f}"
    return f"{number} {column.unit}"
