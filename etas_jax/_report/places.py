"""Named places, and reading the user's own sites."""

import csv
import json
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._base.sphere import wrap_longitude

MOST_SITES = 10_000
_HEADINGS = {
    "name": ("name", "place", "site", "town", "city", "nombre", "nome", "nama", "ad", "isim", "名前", "名称"),
    "longitude": ("longitude", "lon", "long", "lng", "longitud", "longitudine", "boylam", "bujur", "経度"),
    "latitude": ("latitude", "lat", "latitud", "latitudine", "enlem", "lintang", "緯度"),
    "increment": ("increment", "intensity_increment", "site_increment", "incremento", "inkremen", "artış", "震度増分"),
}
_MOST_INCREMENT = 4


class Place(NamedTuple):
    """A user's site has no population or country, and may have an `increment` of intensity for its ground."""

    name: str
    longitude: float
    latitude: float
    population: int | None = None
    country: str | None = None
    increment: float = 0.0


def positions(places: Iterable[Place]) -> tuple[np.ndarray, np.ndarray]:
    longitude, latitude = np.array([place[1:3] for place in places], dtype=np.float64).reshape(-1, 2).T
    return longitude, latitude


def read_places(source: PathLike | pd.DataFrame) -> tuple[tuple[Place, ...], tuple[str, ...]]:
    """The sites of a table, a CSV file or GeoJSON points, and the names of the columns that were not used."""
    if isinstance(source, pd.DataFrame):
        label, rows = "The table of places", [list(source.columns), *source.to_numpy(dtype=object).tolist()]
    else:
        label, rows = str(source), _rows(Path(source))
    given = [" ".join(str(name).split()) for name in rows[0]] if rows else []
    header = [unicodedata.normalize("NFKC", name).lower().replace(" ", "_") for name in given]
    columns = []
    for role, names in _HEADINGS.items():
        if not (found := [header.index(name) for name in names if name in header]) and role != "increment":
            raise InputError(f"{label} has no column {role}: give the columns name, longitude and latitude.")
        columns += found[:1]
    if not 1 <= len(rows) - 1 <= MOST_SITES:
        raise InputError(f"{label} holds {len(rows) - 1:,} places: give from 1 to {MOST_SITES:,}.")
    places = []
    for number, row in enumerate(rows[1:], 1):
        if len(row) != len(header):
            raise InputError(
                f"{label}, place {number}: it has {len(row)} values for {len(header)} columns. Put quotation marks "
                "round a name or a number that holds a comma."
            )
        name, *angles = (row[column] for column in columns[:3])
        longitude, latitude = map(_number, angles)
        if not (-180 <= longitude <= 360 and abs(latitude) <= 90):
            raise InputError(
                f"{label}, place {number}: longitude {angles[0]!r} and latitude {angles[1]!r} are no place. Give "
                "decimal degrees, negative to the west and south."
            )
        if pd.isna(name) or not (name := " ".join(str(name).split())):
            raise InputError(f"{label}, place {number}: it has no name, so give it one.")
        text = "" if len(columns) < 4 or pd.isna(row[columns[3]]) else str(row[columns[3]]).strip()
        if not abs(increment := _number(text or 0)) <= _MOST_INCREMENT:
            raise InputError(
                f"{label}, place {number}: its increment is {text!r}. Give the units of intensity that its ground "
                f"adds, from -{_MOST_INCREMENT} to {_MOST_INCREMENT}, or leave it blank."
            )
        at = float(wrap_longitude(longitude)), latitude
        places.append(Place(unicodedata.normalize("NFC", name), *at, increment=increment))
    unused = (k for k in range(len(header)) if k not in columns and any(str(row[k]).strip() for row in rows))
    if ignored := tuple(given[k] or f"column {k + 1}" for k in unused):
        warn(f"{label}: ignored {', '.join(ignored)}. Only name, longitude, latitude and increment are used.")
    return tuple(places), ignored


def _number(value: object) -> float:
    try:
        return float(str(value).replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan


def _rows(path: Path) -> list[list[Any]]:
    """The header, then a row for each site."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the places in {path} ({error.strerror}): check the name.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, so its names would be misread: save it as CSV UTF-8.") from None
    try:
        if not text.lstrip().startswith("{"):
            lines = text.strip().splitlines(keepends=True)
            delimiter = max(",;\t|", key="".join(lines[:1]).count)
            return [row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if any(row)]
        points = []
        for feature in json.loads(text)["features"]:
            named = {key.lower(): value for key, value in feature["properties"].items()}
            name = next((named.pop(key) for key in _HEADINGS["name"] if key in named), None)
            longitude, latitude = map(float, feature["geometry"]["coordinates"][:2])
            points.append(named | {"name": name, "longitude": longitude, "latitude": latitude})
        header = list(dict.fromkeys(["name", "longitude", "latitude", *(key for point in points for key in point)]))
        rows = [header, *([point.get(key) for key in header] for point in points)]
    except (csv.Error, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"Cannot read {path}: give a CSV file, or a GeoJSON collection of named points.") from None
    return rows
