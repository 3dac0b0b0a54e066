"""The site's Atom feeds."""

import itertools
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from xml.etree import ElementTree

import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.announcements import VOID, Announcement, Announcements, add_texts, legible, xml_file
from etas_jax._operations.watch.cap import write_messages
from etas_jax._operations.watch.entries import Entry
from etas_jax._operations.watch.state import State
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.templating import in_language

_IN_FEED = 50
_SECOND = pd.Timedelta(seconds=1)


def write_feeds(state: State, entries: Mapping[Language, dict[str, Entry]], agency: Agency, *, replay: bool) -> None:
    """Write them, after the CAP messages that they link to. `entries` are in each language, the site's first first."""
    if state.fact("notes") is None:
        _recall_changes(state)
    told, first = Announcements(state, replay=replay), next(iter(entries))
    write_messages(told, entries, agency)
    # Readers have not heard of a sequence that has had no forecast.
    items = list(itertools.islice((each for each in reversed(told.all) if each.issued_at), _IN_FEED))
    noted, names = _noted(told, entries[first]), [in_language("feed.xml", say, first) for say in entries]
    for say, name in zip(entries, names, strict=True):
        feed = [_entry(told, each, entries[say], agency, noted, say, first) for each in items]
        state.put(state.folder / name, _feed(told, feed, agency, say, first))
    # One in a language that has been dropped would show its last forecast for ever.
    for path in state.folder.glob("feed.*.xml"):
        if path.name not in names and told.id(path.name).encode() in path.read_bytes():
            path.unlink()


def _recall_changes(state: State) -> None:
    """For a state that has yet to write a feed: if it was rebuilt without the index, only the feed has them."""
    known, names = {each[:3] for each in state.changes()}, {each.id for each in state.sequences()}
    with suppress(FileNotFoundError, ElementTree.ParseError, ValueError, LookupError):
        for entry in reversed(ElementTree.parse(state.folder / "feed.xml").findall("{*}entry")):
            pages = [link.attrib["href"].split("/")[-2] for link in entry.iterfind("{*}link") if not link.get("type")]
            for kind in (each.attrib["term"] for each in entry.iterfind("{*}category")):
                change = (pages[0], parse_time(entry.findtext("{*}published", "")), kind)
                if kind in (*VOID, "active") and pages[0] in names and change not in known:
                    state.run("INSERT INTO changes VALUES (?, ?, ?, ?)", *change, pages[1] if pages[1:] else None)
    state.remember(notes="{}")


def _noted(told: Announcements, entries: dict[str, Entry]) -> dict[str, pd.Timestamp]:
    """When what is added to each sequence's chance was last seen to change."""
    before = json.loads(told.state.fact("notes"))
    after = dict(before)
    for name, entry in entries.items():
        notes, times = (
            [*told.remarks(entry, ENGLISH), *entry.sequence.decisions.notes.values()],
            [told.state.time("clock")],
        )
        if notes != before.get(name, [[]])[0]:
            times += [parse_time(before[name][1]) + _SECOND] if name in before else []
            times += [told.updated(each) + _SECOND for each in told.all if each.sequence == name]
            after[name] = [notes, iso(max(filter(None, times)))]
    if after != before:
        told.state.remember(notes=json.dumps(after))
    return {name: parse_time(time) for name, (_, time) in after.items()}


def _feed(
    told: Announcements, items: list[ElementTree.Element], agency: Agency, say: Language, first: Language
) -> bytes:
    name = in_language("feed.xml", say, first)
    feed = ElementTree.Element("feed", {"xmlns": "http://www.w3.org/2005/Atom", "xml:lang": say.tag})
    if agency.url:
        feed.set("xml:base", legible(agency.url))
    title = " · ".join(filter(None, [say("Aftershock forecasts"), agency.name]))
    contact = agency.contact and say("Questions go to {contact}.", contact=agency.contact)
    title, subtitle = told.framed(title, [agency.advises(say), contact], say)
    times = [parse_time(each.findtext("updated", "")) for each in items] or [told.state.time("created")]
    identity = told.site.urn if say is first else told.id(name)
    add_texts(feed, id=identity, title=title, subtitle=subtitle, updated=iso(max(filter(None, times))))
    address = re.search(r"[\w.+-]+@[\w-]+(\.[\w-]+)+", agency.contact or "", re.ASCII)
    author = {"name": agency.name or "etas-jax", "uri": agency.homepage or agency.url, "email": address and address[0]}
    add_texts(ElementTree.SubElement(feed, "author"), **author)
    add_texts(feed, logo=agency.logo and agency.address(agency.logo[0]))
    _link(feed, agency, name, rel="self", type="application/atom+xml")
    _link(feed, agency, in_language("index.html", say, first))
    feed.extend(items)
    return xml_file(feed)


def _entry(
    told: Announcements,
    item: Announcement,
    entries: dict[str, Entry],
    agency: Agency,
    noted: dict[str, pd.Timestamp],
    say: Language,
    first: Language,
) -> ElementTree.Element:
    words, updated, entry = told.worded(item, entries, say, first), told.updated(item), ElementTree.Element("entry")
    summary = words.text
    if words.standing == "current":
        updated = max(updated, noted.get(item.sequence, updated))
        summary = say.sentences(summary, agency.advises(say))
    add_texts(entry, id=told.id(item.key), title=words.title, published=iso(item.at), updated=iso(updated))
    add_texts(entry, summary=summary)
    ElementTree.SubElement(entry, "category", term=item.kind)
    _link(entry, agency, words.report or words.page)
    if words.report or item.merged_into:
        page = in_language("index.html", say, first)
        _link(entry, agency, f"sequences/{item.merged_into or item.sequence}/{page}", rel="related")
    if (told.state.folder / item.cap_path).exists():
        _link(entry, agency, item.cap_path, rel="alternate", type="application/cap+xml")
    return entry


def _link(parent: ElementTree.Element, agency: Agency, path: str, **attributes: str) -> None:
    ElementTree.SubElement(parent, "link", attributes, href=legible(agency.address(path)))
