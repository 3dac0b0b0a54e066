"""Writing a catalogue as CSV that reads back the same and is safe to open in a spreadsheet."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, atomic_path
from etas_jax._catalog.text import defuse, printable

_OTHER_FORMATS = (".xml", ".qml", ".quakeml", ".json", ".geojson", ".xlsx", ".xls", ".zmap", ".zip", ".nc", ".parquet")


def catalog_csv(frame: pd.DataFrame) -> str:
    """The frame's rows and columns as they stand, with times in UTC and every digit of every number."""
    columns = [[_field(str(name)), *_cells(column)] for name, column in frame.items()]
    return "".join([",".join(row) + "\n" for row in zip(*columns, strict=True)])


def check_destination(path: PathLike) -> None:
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"Catalogues are written as CSV, not as {printable(str(path))}: end the name in .csv or .csv.gz."
        )
    if Path(path).is_dir():
        raise InputError(f"{printable(str(path))} is a folder: give the name of a file.")


def write_catalog(frame: pd.DataFrame, path: PathLike) -> None:
    """Write `catalog_csv` whole or not at all, gzipped if the name ends in .gz."""
    check_destination(path)
    data = catalog_csv(frame).encode()
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress(data, 6, mtime=0) if temporary.suffix.lower() == ".gz" else data)


def _cells(column: pd.Series) -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(column):
        times = pd.to_datetime(column, utc=True).to_numpy("datetime64[us]")
        whole_milliseconds = (times.astype(np.int64) % 1000 == 0).all()
        cells = np.datetime_as_string(times, "ms" if whole_milliseconds else "us", "UTC").tolist()
    elif pd.api.types.is_numeric_dtype(column):
        cells = list(map(str, column.tolist()))
    else:
        cells = [_field(str(value)) for value in column.tolist()]
    for row in np.flatnonzero(column.isna()):
        cells[row] = ""
    return cells


def _field(text: str) -> str:
    # Semicolons are quoted too, since many spreadsheets split on them and would find a formula after one.
    text = defuse(text)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text or ";" in text else text
