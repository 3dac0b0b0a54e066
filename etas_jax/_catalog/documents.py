"""QuakeML, GeoJSON and lists of JSON records."""

import json
import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from etas_jax._base.errors import InputError
from etas_jax._catalog.header import Column, candidates
from etas_jax._catalog.markup import elements
from etas_jax._catalog.options import Options
from etas_jax._catalog.roles import choose_columns
from etas_jax._catalog.solutions import Event, Magnitude, Origin, event_table
from etas_jax._catalog.table import RawTable, RowFault

_SAMPLED_RECORDS = 300


def read_quakeml(data: bytes, source: str) -> RawTable:
    events = (_quakeml_event(event) for _, event in elements(data, source, "quakeml", {"event": 2}))
    return event_table(events, source, "QuakeML")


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
    faults = [RowFault([row], problem, "correct or remove it") for row, record in enumerate(found) if record is None]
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
