"""QuakeML, GeoJSON and lists of JSON records."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column, candidates, choose_columns
from etas_jax._catalog.options import Options
from etas_jax._catalog.table import Table
from etas_jax._catalog.text import quoted

_DEEPEST = 50
_QUAKEML_NAMES = {
    "time": "origin time (UTC)",
    "longitude": "origin longitude",
    "latitude": "origin latitude",
    "depth": "origin depth (m)",
    "magnitude": "mag",
    "event_id": "publicID",
    "event_type": "type",
    "status": "evaluationStatus",
}


def read_quakeml(data: bytes, source: str) -> Table:
    rows = [_quakeml_row(event) for event in _quakeml_events(data, source)]
    columns = {role: Column(index, name) for index, (role, name) in enumerate(_QUAKEML_NAMES.items())}
    cells = {role: [row[column.position] for row in rows] for role, column in columns.items()}
    return Table(source, "QuakeML", columns, cells, range(1, len(rows) + 1), "event")


def _quakeml_events(data: bytes, source: str) -> Iterator[Element]:
    path: list[str] = []
    try:
        # Fed text, the parser ignores a declared encoding, which an editor may have left wrong.
        for step, element in iterparse(io.TextIOWrapper(io.BytesIO(data.lstrip()), "utf-8"), ("start", "end")):
            if step == "start":
                path.append(element.tag.rpartition("}")[2])
                if path[0].lower() != "quakeml":
                    raise InputError(f"{source} is XML of the kind {quoted(path[0])}: give QuakeML.")
                if len(path) > _DEEPEST:
                    raise InputError(f"{source} is nested more than {_DEEPEST} deep: give plain QuakeML.")
            elif path.pop() == "event" and len(path) <= 2:
                yield element
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{source} declares XML entities, which are not safe to expand: remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"{source} is damaged or unfinished XML ({error}): correct it or download it again.") from None


def _quakeml_row(event: Element) -> list[str]:
    origin, magnitude = _preferred(event, "origin"), _preferred(event, "magnitude")
    return [
        *(_text(origin, f"{name}/{{*}}value") for name in ("time", "longitude", "latitude", "depth")),
        _text(magnitude, "mag/{*}value"),
        event.get("publicID", ""),
        _text(event, "type"),
        _text(origin, "evaluationStatus"),
    ]


def _preferred(event: Element, name: str) -> Element | None:
    """The origin or magnitude that the event prefers, or else the first that was not rejected."""
    wanted = _text(event, f"preferred{name.title()}ID")
    return min(
        event.findall(f"{{*}}{name}"),
        key=lambda child: (child.get("publicID", "").strip() != wanted, _text(child, "evaluationStatus") == "rejected"),
        default=None,
    )


def _text(element: Element | None, path: str) -> str:
    return "" if element is None else element.findtext(f"{{*}}{path}", "").strip()


def read_json(data: bytes, source: str, options: Options) -> Table:
    items = _json_items(data, source)
    records = [_record(item, number, source) for number, item in enumerate(items, 1)]
    names = list(dict.fromkeys(name for record in records for name in record))
    if not records:
        names, options = ["time", "longitude", "latitude", "magnitude"], Options()
    # Properties outrank the geometry, whose third number is a depth for some agencies and a height for others.
    named = candidates([name for name in names if not name.startswith("geometry ")], options.chosen)
    spare = {role: f"geometry {role}" for role in ("longitude", "latitude", "depth") if role not in named}
    chosen = {role: name for role, name in spare.items() if name in names} | dict(options.chosen)
    columns = choose_columns(names, chosen, source)
    cells = {
        role: [_json_text(record.get(names[column.position])) for record in records] for role, column in columns.items()
    }
    # ComCat's milliseconds around 1970 are as small as seconds, but its times of revision show the unit.
    if "time" in columns and re.fullmatch(r"\d{13}", "".join(cells.get("updated", [])[:1])):
        columns["time"] = Column(columns["time"].position, "time (epoch ms)")
    kind = "GeoJSON" if not records or "properties" in items[0] else "JSON"
    return Table(source, kind, columns, cells, range(1, len(records) + 1), "event")


def _json_items(data: bytes, source: str) -> list[Any]:
    text, decoder = data.decode().strip(), json.JSONDecoder()
    try:
        document, end = decoder.raw_decode(text)
        if end < len(text):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except RecursionError:
        raise InputError(f"{source} is nested too deeply for a catalogue: give plain GeoJSON.") from None
    except ValueError as error:
        raise InputError(
            f"{source} is damaged or unfinished JSON ({error}): correct it or download it again."
        ) from None
    if isinstance(document, dict):
        document = document.get("features", document.get("events", [document]))
    if not isinstance(document, list):
        raise InputError(f"{source} has no list of features: give a GeoJSON FeatureCollection of points.")
    return document


def _record(item: Any, number: int, source: str) -> dict[str, Any]:
    if isinstance(item, dict) and "properties" not in item:
        return item
    try:
        point = item["geometry"]["coordinates"] if item.get("geometry") else []
        if not isinstance(point, list) or any(isinstance(value, list) for value in point):
            raise TypeError
        place = dict(zip(("geometry longitude", "geometry latitude", "geometry depth"), point, strict=False))
        return ({"id": item["id"]} if "id" in item else {}) | item["properties"] | place
    except (TypeError, KeyError, AttributeError):
        raise InputError(
            f"{source}, event {number}: this is not a point with properties: correct or remove it."
        ) from None


def _json_text(value: object) -> str:
    if isinstance(value, list | dict):
        return "(a list or object)"
    return "" if value is None else str(value)
