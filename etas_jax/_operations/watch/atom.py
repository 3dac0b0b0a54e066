"""The site's Atom feeds."""

import json
import uuid
from collections.abc import Mapping
from xml.etree import ElementTree

from etas_jax._base.clock import iso
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.entries import Entry, cautions, headline
from etas_jax._operations.watch.state import Issued, State, moment
from etas_jax._report.language import Language
from etas_jax._report.templating import in_language

_IN_FEED = 50


def write_feeds(state: State, entries: Mapping[Language, dict[str, Entry]], agency: Agency, *, replay: bool) -> None:
    """`entries` are in each of the site's languages, its first one first."""
    for say in entries:
        state.put(state.folder / in_language("feed.xml", say, next(iter(entries))), _atom(state, entries[say], say))


def _atom(state: State, entries: dict[str, Entry], say: Language) -> bytes:
    if (site := state.fact("site")) is None:
        state.remember(site=(site := str(uuid.uuid4())), created=state.time("clock"))
    query = "SELECT sequence, issued_at, path, record FROM forecasts ORDER BY issued_at DESC, sequence LIMIT ?"
    rows = state.run(query, _IN_FEED).fetchall()

    def add(parent: ElementTree.Element, **texts: str) -> None:
        for name, text in texts.items():
            ElementTree.SubElement(parent, name).text = text

    feed = ElementTree.Element("feed", {"xmlns": "http://www.w3.org/2005/Atom", "xml:lang": say.tag})
    updated = moment(rows[0][1] if rows else state.fact("created"))
    add(feed, id=f"urn:uuid:{site}", title=say("Aftershock forecasts"), updated=iso(updated))
    add(ElementTree.SubElement(feed, "author"), name="etas-jax")
    ElementTree.SubElement(feed, "link", rel="self", href="feed.xml")
    ElementTree.SubElement(feed, "link", href="index.html")
    for name, issued_at, path, record in rows:
        issued, item = Issued(moment(issued_at), path, json.loads(record)), ElementTree.SubElement(feed, "entry")
        title = entries[name].title(say, issued.record["mainshock"]["magnitude"])
        identity = uuid.uuid5(uuid.UUID(site), path).urn
        add(item, id=identity, title=title, updated=iso(issued.issued_at))
        lead = "".join(map(str, headline(issued, say)))
        when = say("Issued {time}.", time=say.moment(issued.issued_at))
        add(item, summary=say.sentences(lead, *cautions(issued, say), when))
        ElementTree.SubElement(item, "link", href=f"{path}/report.html")
        ElementTree.SubElement(item, "link", rel="related", href=f"sequences/{name}/index.html")
    return ElementTree.tostring(feed, "utf-8", xml_declaration=True) + b"\n"
