"""Excel workbooks, as xlsx or as the XML of Excel 2003."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, time, timedelta
from functools import partial
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import candidates, missing_roles
from etas_jax._catalog.layout import HEAD_ROWS, find_header, find_layout, is_data
from etas_jax._catalog.markup import elements
from etas_jax._catalog.options import Options
from etas_jax._catalog.roles import choose_columns
from etas_jax._catalog.rows import collect
from etas_jax._catalog.table import NoCatalogue, RawTable
from etas_jax._catalog.text import printable, quoted

_MOST_ROWS = 2**20
_MOST_COLUMNS = 1000
# The parts that say only how a workbook looks or prints. Many programs write them wrongly, and openpyxl is strict.
_LOOKS = re.compile(
    rb"<((?:\w+:)?(?:fonts|fills|borders|cellStyleXfs|cellStyles|dxfs|tableStyles|colors|alignment|protection|rPr|"
    rb"bookViews|definedNames|calcPr|sheetPr|sheetViews|sheetFormatPr|cols|sheetProtection|autoFilter|mergeCells|"
    rb"conditionalFormatting|dataValidations|hyperlinks|printOptions|pageMargins|pageSetup|headerFooter|"
    rb"rowBreaks|colBreaks|phoneticPr|extLst))(?=[\s/>])[^<>]*?(?:/>|>.*?(?:</\1>|\Z))",
    re.DOTALL,
)
# Of a cell's style only the number format is kept, since it tells dates from numbers.
_STYLE = re.compile(rb"(<(?:\w+:)?xf)(?=[\s/>])(?:[^<>]*?(\snumFmtId=[\"']\d+[\"']))?[^<>]*?(/?>)")
_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"

Sheets = dict[str, Callable[[], Iterator[list[str]]]]


def read_workbook(data: bytes, source: str, options: Options) -> RawTable:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            book = openpyxl.load_workbook(_without_looks(data), read_only=True, data_only=True, keep_links=False)
        except MemoryError:
            raise
        except Exception:  # A damaged workbook raises errors of many kinds.
            raise _damaged(source) from None
        return _read_sheets({sheet.title: partial(_rows, sheet, source) for sheet in book.worksheets}, source, options)


def _without_looks(data: bytes) -> io.BytesIO:
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as book, zipfile.ZipFile(plain, "w") as copy:
        for name in book.namelist():
            if name.endswith((".xml", ".rels")) and not name.startswith("docProps/"):
                part = _LOOKS.sub(b"", book.read(name))
                copy.writestr(name, _STYLE.sub(rb"\1\2\3", part) if name.endswith("styles.xml") else part)
    return plain


def read_xml_workbook(data: bytes, source: str, options: Options) -> RawTable:
    """The format skips empty rows and cells, and gives the next one its number."""
    sheets: Sheets = {}
    rows: dict[int, dict[int, str]] = {}
    number = 0
    try:
        for name, element in elements(data, source, "workbook", {"Worksheet": 1, "Row": 3}):
            if name == "Row":
                number = _whole(element, "Index", number + 1)
                rows[number] = _xml_cells(element)
                number += _whole(element, "Span", 0)
            else:
                title = element.get(f"{_SS}Name") or element.get("Name") or f"Sheet{len(sheets) + 1}"
                sheets[title], rows, number = partial(_filled_out, rows), {}, 0
    except OverflowError:
        raise _damaged(source) from None
    return _read_sheets(sheets, source, options)


def _xml_cells(row: Element) -> dict[int, str]:
    cells, number = {}, 0
    for cell in row.findall("{*}Cell"):
        number = _whole(cell, "Index", number + 1)
        if (value := cell.find("{*}Data")) is not None and number <= _MOST_COLUMNS:
            # A time of day is written on the day before the calendar begins.
            cells[number] = re.sub(r"^1899-12-3[01]T", "", "".join(value.itertext()))
        number += _whole(cell, "MergeAcross", 0)
    return cells


def _whole(element: Element, name: str, following: int) -> int:
    """A place that goes back would overwrite what is there."""
    text = element.get(_SS + name) or element.get(name) or str(following)
    if not re.fullmatch(r"\d{1,7}", text) or not following <= int(text) <= _MOST_ROWS:
        raise OverflowError
    return int(text)


def _filled_out(rows: dict[int, dict[int, str]]) -> Iterator[list[str]]:
    for number in range(1, max(rows, default=0) + 1):
        cells = rows.get(number, {})
        yield [cells.get(column, "") for column in range(1, max(cells, default=0) + 1)]


def _read_sheets(sheets: Sheets, source: str, options: Options) -> RawTable:
    heads = {title: list(islice(rows(), HEAD_ROWS)) for title, rows in sheets.items()}
    title = _choose_sheet(heads, source, options)
    source = f"{source} (sheet {printable(title)})"
    _, above, layout = find_layout({"cells": heads[title]}, source, options)
    width = len(layout.names)
    # Cells cannot slip sideways as fields can, so notes beside the table do no harm.
    rows = ((row + [""] * width)[:width] for row in islice(sheets[title](), above, None))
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
