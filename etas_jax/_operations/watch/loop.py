"""The watcher's cycle: poll, regroup, issue what is due, score what has passed, and publish."""

import io
import json
import math
import os
import re
import sqlite3
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, redirect_stderr, suppress
from typing import Self

import pandas as pd

from etas_jax._base.clock import DAY, iso
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._catalog.remarks import with_remarks
from etas_jax._catalog.text import printable
from etas_jax._operations.executors import result_of, submit
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.archive import Job, Product
from etas_jax._operations.watch.areas import PAST, UNSETTLED, follow_area, follow_past
from etas_jax._operations.watch.belief import SHORT_WAIT, Behind, follow, gap_warnings, mirror
from etas_jax._operations.watch.feeds import AREA_PATIENCE, Feed, FeedFault, ServiceFeed, TableFeed
from etas_jax._operations.watch.recovery import recover, set_back
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.sequences import (
    RECENT,
    Rules,
    large_aftershocks,
    next_time,
    regroup,
    since,
    watched_events,
    why_due,
)
from etas_jax._operations.watch.site import Site
from etas_jax._operations.watch.state import State, Watched, log, moment
from etas_jax._operations.watch.tracking import known_events

DISK_FAULTS = (OSError, sqlite3.Error)
_LONG_POLL_EVERY = pd.Timedelta(minutes=20)
_LONGEST_BACK_OFF_SECONDS = 900.0
_SECOND = pd.Timedelta(seconds=1)
_FOLDERS = re.compile(r"""(?<![\w:/.<])(?:[A-Za-z]:\\|/)(?:[^\s'"/\\<>]+[/\\])+""")

Pool = Callable[[], AbstractContextManager[Executor | None]]
"""Opens the executor, and again whenever it breaks."""


