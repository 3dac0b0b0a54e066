"""What the public has been told, under ids that stay, and in the words that Atom, CAP and the alerts share."""

import hashlib
import json
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd

from etas_jax._base.clock import parse_time
from etas_jax._operations.watch.entries import Entry, cautions, headline, soundness_of
from etas_jax._operations.watch.standing import Standing, withheld_in
from etas_jax._operations.watch.state import Issued, State, moment
from etas_jax._report.language import Language
from etas_jax._report.templating import UNWRITABLE, in_language

VOID = ("withdrawn", "merged")
_SECOND = pd.Timedelta(seconds=1)


class Announcement(NamedTuple):
    """A forecast that was "published", or a sequence that was "withdrawn", "merged" or made "active" again.

    `key` rests only on what the public files hold, so a rebuilt state gives the same. A forecast's key is its path.
    `issued_at` is its own, or else that of the sequence's last forecast by then, if there was one.
    """

    key: str
    kind: str
    sequence: str
    at: pd.Timestamp
    issued_at: pd.Timestamp | None
    merged_into: str | None = None

    @property
    def cap_path(self) -> str:
        mark = hashlib.sha256(self.key.encode()).hexdigest()[:8]
        return f"cap/{self.sequence}/{self.at:%Y%m%dT%H%M%SZ}-{mark}.xml"


class Phrasing(NamedTuple):
    """An announcement as it stands now, in one language.

    `standing` is "current", "replaced" by a later one, or one of `VOID` for a forecast that does not apply.
    `page` and `report` are paths within the site.
    """

    title: str
    text: str
    standing: str
    page: str
    report: str | None


class Announcements:
    """`all` of a site's, oldest first."""

    def __init__(self, state: State, *, replay: bool) -> None:
        if (site := state.fact("site")) is None:
            state.remember(site=(site := str(uuid.uuid4())), created=state.time("clock"))
        self.state, self.site, self.replay, self.all = state, uuid.UUID(site), replay, _listed(state)
        self._withheld = withheld_in(state.folder)
        self._by_sequence: dict[str, list[Announcement]] = defaultdict(list)
        for each in self.all:
            self._by_sequence[each.sequence].append(each)

    def remarks(self, entry: Entry, say: Language) -> list[str]:
        """What the pages add to the chance of a sequence's latest forecast."""
        standing = Standing(entry, None, self._withheld.get(entry.sequence.id, []), [], moment(0))
        failed = say("The last attempt to update this sequence failed.") if entry.sequence.problem else None
        return [*filter(None, [failed]), *(notice.text for notice in standing.remarks(say))]

    def id(self, key: str) -> str:
        return uuid.uuid5(self.site, key).urn

    def forecast(self, item: Announcement) -> Issued | None:
        query = "SELECT path, record FROM forecasts WHERE sequence = ? AND issued_at = ?"
        row = self.state.run(query, item.sequence, item.issued_at).fetchone()
        return item.issued_at and Issued(item.issued_at, row[0], json.loads(row[1]))

    def later(self, item: Announcement) -> list[Announcement]:
        """Of the same sequence."""
        own = self._by_sequence[item.sequence]
        return own[own.index(item) + 1 :]

    def updated(self, item: Announcement) -> pd.Timestamp:
        """Each later change of status rewords it, and moves this even within one second."""
        time = item.at
        for each in self.later(item):
            time = time if each.kind == "published" else max(each.at, time + _SECOND)
        return time

    def standing(self, item: Announcement, entry: Entry) -> str:
        if item.kind != "published":
            return "replaced" if any(each.kind != "published" for each in self.later(item)) else "current"
        if entry.sequence.decisions.voids(item.issued_at):
            return "withdrawn"
        if entry.sequence.status in VOID:
            return entry.sequence.status
        return "current" if entry.latest and entry.latest.issued_at == item.issued_at else "replaced"

    def worded(self, item: Announcement, entries: Mapping[str, Entry], say: Language, first: Language) -> Phrasing:
        """`first` is the site's first language."""
        entry, issued = entries[item.sequence], self.forecast(item)
        standing, name = (
            self.standing(item, entry),
            entry.title(say, issued and issued.record["mainshock"]["magnitude"]),
        )
        report, label = None, item.kind if standing == "current" else standing
        if item.kind == "published" and issued is not None:
            sentences = _of_forecast(issued, standing, entry, entries, self.remarks(entry, say), say)
            name = say.sentences(soundness_of(issued).label(say), name)
            # An earlier forecast may have been written in other languages than the site has now.
            codes = issued.record.get("languages", [first.code])
            report = in_language("report.html", say, Language(codes[0])) if say.code in codes else "report.html"
            report = f"{issued.path}/{report}"
        else:
            sentences, label = _of_change(item, standing, entry, entries, say), item.kind
        title = {
            "withdrawn": say("Withdrawn: {title}", title=name),
            "merged": say("Merged: {title}", title=name),
            "replaced": say("Replaced: {title}", title=name),
            "active": say("Followed again: {title}", title=name),
        }.get(label, name)
        page = f"sequences/{item.sequence}/{in_language('index.html', say, first)}"
        return Phrasing(*self.framed(title, sentences, say), standing, page, report)

    def framed(self, title: str, sentences: list[str | None], say: Language) -> tuple[str, str]:
        """A title and a text, which both begin by saying so in a replay."""
        if not self.replay:
            return title, say.sentences(*sentences)
        warning = say("This is a replay of past earthquakes, and says nothing about today.")
        return say("Replay: {title}", title=title), say.sentences(warning, *sentences)


