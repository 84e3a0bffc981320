"""Text from files, made safe to print."""


def printable(text: str) -> str:
    """Replace every character that could act on a terminal, such as an escape or a line break."""
    return "".join(character if character.isprintable() else "?" for character in text)
