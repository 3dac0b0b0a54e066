"""The cells of one file, sorted by role but still text, and how its events are told from the rows around them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import TIME_ROLES, Column
from etas_jax._catalog.numbers import NUMBER, parse_numbers
from etas_jax._catalog.remarks import note, warn
from etas_jax._catalog.text import counted, quoted

DATE = re.compile(
    r"\d{1,4}[-/.]\w{1,9}[-/.]\d|\d{4}-\d|\d{8}|\d{4} ?[年년] ?\d\d? ?[月월] ?\d|"
    r"\d{1,4} [A-Za-z]{3,10}\.?,? +\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4},? (at |- )?\d\d?:"
)
_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median|count|min|max)", re.IGNORECASE)
SUMMARY_LABEL = re.compile(r"\s*(grand |sub)?(totals?|sum|mean|average|median|count)\W*", re.IGNORECASE)
_CELL_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|##+")
_OPTIONAL = ("depth", "event_id", "mc", "event_type", "status", "updated", "catalog_id", "listed", "unlisted")


class NoCatalogue(InputError):
    """The file holds something other than events, which does no harm beside a catalogue in an archive."""


@dataclass(frozen=True)
class RawTable:
    """`places` numbers each row as the user would find it: by line, by a sheet's row or by event.

    A role is in `numbers` rather than `cells` if it was converted as it was read. `titles` are the lines above
    the header, which may name a time zone.
    """

    source: str
    kind: str
    columns: dict[str, Column]
    cells: dict[str, list[str]]
    places: Sequence[int]
    place_name: str = "line"
    numbers: dict[str, np.ndarray] = field(default_factory=dict)
    titles: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.places)

    @property
    def in_utc(self) -> bool:
        """Whether the format itself says that times are in UTC."""
        return self.kind in ("FDSN text", "SCEDC text", "ComCat CSV", "pyCSEP CSV")

    def where(self, rows: np.ndarray) -> str:
        """The place of the first of the rows marked."""
        return f"{self.source}, {self.place_name} {self.places[int(np.argmax(rows))]}"

    def floats(self, role: str, needed: np.ndarray, kind: str = "") -> np.ndarray:
        """The role's numbers, NaN where blank. Anything else in a row that is `needed` is an error."""
        values = self.numbers[role] if role in self.numbers else parse_numbers(self.cells[role], kind or role)
        self.refuse(np.isinf(values) & needed, role, "is not a number")
        return np.where(np.isinf(values), np.nan, values)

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


@dataclass(frozen=True)
class Layout:
    """The names of a table's columns, and the rows from its title to its header, which may come again further down.

    `spans` are the columns that take several fields between spaces, each as its position and its number of fields.
    """

    kind: str
    names: Sequence[str]
    preamble: Sequence[Sequence[str]] = ()
    place_name: str = "line"
    spaced: bool = False
    titles: Sequence[str] = ()
    spans: Sequence[tuple[int, int]] = ()


def collect(rows: Iterable[tuple[int, list[str]]], layout: Layout, columns: dict[str, Column], source: str) -> RawTable:
    """The events among numbered rows. A row that is neither an event nor plainly something else is an error."""
    at = {role: column.position for role, column in columns.items()}
    width, pick = len(layout.names), itemgetter(*at.values())
    time, latitude = next(at[role] for role in TIME_ROLES if role in at), at["latitude"]
    needed = [position for role, position in at.items() if role not in _OPTIONAL]
    # Between spaces a blank cell leaves no trace, so a short row may have slipped sideways.
    least = max(at.values() if layout.spaced else needed) + 1
    repeated = {_essence(row) for row in (layout.names, *layout.preamble)}
    # A first cell that begins so may be a comment, or the label of a row of sums.
    marks = frozenset("#TtSsMmAaGgCc")
    flat: list[str] = []
    places: list[int] = []
    strays: list[tuple[int, list[str]]] = []
    short: list[int] = []
    commented: list[int] = []

    def broken(place: int, row: list[str], problem: str) -> InputError:
        shown = quoted(" ".join(row))
        return InputError(f"{source}, {layout.place_name} {place}: {shown} {problem}: correct or remove that row.")

    for place, row in rows:
        whole = len(row) == width and row[latitude][-1:].isdigit() and row[time][:1].isdigit()
        if not whole or (row[0][:1] in marks and (row[0][0] == "#" or SUMMARY_LABEL.fullmatch(row[0]))):
            row = [cell.strip() for cell in row]
            if not any(map(str.isalnum, "".join(row))):
                continue
            event = _is_event(row, at)
            if row[0].startswith("#") and not (event and (at.get("event_id") == 0 or _CELL_ERROR.fullmatch(row[0]))):
                commented += [place] * (event and len(row) == width)
                continue
            if not event:
                empty_catalog = "catalog_id" in at and len(row) == width and not any(row[i] for i in needed)
                under_header = not places and not re.search(r"\d", "".join(row))
                if not (empty_catalog or under_header or _essence(row) in repeated or row[0].startswith("<")):
                    strays.append((place, row))
                continue
            if len(row) < least or any(row[width:]):
                raise broken(place, row, f"has {counted(len(row), 'field')} where {width} are expected")
            if len(row) < width:
                short.append(place)
                row += [""] * (width - len(row))
        flat.extend(pick(row))
        places.append(place)

    if strays and (not places or strays[0][0] < places[-1]):
        raise broken(*strays[0], "is not an event")
    if strays:
        note(f"{source}: ignored the footer from {layout.place_name} {strays[0][0]}, {quoted(' '.join(strays[0][1]))}.")
    if commented:
        note(f"{source}: ignored {counted(len(commented), 'row')} marked with #, first on line {commented[0]}.")
    if short:
        warn(
            f"{source}, {layout.place_name} {short[0]}: fewer fields than the header's {width} "
            f"({counted(len(short), 'such row')}). The last ones were read as blank: check that the row is whole."
        )
    cells = {role: flat[index :: len(at)] for index, role in enumerate(at)}
    return RawTable(source, layout.kind, columns, cells, places, layout.place_name, titles=layout.titles)


def _essence(row: Sequence[str]) -> str:
    return re.sub(r"\W", "", "".join(row)).lower()


def _is_event(row: list[str], at: dict[str, int]) -> bool:
    """Whether the row was meant as an event, however damaged."""
    cells = {role: row[position].lstrip("#' ") for role, position in at.items() if position < len(row)}
    if SUMMARY_LABEL.fullmatch(row[0]):
        return False
    if any(DATE.match(cells.get(role, "")) for role in TIME_ROLES):
        return True
    if _SUMMARY.match(row[0]):
        return False
    if all(NUMBER.match(cells.get(role, "")) for role in ("longitude", "latitude")):
        return True
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in row)
    return numbers >= 3 or numbers == len(row)
