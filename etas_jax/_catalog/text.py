"""A catalogue's own text, made harmless in a terminal and in a spreadsheet."""

import re
from typing import SupportsInt

_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot move a cursor or start a line."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(value: object, most: int = 60) -> str:
    text = str(value).strip()
    return f"'{printable(text[:most])}{'...' if len(text) > most else ''}'"


def defuse(text: str) -> str:
    """Mark as text what a spreadsheet would run as a formula."""
    text = printable(text)
    return f"'{text}" if _FORMULA.match(text) else text


def restore(text: str) -> str:
    """Undo `defuse`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"
