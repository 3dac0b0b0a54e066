"""Text tables, split by commas, semicolons, tabs, pipes or spaces."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column, choose_columns
from etas_jax._catalog.layout import HEAD_ROWS, find_layout
from etas_jax._catalog.options import Options
from etas_jax._catalog.regular import read_regular
from etas_jax._catalog.rows import NUMBER, collect
from etas_jax._catalog.table import Table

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
    first = [line[:5000] for line in islice(_lines(data), HEAD_ROWS)]
    head = {separator: [_split(line, separator) for line in first] for separator in _SEPARATORS}
    separator, above, layout = find_layout(head, source, options)
    columns = choose_columns(layout.names, options.chosen, source)
    lines: Iterable[str] = islice(_lines(data), above, None)
    table = None
    if separator == " ":
        layout = replace(layout, spaced=True)
        if _has_one_time_column(columns):
            lines = (_DATE_THEN_CLOCK.sub("T", line, 1) for line in lines)
            if options.names and _DATE_THEN_CLOCK.search(first[above]):
                layout = replace(layout, names=layout.names[: max(len(layout.names) - 1, len(options.names))])
        rows = _spaced_rows(lines, above, len(layout.names), columns)
    elif layout.kind == "FDSN text" and separator == "|" and '"' not in first[max(above - 1, 0)]:
        # This format has no quoting, and its place names may hold quotation marks.
        rows = ((number, line.rstrip("\n").split("|")) for number, line in enumerate(lines, above + 1))
    else:
        rows = _quoted_rows(lines, above, separator, len(layout.names), source)
        table = read_regular(data, above, separator, layout, columns, source)
    table = table or collect(rows, layout, columns, source)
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


def _has_one_time_column(columns: dict[str, Column]) -> bool:
    return len(columns.keys() & {"date", "time", "year", "hour"}) == 1


def _spaced_rows(lines: Iterable[str], above: int, width: int, columns: dict[str, Column]) -> Rows:
    ends_in_words = all(column.position < width - 1 for column in columns.values())
    for number, line in enumerate(lines, above + 1):
        row = _split(line, " ") if '"' in line else line.split()
        if ends_in_words and len(row) > width and not NUMBER.fullmatch(row[width - 1]):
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
