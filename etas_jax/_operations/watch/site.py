"""Keeping the static site in step with the state."""

import json
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd
from markupsafe import Markup

from etas_jax import __version__
from etas_jax._base.clock import DAY
from etas_jax._data.region import Region
from etas_jax._operations.tasks import digest
from etas_jax._operations.watch import documents
from etas_jax._operations.watch.agency import Agency
from etas_jax._operations.watch.atom import write_feeds
from etas_jax._operations.watch.entries import Entry, Health, entries_in
from etas_jax._operations.watch.frames import edition_of, write_frames
from etas_jax._operations.watch.front_map import front_map
from etas_jax._operations.watch.heartbeat import pulse, write_editions, write_heartbeat
from etas_jax._operations.watch.pages import retire_languages, sequence_values
from etas_jax._operations.watch.standing import Standing, withheld_in
from etas_jax._operations.watch.state import Change, State
from etas_jax._operations.watch.view import View
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.templating import FOLDER, SHIPPED, Templates

Standings = dict[str, list[Standing]]
"""By sequence, in each of the site's languages."""


@dataclass(frozen=True)
class Site:
    """`source` names the feed, which counts as stale after `stale_after` with no good poll."""

    source: str
    region: Region | None = None
    say: Language = ENGLISH
    stale_after: pd.Timedelta = pd.Timedelta(hours=1)
    other_languages: tuple[Language, ...] = ()
    agency: Agency = field(default_factory=Agency)
    templates: Templates = SHIPPED
    replay: bool = False
    # Each sequence's edition, and its item on the front page in each language.
    _items: dict[str, tuple[str, list[Markup]]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def publish(self, state: State) -> None:
        """Write whatever has changed. Frames go first, since a forecast that was just approved says that it is held."""
        now = state.time("clock")
        assert now is not None
        health = Health(self.source, now, state.time("last_good_poll"), state.fact("feed_problem"), self.stale_after)
        health = health._replace(warnings=tuple(map(state.public, json.loads(state.fact("feed_warnings", "[]")))))
        entries = entries_in(state, self._views[0].languages)
        standings = _standings(state, list(entries.values()), now)
        editions = self._editions(state, standings, health)
        changed = [
            name
            for name, (standing, *_) in standings.items()
            if editions[name] != standing.sequence.page or not (state.folder / f"sequences/{name}/index.html").exists()
        ]
        changed.sort(key=lambda name: last.published_at if (last := entries[self.say][name].latest) else now)
        if self.agency.logo:
            state.put(state.folder / self.agency.logo[0], self.agency.logo[1])
        for name in reversed(changed):
            write_frames(state, list(zip(self._views, standings[name], strict=True)))
        for name in reversed(changed):
            self._write_sequence(state, standings[name], health, editions[name])
        first = [each[0] for each in standings.values()]
        state.put(state.folder / "index.json", documents.index_json(state, first, health, self._views[0]))
        write_feeds(state, entries, self.agency, replay=self.replay)
        self._write_front(state, standings, health, editions)
        # These two vouch for all the rest.
        write_heartbeat(state, health, self._views)
        state.put(state.folder / "health.json", documents.health_json(state.folder, first, health, self.replay))

    def _editions(self, state: State, standings: Standings, health: Health) -> dict[str, str]:
        """A digest of all that each sequence's pages show."""
        query = "SELECT sequence, count(*), group_concat(outcome) FROM windows GROUP BY sequence"
        progress, editions = {name: digest(rest) for name, *rest in state.run(query)}, {}
        for name, (each, *_) in standings.items():
            shown, last = replace(each.sequence, page=None, attempts=0), each.entry.latest
            forecasts = last and last.path, progress.get(name), [(one.kind, one.folder.name) for one in each.withheld]
            times = each.due, each.is_overdue, _is_long_stale(health) and each.is_active
            editions[name] = digest(shown, each.host and each.host.sequence.mainshock, forecasts, times, self._style)
        return editions

    def _write_sequence(self, state: State, standings: list[Standing], health: Health, edition: str) -> None:
        name = standings[0].sequence.id
        home = state.folder / "sequences" / name
        if latest := documents.latest_json(state.folder, standings[0]):
            state.put(home / "latest.json", latest)
        else:
            (home / "latest.json").unlink(missing_ok=True)
        for view, standing in zip(self._views, standings, strict=True):
            stale = pulse(health, view.say)["stale"] if _is_long_stale(health) and standing.is_active else None
            shared = {"standing": standing, "edition": edition, "stale": stale, "root": "../../"}
            page = view.render("sequence.html", **shared, **sequence_values(state, standing, view), has_json=latest)
            state.put(home / view.file("index.html"), page.encode())
            state.put(home / view.file("card.html"), view.render("sequence-card.html", **shared).encode())
        retire_languages(state, home, self._views[0])
        write_editions(state, home, edition, edition_of(standings[0], self.replay))
        state.change(name, page=edition)

    def _write_front(self, state: State, standings: Standings, health: Health, editions: dict[str, str]) -> None:
        for name, each in standings.items():
            if name not in self._items or self._items[name][0] != editions[name]:
                items = [view.render("item.html", standing=one) for view, one in zip(self._views, each, strict=True)]
                self._items[name] = editions[name], items
        edition = digest(editions, health.problem is None, health.warnings, self._style)
        newest = list(reversed(standings))
        active = [name for name in newest if standings[name][0].is_active]
        busiest = sorted(active, key=lambda name: -_activity(standings[name][0]))
        for number, view in enumerate(self._views):
            told = pulse(health, view.say)
            shared = {"edition": edition, "health": health, "pulse": told, "stale": told["stale"], "root": ""}
            ranked = [standings[name][number] for name in busiest]
            page = view.render(
                "front.html",
                **shared,
                map=front_map(state, [each.entry for each in ranked], self.region, view),
                active=[self._items[name][1][number] for name in active],
                earlier=[self._items[name][1][number] for name in newest if not standings[name][0].is_active],
            )
            state.put(state.folder / view.file("index.html"), page.encode())
            card = view.render("front-card.html", **shared, standings=ranked)
            state.put(state.folder / view.file("card.html"), card.encode())
        retire_languages(state, state.folder, self._views[0])
        write_editions(state, state.folder, edition)

    @cached_property
    def _views(self) -> list[View]:
        languages = (self.say, *self.other_languages)
        return [View(say, languages, self.agency, self.templates, self.replay) for say in languages]

    @cached_property
    def _style(self) -> str:
        languages = [(say.code, say.zone, say.messages) for say in self._views[0].languages]
        shipped = [path.read_bytes() for path in sorted(FOLDER.rglob("*.*"))]
        return digest(__version__, self.source, languages, self.agency, self.templates, shipped, self.replay)


def _standings(state: State, entries: list[dict[str, Entry]], now: pd.Timestamp) -> Standings:
    withheld, changes = withheld_in(state.folder), dict[str, list[Change]]()
    for change in state.changes():
        changes.setdefault(change.sequence, []).append(change)
    return {
        name: [
            Standing(
                each[name],
                each.get(entry.sequence.merged_into or ""),
                withheld.get(name, []),
                changes.get(name, []),
                now,
            )
            for each in entries
        ]
        for name, entry in entries[0].items()
    }


def _is_long_stale(health: Health) -> bool:
    """Only then is every sequence's page written anew to say so. The heartbeat tells of one failed poll."""
    return health.problem is not None and health.has_lapsed


def _activity(standing: Standing) -> float:
    """The logarithm of a typical sequence's rate of aftershocks, at the time of its last forecast."""
    shock, last = standing.sequence.mainshock, standing.entry.latest
    return shock.magnitude - math.log10(max((last.issued_at - shock.time) / DAY, 1) if last else 1)
