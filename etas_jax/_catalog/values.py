"""From a table's text to checked values."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._catalog.frame import LARGEST_MAGNITUDE, in_km
from etas_jax._catalog.header import words_of
from etas_jax._catalog.numbers import is_blank, parse_numbers
from etas_jax._catalog.options import Options
from etas_jax._catalog.places import parse_coordinate
from etas_jax._catalog.remarks import note, warn
from etas_jax._catalog.screen import kinds
from etas_jax._catalog.table import RawTable
from etas_jax._catalog.text import counted, printable, quoted, restore
from etas_jax._catalog.times import parse_times
from etas_jax._catalog.unreadable import check_few, with_unreadable_marked

_NO_MAGNITUDE = (9.9, 9.99, 99, 99.9, 99.99, 999, 9999)
_NO_DEPTH = (-99, -99.9, -999, -999.9, -9999)
_KM_IN = {"mi": 1.609344, "miles": 1.609344, "ft": 0.0003048, "feet": 0.0003048}


def to_frame(table: RawTable, options: Options, keep: frozenset[str]) -> pd.DataFrame:
    """One row for each of the table's, with the columns that screening needs.

    A few broken rows are marked as `unreadable`, and hold what could be read of them. Any more raise.
    """
    table = replace(table, faults=list(table.faults))
    frame = pd.DataFrame(index=range(len(table)))
    for role in ("event_type", "status"):
        if role in table.cells:
            frame[role] = pd.Categorical(np.array(table.cells[role], dtype=object))
    deleted, other = kinds(frame)
    needed = ~(deleted & ("deleted" not in keep)) & ~(other & ("non-earthquakes" not in keep))
    needed &= ~table.unreadable()

    longitude, latitude = (parse_coordinate(table, role, needed) for role in ("longitude", "latitude"))
    located = needed & ~(np.isnan(longitude) & np.isnan(latitude))
    table.reject(located & np.isnan(longitude), "longitude", "is missing")
    table.reject(located & np.isnan(latitude), "latitude", "is missing")
    # Swapped columns show in only a few rows where the events just cross the meridian of 90 degrees.
    crossing = ((np.abs(latitude) > 80) & (np.abs(latitude) <= 90)).any() and not (np.abs(longitude) > 90).any()
    swapped = "correct that row or, if the columns are swapped, name them with columns= (--columns)"
    blame = table.refuse if crossing else table.reject
    blame(needed & (np.abs(latitude) > 90), "latitude", "is beyond 90 degrees", swapped)
    table.reject(needed & (np.abs(longitude) > 360), "longitude", "is beyond 360 degrees", "give degrees")
    # Subtracting 360 leaves rounding error that the same file with negative longitudes would not have.
    frame["longitude"] = np.where(longitude > 180, np.round(longitude - 360, 11), longitude)
    frame["latitude"] = latitude
    frame["magnitude"] = _magnitudes(table, "magnitude", needed)
    check_few(table, options)  # Columns that were mistaken are told before any question about the times.
    frame["time"] = parse_times(table, options, located)

    if "depth" in table.cells:
        frame["depth"] = _depths(table, needed)
    if "event_id" in table.cells:
        frame["event_id"] = pd.Series(labels(table.cells["event_id"]))
    if "mc" in table.cells:
        frame["mc"] = _magnitudes(table, "mc", needed)
        note(
            f"{table.source}: the column {quoted(table.columns['mc'].name)} is kept as the completeness magnitude, mc."
        )
    for role in ("listed", "unlisted"):
        if role in table.cells and (times := _further_times(table, role, options, needed)) is not None:
            frame[role] = pd.DatetimeIndex(times, tz="UTC")
    if "updated" in table.cells:
        frame["updated"] = pd.Series(table.cells["updated"], dtype=object)
    frame = with_unreadable_marked(frame, table, options)
    if len(set(table.cells.get("catalog_id", ()))) > 1:
        ids, sound = parse_numbers(table.cells["catalog_id"]), ~table.unreadable()
        if np.isfinite(ids[sound]).all() and len(np.unique(ids[sound])) > 1:
            frame["catalog_id"] = np.where(np.isfinite(ids), ids, -1).astype(np.int64)
            warn(
                f"{table.source} holds several catalogues, as a forecast does: choose one by catalog_id before fitting."
            )
    return frame


def _further_times(table: RawTable, role: str, options: Options, needed: np.ndarray) -> np.ndarray | None:
    """NaT where blank. A column of this name that holds no times at all means something else."""
    cells = table.cells[role]
    filled = np.array([not is_blank(cell) for cell in cells])
    if not any(re.search(r"\d\D+\d|\d{9}", cell) for cell in cells):
        if filled.any():
            note(f"{table.source}: the column {quoted(table.columns[role].name)} holds no times, and is not used.")
        return None if filled.any() else np.full(len(cells), "NaT", "datetime64[us]")
    alone = replace(table, columns={"time": table.columns[role]}, cells={"time": cells}, numbers={}, faults=[])
    try:
        times = parse_times(alone, options, needed & filled)
    except InputError as error:
        raise InputError(f"In the column {role}: {error}") from None
    table.faults.extend(fault._replace(role=role) for fault in alone.faults)
    return times


def labels(cells: list[str]) -> list[str | None]:
    if all(re.fullmatch(r"\d+[.,]0|", cell) for cell in cells):  # Whole numbers that passed through floats.
        cells = [cell[:-2] for cell in cells]
    joined = "".join(cells)
    if joined.isprintable() and "'" not in joined:
        return [cell.strip() or None for cell in cells]
    return [restore(printable(cell.strip())) or None for cell in cells]


def _magnitudes(table: RawTable, role: str, needed: np.ndarray) -> np.ndarray:
    values = table.floats(role, needed, "magnitude")
    values[(values <= -9) | np.isin(values, _NO_MAGNITUDE)] = np.nan
    table.reject(needed & (values > LARGEST_MAGNITUDE), role, "is larger than any earthquake")
    return values


def _depths(table: RawTable, needed: np.ndarray) -> np.ndarray:
    """In km. A forecast can do without a depth, so a word in its place costs no event."""
    column, cells = table.columns["depth"], table.cells["depth"]
    words = set(words_of(re.sub(r"(?i)\bm\.s\.l", "", column.name)))
    if re.search("[<>≤≥]", "".join(cells)):
        note(f"{table.source}: a depth given as a bound, like <1, was read as that number.")
    in_metres = words & {"m", "meters", "metres", "meter", "metros", "metri"} and "km" not in words
    if in_metres and not any("," in cell for cell in table.cells.get("latitude", [])[:50]):
        cells = [cell.replace(",", "") for cell in cells]
    values = parse_numbers(cells, "depth")
    if (worded := np.isinf(values) & needed).any():
        if column.position > table.columns["magnitude"].position:  # The depth may then stand where the magnitude was.
            table.reject(worded & np.isin(range(len(table)), table.may_have_slipped), "depth", "is not a number")
        note(
            f"{table.where(worded)}: the depth {quoted(cells[worded.argmax()])} is not a number, and was read as "
            f"unknown ({counted(worded.sum(), 'such row')})."
        )
    values[np.isinf(values)] = np.nan
    if in_metres:
        return values / 1000
    values[np.isin(values, _NO_DEPTH)] = np.nan
    if (unit := words & _KM_IN.keys()) and "km" not in words:
        return values * _KM_IN[min(unit)]
    depths = values if "km" in words else in_km(values)
    if depths is not values:
        note(f"{table.source}: the depths are too large for km, and were read as metres.")
    return depths