def _listed(state: State) -> list[Announcement]:
    query = "SELECT path, sequence, issued_at, json_extract(record, '$.published_at') FROM forecasts ORDER BY 3"
    found = [
        Announcement(path, "published", name, parse_time(approved) if approved else moment(at), moment(at))
        for path, name, at, approved in state.run(query)
    ]
    statuses, counts, closing = dict[str, str](), Counter[str](), dict[tuple[str, pd.Timestamp], Announcement]()
    for name, at, status, host in state.changes():
        if status in VOID or (status == "active" and statuses.get(name) in VOID):
            counts[key := f"sequences/{name}/{at:%Y%m%dT%H%M%SZ}-{status}"] += 1
            closing[name, at] = Announcement(f"{key}-{counts[key]}", status, name, at, None, host)
            found.append(closing[name, at])
        statuses[name] = status
    found.sort(key=lambda each: each.sequence, reverse=True)
    # Within one cycle a return comes before the forecast that it brings, and a withdrawal that stands comes last.
    last = {each.key for each in closing.values() if each.kind in VOID}
    found.sort(key=lambda each: (each.at, each.key in last, each.kind == "published"))
    issued: dict[str, pd.Timestamp] = {}
    for row, each in enumerate(found):
        if each.issued_at is None:
            found[row] = each._replace(issued_at=issued.get(each.sequence))
        else:
            issued[each.sequence] = each.issued_at
    return found


def chance(issued: Issued, say: Language) -> str:
    """The headline, with all that must follow it."""
    return say.sentences("".join(map(str, headline(issued, say))), *cautions(issued, say))


def _of_forecast(
    issued: Issued, standing: str, entry: Entry, entries: Mapping[str, Entry], remarks: list[str], say: Language
) -> list[str | None]:
    """One that does not apply gives no chance, since a reader may see only a part of its text."""
    when = say("Issued {time}.", time=say.moment(issued.issued_at))
    if standing == "withdrawn":
        return [say("This forecast is withdrawn and does not apply."), when, _no_all_clear(say)]
    if standing == "merged":
        return [say("This forecast no longer applies."), _moved(entry.sequence.merged_into, entries, say), when]
    if standing == "replaced":
        return [say("A newer forecast has replaced this one, which read as follows."), chance(issued, say), when]
    coming = issued.record["next_forecast_at"]
    if entry.sequence.status == "ended" or coming is None:
        after = say("No more forecasts are issued for this sequence.")
    else:
        after = say("The next is due {time}; after that, this one is out of date.", time=say.moment(parse_time(coming)))
    return [chance(issued, say), *remarks, when, after]


def _of_change(
    item: Announcement, standing: str, entry: Entry, entries: Mapping[str, Entry], say: Language
) -> list[str | None]:
    if item.kind == "active":
        sentences = [say("This sequence is followed again, and gets new forecasts.")]
    elif item.kind == "merged":
        sentences = [_moved(item.merged_into, entries, say), _no_all_clear(say)]
    else:
        sentences = [say("The forecasts for this sequence are withdrawn and do not apply.")]
        # Only the present cause is known.
        sentences += [_cause(entry, say)] * (standing == "current") + [_no_all_clear(say)]
    if standing == "current":
        return [*sentences, _note(entry, say)]
    return [say("A later notice has replaced this one, which read as follows."), *sentences]


def _cause(entry: Entry, say: Language) -> str:
    if entry.sequence.decisions.retracted:
        return say("A seismologist has withdrawn them.")
    if entry.sequence.mainshock.deleted:
        return say("The earthquake is no longer listed.")
    return say("The earthquake is now listed as too small or too far away to be followed.")


def _moved(host: str | None, entries: Mapping[str, Entry], say: Language) -> str:
    title = entries[host].title(say) if host and host in entries else host
    return say("Its forecasts are now part of another sequence: {link}.", link=title)


def _no_all_clear(say: Language) -> str:
    return say("That does not mean that no earthquake will follow.")


def _note(entry: Entry, say: Language) -> str | None:
    if not (note := entry.sequence.decisions.note(say.code)):
        return None
    return say("A seismologist's note: {note}", note=note)


def legible(text: str) -> str:
    """With the characters that XML forbids spelled out. Line breaks and every script's own spaces stay."""
    return UNWRITABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def add_texts(parent: ElementTree.Element, **texts: str | None) -> None:
    """An XML element for each that is not empty."""
    for name, text in texts.items():
        if text:
            ElementTree.SubElement(parent, name).text = legible(text)


def xml_file(root: ElementTree.Element) -> bytes:
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
