"""Telling the duty desk what has happened.

Alerts are derived from the state and the held folders, and noted as seen in the transaction that queues them. So a
watcher that is killed at any instant finds again what it has not queued.
"""

import shlex
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from etas_jax._base.clock import iso
from etas_jax._operations.watch.announcements import Announcement, Announcements, chance, legible
from etas_jax._operations.watch.archive import HELD, withheld
from etas_jax._operations.watch.destinations import Destination, destinations_of
from etas_jax._operations.watch.entries import entries_of
from etas_jax._operations.watch.outbox import Outbox, add_names, backlog, names_in, queue, redirect
from etas_jax._operations.watch.polls import told
from etas_jax._operations.watch.sending import Senders
from etas_jax._operations.watch.site import Site
from etas_jax._operations.watch.state import Issued, State, Watched, log, moment

_FEED = "feed"
_CRASHES = 2


class Alerts:
    """Use it as a context manager, around the state's: it sends while it is open."""

    def __init__(self, site_folder: Path, destinations: list[Destination]) -> None:
        self.site_folder, self.destinations, self._outbox = site_folder, destinations, Outbox(site_folder)
        self._senders: Senders | None = None
        self._past: set[str] | None = None

    @classmethod
    def of(cls, table: dict[str, Any], settings_folder: Path, site_folder: Path) -> "Alerts":
        """From the settings' `[alerts]`, which is checked. Nothing is written yet."""
        return cls(site_folder, destinations_of(table, settings_folder))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """What is due is sent first, unless the watcher was interrupted."""
        senders, self._senders = self._senders, None
        if senders is not None:
            senders.close(finish=kind is None or issubclass(kind, Exception))
            if count := backlog(self.site_folder, moment(0))["undelivered"]:
                log.warning("Alerts left for the next run: %d.", count)

    def notice(self, state: State, site: Site) -> None:
        """Queue whatever is new. The watcher calls it each time that it has published the site."""
        if not self.destinations:
            if self._outbox.path.exists():
                with suppress(sqlite3.Error, OSError), self._outbox.opened() as outbox:
                    outbox.execute("DELETE FROM destinations")
            return
        # An outbox that proves damaged is set aside, and the second try fills a new one.
        for last in (False, True):
            try:
                self._queue(_News(state, site))
                break
            except Exception as error:  # No forecast waits for an alert.
                if last or self._outbox.path.exists():
                    log.error("Cannot queue alerts (%s). They are queued once that is mended.", told(error))
                    break
        self._senders = self._senders or Senders(self._outbox, self.destinations)
        self._senders.wake()

    def _queue(self, news: "_News") -> None:
        """An outbox that is new, or was out of use, leaves out the `_past`: what was over before this process began."""
        if self._past is None:
            self._past = {each.key for each in news.told.all if each.at < news.now}
        wanted = {each.name: each.events for each in self.destinations}
        held = {each.path: each for each in withheld(news.state.folder, HELD)}
        with self._outbox.opened() as outbox:
            if not names_in(outbox, "destinations"):
                add_names(outbox, "noticed", self._past)
            redirect(outbox, wanted)
            noticed, before, troubles = names_in(outbox, "noticed"), names_in(outbox, "troubles"), news.troubles()
            if _FEED in before and news.state.time("last_good_poll") != news.now:
                troubles.setdefault(_FEED, "")  # A rebuilt state knows of no problem until it has polled.

            def numbered(name: str) -> str:
                """A trouble may come twice at one time, where that is given with --at."""
                key = f"{name} {iso(news.now)} {len(noticed)}"
                add_names(outbox, "noticed", [key])
                return key

            alerts = [news.recovered(numbered("recovered"))] if _FEED in before - set(troubles) else []
            fresh = [each for each in news.told.all if each.key not in noticed]
            alerts += [news.announced(each) for each in fresh if each.kind != "active"]
            alerts += [news.held(each) for key, each in held.items() if key not in noticed]
            alerts += [news.trouble(numbered(name), name, why) for name, why in troubles.items() if name not in before]
            for alert in alerts:
                queue(outbox, alert, wanted)
            add_names(outbox, "noticed", {*(each.key for each in fresh), *held} - noticed)
            add_names(outbox, "troubles", troubles)
            outbox.executemany("DELETE FROM troubles WHERE name = ?", ([name] for name in before - set(troubles)))
        self._past.update(each.key for each in news.told.all)


