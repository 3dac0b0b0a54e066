"""Each forecast and withdrawal as a message of the Common Alerting Protocol 1.2, which is written once."""

import json
import re
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pandas as pd
import shapely
from shapely.affinity import translate
from shapely.geometry import shape

from etas_jax._base.clock import HOUR, parse_time
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.announcements import VOID, Announcement, Announcements, add_texts, legible, xml_file
from etas_jax._operations.watch.entries import Entry, cautions, headline, main_end, main_row
from etas_jax._operations.watch.state import Issued
from etas_jax._report.language import Language

_LONGEST_HEADLINE = 160
_MOST_POINTS = 100
_GRID_DEGREES = 1e-4
_LOOKED_BACK = 100


class _Message(NamedTuple):
    """One that the site holds. `name` is how another refers to it."""

    name: str
    references: list[str]
    expires: pd.Timestamp
    is_forecast: bool


def write_messages(told: Announcements, entries: Mapping[Language, dict[str, Entry]], agency: Agency) -> None:
    """Write those that are due. The state lists the announcements that are `done`, with a message or without."""
    state, sequences = told.state, next(iter(entries.values()))
    if (listed := state.fact("cap_done")) is None:
        state.remember(cap_done=(listed := json.dumps([each.key for each in told.all if _is_past(told, each)])))
    done = set(json.loads(listed))
    due = [each for each in told.all if each.key not in done]
    for item in due:
        issued, path = told.forecast(item), state.folder / item.cap_path
        # A forecast that was finished as its sequence was withdrawn must not follow the cancellation.
        void = told.standing(item, sequences[item.sequence]) in VOID
        if issued is not None and item.kind != "active" and not void and not path.exists():
            state.put(path, _message(told, item, issued, entries, agency))
    if due:
        state.remember(cap_done=json.dumps([each.key for each in told.all]))


def _is_past(told: Announcements, item: Announcement) -> bool:
    """When a state is first used. A forecast of this very time is an earlier run's, unless it was just approved."""
    if item.at < told.state.time("clock"):
        return True
    issued = told.forecast(item) if item.kind == "published" else None
    return issued is not None and "published_at" not in issued.record


def _message(
    told: Announcements,
    item: Announcement,
    issued: Issued,
    entries: Mapping[Language, dict[str, Entry]],
    agency: Agency,
) -> bytes:
    references = _references(told.state.folder / "cap" / item.sequence, item)
    alert, first = ElementTree.Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2"), next(iter(entries))
    host = re.sub(r"[^\w.:-]", "", urlsplit(agency.url or agency.homepage or "").hostname or "")
    add_texts(
        alert,
        identifier=told.id(item.key),
        sender=host or f"etas-jax-{told.site}",
        sent=_time(item.at),
        status="Exercise" if told.replay else "Actual",
        msgType="Alert" if not references else "Update" if item.kind == "published" else "Cancel",
        scope="Public",
        note=told.framed("", [], first)[1],
        references=" ".join(references),
        incidents=item.sequence,
    )
    outlines = polygons(shape(issued.record["region"]))
    for say, named in entries.items():
        words, info = told.worded(item, named, say, first), ElementTree.SubElement(alert, "info")
        title, entry, advice = words.title, named[item.sequence], agency.advises(say)
        if item.kind == "published":
            codes = {"responseType": "Prepare" if advice else None, "urgency": "Future", "severity": "Moderate"}
            codes["certainty"] = _certainty(issued)
            # A headline is read alone, so it gives only a chance that needs no further word.
            whole = f"{title} · {''.join(map(str, headline(issued, say)))}"
            plain = not cautions(issued, say) and not told.remarks(entry, say)
            title = whole if plain and len(whole) <= _LONGEST_HEADLINE else f"{say('Earthquake forecast')} · {title}"
        else:
            codes = dict.fromkeys(("urgency", "severity", "certainty"), "Unknown")
        add_texts(info, language=say.tag, category="Geo", event=say("Earthquake forecast"), **codes)
        add_texts(
            info,
            effective=_time(item.at),
            expires=_time(max(main_end(issued), item.at + HOUR)),
            senderName=agency.name,
            headline=textwrap.shorten(legible(title), _LONGEST_HEADLINE, placeholder="…"),
            description=words.text,
            instruction=advice,
            web=agency.address(words.page) if agency.url else agency.homepage,
            contact=agency.contact,
        )
        add_texts(area := ElementTree.SubElement(info, "area"), areaDesc=entry.place)
        for outline in outlines:
            add_texts(area, polygon=outline)
    return xml_file(alert)


def _certainty(issued: Issued) -> str:
    """Never "Unlikely", which CAP keeps for a chance of about nil."""
    row = main_row(issued)
    if issued.record["soundness"] == "unsound" or row["text"] == "unknown":
        return "Unknown"
    return "Likely" if row["probability"] > 0.5 else "Possible"


def _time(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}-00:00"


def _references(folder: Path, item: Announcement) -> list[str]:
    """The forecasts that a receiver may still show, even one that has missed a message. They are read from the site."""
    messages = list(filter(None, map(_read, sorted(folder.glob("*.xml"))[-_LOOKED_BACK:])))
    cancelled = {name for each in messages if not each.is_forecast for name in each.references}
    replaced = {name for each in messages for name in each.references}
    forecasts = [each for each in messages if each.is_forecast]
    shown = [each for each in forecasts if each.expires > item.at or each.name not in replaced]
    names = [each.name for each in shown if each.name not in cancelled]
    return names if names or item.kind == "published" else [each.name for each in forecasts[-1:]]


def _read(path: Path) -> _Message | None:
    with suppress(ElementTree.ParseError, ValueError):
        alert = ElementTree.parse(path)
        return _Message(
            ",".join(alert.findtext(f"{{*}}{name}", "") for name in ("sender", "identifier", "sent")),
            alert.findtext("{*}references", "").split(),
            parse_time(alert.findtext("{*}info/{*}expires", "")),
            alert.findtext("{*}info/{*}urgency") == "Future",
        )
    return None


def polygons(region: shapely.Geometry) -> list[str]:
    """Closed rings of latitude,longitude that cover a region, cut at longitude 180.

    CAP has no holes, so they are filled. A region of many sides is widened until it has few.
    """
    outline, margin = region, _GRID_DEGREES
    while True:
        filled = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(outline))))
        # No edge is so long that a receiver could take it the other way round the globe.
        turns = [translate(filled.segmentize(90), shift) & shapely.box(-180, -90, 180, 90) for shift in (-360, 0, 360)]
        parts = shapely.get_parts(shapely.set_precision([p for p in shapely.get_parts(turns) if p.area], _GRID_DEGREES))
        rings = [shapely.orient_polygons(part).exterior.coords for part in parts if part.area]
        if 0 < sum(map(len, rings)) <= _MOST_POINTS:
            return [" ".join(f"{north:.4f},{east:.4f}" for east, north in ring) for ring in rings]
        margin *= 2
        outline = region.buffer(margin, quad_segs=2).simplify(margin / 2)
