"""Keeping the known events in step with the feed, and the state's account of how the feed is doing."""

import io
import json
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from dataclasses import dataclass, field

import pandas as pd

from etas_jax._base.clock import DAY, iso
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._catalog.remarks import with_remarks
from etas_jax._catalog.text import printable
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.areas import PAST, UNSETTLED, follow_area, follow_past
from etas_jax._operations.watch.belief import follow, mirror
from etas_jax._operations.watch.feeds import AREA_PATIENCE, Feed, FeedFault, OldCopy, ServiceFeed, TableFeed
from etas_jax._operations.watch.overrides import warnings_of
from etas_jax._operations.watch.rolling import gap_warnings
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.sequences import RECENT, Rules, since, watched_events
from etas_jax._operations.watch.state import State, Watched, log, moment
from etas_jax._operations.watch.tracking import known_events

DISK_FAULTS = (OSError, sqlite3.Error)
_LONG_POLL_EVERY = pd.Timedelta(minutes=20)


def told(error: Exception) -> str:
    return printable(str(error) if isinstance(error, FeedFault | InputError) else f"{type(error).__name__}: {error}")


@contextmanager
def _quietly() -> Iterator[None]:
    """The reader would repeat its notes at every poll. They go into the forecasts instead."""
    with redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore", category=EtasWarning):
        yield


@dataclass
class Poller:
    """A table is taken in whole at each poll. A service gives the large events then, and an area when it is needed.

    `old_copy` says whether the last poll failed on an old copy that is a part of a recorded past.
    """

    state: State
    feed: Feed
    rules: Rules
    replaying: bool = False
    old_copy: bool = False
    _long_poll: pd.Timestamp | None = None
    _remarks: dict[str, dict] = field(default_factory=dict)

    def poll(self, now: pd.Timestamp) -> bool:
        """False if the feed is stale."""
        try:
            with _quietly():
                self.feed.refresh(self.state, now)
                self._remarks = {"": self._follow(now)}
                self._listen(now)
        except DISK_FAULTS:
            raise
        except Exception as error:
            log.warning("The feed is stale: %s", problem := told(error))
            self.state.remember(feed_problem=self.state.public(problem))
            self.old_copy = isinstance(error, OldCopy) and isinstance(self.feed, TableFeed) and self.feed.is_record
            return False
        if self.state.fact("feed_problem"):
            log.info("The feed is back.")
        said = [*self._remarks[""].get("warnings", ())]
        for warning in said if json.dumps(said) != self.state.fact("feed_warnings") else ():
            log.warning("%s", printable(warning))
        self.state.remember(last_good_poll=now, feed_problem=None, feed_warnings=json.dumps(said))
        return True

    def _follow(self, now: pd.Timestamp) -> dict:
        start = since(self.state.sequences(), self.rules, now)
        if isinstance(self.feed, TableFeed):
            return mirror(self.state, self.feed, start - PAST, now, self._look(""))
        long = self._long_poll is None or not now - _LONG_POLL_EVERY < self._long_poll <= now
        if not long:
            # Back to an event that the answer must hold, or an empty answer would look like a quiet spell.
            start = min([now - UNSETTLED, *watched_events(self.state, self.rules, now)["time"].iloc[-1:]])
        scope, patience = self.rules.watched(start, now), AREA_PATIENCE if long else 1.0
        remarks = follow(self.state, self.feed, scope, patience, self._look(""))
        self._long_poll = now if long else self._long_poll
        return remarks

    def _listen(self, now: pd.Timestamp) -> None:
        """Remember as `heard` how far the feed is known to reach. The clock alone neither scores nor ends anything."""

        def hear(time: pd.Timestamp | None) -> pd.Timestamp:
            self.state.remember(heard=(heard := max(filter(None, (time, self.state.time("heard"), moment(0))))))
            return heard

        known = self.state.run("SELECT max(time) FROM events WHERE time < ? AND NOT deleted", now).fetchone()[0]
        heard = hear(self.feed.last if isinstance(self.feed, TableFeed) else known and moment(known))
        polled = self.state.time("last_good_poll") or now
        leapt = max(polled, heard) < now - RECENT and not self.replaying
        if leapt and hear(self.feed.newest(now - RECENT, now)) < now - RECENT:
            raise FeedFault(
                f"The clock has leapt from {iso(polled)} to {iso(now)}, but {self.feed.name} lists nothing from the "
                f"last {RECENT.days} days: check this machine's clock, and the feed."
            )
        with suppress(FeedFault):  # Scores can wait.
            for end in archive.unheard(self.state, now):
                if hear(self.feed.newest(end, now)) >= end:
                    break

    def _look(self, name: str) -> str | None:
        """A replay says nothing of the feed's delays."""
        return None if self.replaying else name

    def poll_area(self, sequence: Watched, now: pd.Timestamp) -> bool:
        """True if that took a further answer, which is newer than the poll's."""
        if not isinstance(self.feed, ServiceFeed) or sequence.id in self._remarks:
            return False
        with _quietly():
            area, look = self.rules.area(sequence, now), self._look(sequence.id)
            self._remarks[sequence.id] = follow_area(self.state, self.feed, sequence, area, look)
        return True

    def events(self, sequence: Watched, now: pd.Timestamp) -> pd.DataFrame:
        """What a forecast is made from, with the reader's remarks and a warning of whatever may be lacking."""
        area, oldest = self.rules.area(sequence, now), sequence.mainshock.time - PAST
        if isinstance(self.feed, ServiceFeed):
            own_mc = sequence.decisions.overrides.get("mc", self.rules.mc) is not None
            with _quietly():
                area = follow_past(self.state, self.feed, sequence, area, own_mc=own_mc)
        else:
            area = area._replace(start=oldest)
        lacking = gap_warnings(self.state, now - RECENT)
        if area.start > oldest + DAY:
            lacking += [f"The feed did not give the area's events from before {area.start:%Y-%m-%d}, so none was used."]
        events = known_events(self.state, area).reset_index(drop=True).dropna(axis="columns", how="all")
        events.attrs = self._remarks.get(sequence.id, self._remarks[""])
        return with_remarks(events, warnings=[*lacking, *warnings_of(sequence, events)])

    def observed(self, scope: Scope) -> pd.DataFrame:
        """The events of a scope that no sequence's area covers."""
        if isinstance(self.feed, ServiceFeed):
            with _quietly():
                follow(self.state, self.feed, scope)
        return known_events(self.state, scope)

    def changes(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        with _quietly():
            return self.feed.changes(self.rules.watched(start, end))
