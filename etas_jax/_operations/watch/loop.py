"""The watcher's cycle: poll, regroup, issue what is due, score what has passed, and publish."""

import math
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Self

import pandas as pd

from etas_jax._base.clock import DAY, iso
from etas_jax._base.errors import InputError
from etas_jax._catalog.text import printable
from etas_jax._operations.executors import result_of, submit
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.alerts import Alerts
from etas_jax._operations.watch.archive import HELD, REJECTED, Job, Product
from etas_jax._operations.watch.decisions import log_size
from etas_jax._operations.watch.feeds import SHORT_WAIT, Feed, FeedFault
from etas_jax._operations.watch.overrides import corrections, rupture_file
from etas_jax._operations.watch.polls import DISK_FAULTS, Poller, told
from etas_jax._operations.watch.recovery import recover, set_back, set_clock
from etas_jax._operations.watch.review import Review, carry_out, last_made
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.sequences import (
    Rules,
    is_stirred,
    large_aftershocks,
    next_time,
    regroup,
    watched_events,
    why_due,
)
from etas_jax._operations.watch.site import Site
from etas_jax._operations.watch.state import PRIVATE, State, Watched, log
from etas_jax._operations.watch.tracking import known_events

_LONGEST_BACK_OFF_SECONDS = 900.0
_SECOND = pd.Timedelta(seconds=1)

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
        review: Review | None = None,
        alerts: Alerts | None = None,
    ) -> None:
        self.state, self.rules, self.forecaster, self.site = state, rules, forecaster, site
        self.pool, self.poll_seconds, self.alerts = pool, poll_seconds, alerts
        self.review, self._log_size = review or Review(), 0
        self._pools, self._broken = ExitStack(), False
        self._running: dict[Future, Job] = {}
        self._retries: dict[str, tuple[int, pd.Timestamp, dict | None]] = {}
        self._due_since: dict[str, pd.Timestamp] = {}
        self._sizes: dict[str, int] = {}
        self._cycle_began: tuple[pd.Timestamp, float]
        self._polls, self._recovered = Poller(state, feed, rules), False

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
        self._retries.clear()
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
        now, self._polls.replaying = max(start, reached), True
        self._replay_cycle(now)
        if now == end:
            return
        try:
            coming = self._polls.changes(now, end)
        except FeedFault as fault:
            raise ConnectionError(f"{fault} Run the replay again to go on.") from None
        poll = pd.Timedelta(seconds=self.poll_seconds)
        last = now - poll
        while now < end:
            active = [each for each in self.state.sequences() if each.status == "active"]
            times = [end, *filter(None, (next_time(each, self.rules, now) for each in active))]
            releases = map(self.review.release_time, archive.withheld(self.state.folder, HELD))
            times += [each for each in releases if each is not None and each > now]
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
        if not self.once(now) and not self._polls.old_copy:
            raise ConnectionError(f"{self.state.fact('feed_problem')} Run the replay again to go on.")

    def run(self, clock: Callable[[], pd.Timestamp], sleep: Callable[[float], object] | None = None) -> None:
        """Cycle for ever. No fault of the feed, the disk or a forecast ends it."""
        failures, spoiled, sleep = 0, False, sleep or self._rest
        while True:
            began, polled, self._log_size = time.monotonic(), False, log_size(self.state.folder)
            try:
                if spoiled:
                    self.state.connect()
                    spoiled = self._recovered = False
                if (reached := self._ahead_of(now := clock())) is not None:
                    log.warning("The clock reads %s, and the folder has reached %s: waiting.", iso(now), iso(reached))
                    if reached - now > SHORT_WAIT:
                        self.state.remember(feed_problem=f"This machine's clock has gone back to {iso(now)}: set it.")
                        carry_out(self.state, self.rules, reached)
                        self._publish()
                else:
                    polled = self._cycle(now, until=began + self.poll_seconds)
                    self._collect(began + self.poll_seconds)
            except DISK_FAULTS as error:
                log.error("Cannot write in %s (%s). Nothing is lost: trying again.", self.state.folder, error)
                polled, spoiled = False, True
            failures = 0 if polled else failures + 1
            sleep(self._back_off(failures) if failures else max(began + self.poll_seconds - time.monotonic(), 0))

    def _rest(self, seconds: float) -> None:
        """An analyst's decision ends the wait."""
        until = time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0 and log_size(self.state.folder) == self._log_size:
            time.sleep(min(left, 1.0))

    def _publish(self) -> None:
        self.site.publish(self.state)
        if self.alerts is not None:
            self.alerts.notice(self.state, self.site)

    def _back_off(self, failures: int) -> float:
        return min(self.poll_seconds * 2.0 ** min(failures - 3, 30), max(_LONGEST_BACK_OFF_SECONDS, self.poll_seconds))

    def _cycle(self, now: pd.Timestamp, until: float = math.inf) -> bool:
        """Work that has not begun by `until` waits for the next poll, so that a new earthquake need not."""
        set_clock(self.state, now)
        self._cycle_began = now, time.monotonic()
        if carry_out(self.state, self.rules, now):  # A retraction must not wait for a slow feed.
            self._publish()
        polled = self._polls.poll(now)
        watched = regroup(self.state, self.rules, now) if polled else None
        self.review.settle(self.state, self.rules, now)
        self._publish()
        done = {job.sequence for job in self._running.values()}
        work = [] if watched is None else self._work(watched, done, now)
        while work and watched is not None:
            sequence, reason = work.pop(0)
            try:
                polled_again = self._polls.poll_area(sequence, now)
                if polled_again and not watched_events(self.state, self.rules, now).equals(watched):
                    watched = regroup(self.state, self.rules, now)
                    work = self._work(watched, done, now)
                    continue
                job = self._prepare(sequence, reason, watched, now)
            except sqlite3.Error:
                raise
            except Exception as error:
                job = None
                self._failed(sequence.id, told(error), now, sequence.decisions.overrides)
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
        self._publish()
        return polled

    def _work(self, watched: pd.DataFrame, done: set[str], now: pd.Timestamp) -> list[tuple[Watched, str | None]]:
        """The sequences to forecast, with why, and then those only to score.

        First forecasts lead, the largest earthquake's first. The rest take their turns, and of those that fell due
        together the quickest goes first. One that keeps failing goes last.
        """
        unscored, work = archive.awaiting_scores(self.state, now), []
        changed, corrected = {each.sequence: each.at for each in self.state.changes()}, corrections(self.state)
        for each in self.state.sequences():
            _, again, tried = self._retries.get(each.id, (0, now, None))
            if each.id in done or (now < again and tried == each.decisions.overrides):
                continue
            reason = None
            if each.status == "active":
                large, last = large_aftershocks(each, self.rules, watched), last_made(self.state, each.id)
                stirred = last is not None and is_stirred(each, self.rules, changed, corrected, last.issued_at)
                reason = why_due(each, last, large, now, stirred=stirred)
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

    def _prepare(self, sequence: Watched, reason: str | None, watched: pd.DataFrame, now: pd.Timestamp) -> Job | None:
        """Score a sequence whose area was just polled, and gather what its forecast needs if one is due."""
        area = self.rules.area(sequence, now)
        self._score(sequence, area)
        if reason is None:
            self.state.change(sequence.id, problem=None)
            self._retries.pop(sequence.id, None)
            return None
        last, overrides = last_made(self.state, sequence.id), sequence.decisions.overrides
        if last is not None and last.path.startswith(f"{PRIVATE}/{REJECTED}"):
            last = None  # Nothing is built on it.
        fit = None if last is None else self.state.folder / last.path / "fit.nc"
        return Job(
            sequence=sequence.id,
            mainshock=sequence.mainshock,
            at=now,
            next_at=next_time(sequence, self.rules, now),
            reason=reason,
            large_aftershocks=large_aftershocks(sequence, self.rules, watched),
            events=self._polls.events(sequence, now),
            region=self.rules.region if sequence.swarm else None,
            earlier=fit.read_bytes() if fit is not None and fit.is_file() else None,
            earlier_record=None if last is None else last.record,
            overrides=overrides,
            rupture=rupture_file(self.state, sequence),
        )

    def _score(self, sequence: Watched, area: Scope) -> None:
        events = known_events(self.state, area)

        def observed(scope: Scope) -> pd.DataFrame:
            # The mainshock may have moved since that forecast.
            return events[scope.holds(events)] if area.covers(scope) else self._polls.observed(scope)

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
                    self._failed(job.sequence, printable(product), job.at, job.overrides)
                else:
                    self._issue(job, product)
            self._publish()

    def _issue(self, job: Job, product: Product) -> None:
        now, began = self._cycle_began
        if carry_out(self.state, self.rules, now):  # Forecasts of this cycle were begun without it.
            self.state.run("UPDATE corrections SET at = at + 1 WHERE at = ?", now)
        self._retries.pop(job.sequence, None)
        decisions = self.state.sequence(job.sequence).decisions
        if decisions.retracted or decisions.outdates(job.at, job.overrides):
            self.state.change(job.sequence, attempts=0)
            log.info("%s: dropped a forecast, since an analyst corrected the sequence while it was made.", job.sequence)
            return
        # The analyst's time begins now, however long the fit has taken.
        taken = 0 if self._polls.replaying else int(time.monotonic() - began)
        hold = self.review.holds(product.outlook)
        name = archive.issue(self.state, job, product, held_at=now + taken * _SECOND if hold else None)
        log.info("%s: %s %s (%s).", job.sequence, "holding for review" if hold else "issued", name, job.reason)
        self.review.settle(self.state, self.rules, now)

    def _failed(self, sequence: str, problem: str, now: pd.Timestamp, overrides: dict) -> None:
        """It is tried again after a while, or at once under other overrides."""
        failures = self._retries.get(sequence, (0, now))[0] + 1
        self._retries[sequence] = failures, now + pd.Timedelta(seconds=self._back_off(failures)), overrides
        log.error("%s: failed: %s", sequence, problem)
        self.state.change(sequence, problem=self.state.public(problem))
