"""The role of each column: from its name, or else from its values, with a question where two readings remain."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog import places, time_columns
from etas_jax._catalog.header import AXES, TYPED, Column, candidates, mentions, missing_roles, named, preference
from etas_jax._catalog.headings import described, find_described
from etas_jax._catalog.options import Options
from etas_jax._catalog.remarks import note
from etas_jax._catalog.sample import Draft, Look
from etas_jax._catalog.table import NoCatalogue
from etas_jax._catalog.text import quoted


def choose_columns(
    names: Sequence[str], rows: Sequence[Sequence[str]], options: Options, source: str, *, infer: bool = True
) -> dict[str, Column]:
    """One column for each role that the table has. `rows` are a sample of its events.

    Values are consulted only if `infer`, which a known format does not need, and if the user named no order.
    """
    draft = _by_name(names, rows, options, source)
    infer = infer and bool(rows) and not options.names
    if infer:
        time_columns.sort_by_values(draft)
    draft.columns = {role: columns[0] for role, columns in draft.found.items()}
    if infer:
        _drop_letters(draft)
        find_described(draft)
        places.find_minutes(draft)
        time_columns.infer_time(draft)
        # Without a time, that is the first thing to tell.
        with suppress(*[InputError] * ("time" in missing_roles(draft.columns))):
            _infer_place_and_size(draft)
    if missing := missing_roles(draft.columns):
        raise _missing(draft, missing)
    if infer:
        places.find_sides(draft)
        time_columns.find_seconds(draft, ask=False)
        _infer_depth(draft)
        time_columns.find_seconds(draft, ask=True)
        _infer_id(draft)
        time_columns.find_qualifiers(draft)
        _note_unused_depth(draft)
    time_columns.settle_rivals(draft)
    _settle_rivals(draft)
    if assumed := sorted(draft.assumed & draft.columns.keys(), key=draft.at):
        listed = ", ".join(f"{quoted(draft.columns[role].name, 30)} as {role}" for role in assumed)
        note(f"{source}: going by their values, read {listed}; columns= (--columns) changes that.")
    return draft.columns


def _infer_place_and_size(draft: Draft) -> None:
    if not all(axis in draft.columns for axis in AXES):
        time_columns.find_seconds(draft, ask=False)
        places.infer_place(draft)
    if "magnitude" not in draft.columns and all(axis in draft.columns for axis in AXES):
        time_columns.find_seconds(draft, ask=False)
        _infer_magnitude(draft)


def _by_name(names: Sequence[str], rows: Sequence[Sequence[str]], options: Options, source: str) -> Draft:
    def wanted(name: str) -> list[Column]:
        """The columns with this header, or else the one with this number."""
        if (columns := named(names, name)) and name.strip():
            return columns
        if (number := re.fullmatch(r"(?:column )?(\d{1,4})", name.strip())) and 0 < int(number[1]) <= len(names):
            return [Column(int(number[1]) - 1, names[int(number[1]) - 1].strip() or f"column {number[1]}")]
        listed = ", ".join(quoted(name, 30) for name in names[:30] if name) or f"the numbers 1 to {len(names)}"
        raise InputError(f"{source} has no column {quoted(name)}: give columns= (--columns) one of {listed}.")

    skipped = {column.position for name in options.skipped for column in wanted(name)}
    chosen = {role: wanted(name) for role, name in options.chosen.items()}
    taken = skipped | {column.position for columns in chosen.values() for column in columns}
    found = candidates(names, {})
    if {"year", "month", "date"} <= found.keys() and "day" not in found:
        at = found["date"][0].position
        if Look([row[at] for row in rows if at < len(row)]).is_part("day"):
            found = candidates([*names[:at], "day", *names[at + 1 :]], {}) | {"day": found["date"][:1]}
    found = {role: [c for c in columns if c.position not in taken] for role, columns in found.items()}
    return Draft(names, rows, options, source, {role: cs for role, cs in (found | chosen).items() if cs}, skipped)


def _drop_letters(draft: Draft) -> None:
    """A column of hemispheres may be named as its coordinate is, like "Lat N"."""
    for axis in AXES:
        numeric = [column for column in draft.found.get(axis, []) if not draft.look(column.position).like(r"\D+")]
        if numeric:
            draft.found[axis], draft.columns[axis] = numeric, numeric[0]


def _missing(draft: Draft, missing: list[str]) -> InputError:
    # A table with neither a time nor a magnitude, or with no place either, is a list of stations or the like.
    error = NoCatalogue if len(missing) > 1 and any(draft.names) and missing != list(AXES[::-1]) else InputError
    if not any(name.strip() for name in draft.names):
        return error(
            f"{draft.source} has no header, and its values do not show the {' or '.join(missing)} (its first event is "
            f"{quoted(' '.join(draft.rows[0] if draft.rows else []))}): name its columns in order with columns= "
            "(--columns latitude,longitude,magnitude,time), and give origin= (--origin) if times are days since some "
            "moment."
        )
    return error(
        f"{draft.source} has no column for {' or '.join(missing)} among "
        f"{', '.join(quoted(name, 30) for name in draft.names[:30])}: name it with "
        f"columns={{'{missing[0]}': NAME}} (--columns {missing[0]}=NAME)."
    )


def _infer_magnitude(draft: Draft) -> None:
    sizes = {}
    for position in draft.free():
        look = draft.look(position)
        values = look.numbers("magnitude")
        values = values[(values > -9) & (values < 99)]
        if len(values) and values.min() >= -3 and values.max() < 10 and (values % 1).any():
            sizes[position] = values
    marked = [at for at in sizes if not len(draft.look(at).values) or draft.names[at].lower().startswith("mag")]
    # Residuals and errors are positive and mostly below 1, and follow the magnitude.
    errors = [at for at, values in sizes.items() if values.min() >= 0 and np.median(values) < 1]
    likely = marked or [at for at in sizes if at not in errors]
    if not marked and likely and errors and min(errors) < max(likely):
        likely = list(sizes)
    if len(likely) > 1 or (errors and not likely):
        raise draft.rivalry("magnitude", [draft.column(at) for at in likely or errors])
    if not likely:
        return
    # A lone column of small numbers may be the depths of a shallow catalogue that has no magnitudes, or whose
    # magnitudes are all below 1.
    if not marked and "depth" not in draft.columns and errors and not _depths(draft, but=[*likely, *errors]):
        raise draft.rivalry("magnitude", [draft.column(at) for at in sizes])
    draft.assume("magnitude", likely[0])


def _depths(draft: Draft, but: Sequence[int] = ()) -> list[int]:
    """The free columns beside the epicentre and the magnitude whose values could be depths."""
    core = [column.position for role, column in draft.columns.items() if role.startswith((*AXES, "magnitude"))]
    core += but
    found = []
    for position in draft.free():
        values = draft.look(position).numbers("depth")
        counter = len(values) > 1 and (np.abs(np.diff(values[:50])) == 1).all()
        beside = position not in but and min(abs(position - at) for at in core) == 1
        # Numbers that all stay below 2 are more likely residuals or errors.
        if beside and len(values) and not counter and np.quantile(values, 0.1) >= -10 and 2 <= values.max() <= 800:
            found.append(position)
    return found


def _infer_depth(draft: Draft) -> None:
    if "depth" in draft.columns:
        return
    place = max(column.position for role, column in draft.columns.items() if role.startswith(AXES))
    possible = _depths(draft)
    in_km = [at for at in possible if "km" in draft.column(at).words or draft.look(at).like(r".*km")]
    # Where the names gave the place and the size, they would have given a depth too.
    found = in_km or (possible if draft.assumed & {*AXES, "magnitude", "date", "time", "year"} else [])
    found = [at for at in found if len(found) == 1 or at == place + 1]
    if found:
        draft.assume("depth", found[0])


def _note_unused_depth(draft: Draft) -> None:
    named = [at for at, name in enumerate(draft.names[:200]) if draft.is_unused(at) and mentions(name, "depth")]
    if "depth" not in draft.columns and (possible := named or _depths(draft)):
        note(
            f"{draft.source}: no column was taken as the depth. If {quoted(draft.column(possible[0]).name)} holds it, "
            f"say so with columns= (--columns depth={draft.handle(possible[0])})."
        )


def _infer_id(draft: Draft) -> None:
    """An id is a long code that no two rows share. A row's number is none, since it changes between downloads."""
    for position in draft.free() if "event_id" not in draft.columns else ():
        look, name = draft.look(position), "".join(draft.column(position).words)
        if (position == 0 or re.search(r"^ev|id$|^id|cod[ei]|kod", name)) and look.kind not in ("date", "clock"):
            unique = len(set(look.cells)) > 0.9 * len(draft.rows)
            if unique and look.like(r"(?=.*\d)(?!\d+[.,]\d+$)[!-~]{6,}") and look.kind != "stamp":
                return draft.assume("event_id", position)
    return None


def _settle_rivals(draft: Draft) -> None:
    for role in (*AXES, "depth", "magnitude"):
        best = draft.columns[role] if role in draft.found else None
        spare = [column for column in draft.found.get(role, []) if draft.is_unused(column.position)]
        if best and (rivals := [column for column in spare if preference(column) == preference(best)]):
            values = [draft.look(column.position).numbers(role) for column in (best, *rivals)]
            if not all(len(other) and np.array_equal(other, values[0]) for other in values):
                raise draft.rivalry(role, [best, *rivals])
    best = draft.columns["magnitude"]
    others = [other for other in draft.found.get("magnitude", []) if other.rank == TYPED and other != best]
    if others := others + [draft.column(at) for at in described(draft, "magnitude")]:
        note(
            f"{draft.source}: magnitudes are from {quoted(best.name)}, not "
            f"{', '.join(quoted(other.name) for other in others[:9])}; "
            "columns= (--columns magnitude=NAME) changes that."
        )
        if "mc" not in draft.options.chosen and "mc" in draft.columns and draft.columns["mc"].name in ("Mc", "MC"):
            del draft.columns["mc"]  # Among other scales, Mc is the coda magnitude.
