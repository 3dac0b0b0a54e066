"""The cells of one file, sorted by role but still text, and where each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column
from etas_jax._catalog.text import counted, quoted


@dataclass(frozen=True)
class Table:
    """`places` numbers each row as the user would find it: by line, by a sheet's row or by event.

    A role is in `numbers` rather than `cells` if it was converted as it was read.
    """

    source: str
    kind: str
    columns: dict[str, Column]
    cells: dict[str, list[str]]
    places: Sequence[int]
    place_name: str = "line"
    numbers: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.places)

    def where(self, rows: np.ndarray) -> str:
        """The place of the first of the rows marked."""
        return f"{self.source}, {self.place_name} {self.places[int(np.argmax(rows))]}"

    def refuse(self, rows: np.ndarray, role: str, problem: str, remedy: str = "correct or remove that row") -> None:
        """Raise if any row is marked, showing the first."""
        if not rows.any():
            return
        first, *others = np.flatnonzero(rows).tolist()
        more = ""
        if others:
            places = ", ".join(str(self.places[row]) for row in others[:5])
            more = f" (and {counted(len(others), 'more row')}: {places}{', ...' if len(others) > 5 else ''})"
        value = quoted((self.numbers if role in self.numbers else self.cells)[role][first])
        raise InputError(f"{self.where(rows)}: the {role} {value} {problem}{more}: {remedy}.")


def first_of(rows: np.ndarray) -> np.ndarray:
    """Only the first of the rows marked, for a problem that they all share."""
    return rows & (np.cumsum(rows) == 1)
