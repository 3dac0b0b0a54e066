"""The cells of one file, sorted by role but still text, and the faults found in them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column
from etas_jax._catalog.numbers import parse_numbers
from etas_jax._catalog.text import counted, quoted

DATE = re.compile(
    r"\d{1,4}[-/.]\w{1,9}[-/.]\d|\d{4}-\d|\d{8}|\d{4} ?[年년] ?\d\d? ?[月월] ?\d|"
    r"\d{1,4} [A-Za-z]{3,10}\.?,? +\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4},? (at |- )?\d\d?:"
)
SUMMARY_LABEL = re.compile(r"\s*(grand |sub)?(totals?|sum|mean|average|median|count)\W*", re.IGNORECASE)
_CORRECT = "correct or remove that row"
# A fault is rare if there are this many rows for each that has it.
ROWS_PER_FAULT = 50


class NoCatalogue(InputError):
    """The file holds something other than events, which does no harm beside a catalogue in an archive."""


class RowFault(NamedTuple):
    """Why some rows cannot be read. It lies in their `cells` of one role, or else in one row as a whole.

    Such a row's own magnitude cannot be told, so the fault has the greatest that it may be.
    """

    rows: Sequence[int]
    problem: str
    remedy: str = _CORRECT
    role: str = ""
    cells: Sequence[str] | np.ndarray = ()
    greatest_magnitude: float = math.inf

    def cause(self, row: int) -> str:
        return f"the {self.role} {quoted(self.cells[row])} {self.problem}" if self.role else self.problem


@dataclass(frozen=True)
class RawTable:
    """`places` numbers each row as the user would find it: by line, by a sheet's row or by event.

    A role is in `numbers` rather than `cells` if it was converted as it was read. `titles` are the lines above
    the header, which may name a time zone. `faults` grow as the cells are read. In the rows that `may_have_slipped`,
    a lost field would have moved the later ones without leaving too few.
    """

    source: str
    kind: str
    columns: dict[str, Column]
    cells: dict[str, list[str]]
    places: Sequence[int]
    place_name: str = "line"
    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    titles: Sequence[str] = ()
    faults: list[RowFault] = field(default_factory=list)
    may_have_slipped: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def in_utc(self) -> bool:
        """Whether the format itself says that times are in UTC."""
        return self.kind in ("FDSN text", "SCEDC text", "ComCat CSV", "pyCSEP CSV")

    def place(self, row: int) -> str:
        return f"{self.place_name} {self.places[row]}"

    def where(self, rows: np.ndarray) -> str:
        """The place of the first of the rows marked."""
        return f"{self.source}, {self.place(int(np.argmax(rows)))}"

    def floats(self, role: str, needed: np.ndarray, kind: str = "") -> np.ndarray:
        """The role's numbers, NaN where blank. Anything else in a row that is `needed` is a fault."""
        values = self.numbers[role] if role in self.numbers else parse_numbers(self.cells[role], kind or role)
        self.reject(np.isinf(values) & needed, role, "is not a number")
        return np.where(np.isinf(values), np.nan, values)

    def unreadable(self, role: str | None = None) -> np.ndarray:
        """Which rows have a fault, in this role or in any."""
        marked = np.zeros(len(self), bool)
        marked[[row for fault in self.faults if role in (None, fault.role) for row in fault.rows]] = True
        return marked

    def reject(self, rows: np.ndarray, role: str, problem: str, remedy: str = _CORRECT) -> None:
        """Record a fault of the rows marked, which says nothing against the others."""
        if rows.any() and (rows := rows & ~self.unreadable(role)).any():
            self.faults.append(self._fault(rows, role, problem, remedy))

    def refuse(self, rows: np.ndarray, role: str, problem: str, remedy: str = _CORRECT) -> None:
        """Raise if any row is marked, since that casts doubt on the whole table."""
        if rows.any():
            raise self.error(self._fault(rows, role, problem, remedy))

    def _fault(self, rows: np.ndarray, role: str, problem: str, remedy: str) -> RowFault:
        cells = self.numbers[role] if role in self.numbers else self.cells[role]
        return RowFault(np.flatnonzero(rows).tolist(), problem, remedy, role, cells)

    def error(self, fault: RowFault) -> InputError:
        first, *others = fault.rows
        more = ""
        if others:
            places = ", ".join(str(self.places[row]) for row in others[:5])
            more = f" (and {counted(len(others), 'more row')}: {places}{', ...' if len(others) > 5 else ''})"
        return InputError(f"{self.source}, {self.place(first)}: {fault.cause(first)}{more}: {fault.remedy}.")


def first_of(rows: np.ndarray) -> np.ndarray:
    """Only the first of the rows marked, for a problem that they all share."""
    return rows & (np.cumsum(rows) == 1)


@dataclass(frozen=True)
class Layout:
    """The names of a table's columns, and the rows from its title to its header, which may come again further down.

    `spans` are the columns that take several fields between spaces, each as its position and its number of fields.
    The rows of a `ragged` table end in any number of words.
    """

    kind: str
    names: Sequence[str]
    preamble: Sequence[Sequence[str]] = ()
    place_name: str = "line"
    spaced: bool = False
    titles: Sequence[str] = ()
    spans: Sequence[tuple[int, int]] = ()
    ragged: bool = False
