"""Code biases from CODE's DCB files or from Bias-SINEX, told apart by content."""

from collections.abc import Sequence
from datetime import date

from ionocore.formats import fields, text
from ionocore.formats.bias_file import BiasFile
from ionocore.formats.bias_sinex import bias_sinex
from ionocore.formats.code_dcb import code_dcb, table_start

__all__ = ["BiasFile", "bias_file", "parse_biases"]


def parse_biases(data: bytes, name: str, day: date | None = None) -> BiasFile:
    """Where the file gives a bias several intervals, ``day`` chooses; without it the latest wins."""
    lines = fields.from_first_text(text.lines(data, name))
    with fields.refusing(name):
        return bias_file(lines, name, day)


def bias_file(lines: Sequence[str], name: str, day: date | None = None, *, whole: bool = True) -> BiasFile:
    if lines and lines[0].startswith("%=BIA"):
        found = bias_sinex(lines, name, day, whole=whole)
    elif (start := table_start(lines)) is not None:
        found = code_dcb(lines, name, start)
    else:
        raise ValueError("neither a Bias-SINEX file nor one of CODE's DCB files")
    if not (found.biases or found.absolute):
        raise ValueError("; ".join(("the file holds no code biases", *found.warnings)))
    return found
