"""One netCDF file of arrays and a JSON header, with a format version and a checksum."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from etas_jax import __version__
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, atomic_path

FORMAT = 2
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TIME_UNITS = "microseconds since 1970-01-01"


@dataclass
class Contents:
    """`arrays` go by their path in the file, such as "posterior/alpha". `dimensions` names their axes for writing.

    `supplied` is what the reader brings because a file cannot hold it.
    """

    header: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    version: int = FORMAT
    supplied: dict[str, Any] = field(default_factory=dict)

    def add(self, path: str, values: np.ndarray, dimensions: tuple[str, ...] = ()) -> str:
        name = path.rpartition("/")[2]
        self.arrays[path] = values
        self.dimensions[path] = dimensions or tuple(f"{name}_{axis}" for axis in range(values.ndim))
        return path


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "numpyro", "numpy")}
    return {"etas-jax": __version__, **libraries, "python": platform.python_version()}


def is_netcdf(path: PathLike) -> bool:
    """Whether the file begins as ours do."""
    if not Path(path).is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def write(path: PathLike, kind: str, contents: Contents) -> None:
    header = json.dumps(contents.header, default=_plain)
    with atomic_path(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs.update(content=f"etas-jax {kind}", format=FORMAT, versions=json.dumps(versions()))
        file.attrs["sha256"] = _checksum(header, contents.arrays)
        # A variable, as some netCDF readers cut long attributes.
        file.create_variable("header", (), h5py.string_dtype())[...] = header
        for name, values in contents.arrays.items():
            _write_array(file, name, values, contents.dimensions[name])


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def _write_array(file: h5netcdf.File, path: str, values: np.ndarray, dimensions: tuple[str, ...]) -> None:
    *parents, name = path.split("/")
    group = file
    for parent in parents:
        group = group.groups[parent] if parent in group.groups else group.create_group(parent)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in group.dimensions:
            group.dimensions[dimension] = size
    attributes = {}
    if values.dtype.kind == "b":
        values, attributes = values.astype(np.int8), {"dtype": "bool"}
    elif values.dtype.kind == "M":
        values, attributes = values.astype("M8[us]").astype(np.int64), {"units": _TIME_UNITS}
    variable = group.create_variable(name, dimensions, h5py.string_dtype() if values.dtype == object else values.dtype)
    variable.attrs.update(attributes)
    if values.size:
        variable[...] = values


@contextmanager
def reading(path: PathLike, *kinds: str) -> Iterator[Contents]:
    """The checked contents of a file. A failure to make sense of them within the block is reported as damage."""
    try:
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    foreign = InputError(f"{path} is not a saved {kinds[0]} of etas-jax: give a file that {kinds[0]}.save wrote.")
    if not is_netcdf(path):
        raise foreign
    try:
        with h5py.File(path, "r") as file:
            content = _text(file.attrs.get("content", ""))
            if not content.startswith("etas-jax "):
                raise foreign
            if (found := int(np.ravel(file.attrs["format"])[0])) > FORMAT:
                raise InputError(f"{path} has format {found}, but this version reads up to {FORMAT}: upgrade etas-jax.")
            if (kind := content.removeprefix("etas-jax ")) not in kinds:
                raise InputError(f"{path} holds a {kind}, not a {kinds[0]}: give a file that {kinds[0]}.save wrote.")
            header, arrays = _text(file["header"][()]), dict(_read_arrays(file))
            if _text(file.attrs["sha256"]) != _checksum(header, arrays):
                raise ValueError("its checksum does not match")
        yield Contents(json.loads(header), arrays, version=found)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, MemoryError) as error:
        raise InputError(f"{path} is damaged or was edited: restore it from a copy, or make it again.") from error


def _read_arrays(group: h5py.Group) -> Iterator[tuple[str, np.ndarray]]:
    for item in group.values():
        if isinstance(item, h5py.Group):
            yield from _read_arrays(item)
        elif item.name != "/header" and not item.is_scale:
            values = np.asarray(item.asstr()[...] if item.dtype == object else item[...])
            if "dtype" in item.attrs:
                values = values.astype(bool)
            yield item.name[1:], values.astype("M8[us]") if "units" in item.attrs else values


def _checksum(header: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(header.encode())
    for name, values in sorted(arrays.items()):
        digest.update(f"{name}{values.shape}".encode())
        if values.dtype == object:
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
