"""Text tables, split by commas, semicolons, tabs, pipes or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import TIME_ROLES, Column
from etas_jax._catalog.hypodd import read_hypodd
from etas_jax._catalog.layout import HEAD_ROWS, find_layout, is_data, join_fields
from etas_jax._catalog.numbers import NUMBER
from etas_jax._catalog.options import Options
from etas_jax._catalog.roles import choose_columns
from etas_jax._catalog.rows import Rows, Unclosed, collect
from etas_jax._catalog.table import SUMMARY_LABEL, Layout, RawTable

LEAST_BYTES = 2**20
_SAMPLED_LINES = 200
_LONGEST_LINE = 2**17
_SEPARATORS = ",;\t| "
_SPACED_FIELD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')


def read_delimited(data: bytes, source: str, options: Options) -> RawTable:
    for start in range(0, len(data) - _LONGEST_LINE, _LONGEST_LINE):
        if all(data.find(end, start, start + _LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
            line = data.count(b"\n", 0, start) + 1
            raise InputError(f"{source}, line {line}: the line is far too long for an event: correct or remove it.")
    first = [line[:5000] for line in islice(_lines(data), HEAD_ROWS)]
    if not (options.names or options.chosen) and (hypodd := read_hypodd(first, _lines(data), source)) is not None:
        return hypodd
    head = {separator: [_split(line, separator) for line in first] for separator in _SEPARATORS}
    separator, above, layout = find_layout(head, source, options, first)
    width = len(layout.names)
    further = (join_fields(_split(line, separator), layout.spans) for line in _lines_throughout(data, first))
    sample = [join_fields(row, layout.spans) for row in head[separator][above:] if is_data(row)]
    sample += [row for row in further if is_data(row) and (len(row) == width or separator == " ")]
    columns = choose_columns(layout.names, _unbroken(sample, width), options, source, infer=layout.kind == "table")
    lines: Iterable[str] = islice(_lines(data), above, None)
    table = None
    if separator == " ":
        layout = replace(layout, spaced=True, ragged=any(len(row) > width and row[-1][:1].isalpha() for row in sample))
        rows = _spaced_rows(lines, above, layout, columns)
    elif layout.kind == "FDSN text" and separator == "|" and '"' not in first[max(above - 1, 0)]:
        # This format has no quoting, and its place names may hold quotation marks.
        rows = ((number, line.rstrip("\n").split("|")) for number, line in enumerate(lines, above + 1))
    else:
        rows = _quoted_rows(data, above, separator, width)
        table = _read_regular(data, above, separator, layout, columns, source)
    table = table or collect(rows, layout, columns, source, options.unattended)
    if table.kind == "table":
        kinds = {",": "CSV", ";": "CSV with semicolons", "\t": "tab-separated text", "|": "pipe-separated text"}
        return replace(table, kind=kinds.get(separator, "space-separated text"))
    return table


def _unbroken(sample: list[list[str]], width: int) -> list[list[str]]:
    """Less the odd rows whose fields may have slipped, since they would change what a column is taken for."""
    lengths = Counter(min(len(row), width + 1) for row in sample)
    return [row for row in sample if 4 * lengths[min(len(row), width + 1)] >= max(lengths.values())]


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")


def _lines_throughout(data: bytes, first: list[str]) -> Iterator[str]:
    """Lines from all over a long file, whose oldest events are often written more roughly than the rest."""
    start = sum(len(line.encode()) + 1 for line in first)
    if len(first) == HEAD_ROWS:
        for offset in range(start, len(data), max((len(data) - start) // _SAMPLED_LINES, 500)):
            yield from (line.decode(errors="replace") for line in data[offset : offset + 2000].splitlines()[1:-1][:1])


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if line.lstrip()[:1] in ("(", "["):  # A row of units, each of which stands alone.
            return line.split()
        return [inside or plain for inside, plain in _SPACED_FIELD.findall(line)]
    return next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])


def _spaced_rows(lines: Iterable[str], above: int, layout: Layout, columns: dict[str, Column]) -> Rows:
    width = len(layout.names)
    ends_in_words = all(column.position < width - 1 for column in columns.values())
    for number, line in enumerate(lines, above + 1):
        row = join_fields(_split(line, " ") if '"' in line else line.split(), layout.spans)
        if ends_in_words and len(row) > width and not NUMBER.fullmatch(row[width - 1]):
            row[width - 1 :] = [" ".join(row[width - 1 :])]
        yield number, row


def _quoted_rows(data: bytes, above: int, separator: str, width: int) -> Rows:
    lines: Iterable[str] = islice(_lines(data), above, None)
    every: list[str] = []
    while True:
        reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
        with suppress(csv.Error):
            for row in reader:
                # A quotation mark that is never closed swallows the following rows without a sign.
                if reader.line_num > done + 1 and any(c.count(separator) >= width - 1 for c in row if "\n" in c):
                    break
                yield above + done + 1, row
                done = reader.line_num
            else:
                return
        every, above = every or list(_lines(data)), above + done + 1
        yield above, Unclosed(every[above - 1].strip().split(separator))
        lines = map(every.__getitem__, range(above, len(every)))


def _read_regular(
    data: bytes, above: int, separator: str, layout: Layout, columns: dict[str, Column], source: str
) -> RawTable | None:
    """What `collect` would give, but faster, or None if any line needs its judgement."""
    width, end = len(layout.names), data.rfind(separator.encode())
    tail = data[end:].splitlines()
    if len(data) < LEAST_BYTES or any(line.strip() for line in tail[1:]):
        return None
    last_rows = data[-2000:].decode(errors="ignore").splitlines()
    if any(SUMMARY_LABEL.fullmatch(line.partition(separator)[0].strip('"')) for line in last_rows):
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
    return RawTable(
        source,
        layout.kind,
        columns,
        cells,
        range(above + 1, above + len(rows) + 1),
        numbers=numbers,
        titles=layout.titles,
    )


def _first_letters(cells: list[str]) -> set[str]:
    return set(map(itemgetter(slice(1)), cells))
