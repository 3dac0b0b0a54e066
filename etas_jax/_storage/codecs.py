"""How each kind of value is written as JSON, with its arrays set aside as variables of the file, and read back."""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from shapely.geometry import shape

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import InputError
from etas_jax._data.region import Region
from etas_jax._storage.container import Contents

_REQUIRED = object()


class Codec(NamedTuple):
    """`missing` is the value where a file lacks the field. `attribute` is its name in the record, if that differs."""

    write: Callable[[Any, Contents], Any]
    read: Callable[[Any, Contents], Any]
    missing: Any = _REQUIRED
    attribute: str | None = None


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


PLAIN = Codec(lambda value, _: value, lambda value, _: value)
"""Any JSON value."""
FROZEN = Codec(PLAIN.write, lambda value, _: _tuples(value))
"""The same, with tuples for lists."""
TIME = Codec(lambda time, _: iso(time), lambda text, _: parse_time(text))
REGION = Codec(lambda region, _: region.__geo_interface__, lambda geojson, _: Region(shape(geojson)))


def added(codec: Codec, missing: Any) -> Codec:
    """A field that older files lack. `missing` must make them behave as they did."""
    return codec._replace(missing=missing)


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value, contents: None if value is None else codec.write(value, contents),
        lambda value, contents: None if value is None else codec.read(value, contents),
    )


def tuple_of(codec: Codec) -> Codec:
    return Codec(
        lambda items, contents: [codec.write(item, contents) for item in items],
        lambda items, contents: tuple(codec.read(item, contents) for item in items),
    )


def record(
    kind: Any, build: Callable[..., Any] | None = None, apart: tuple[str, ...] = (), /, **codecs: Codec
) -> Codec:
    """A dataclass or named tuple as a JSON object with these keys. Its fields `apart` are stored elsewhere or never."""
    attributes = {key: codec.attribute or key for key, codec in codecs.items()}

    def write(value: Any, contents: Contents) -> dict[str, Any]:
        names = [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else kind._fields
        if lost := sorted({*names} - {*attributes.values(), *apart}):
            raise TypeError(f"{kind.__name__} has fields that _storage/schema.py does not store: {', '.join(lost)}")
        return {key: codec.write(getattr(value, attributes[key]), contents) for key, codec in codecs.items()}

    def read(stored: dict[str, Any], contents: Contents) -> Any:
        if unknown := sorted(stored.keys() - codecs.keys()):
            raise InputError(f"The file holds {', '.join(unknown)}, which this version cannot read: upgrade etas-jax.")
        values = {
            attributes[key]: codec.read(stored[key], contents)
            if key in stored or codec.missing is _REQUIRED
            else codec.missing
            for key, codec in codecs.items()
        }
        return (build or kind)(**values)

    return Codec(write, read)


def array(path: str, *dimensions: str) -> Codec:
    """A variable of the file. The header holds its path."""
    return Codec(
        lambda values, contents: contents.add(path, np.asarray(values), dimensions),
        lambda stored, contents: contents.arrays[stored],
    )


def by_draw(group: str) -> Codec:
    """Arrays by name, in ArviZ's layout: the chain, the draw, and then a vector's own axes."""

    def write(arrays: Mapping[str, np.ndarray], contents: Contents) -> dict[str, str]:
        paths, first = {}, next((np.shape(each)[:2] for each in arrays.values() if np.ndim(each) >= 2), None)
        for name, given in arrays.items():
            values = np.asarray(given)
            shared = values.shape[:2] == first
            axes = ("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2)))
            paths[name] = contents.add(f"{group}/{name}", values, axes if shared else ())
        return paths

    return Codec(write, lambda paths, contents: {name: contents.arrays[path] for name, path in paths.items()})


def word_or_map(group: str) -> Codec:
    """A word, or a user's map by latitude and longitude."""

    def write(value: str | xr.DataArray, contents: Contents) -> Any:
        if isinstance(value, str):
            return value
        grid = value.transpose("latitude", "longitude")
        arrays = {"values": grid, "latitude": grid["latitude"], "longitude": grid["longitude"]}
        steps = {name: np.ravel(value.attrs[name]).tolist() for name in value.attrs.keys() & {"cell_degrees"}}
        paths = {name: contents.add(f"{group}/{name}", values.to_numpy()) for name, values in arrays.items()}
        return {**paths, "attributes": steps}

    def read(stored: Any, contents: Contents) -> str | xr.DataArray:
        if isinstance(stored, str):
            return stored
        coordinates = [(name, contents.arrays[stored[name]]) for name in ("latitude", "longitude")]
        return xr.DataArray(contents.arrays[stored["values"]], coordinates, attrs=stored["attributes"])

    return Codec(write, read)


def table(group: str) -> Codec:
    """A DataFrame, with a variable for each of its columns, whatever they are."""
    return Codec(partial(_write_table, group), _read_table)


def _write_table(path: str, table: pd.DataFrame, contents: Contents) -> dict[str, Any]:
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


def _read_table(description: dict[str, Any], contents: Contents) -> pd.DataFrame:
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
