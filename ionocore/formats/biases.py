"""Code biases from CODE's DCB files or from Bias-SINEX, told apart by content."""

from collections.abc import Sequence
from datetime import date

from ionocore.formats import fields, text
from ionocore.formats.bias_file import BiasFile, joined
from ionocore.formats.bias_sinex import bias_sinex
from ionocore.formats.code_dcb import code_dcb, table_start

__all__ = ["BiasFile", "bias_file", "parse_biases"]


def parse_biases(data: bytes, name: str, day: date | None = None) -> BiasFile:
    """Read a bias file, or several of one format that were joined end to end.

    Where a bias has values for several spans of time, ``day`` chooses; without it the latest wins.
    Rows that cannot be read are counted and named in ``warnings``.
    """
    lines = fields.from_first_text(text.lines(data, name))
    with fields.refusing(name):
        return bias_file(lines, name, day)


def bias_file(lines: Sequence[str], name: str, day: date | None = None, *, whole: bool = True) -> BiasFile:
    if lines and lines[0].startswith("%=BIA"):
        parts = bias_sinex(lines, name, whole=whole)
    elif table_start(lines) is not None:
        parts = code_dcb(lines, name)
    else:
        raise ValueError("neither a Bias-SINEX file nor one of CODE's DCB files")
    found = joined(parts, day)
    if not (found.biases or found.absolute):
        raise ValueError("; ".join(("the file holds no code biases", *found.warnings)))
    return found
