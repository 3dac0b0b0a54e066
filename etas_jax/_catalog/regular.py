"""A faster way through a large table in which every line is a whole event."""

import io
from operator import itemgetter

import numpy as np

from etas_jax._catalog.header import TIME_ROLES, Column
from etas_jax._catalog.rows import Layout
from etas_jax._catalog.table import Table

LEAST_BYTES = 2**20


def read_regular(
    data: bytes, above: int, separator: str, layout: Layout, columns: dict[str, Column], source: str
) -> Table | None:
    """What `rows.collect` would give, or None if any line needs its judgement."""
    width, end = len(layout.names), data.rfind(separator.encode())
    tail = data[end:].splitlines()
    if len(data) < LEAST_BYTES or any(line.strip() for line in tail[1:]):
        return None
    if b'"' in data and f'{separator} "'.encode() in data:
        return None
    numeric = {columns[role].position for role in ("longitude", "latitude")}
    text = {column.position for role, column in columns.items() if role not in ("longitude", "latitude")}
    # Of a column that is not used, one letter is enough to see a comment's mark.
    kinds = ",".join("O" if index in text else "f8" if index in numeric else "U1" for index in range(width))
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    try:
        rows = np.loadtxt(lines, kinds, comments=None, delimiter=separator, skiprows=above, quotechar='"', ndmin=1)
    except ValueError:
        return None
    cells = {role: rows[f"f{column.position}"].tolist() for role, column in columns.items() if column.position in text}
    numbers = {role: rows[f"f{columns[role].position}"].copy() for role in ("longitude", "latitude")}
    times = next(cells[role] for role in TIME_ROLES if role in cells)
    if (
        len(rows) != data.count(b"\n", 0, end) + 1 - above
        or numeric & text
        or not _first_letters(times) <= set("0123456789")
    ):
        return None
    if 0 not in numeric and "#" in _first_letters(rows["f0"].tolist()):
        return None
    return Table(source, layout.kind, columns, cells, range(above + 1, above + len(rows) + 1), numbers=numbers)


def _first_letters(cells: list[str]) -> set[str]:
    return set(map(itemgetter(slice(1)), cells))
