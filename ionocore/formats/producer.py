"""The producer's agency code, name and contact, as they go into file names and headers."""

import re

from ionocore.products import Producer


def agency_code(producer: Producer | None, default: str = "IGM") -> str:
    """The producer's agency code, or ``default`` if there is no producer.

    The code becomes part of a file's name, so anything but three capitals or digits raises ``ValueError``.
    """
    code = default if producer is None else producer.agency
    if not re.fullmatch("[A-Z0-9]{3}", code):
        raise ValueError(f"the agency code {code[:20]!r} is not three capitals or digits, such as IGM")
    return code


def credits_of(producer: Producer | None) -> list[str]:
    """The paragraphs of a header that say who made the file, and whom to ask about it."""
    if producer is None:
        return []
    known = (("Produced by", producer.name), ("Contact address:", producer.contact))
    return [f"{opening} {text}" for opening, text in known if text.strip()]
