"""Text tables, split by commas, semicolons, tabs, pipes or spaces."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from etas_jax._catalog.header import candidates
from etas_jax._catalog.layout import HEAD_ROWS, find_layout
from etas_jax._catalog.options import Options
from etas_jax._catalog.rows import NUMBER, Layout, collect
from etas_jax._catalog.table import Table
from etas_jax._errors import InputError

_LONGEST_LINE = 2**17
_SEPARATORS = ",;\t| "
_SPACED_FIELD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')
_DATE_THEN_CLOCK = re.compile(r"(?<=\d[-/.]\d\d) +(?=\d\d?:\d\d)|(?<=[-/.]\d{4}) +(?=\d\d?:\d\d)")

Rows = Iterator[tuple[int, list[str]]]


def read_delimited(data: bytes, source: str, options: Options) -> Table:
    for start in range(0, len(data) - _LONGEST_LINE, _LONGEST_LINE):
        if all(data.find(end, start, start + _LONGEST_LINE) < 0 for end in (b"\n", b"\r")):
            line = data.count(b"\n", 0, start) + 1
            raise InputError(f"{source}, line {line}: the line is far too long for an event: correct or remove it.")
    first = [line[:10_000] for line in islice(_lines(data), HEAD_ROWS)]
    head = {separator: [_split(line, separator) for line in first] for separator in _SEPARATORS}
    separator, above, layout = find_layout(head, source, options)
    lines = islice(_lines(data), above, None)
    if separator == " ":
        rows = _spaced_rows(lines, above, layout, options)
    elif layout.kind == "FDSN text" and separator == "|" and '"' not in first[max(above - 1, 0)]:
        # This format has no quoting, and its place names may hold quotation marks.
        rows = ((number, line.rstrip("\n").split("|")) for number, line in enumerate(lines, above + 1))
    else:
        rows = _quoted_rows(lines, above, separator, len(layout.names), source)
    table = collect(rows, layout, source, options)
    if table.kind == "table":
        kinds = {",": "CSV", ";": "CSV with semicolons", "\t": "tab-separated text", "|": "pipe-separated text"}
        return replace(table, kind=kinds.get(separator, "space-separated text"))
    return table


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [inside or plain for inside, plain in _SPACED_FIELD.findall(line)]
    return next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])


def _spaced_rows(lines: Iterable[str], above: int, layout: Layout, options: Options) -> Rows:
    found = candidates(layout.names, options.chosen)
    width = len(layout.names)
    one_time_column = ("date" in found) != ("time" in found) and "hour" not in found and "year" not in found
    ends_in_words = all(column.position < width - 1 for columns in found.values() for column in columns)
    for number, line in enumerate(lines, above + 1):
        if one_time_column:
            line = _DATE_THEN_CLOCK.sub("T", line, 1)
        row = _split(line, " ") if '"' in line else line.split()
        if ends_in_words and len(row) > width and not any(NUMBER.fullmatch(cell) for cell in row[width - 1 : width]):
            row[width - 1 :] = [" ".join(row[width - 1 :])]
        yield number, row


def _quoted_rows(lines: Iterable[str], above: int, separator: str, width: int, source: str) -> Rows:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            # A quotation mark that is never closed swallows the following rows without a sign.
            if reader.line_num > done + 1 and any(cell.count(separator) >= width - 1 for cell in row if "\n" in cell):
                raise csv.Error
            yield above + done + 1, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"{source}, line {above + done + 1}: a quotation mark is never closed: correct that row."
        ) from None
