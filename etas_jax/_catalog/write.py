"""A catalogue as text: a few lines that describe it, and CSV that reads back the same and is safe in a spreadsheet."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, atomic_path
from etas_jax._catalog.table import RawTable
from etas_jax._catalog.text import counted, defuse, printable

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


def describe_file(table: RawTable) -> str:
    columns = ", ".join(
        role if column.name == role else f"{role} = {printable(column.name[:60])}"
        for role, column in sorted(table.columns.items(), key=lambda item: item[1].position)
    )
    return f"{table.source}: {table.kind}, {counted(len(table), 'row')}\n  columns    {columns}"


def describe_events(catalog: pd.DataFrame) -> str:
    lines = [counted(len(catalog), "event")]
    if catalog.empty:
        return lines[0]
    spans = {"time": f"{iso(catalog['time'].min())} to {iso(catalog['time'].max())}"}
    spans["longitude"] = _longitudes(catalog["longitude"].to_numpy())
    for name in ("latitude", "depth", "magnitude", "mc"):
        if name in catalog:
            blank = catalog[name].isna().sum()
            spans[name] = f"{catalog[name].min():g} to {catalog[name].max():g}"
            spans[name] += " km" * (name == "depth") + f" ({blank:,} blank)" * bool(blank)
    largest = catalog.loc[catalog["magnitude"].idxmax()]
    spans["largest"] = (
        f"M{largest['magnitude']:g} at {iso(largest['time'])}, "
        f"longitude {largest['longitude']:g}, latitude {largest['latitude']:g}"
    )
    return "\n".join(lines + [f"  {name:<10} {span}" for name, span in spans.items()])


def _longitudes(values: np.ndarray) -> str:
    """The shortest run of meridians that holds every event."""
    ordered = np.sort(values)
    widest = int(np.argmax(np.diff(ordered, prepend=ordered[-1] - 360)))
    return f"{ordered[widest]:g} to {ordered[widest - 1]:g}{', across 180' if widest else ''}"
