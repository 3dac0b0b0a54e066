"""How a table fits a narrow page, which a style sheet cannot tell by itself. The macro `table` of parts.html asks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from markupsafe import Markup, escape

# In letters.
_WORD, _CELL, _PHONE, _PAGE = 16, 20, 33, 84


class Cell(NamedTuple):
    """`letters` are those of its longest word."""

    content: object
    text: str
    letters: int

    @property
    def has_long_word(self) -> bool:
        return self.letters > _WORD

    @property
    def is_long(self) -> bool:
        return self.has_long_word or len(self.text) > _CELL


def cells(row: Markup | Sequence[object]) -> list[Cell]:
    """Of a list, or of what a template has written as bare `th` and `td` elements."""
    if isinstance(row, Markup):
        row = [row[slice(*found.span(1))] for found in re.finditer(r"<t[hd]>(.*?)</t[hd]>", row, re.DOTALL)]
    row = ["" if cell is None else cell for cell in row]
    texts = [escape(cell).replace(Markup("<"), Markup(" <")).striptags() for cell in row]
    # Japanese and Chinese break anywhere.
    longest = (max(map(len, re.split("[ ⺀-\uffff]", text))) for text in texts)
    return list(map(Cell, row, texts, longest))


def stacking(rows: Sequence[Sequence[Cell]]) -> tuple[str, int] | None:
    """Whether page.css puts each cell under its label "always" or on a "phone", and a cell's width there."""
    # Each column's width where its cells wrap, as on a phone, and where only the long ones do.
    columns = list(zip(*rows, strict=False))
    wrapped = [max(10 if cell.has_long_word else cell.letters for cell in column) + 1 for column in columns]
    whole = [max(12 if cell.is_long else len(cell.text) for cell in column) + 1 for column in columns]
    if len(columns) < 2 or (sum(wrapped) <= _PHONE and sum(whole) <= _PAGE):
        return None
    return "always" if sum(whole) > _PAGE else "phone", max(wrapped[1:]) - 1