class _News:
    """The alerts that a state implies, in the site's first language."""

    def __init__(self, state: State, site: Site) -> None:
        self.state, self.site, self.say, self.now = state, site, site.say, moment(state.fact("clock"))
        self.told, self.entries = Announcements(state, replay=site.replay), entries_of(state, site.say)

    def troubles(self) -> dict[str, str]:
        """What is wrong now, with the feed or with a sequence."""
        found = {name: _problem(entry.sequence) for name, entry in self.entries.items()}
        return {name: why for name, why in ({_FEED: self.state.fact("feed_problem")} | found).items() if why}

    def announced(self, item: Announcement) -> dict[str, Any]:
        words, issued = self.told.worded(item, self.entries, self.say, self.say), self.told.forecast(item)
        links = {"report": words.report, "cap": item.cap_path if (self.state.folder / item.cap_path).exists() else None}
        if item.kind == "published" and issued is not None:
            event, more = "published", _about(issued) | {"standing": words.standing}
        else:
            event, more = "withdrawn", {"merged_into": item.merged_into}
        alert = self._alert(item.key, event, item.sequence, (words.title, words.text), links)
        return alert | more | {"time": iso(item.at)}

    def held(self, issued: Issued) -> dict[str, Any]:
        say, name, folder = self.say, Path(issued.path).parent.name, self.state.folder.absolute()
        title = self.entries[name].title(say) if name in self.entries else name
        waits = say("This forecast is not public, and waits for an analyst.")
        words = self.told.framed(say("Held for review: {title}", title=title), [waits, chance(issued, say)], say)
        approve = shlex.join(["etas-jax", "review", str(folder), "approve", f"{name}/{Path(issued.path).name}"])
        more = {"report": str(folder / issued.path / "report.html"), "approve": approve}
        return self._alert(issued.path, "held", name, words) | _about(issued) | more

    def trouble(self, key: str, name: str, problem: str) -> dict[str, Any]:
        say = self.say
        if name == _FEED:
            stale = say("The feed of earthquakes is stale. No forecast is issued until it is back.")
            words = self.told.framed(say("Stale feed: {source}", source=self.site.source), [stale], say)
            return self._alert(key, "stale", None, words) | {"problem": problem}
        failed = say("The last attempt to update this sequence failed.")
        words = self.told.framed(say("Failed: {title}", title=self.entries[name].title(say)), [failed], say)
        return self._alert(key, "failed", name, words) | {"problem": problem}

    def recovered(self, key: str) -> dict[str, Any]:
        say = self.say
        back = say("The feed of earthquakes is back, and forecasts are issued again.")
        words = self.told.framed(say("Feed is back: {source}", source=self.site.source), [back], say)
        return self._alert(key, "recovered", None, words)

    def _alert(
        self, key: str, event: str, name: str | None, words: tuple[str, str], links: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        paths = {"page": "index.html" if name is None else f"sequences/{name}/index.html", **(links or {})}
        return {
            "id": self.told.id(key),
            "event": event,
            "time": iso(self.now),
            "sequence": name,
            "title": " ".join(legible(words[0]).split()),
            "text": legible(words[1]),
            "links": {kind: self.site.agency.address(path) for kind, path in paths.items() if path},
            "replay": self.site.replay,
        }


def _about(issued: Issued) -> dict[str, Any]:
    return {key: issued.record[key] for key in ("issued_at", "reason", "soundness")}


def _problem(sequence: Watched) -> str | None:
    """A forecast that takes the watcher down with it, as for want of memory, leaves only its count of attempts."""
    if sequence.problem is None and sequence.status == "active" and sequence.attempts > _CRASHES:
        return "The watcher has been stopped more than once during this forecast: check its memory and its log."
    return sequence.problem
