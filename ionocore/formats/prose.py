"""Free text for the headers of the files that we write."""

import textwrap
import unicodedata
from collections.abc import Iterable


def wrapped(paragraphs: Iterable[str], width: int) -> list[str]:
    """Lines of printable ASCII, so that no text can shift a column or start a record of its own."""
    lines = []
    for paragraph in paragraphs:
        letters = unicodedata.normalize("NFKD", " ".join(paragraph.split()))
        plain = "".join(x if " " <= x <= "~" else "?" for x in letters if not unicodedata.combining(x))
        lines += textwrap.wrap(plain, width, break_on_hyphens=False)
    return lines
