"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import candidates, missing_roles
from etas_jax._catalog.layout import HEAD_ROWS, find_header, find_layout, is_data
from etas_jax._catalog.options import Options
from etas_jax._catalog.roles import choose_columns
from etas_jax._catalog.rows import collect
from etas_jax._catalog.table import NoCatalogue, RawTable
from etas_jax._catalog.text import printable, quoted

_MOST_ROWS = 2**20
_MOST_COLUMNS = 1000


def read_workbook(data: bytes, source: str, options: Options) -> RawTable:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        except Exception:  # A damaged workbook raises errors of many kinds.
            raise _damaged(source) from None
        heads = {sheet.title: list(islice(_rows(sheet, source), HEAD_ROWS)) for sheet in sheets}
        title = _choose_sheet(heads, source, options)
        source = f"{source} (sheet {printable(title)})"
        _, above, layout = find_layout({"cells": heads[title]}, source, options)
        width = len(layout.names)
        sheet = next(sheet for sheet in sheets if sheet.title == title)
        # Cells cannot slip sideways as fields can, so notes beside the table do no harm.
        rows = ((row + [""] * width)[:width] for row in islice(_rows(sheet, source), above, None))
        sample = [row for row in heads[title][above:] if is_data(row)]
        columns = choose_columns(layout.names, sample, options, source, infer=layout.kind == "table")
        return collect(enumerate(rows, above + 1), replace(layout, kind="Excel", place_name="row"), columns, source)


def _choose_sheet(heads: dict[str, list[list[str]]], source: str, options: Options) -> str:
    if options.sheet is not None:
        if options.sheet not in heads:
            listed = ", ".join(map(quoted, heads))
            raise InputError(f"{source} has no sheet {quoted(options.sheet)}: give sheet= (--sheet) one of {listed}.")
        return options.sheet
    filled = [title for title, rows in heads.items() if any(map(any, rows))]
    titles = [title for title in filled if _has_events(heads[title], options)]
    titles = titles or [title for title in filled if any(map(is_data, heads[title]))] or filled
    if not titles:
        raise NoCatalogue(f"{source} is an empty workbook: give one that holds events.")
    if len(titles) > 1:
        raise InputError(
            f"{source} has several sheets ({', '.join(map(quoted, titles))}): choose with sheet= (--sheet)."
        )
    return titles[0]


def _has_events(rows: list[list[str]], options: Options) -> bool:
    header = find_header({"cells": rows}, options)
    return header is not None and not missing_roles(candidates(rows[header[1]], options.chosen))


def _rows(sheet: Any, source: str) -> Iterator[list[str]]:
    try:
        sheet.reset_dimensions()  # The size that a file declares is often wrong.
        for number, row in enumerate(sheet.iter_rows(values_only=True)):
            if number == _MOST_ROWS:
                raise OverflowError
            yield [_text(value) for value in row[:_MOST_COLUMNS]]
    except Exception:
        raise _damaged(source) from None


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


def _damaged(source: str) -> InputError:
    return InputError(f"{source} is not a sound Excel workbook: save it again as xlsx or CSV.")
