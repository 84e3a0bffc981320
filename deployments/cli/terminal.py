"""Text from files, made safe to print."""

import sys


def printable(text: str) -> str:
    """Replace every character that could act on a terminal, such as an escape or a line break."""
    return "".join(character if character.isprintable() else "?" for character in text)


def warn(text: str) -> None:
    """Write to standard error, which keeps the warning out of a table that is piped to a file."""
    print(f"ionogim: {printable(text)}", file=sys.stderr)
