"""QuakeML, GeoJSON and lists of JSON records."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column, candidates
from etas_jax._catalog.options import Options
from etas_jax._catalog.roles import choose_columns
from etas_jax._catalog.solutions import Event, Magnitude, Origin, event_table
from etas_jax._catalog.table import Fault, NoCatalogue, RawTable
from etas_jax._catalog.text import quoted

_DEEPEST = 50
_SAMPLED_RECORDS = 300


def read_quakeml(data: bytes, source: str) -> RawTable:
    return event_table(map(_quakeml_event, _quakeml_events(data, source)), source, "QuakeML")


def _quakeml_events(data: bytes, source: str) -> Iterator[Element]:
    path: list[str] = []
    try:
        # Fed text, the parser ignores a declared encoding, which an editor may have left wrong.
        for step, element in iterparse(io.TextIOWrapper(io.BytesIO(data.lstrip()), "utf-8"), ("start", "end")):
            if step == "start":
                path.append(element.tag.rpartition("}")[2])
                if path[0].lower() != "quakeml":
                    raise NoCatalogue(f"{source} is XML of the kind {quoted(path[0])}: give QuakeML.")
                if len(path) > _DEEPEST:
                    raise InputError(f"{source} is nested more than {_DEEPEST} deep: give plain QuakeML.")
            elif path.pop() == "event" and len(path) <= 2:
                yield element
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{source} declares XML entities, which are not safe to expand: remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"{source} is damaged or unfinished XML ({error}): correct it or download it again.") from None


def _quakeml_event(event: Element) -> Event:
    origin_id, magnitude_id = (_text(event, f"preferred{name}ID") for name in ("Origin", "Magnitude"))
    origins = [
        Origin(
            _text(origin, "time/{*}value"),
            _text(origin, "longitude/{*}value"),
            _text(origin, "latitude/{*}value"),
            _text(origin, "depth/{*}value"),
            preferred=bool(origin_id) and origin.get("publicID", "").strip() == origin_id,
            status=_text(origin, "evaluationStatus"),
            mode=_text(origin, "evaluationMode"),
            kind=_text(origin, "type"),
            created=_text(origin, "creationInfo/{*}creationTime"),
        )
        for origin in event.findall("{*}origin")
    ]
    magnitudes = [
        Magnitude(
            _text(magnitude, "mag/{*}value"),
            _text(magnitude, "type"),
            _text(magnitude, "creationInfo/{*}agencyID") or _text(magnitude, "creationInfo/{*}author"),
            preferred=bool(magnitude_id) and magnitude.get("publicID", "").strip() == magnitude_id,
            status=_text(magnitude, "evaluationStatus"),
        )
        for magnitude in event.findall("{*}magnitude")
    ]
    return Event(event.get("publicID", ""), _text(event, "type"), origins, magnitudes)


def _text(element: Element, path: str) -> str:
    return element.findtext(f"{{*}}{path}", "").strip()


def read_json(data: bytes, source: str, options: Options) -> RawTable:
    items = _json_items(data, source)
    found = [_record(item) for item in items]
    problem = "this is not a point with properties"
    faults = [Fault([row], problem, "correct or remove it") for row, record in enumerate(found) if record is None]
    records = [record or {} for record in found]
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(faults) == len(records):
        names, options = ["time", "longitude", "latitude", "magnitude"], Options()
    # Properties outrank the geometry, whose third number is a depth for some agencies and a height for others.
    named = candidates([name for name in names if not name.startswith("geometry ")], options.chosen)
    spare = {role: f"geometry {role}" for role in ("longitude", "latitude", "depth") if role not in named}
    chosen = {role: name for role, name in spare.items() if name in names} | dict(options.chosen)
    step = len(records) // _SAMPLED_RECORDS + 1
    sample = [[_json_text(record.get(name)) for name in names[:1000]] for record in records[::step]]
    columns = choose_columns(names, sample, replace(options, chosen=chosen), source)
    cells = {
        role: [_json_text(record.get(names[column.position])) for record in records] for role, column in columns.items()
    }
    # ComCat's milliseconds around 1970 are as small as seconds, but its times of revision show the unit.
    if "time" in columns and re.fullmatch(r"\d{13}", next(filter(None, cells.get("updated", [])), "")):
        columns["time"] = Column(columns["time"].position, "time (epoch ms)")
    kind = "GeoJSON" if len(faults) == len(records) or "geometry latitude" in names else "JSON"
    return RawTable(source, kind, columns, cells, range(1, len(records) + 1), "event", faults=faults)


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


def _record(item: Any) -> dict[str, Any] | None:
    if isinstance(item, dict) and "properties" not in item:
        return item
    try:
        point = item["geometry"]["coordinates"] if item.get("geometry") else []
        if not isinstance(point, list) or any(isinstance(value, list) for value in point):
            raise TypeError
        place = dict(zip(("geometry longitude", "geometry latitude", "geometry depth"), point, strict=False))
        return ({"id": item["id"]} if "id" in item else {}) | item["properties"] | place
    except (TypeError, KeyError, AttributeError):
        return None


def _json_text(value: object) -> str:
    if isinstance(value, list | dict):
        return "(a list or object)"
    return "" if value is None else str(value)
