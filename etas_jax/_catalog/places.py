"""Epicentres: which columns hold their degrees, minutes and hemispheres, and the coordinates that those make."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import AXES, role_of, words_of
from etas_jax._catalog.hemispheres import SIGNS, named_sides, side_of_o
from etas_jax._catalog.numbers import LETTERS, parse_numbers
from etas_jax._catalog.remarks import note
from etas_jax._catalog.sample import Draft, Look
from etas_jax._catalog.table import RawTable
from etas_jax._catalog.text import quoted

_BARE_SIGNS = {"+": 1.0, "1": 1.0, "+1": 1.0, "-": -1.0, "-1": -1.0}
_ERROR = re.compile(r"(?i)err|unc|sigma|std")
_LIMITS = {"latitude": 90, "longitude": 360}


def infer_place(draft: Draft) -> None:
    """Find by their values the coordinates that no name gave."""
    for axis in AXES:
        marked = [position for position in draft.free() if _marked_axis(draft, position) == axis]
        if axis not in draft.columns and len(marked) == 1:
            draft.assume(axis, marked[0])
    known = {draft.at(axis) for axis in AXES if axis in draft.columns}
    if len(known) == 2:
        return
    usable = [at for at in sorted({*draft.free(), *known}) if not _side_axis(draft, at)]
    scores = {
        (first, second): score
        for first, second in zip(usable, usable[1:], strict=False)
        if known <= {first, second} and all(_side_axis(draft, at) for at in range(first + 1, second))
        if (score := _pair_score(draft, first, second))
    }
    best = [pair for pair, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        return
    readings = [pair for pair in (best[0], best[0][::-1]) if _can_be_place(draft, *pair)]
    if len(readings) == 2:
        first, second = best[0]
        raise InputError(
            f"{draft.source}: {quoted(draft.column(first).name)} and {quoted(draft.column(second).name)} look like the "
            "epicentre, but either could be the latitude: say which with columns= (--columns "
            f"latitude={draft.handle(first)} or latitude={draft.handle(second)})."
        )
    for axis, position in zip(AXES, readings[0] if readings else (), strict=False):
        if axis not in draft.columns:
            draft.assume(axis, position)


def _marked_axis(draft: Draft, position: int) -> str:
    """The axis whose hemispheres the column's cells or its unit name, or whose name begins as the column's does."""
    look, words = draft.look(position), words_of(draft.names[position])
    for axis, other in (AXES, AXES[::-1]):
        if len(look.numbers(axis)) and not look.whole:
            lettered = not len(look.values) and look.like(r".*[^\W\d_].*") and not len(look.numbers(other))
            named = len(draft.names[position]) > 2 and bool(words) and words[-1] in SIGNS[axis] and words[-1] != "s"
            if lettered or named or any(word.startswith(axis[:3]) for word in words):
                return axis
    return ""


def _pair_score(draft: Draft, first: int, second: int) -> tuple[int, int] | None:
    """Coordinates stand side by side, have the most decimals, and lie close together or span the globe."""
    looks = [_repaired(draft.look(position)) for position in (first, second)]
    columns = [look.numbers("longitude") for look in looks]
    if not all(len(values) and np.abs(values).max() <= 360 and (values % 1).any() for values in columns):
        return None
    decimals = [look.decimals if len(look.values) else 4 for look in looks]
    close = sum(bool(abs(np.median(v)) > 10 and np.ptp(v) < 0.6 * abs(np.median(v))) for v in columns)
    globe = any(-180 <= values.min() < -90 and 90 < values.max() <= 180 for values in columns)
    if min(decimals) < 1 or abs(decimals[0] - decimals[1]) > 1 or not (close or globe):
        return None
    return min(decimals), close + globe


def _repaired(look: Look) -> Look:
    """A damaged coordinate must be taken and reported, or the depth beside the other one would take its place."""
    if len(values := look.numbers("longitude")):
        wild = np.abs(parse_numbers(look.cells, "longitude")) > 360
        few = wild.any() and look.nearly_all(np.abs(values) <= 360)
        return Look(list(compress(look.cells, ~wild))) if few else look
    found = [match[1] for cell in look.cells if (match := re.fullmatch(r"\D{0,9}?(-?\d+[.,]\d+)[)-]?", cell))]
    return Look(found) if 2 * len(found) >= len(look.cells) else look


def _can_be_place(draft: Draft, latitude: int, longitude: int) -> bool:
    for axis, other, position in (("latitude", "longitude", latitude), ("longitude", "latitude", longitude)):
        values = _repaired(draft.look(position)).numbers(axis)
        if not len(values) or np.abs(values).max() > _LIMITS[axis]:
            return False
        if (axis in draft.columns and draft.at(axis) != position) or _side_axis(draft, position + 1) == other:
            return False
    return True


def _side_axis(draft: Draft, position: int) -> str:
    """The axis whose hemispheres are all that the column holds."""
    words = {cell.lower().strip("°º.") for cell in draft.look(position).cells}
    return next((axis for axis in AXES if words and words <= {*SIGNS[axis], *["o"] * (axis == "longitude")}), "")


def find_minutes(draft: Draft) -> None:
    """Give whole degrees the minutes and seconds of arc that stand beside them."""
    for part, before in (("minutes", ""), ("seconds", "_minutes")):
        beside: dict[str, int] = {}
        for axis in AXES:
            role = f"{axis}_{part}"
            if role in draft.options.chosen:
                continue
            if axis + before not in draft.columns or not draft.look(draft.at(axis + before)).whole:
                draft.columns.pop(role, None)  # Decimal degrees are complete, and lat_min may be a bound.
            elif role not in draft.columns:
                position = draft.at(axis + before) + 1
                position += _side_axis(draft, position) == axis
                timelike = position < len(draft.names) and role_of(draft.names[position]) in ("minute", "second")
                unused = draft.is_unused(position) and not _ERROR.search(draft.names[position])
                if unused or (timelike and position not in draft.skipped):
                    beside |= {role: position} if len(draft.look(position).values) else {}
        # One coordinate is not written in minutes without the other.
        if all(f"{axis}_{part}" in beside or f"{axis}_{part}" in draft.columns for axis in AXES):
            for role, position in beside.items():
                if not (look := draft.look(position)).nearly_all(np.abs(look.values) <= 60):
                    raise draft.doubt(position, role, f"a part of the {role.partition('_')[0]}")
                draft.assume(role, position)
    for axis in AXES:
        if axis in draft.columns and f"{axis}_minutes" not in draft.columns and draft.look(draft.at(axis)).whole:
            for position in filter(draft.is_unused, range(len(draft.names))):
                name = draft.names[position].lower()
                unexplained = name.startswith(axis[:3]) and not role_of(name) and not _ERROR.search(name)
                if unexplained and draft.look(position).within(-60, 60):
                    raise draft.doubt(position, f"{axis}_minutes", f"a part of the {axis}")


def find_sides(draft: Draft) -> None:
    """Use the columns of hemisphere letters. One that could be a flag, and would move events, is asked about."""
    unused = [at for at in range(min(len(draft.names), 200)) if draft.is_unused(at)]
    letters = {axis: [at for at in unused if _side_axis(draft, at) == axis] for axis in AXES}
    for axis in AXES:
        role, name = f"{axis}_side", "ns" if axis == "latitude" else "ew"
        if role in draft.columns:
            if role not in draft.options.chosen and not draft.look(draft.at(role)).cells:
                del draft.columns[role]
            continue
        own = [column.position for part, column in draft.columns.items() if part.startswith(axis)]
        free = [at for at in letters[axis] if draft.is_free(at) or role_of(draft.names[at]) == axis]
        named = [at for at in free if re.match(rf"{name}$|{name[::-1]}$|hem|{axis[:3]}", _joined(draft.names[at]))]
        beside = [at for at in free if min(own) - 1 <= at <= max(own) + 1]
        if sure := named or (beside if all(letters.values()) or not any(draft.names) else []):
            draft.assume(role, sure[0])
        elif (draft.look(draft.at(axis)).values > 0).any():
            for position in free:
                cells = [cell for cell in draft.look(position).cells if not cell.islower() or position in beside]
                if any(SIGNS[axis].get(cell.lower(), -1) < 0 for cell in cells):
                    raise draft.doubt(position, role, f"the hemisphere of the {axis}")


def _joined(name: str) -> str:
    return "".join(words_of(name))


def parse_coordinate(table: RawTable, axis: str, needed: np.ndarray) -> np.ndarray:
    """Degrees north or east, from all the columns that hold a part of them."""
    if axis == "longitude":
        table = _without_o(table, needed)
    values = table.floats(axis, needed)
    for part, per_degree in (("minutes", 60), ("seconds", 3600)):
        if (role := f"{axis}_{part}") in table.cells:
            extra, located = table.floats(role, needed, "arc"), needed & ~np.isnan(values)
            table.reject(
                located & ~(np.abs(extra) <= 60) & ~(np.isnan(extra) & (part == "seconds")), role, "is not 0 to 60"
            )
            # Within a degree of the equator the sign may stand on -0 or on the minutes.
            sign = np.where(np.signbit(values) | (extra < 0), -1, 1)
            values = sign * (np.abs(values) + np.abs(np.nan_to_num(extra)) / per_degree)
    if (role := f"{axis}_side") in table.cells:
        signs = {
            cell: (SIGNS[axis] | _BARE_SIGNS).get(cell.lower().strip(" °º."), 0) for cell in set(table.cells[role])
        }
        sign = np.array([signs[cell] for cell in table.cells[role]])
        letters = "N or S" if axis == "latitude" else "E or W"
        table.reject(needed & (sign == 0) & (values > 0), role, "is no hemisphere", f"write {letters}")
        table.reject(needed & (sign > 0) & (values < 0), role, f"contradicts the {axis}'s minus sign")
        return np.where(sign < 0, -np.abs(values), values)
    name = table.columns[axis].name
    sides = named_sides(name, axis)
    # "West negative" and "-W" state the usual signs.
    if sides not in ({-1}, {0}) or re.search(r"(?i)neg|[(\[]-| -\S|-[)\]]", name):
        return values
    # A cell's own letter outranks the heading.
    plain = np.array(
        [not LETTERS.search(re.sub(r"[eE][+-]\d", "", cell)) for cell in table.cells.get(axis, [""])], bool
    )
    if (plain & (values > 0) & (values <= _LIMITS[axis])).any() and (sides == {-1} or _side_of_o(table, set()) < 0):
        note(f"{table.source}: {quoted(name)} counts west or south, so its sign was changed.")
        return np.where(plain, -values, values)
    return values


def _without_o(table: RawTable, needed: np.ndarray) -> RawTable:
    """The table with E or W for each O in its longitudes and their hemispheres."""
    for role in {"longitude", "longitude_side"} & table.cells.keys():
        cells = table.cells[role]
        if "o" not in "".join(cells).lower():
            continue
        words = ["".join(LETTERS.findall(cell)).lower() for cell in cells]
        marked = np.array(words) == "o"
        if 2 * sum(map(bool, words)) <= sum(bool(cell.strip()) for cell in cells) and role == "longitude":
            table.reject(marked & needed, role, "is not a number")  # Among plain numbers it is a mistyped zero.
        elif marked.any():
            others = {SIGNS["longitude"][word] for word in words if word in SIGNS["longitude"]}
            letter = "E" if _side_of_o(table, others) > 0 else "W"
            cells = [re.sub("[Oo]", letter, cell) if o else cell for cell, o in zip(cells, marked, strict=True)]
            table = replace(table, cells=table.cells | {role: cells})
    return table


def _side_of_o(table: RawTable, others: set[int]) -> int:
    name = table.columns["longitude"].name
    named = named_sides(name, "longitude")
    if named in ({1}, {-1}) and not others:
        return min(named)
    beside = named - {0} if 0 in named else set()
    if side := side_of_o(others or beside, (column.name for column in table.columns.values())):
        note(f"{table.source}: O in the longitudes was read as {'east' if side > 0 else 'west'}.")
        return side
    raise InputError(
        f"{table.source}: the O of {quoted(name)} is west in Spanish or French, but east in German or Dutch: write W "
        "or E in its place, or name the columns in order with columns= (--columns), this one as lon_W or lon_E."
    )
