"""The package's plain objects as JSON, with their arrays set aside as variables of the file."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from shapely.geometry import shape

from etas_jax._base.clock import iso, parse_time
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region
from etas_jax._inference import Diagnostics
from etas_jax._laws.background import Background
from etas_jax._model.settle import Settled
from etas_jax._storage.container import Contents

_RECORDS = {kind.__name__: kind for kind in (Background, Diagnostics, Grid, Settled)}


def pack(value: Any, path: str, contents: Contents) -> Any:
    """A number, text, list or None stands for itself. Anything else becomes {its kind: its description}."""

    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: pack(item, f"{path}/{name}", contents) for name, item in items.items()}

    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return list(each({f"item_{index}": item for index, item in enumerate(value)}).values())
    if isinstance(value, tuple):
        return {"tuple": pack(list(value), path, contents)}
    if isinstance(value, Mapping):
        return {"mapping": each(value)}
    if isinstance(value, pd.Timestamp):
        return {"time": iso(value)}
    if isinstance(value, Region):
        return {"region": value.__geo_interface__}
    if isinstance(value, np.ndarray):
        return {"array": contents.add(path, value)}
    if isinstance(value, pd.DataFrame):
        return {"table": _pack_table(value, path, contents)}
    if isinstance(value, xr.DataArray):
        grid = value.transpose("latitude", "longitude")
        parts = {"values": grid.to_numpy(), **{str(name): grid[name].to_numpy() for name in grid.dims}}
        steps = (
            {"cell_degrees": np.ravel(value.attrs["cell_degrees"]).tolist()} if "cell_degrees" in value.attrs else {}
        )
        return {"map": each({**parts, "attributes": steps})}
    if _RECORDS.get(type(value).__name__) is type(value):
        return {type(value).__name__: each({part.name: getattr(value, part.name) for part in fields(value)})}
    raise TypeError(f"{path} is a {type(value).__name__}, which cannot be saved")


def unpack(packed: Any, contents: Contents) -> Any:
    if isinstance(packed, list):
        return [unpack(item, contents) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, value),) = packed.items()
    match kind:
        case "tuple":
            return tuple(unpack(value, contents))
        case "time":
            return parse_time(value)
        case "region":
            return Region(shape(value))
        case "array":
            return contents.arrays[value]
        case "table":
            return _unpack_table(value, contents)
    parts = {name: unpack(item, contents) for name, item in value.items()}
    if kind == "map":
        coordinates = [(name, parts[name]) for name in ("latitude", "longitude")]
        return xr.DataArray(parts["values"], coordinates, attrs=parts["attributes"])
    return parts if kind == "mapping" else _RECORDS[kind](**parts)


def _pack_table(table: pd.DataFrame, path: str, contents: Contents) -> dict[str, Any]:
    """Columns that are neither numbers nor times are kept as text."""
    columns = []
    for index, (label, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            values = column.dt.tz_convert(None).to_numpy("M8[us]")
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            # HDF5 text cannot hold a null character or a lone surrogate.
            text = ("" if item is None else str(item) for item in column.astype(object).where(column.notna(), None))
            values = np.array([item.replace("\0", "\\0").encode(errors="replace").decode() for item in text], object)
        plain = str(label).isascii() and str(label).isidentifier() and label != "row"
        name = label if plain and f"{path}/{label}" not in contents.arrays else f"column-{index}"
        columns.append([str(label), contents.add(f"{path}/{name}", values, ("row",))])
    labels = None if isinstance(table.index, pd.RangeIndex) else [str(label) for label in table.index]
    return {"columns": columns, "index": labels, "index_name": table.index.name}


def _unpack_table(description: dict[str, Any], contents: Contents) -> pd.DataFrame:
    columns = {}
    for label, path in description["columns"]:
        values = contents.arrays[path]
        if values.dtype == object:
            columns[label] = pd.Series([item or None for item in values])
        else:
            columns[label] = pd.Series(values).dt.tz_localize("UTC") if values.dtype.kind == "M" else pd.Series(values)
    table = pd.DataFrame(columns)
    if description["index"] is not None:
        table.index = pd.Index(description["index"], name=description["index_name"])
    return table