class Watcher:
    """Use it as a context manager. `forecaster` runs on the pool, so it must pickle."""

    def __init__(
        self,
        state: State,
        feed: Feed,
        rules: Rules,
        forecaster: Callable[[Job], Product],
        site: Site,
        *,
        pool: Pool = nullcontext,
        poll_seconds: float = 60.0,
    ) -> None:
        self.state, self.feed, self.rules, self.forecaster, self.site = state, feed, rules, forecaster, site
        self.pool, self.poll_seconds = pool, poll_seconds
        self._pools, self._broken = ExitStack(), False
        self._running: dict[Future, Job] = {}
        self._retries: dict[str, tuple[int, pd.Timestamp]] = {}
        self._due_since: dict[str, pd.Timestamp] = {}
        self._sizes: dict[str, int] = {}
        self._long_poll: pd.Timestamp | None = None
        self._remarks: dict = {}
        self._recovered = self._replaying = self._behind = False

    def __enter__(self) -> Self:
        self._executor = self._pools.enter_context(self.pool())
        return self

    def __exit__(self, *_: object) -> None:
        for future in self._running:
            future.cancel()
        self._pools.close()

    def once(self, now: pd.Timestamp) -> bool:
        """One whole cycle at this time. False if the feed failed."""
        if (reached := self._ahead_of(now)) is not None:
            raise self._too_early(now, reached)
        polled = self._cycle(now)
        self._collect(None)
        return polled

    def _ahead_of(self, now: pd.Timestamp) -> pd.Timestamp | None:
        """The folder's time, if that is later and cannot be set back."""
        self._recover()
        if now >= (reached := self.state.time("clock") or now):
            return None
        self._collect(None)
        if not set_back(self.state, now):
            return reached
        self._retries, self._long_poll = {}, None
        return None

    def _too_early(self, now: pd.Timestamp, reached: pd.Timestamp) -> InputError:
        return InputError(
            f"The watcher in {self.state.folder} has reached {iso(reached)}, which is after {iso(now)}: give a later "
            "time, or another folder."
        )

    def _recover(self) -> None:
        if not self._recovered:
            recover(self.state, self.rules)
            self._recovered = True

    def replay(self, start: pd.Timestamp, end: pd.Timestamp) -> None:
        """The cycles of a past period at which anything can happen. A replay that was stopped goes on from there."""
        self._recover()
        if (reached := self.state.time("clock") or start) > end:
            raise self._too_early(end, reached)
        now, self._replaying = max(start, reached), True
        self._replay_cycle(now)
        if now == end:
            return
        try:
            with _quietly():
                coming = self.feed.changes(self.rules.watched(now, end))
        except FeedFault as fault:
            raise ConnectionError(f"{fault} Run the replay again to go on.") from None
        poll = pd.Timedelta(seconds=self.poll_seconds)
        last = now - poll
        while now < end:
            active = [each for each in self.state.sequences() if each.status == "active"]
            times = [end, *filter(None, (next_time(each, self.rules, now) for each in active))]
            if self.state.run("SELECT 1 FROM events WHERE missing IS NOT NULL AND missing >= ?", now - DAY).fetchone():
                times.append(now + max(poll, SHORT_WAIT))
            sizes = [self.rules.large(each.mainshock.magnitude) for each in active]
            sizes += [self.rules.trigger] if self.rules.trigger is not None else [] if active else [-math.inf]
            arrivals, due = coming["time"][Scope(now, end, magnitude=min(sizes)).holds(coming)], min(times)
            # What one poll of a live watcher would find together is one cycle here too.
            arrival = max(arrivals.iloc[0].floor("s") + _SECOND, last + poll) if len(arrivals) else end
            last = now = min((arrival if arrival < due - poll else due).ceil("s"), end)
            self._replay_cycle(now)

    def _replay_cycle(self, now: pd.Timestamp) -> None:
        """An old copy in a record of a feed is a part of the past. Any other fault is of the present."""
        recorded = self.once(now) or (isinstance(self.feed, TableFeed) and self.feed.is_record and self._behind)
        if not recorded:
            raise ConnectionError(f"{self.state.fact('feed_problem')} Run the replay again to go on.")

    def run(self, clock: Callable[[], pd.Timestamp], sleep: Callable[[float], object] = time.sleep) -> None:
        """Cycle for ever. No fault of the feed, the disk or a forecast ends it."""
        failures, spoiled = 0, False
        while True:
            began, polled = time.monotonic(), False
            try:
                if spoiled:
                    self.state.connect()
                    spoiled = self._recovered = False
                if (reached := self._ahead_of(now := clock())) is not None:
                    log.warning("The clock reads %s, and the folder has reached %s: waiting.", iso(now), iso(reached))
                    if reached - now > SHORT_WAIT:
                        self.state.remember(feed_problem=f"This machine's clock has gone back to {iso(now)}: set it.")
                        self.site.publish(self.state)
                else:
                    polled = self._cycle(now, until=began + self.poll_seconds)
                    self._collect(began + self.poll_seconds)
            except DISK_FAULTS as error:
                log.error("Cannot write in %s (%s). Nothing is lost: trying again.", self.state.folder, error)
                polled, spoiled = False, True
            failures = 0 if polled else failures + 1
            sleep(self._back_off(failures) if failures else max(began + self.poll_seconds - time.monotonic(), 0))

    def _back_off(self, failures: int) -> float:
        return min(self.poll_seconds * 2.0 ** min(failures - 3, 30), max(_LONGEST_BACK_OFF_SECONDS, self.poll_seconds))

    def _cycle(self, now: pd.Timestamp, until: float = math.inf) -> bool:
        """Work that has not begun by `until` waits for the next poll, so that a new earthquake need not."""
        self._recover()
        self.state.remember(clock=now)
        polled = self._poll(now)
        watched = regroup(self.state, self.rules, now) if polled else None
        self.site.publish(self.state)
        done = {job.sequence for job in self._running.values()}
        remarks: dict[str, dict] = {}
        work = [] if watched is None else self._work(watched, done, now)
        while work and watched is not None:
            sequence, reason = work.pop(0)
            try:
                if isinstance(self.feed, ServiceFeed) and sequence.id not in remarks:
                    with _quietly():
                        area, look = self.rules.area(sequence, now), self._look(sequence.id)
                        remarks[sequence.id] = follow_area(self.state, self.feed, sequence, area, look)
                    # The area's answer is newer than the poll's, and may have revised the mainshock.
                    if not watched_events(self.state, self.rules, now).equals(watched):
                        watched = regroup(self.state, self.rules, now)
                        work = self._work(watched, done, now)
                        continue
                job = self._prepare(sequence, reason, watched, remarks.get(sequence.id, self._remarks), now)
            except sqlite3.Error:
                raise
            except Exception as error:
                job = None
                self._failed(sequence.id, _told(error), now)
            done.add(sequence.id)
            self._due_since.pop(sequence.id, None)
            if job is not None:
                self._sizes[sequence.id] = len(job.events)
                self.state.change(sequence.id, attempts=sequence.attempts + 1)
                # A worker that dies takes all running work with it, so each of those sequences next runs alone.
                alone = (sequence.problem or "").startswith(BrokenProcessPool.__name__)
                self._collect(None if alone else 0.0)
                self._begin(job)
                self._collect(None if alone else 0.0)
            if time.monotonic() > until:
                break
        self.site.publish(self.state)
        return polled

    def _poll(self, now: pd.Timestamp) -> bool:
        try:
            with _quietly():
                self.feed.refresh(self.state, now)
                self._remarks = self._follow(now)
                self._listen(now)
        except DISK_FAULTS:
            raise
        except Exception as error:
            log.warning("The feed is stale: %s", problem := _told(error))
            self.state.remember(feed_problem=self._public(problem))
            self._behind = isinstance(error, Behind)
            return False
        if self.state.fact("feed_problem"):
            log.info("The feed is back.")
        told = [*self._remarks.get("warnings", ())]
        for warning in told if json.dumps(told) != self.state.fact("feed_warnings") else ():
            log.warning("%s", printable(warning))
        self.state.remember(last_good_poll=now, feed_problem=None, feed_warnings=json.dumps(told))
        return True

    def _follow(self, now: pd.Timestamp) -> dict:
        """A table is taken in whole. A service is asked for the watched events, and mostly for the last days' alone."""
        start = since(self.state.sequences(), self.rules, now)
        if isinstance(self.feed, TableFeed):
            return mirror(self.state, self.feed, start - PAST, now, self._look(""))
        long = self._long_poll is None or now - self._long_poll >= _LONG_POLL_EVERY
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
        leapt = max(polled, heard) < now - RECENT and not self._replaying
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
        return None if self._replaying else name

    def _work(self, watched: pd.DataFrame, done: set[str], now: pd.Timestamp) -> list[tuple[Watched, str | None]]:
        """The sequences to forecast, with why, and then those only to score.

        First forecasts lead, the largest earthquake's first. The rest take their turns, and of those that fell due
        together the quickest goes first. One that keeps failing goes last.
        """
        unscored, work = archive.awaiting_scores(self.state, now), []
        for each in self.state.sequences():
            if each.id in done or (each.id in self._retries and now < self._retries[each.id][1]):
                continue
            reason = None
            if each.status == "active":
                reason = why_due(each, self.state.latest(each.id), large_aftershocks(each, self.rules, watched), now)
            if reason or each.id in unscored:
                work.append((each, reason))
            elif each.problem:
                self.state.change(each.id, problem=None)
        self._due_since = {each.id: self._due_since.get(each.id, now) for each, reason in work if reason}

        def rank(job: tuple[Watched, str | None]) -> tuple:
            each, reason = job
            turn = (now, 0) if reason == "first" else (self._due_since.get(each.id, now), self._sizes.get(each.id, 0))
            return each.attempts, reason != "first", reason is None, *turn, -each.mainshock.magnitude

        return sorted(work, key=rank)

    def _prepare(
        self, sequence: Watched, reason: str | None, watched: pd.DataFrame, remarks: dict, now: pd.Timestamp
    ) -> Job | None:
        """Score a sequence whose area was just polled, and gather what its forecast needs if one is due."""
        area = self.rules.area(sequence, now)
        self._score(sequence, area)
        if reason is None:
            self.state.change(sequence.id, problem=None)
            self._retries.pop(sequence.id, None)
            return None
        missing, oldest = gap_warnings(self.state, now - RECENT), sequence.mainshock.time - PAST
        if isinstance(self.feed, ServiceFeed):
            with _quietly():
                area = follow_past(self.state, self.feed, sequence, area, own_mc=self.rules.mc is not None)
        else:
            area = area._replace(start=oldest)
        if area.start > oldest + DAY:
            missing += [f"The feed did not give the area's events from before {area.start:%Y-%m-%d}, so none was used."]
        events = known_events(self.state, area).reset_index(drop=True).dropna(axis="columns", how="all")
        events.attrs = remarks
        last = self.state.latest(sequence.id)
        fit = None if last is None else self.state.folder / last.path / "fit.nc"
        return Job(
            sequence=sequence.id,
            mainshock=sequence.mainshock,
            at=now,
            next_at=next_time(sequence, self.rules, now),
            reason=reason,
            large_aftershocks=large_aftershocks(sequence, self.rules, watched),
            events=with_remarks(events, warnings=missing),
            region=self.rules.region if sequence.swarm else None,
            earlier=fit.read_bytes() if fit is not None and fit.is_file() else None,
            earlier_record=None if last is None else last.record,
        )

    def _score(self, sequence: Watched, area: Scope) -> None:
        events = known_events(self.state, area)

        def observed(scope: Scope) -> pd.DataFrame:
            if area.covers(scope):
                return events[scope.holds(events)]
            if isinstance(self.feed, ServiceFeed):  # The mainshock has moved since that forecast.
                with _quietly():
                    follow(self.state, self.feed, scope)
            return known_events(self.state, scope)

        archive.score(self.state, sequence.id, observed, area.end)

    def _begin(self, job: Job) -> None:
        """A pool that has lost a worker, or a client its scheduler, takes no more work until it is opened anew."""
        if self._broken and not self._running:
            self._pools.close()
            try:
                self._executor, self._broken = self._pools.enter_context(self.pool()), False
            except InputError as error:
                log.error("%s Forecasting in this process meanwhile.", error)
                self._executor = None
        future = submit(self._executor, self.forecaster, job)
        self._broken |= self._executor is not None and future.done() and isinstance(result_of(future), str)
        self._running[future] = job

    def _collect(self, until: float | None) -> None:
        """Publish forecasts as they finish, until none is running or the monotonic clock reads `until`."""
        while self._running:
            patience = None if until is None else max(until - time.monotonic(), 0)
            if not (finished := wait(self._running, patience, FIRST_COMPLETED).done):
                return
            for future in finished:
                job, product = self._running.pop(future), result_of(future)
                if isinstance(product, str):
                    self._broken |= future.cancelled() or isinstance(future.exception(), BrokenExecutor)
                    self._failed(job.sequence, printable(product), job.at)
                    continue
                path = archive.issue(self.state, job, product)
                self._retries.pop(job.sequence, None)
                log.info("%s: issued %s (%s).", job.sequence, path.rpartition("/")[2], job.reason)
            self.site.publish(self.state)

    def _failed(self, sequence: str, problem: str, now: pd.Timestamp) -> None:
        failures = self._retries.get(sequence, (0, now))[0] + 1
        self._retries[sequence] = failures, now + pd.Timedelta(seconds=self._back_off(failures))
        log.error("%s: failed: %s", sequence, problem)
        self.state.change(sequence, problem=self._public(problem))

    def _public(self, problem: str) -> str:
        """A file is named as the site knows it, or else without its folder."""
        return _FOLDERS.sub("", problem.replace(f"{self.state.folder.absolute()}{os.sep}", ""))[:1000]


def _told(error: Exception) -> str:
    return printable(str(error) if isinstance(error, FeedFault | InputError) else f"{type(error).__name__}: {error}")


@contextmanager
def _quietly() -> Iterator[None]:
    """The reader would repeat its notes at every poll. They go into the forecasts instead."""
    with redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore", category=EtasWarning):
        yield
