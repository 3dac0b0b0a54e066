"""What the values of a table's columns look like, and the roles that have been given to them so far."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog import stamps
from etas_jax._catalog.header import Column, is_understood
from etas_jax._catalog.numbers import is_blank, parse_numbers
from etas_jax._catalog.options import Options
from etas_jax._catalog.table import ROWS_PER_FAULT
from etas_jax._catalog.text import quoted

# A damaged row must not change what its column is taken for: it is reported by its line once the column is read.
_MOST = 0.75
_PARTS = {"month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 60), "second": (0, 60.999)}
_CLOCK = r"([01]?\d|2[0-4])[:：h時时시] ?[0-6]?\d([:：m分분][\d.,s秒초 ]*)? ?[\w.+:-]*"


class Look:
    """Some cells of one column, less the blank ones."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = [cell.strip()[:100] for cell in cells if not is_blank(cell)]

    def like(self, pattern: str) -> bool:
        matches = sum(bool(re.fullmatch(pattern, cell, re.IGNORECASE)) for cell in self.cells)
        return matches > _MOST * len(self.cells)

    def numbers(self, role: str = "") -> np.ndarray:
        """The values as that role would read them, or none if the column holds something else."""
        values = parse_numbers(self.cells, role)
        values = values[np.isfinite(values)]
        return values if len(values) > _MOST * len(self.cells) else values[:0]

    @cached_property
    def values(self) -> np.ndarray:
        return self.numbers()

    def within(self, low: float, high: float) -> bool:
        return bool(len(self.values) and low <= self.values.min() and self.values.max() <= high)

    @property
    def whole(self) -> bool:
        return bool(len(self.values)) and not (self.values % 1).any()

    @cached_property
    def decimals(self) -> int:
        """How many are written, up to the four past which columns no longer differ by their kind."""
        return min(max((len(digits) for digits in re.findall(r"[.,](\d+)", " ".join(self.cells))), default=0), 4)

    def is_part(self, part: str) -> bool:
        """Whether the column could hold this part of a date or a clock."""
        if part == "month" and self.cells and all(map(stamps.month_number, self.cells)):
            return True
        low, high = (1000, datetime.now(UTC).year + 1) if part == "year" else _PARTS[part]
        whole = (self.values % 1 == 0) | (part == "second")
        return self.nearly_all((self.values >= low) & (self.values <= high) & whole)

    def nearly_all(self, fitting: np.ndarray) -> bool:
        """Whether no more values fail a test than a table may have damaged rows."""
        return bool(len(fitting) and np.sum(~fitting) <= len(fitting) // ROWS_PER_FAULT)

    @cached_property
    def kind(self) -> str:
        """A "stamp" has a date and a "clock". A "date" has none, or only the midnight that spreadsheets add."""
        if self.like(_CLOCK):
            return "clock"
        if len(self.values) and not self.like(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d(\d\d([.,]\d*)?)?)?"):
            return ""
        parts = stamps.split_stamps(self.cells)
        if np.count_nonzero((parts.order != stamps.UNREAD) & parts.date[1].astype(bool)) <= _MOST * len(self.cells):
            return ""
        return "stamp" if (parts.hour + parts.minute + parts.second).any() else "date"

    @property
    def could_be_clock(self) -> bool:
        """Whether it reads as a time of day, as 12.30.45, 123045.6 and 1230 do when they follow a date."""
        if not len(self.values):
            return self.kind == "clock" or self.like(r"[0-2]?\d([. -])[0-5]\d\1[0-6]\d([.,]\d*)?")
        # A spreadsheet's numbers for days lie close together, and clocks do not.
        if self.like(r"\d{6}([.,]\d*)?") or np.ptp(self.values) > 5000:
            return self.within(0, 240_000) and bool(
                (self.values % 100 < 61).all() and (self.values % 10**4 < 6100).all()
            )
        padded = self.like(r"\d{4}") or self.values.max() > 360
        return padded and self.whole and self.within(0, 2400) and bool((self.values % 100 < 60).all())


@dataclass
class Draft:
    """A table's roles while they are being chosen. `assumed` are those that came from values and not from names."""

    names: Sequence[str]
    rows: Sequence[Sequence[str]]
    options: Options
    source: str
    found: dict[str, list[Column]]
    skipped: set[int]
    columns: dict[str, Column] = field(default_factory=dict)
    assumed: set[str] = field(default_factory=set)
    _looks: dict[int, Look] = field(default_factory=dict)

    def cells(self, position: int) -> list[str]:
        return [row[position] if 0 <= position < min(len(row), len(self.names)) else "" for row in self.rows]

    def look(self, position: int) -> Look:
        if position not in self._looks:
            self._looks[position] = Look(self.cells(position))
        return self._looks[position]

    def column(self, position: int) -> Column:
        return Column(position, self.names[position].strip() or f"column {position + 1}")

    def at(self, role: str) -> int:
        return self.columns[role].position

    def is_unused(self, position: int) -> bool:
        taken = self.skipped | {column.position for column in self.columns.values()}
        return 0 <= position < len(self.names) and position not in taken

    def is_free(self, position: int) -> bool:
        """Whether the column is unused and its name says nothing that is known here."""
        return self.is_unused(position) and not is_understood(self.names[position])

    def free(self) -> list[int]:
        return [position for position in range(min(len(self.names), 200)) if self.is_free(position)]

    def assume(self, role: str, position: int) -> None:
        self.columns = {name: column for name, column in self.columns.items() if column.position != position}
        self.columns[role] = self.column(position)
        self.assumed.add(role)

    def handle(self, position: int) -> str:
        """How the user can name the column in an option."""
        name = self.names[position].strip()
        plain = name.isprintable() and 0 < len(name) < 30 and not re.search(r"[\s,;=()'\"]", name)
        return name if plain and [other.strip() for other in self.names].count(name) == 1 else str(position + 1)

    def doubt(self, position: int, role: str, meaning: str) -> InputError:
        """The question about an unused column that may change the meaning of another."""
        handle = self.handle(position)
        return InputError(
            f"{self.source}: {quoted(self.column(position).name)}, with values like "
            f"{quoted(self.look(position).cells[0])}, may hold {meaning}: say so with columns= (--columns "
            f"{role}={handle}), or pass it over with --columns skip={handle}."
        )

    def rivalry(self, role: str, columns: Sequence[Column]) -> InputError:
        listed = ", ".join(quoted(column.name) for column in columns[:9])
        return InputError(
            f"{self.source} has {len(columns)} columns that could be the {role} ({listed}): choose one with "
            f"columns={{'{role}': NAME}} (--columns {role}={self.handle(columns[0].position)})."
        )
