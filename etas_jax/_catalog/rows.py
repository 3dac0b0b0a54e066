"""Telling a table's events from the rows around them, and the whole ones from the broken."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from etas_jax._catalog.frame import LARGEST_MAGNITUDE
from etas_jax._catalog.header import TIME_ROLES, Column
from etas_jax._catalog.numbers import NUMBER
from etas_jax._catalog.remarks import note, warn
from etas_jax._catalog.table import DATE, ROWS_PER_FAULT, SUMMARY_LABEL, Layout, RawTable, RowFault
from etas_jax._catalog.text import counted, quoted

_SUMMARY = re.compile(r"(grand |sub)?(total|sum|mean|average|median|count|min|max)", re.IGNORECASE)
_CELL_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|##+")
_OPTIONAL = ("depth", "event_id", "mc", "event_type", "status", "updated", "catalog_id", "listed", "unlisted")
# More fields to spare than this may be a second event on the same line.
_MOST_SPARE_FIELDS = 2

Rows = Iterator[tuple[int, list[str]]]


class Unclosed(list[str]):
    """The fields of a line whose quotation mark is never closed, split at every separator."""


def collect(
    rows: Iterable[tuple[int, list[str]]], layout: Layout, columns: dict[str, Column], source: str, strict: bool = False
) -> RawTable:
    """The events among numbered rows. A row that is neither a whole event nor plainly something else has a fault.

    With `strict`, so has a short row where those are rare, as it may have lost a field from its middle.
    """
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
    faults: list[RowFault] = []
    strays: dict[int, list[str]] = {}
    short: dict[int, list[str]] = {}
    commented: list[int] = []

    def broken(row: list[str], problem: str, event: bool, index: int | None = None) -> list[str]:
        """The cells that are safe: only an event's first field cannot have slipped, or been cut if another follows."""
        size = _greatest_magnitude(row, at["magnitude"], width, event)
        which = [len(places) if index is None else index]
        faults.append(RowFault(which, f"{quoted(' '.join(row))} {problem}", greatest_magnitude=size))
        safe = event and len(row) > 1 and 0 in (time, at.get("event_id"))
        return [row[0] if safe else "", *[""] * (width - 1)]

    def miscounted(row: list[str]) -> str:
        return f"has {counted(len(row), 'field')} where {width} are expected"

    for place, row in rows:
        whole = len(row) == width and row[latitude][-1:].isdigit() and row[time][:1].isdigit()
        if type(row) is Unclosed:
            row = broken(row, "has a quotation mark that is never closed", True)
        elif not whole or (row[0][:1] in marks and (row[0][0] == "#" or SUMMARY_LABEL.fullmatch(row[0]))):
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
                if empty_catalog or under_header or _essence(row) in repeated or row[0].startswith("<"):
                    continue
                strays[len(places)] = row
                row = broken(row, "is not an event", False)
            elif len(row) < least or any(row[width:]):
                row = broken(row, miscounted(row), True)
            elif len(row) < width:
                short[len(places)], row = row, [*row, *[""] * (width - len(row))]
        flat.extend(pick(row))
        places.append(place)

    end = next((index + 1 for index in reversed(range(len(places))) if index not in strays), len(places))
    if end < len(places):
        note(f"{source}: ignored the footer from {layout.place_name} {places[end]}, {quoted(' '.join(strays[end]))}.")
        del faults[end - len(places) :], flat[end * len(at) :], places[end:]
    if commented:
        note(f"{source}: ignored {counted(len(commented), 'row')} marked with #, first on line {commented[0]}.")
    if strict and len(short) <= max(len(places) // ROWS_PER_FAULT, 1) < len(places):
        for index, row in short.items():
            flat[index * len(at) : (index + 1) * len(at)] = pick(broken(row, miscounted(row), True, index))
        short.clear()
    if short:
        warn(
            f"{source}, {layout.place_name} {places[min(short)]}: fewer fields than the header's {width} "
            f"({counted(len(short), 'such row')}). The last ones were read as blank: check that the row is whole."
        )
    cells = {role: flat[index :: len(at)] for index, role in enumerate(at)}
    slipped = list(range(len(places))) if layout.ragged else list(short)
    return RawTable(source, layout.kind, columns, cells, places, layout.place_name, {}, layout.titles, faults, slipped)


def _greatest_magnitude(row: list[str], position: int, width: int, event: bool) -> float:
    """Of the numbers that could be a broken row's magnitude. Each spare field may have pushed it along by one."""
    spare = len(row) - width
    if event and not 0 <= spare <= _MOST_SPARE_FIELDS:
        return math.inf
    text = " ".join(row[position : position + spare + 1] if event else row)
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d+)?", text)]
    # A line of words is no earthquake, unless it fills the table's columns.
    otherwise = math.inf if event or (spare == 0 and row[position]) else -math.inf
    return max((number for number in numbers if number <= LARGEST_MAGNITUDE), default=otherwise)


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
