"""Where events come from, and how each kind of feed shows that an answer is whole.

A feed that cannot show this raises `FeedFault`, so that a fault is never taken for a deletion or for a quiet spell.
"""

import math
import os
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, iso
from etas_jax._base.errors import InputError
from etas_jax._catalog import fetch_catalog, read_catalog
from etas_jax._catalog.remarks import notes_of, warnings_of
from etas_jax._catalog.service import Service
from etas_jax._data.events import at_least
from etas_jax._data.region import Region
from etas_jax._operations.watch.state import State, microseconds

AROUND = pd.Timedelta(minutes=2)
"""How far in time a missing event is looked for."""
SETTLE_SECONDS = 1.0
PATIENCE_SECONDS = 60.0
_MOST_LOOKED_FOR = 8
_MOST_ABANDONED = 8
_RETIMED_MICROSECONDS = 16_000_000
_WAIT_FOR_ONE = pd.Timedelta(minutes=5)
_WAIT_FOR_MANY = pd.Timedelta(hours=1)
_ROLLING_AFTER = 3


class FeedFault(Exception):
    """The feed gave nothing that can be trusted. The message is shown on the site."""


class Scope(NamedTuple):
    """The events in [start, end) from a magnitude up, in a region or anywhere."""

    start: pd.Timestamp
    end: pd.Timestamp
    region: Region | None = None
    magnitude: float = -math.inf

    def holds(self, events: pd.DataFrame) -> np.ndarray:
        times = events["time"].array
        held = (times >= self.start) & (times < self.end) & at_least(events["magnitude"], self.magnitude)
        if self.region is not None:
            held[held] = self.region.contains(*(events[name].to_numpy()[held] for name in ("longitude", "latitude")))
        return held

    def covers(self, other: "Scope") -> bool:
        within = self.region is None or (
            other.region is not None and self.region.geometry.covers(other.region.geometry)
        )
        return within and self.start <= other.start and other.end <= self.end and self.magnitude <= other.magnitude


class Feed(ABC):
    """`name` is shown on the site. Events from before `reach` have left the feed by age."""

    name: str
    reach: pd.Timestamp | None = None

    def refresh(self, state: State, now: pd.Timestamp) -> None:  # noqa: B027
        """Called at the start of each cycle."""

    @abstractmethod
    def ask(self, scope: Scope, patience: float = 1.0) -> pd.DataFrame:
        """The events in a scope. A large request may take `patience` times as long as a poll."""

    @abstractmethod
    def look_for(self, lost: pd.DataFrame, others: pd.DataFrame, now: pd.Timestamp) -> pd.DataFrame:
        """Rows of any size and place that may be the `lost` events. `others` are the rest of those known or listed."""


class TableFeed(Feed):
    """A catalogue held in memory."""

    def __init__(self, name: str, catalog: pd.DataFrame) -> None:
        self.name, self.catalog = name, catalog

    def ask(self, scope: Scope, patience: float = 1.0) -> pd.DataFrame:
        times = self.catalog["time"]
        rows = self.catalog.iloc[times.searchsorted(scope.start) : times.searchsorted(scope.end)]
        return rows[scope.holds(rows)]

    def look_for(self, lost: pd.DataFrame, others: pd.DataFrame, now: pd.Timestamp) -> pd.DataFrame:
        return self.ask(Scope(lost["time"].min() - DAY, min(lost["time"].max() + DAY, now)))


class FileFeed(TableFeed):
    """A file that another program keeps rewriting. One left alone for `stale_after` is taken to be down."""

    def __init__(self, path: str, reading: Mapping[str, Any], stale_after: pd.Timedelta | None) -> None:
        self.path, self.reading, self.stale_after = Path(path).expanduser(), reading, stale_after
        self.name = self.path.name
        self._read: tuple[int, ...] | None = None

    def refresh(self, state: State, now: pd.Timestamp) -> None:
        try:
            stamp = self._stamp()
            written = pd.Timestamp(stamp[0], tz="UTC").floor("s")
            if self.stale_after is not None and now - written > self.stale_after:
                raise FeedFault(
                    f"{self.name} has not been written since {iso(written)}: check the program that writes it, or "
                    "raise --stale-after."
                )
            if stamp == self._read:
                return
            time.sleep(np.clip(SETTLE_SECONDS - (time.time() - stamp[0] / 1e9), 0, SETTLE_SECONDS))
            catalog, data = read_catalog(self.path, **self.reading), self.path.read_bytes()
            if self._stamp() != stamp:
                raise FeedFault(f"{self.name} was being written while it was read.")
        except OSError as error:
            raise FeedFault(f"Cannot read {self.name} ({error.strerror}).") from None
        except InputError as error:
            raise FeedFault(str(error).replace(str(self.path), self.name)) from None
        self._check(state, now, microseconds(catalog["time"]), data)
        self.catalog, self._read = catalog, stamp
        for kind, told in (("notes", notes_of(catalog)), ("warnings", warnings_of(catalog))):
            catalog.attrs[kind] = tuple(sentence.replace(str(self.path), self.name) for sentence in told)
        self.reach = catalog["time"].iloc[0] if state.fact("file_dropped", 0) >= _ROLLING_AFTER else None

    def _stamp(self) -> tuple[int, ...]:
        status = os.stat(self.path)
        return status.st_mtime_ns, status.st_size, status.st_ino

    def _check(self, state: State, now: pd.Timestamp, times: np.ndarray, data: bytes) -> None:
        """Compare the file with the last good one, and refuse any loss that a cut could explain."""
        if not len(times):
            raise FeedFault(f"{self.name} lists no events.")
        # Packed files and documents do not parse when they are cut, but a table does.
        table = b"\0" not in data[:4096] and not re.match(rb"(\xef\xbb\xbf)?\s*[\[{<]|\x1f\x8b|BZh", data[:4096])
        ending = state.fact("file_ending", b"")
        if table and ending.endswith(b"\n") and not data.endswith(b"\n"):
            raise FeedFault(f"{self.name} stops in the middle of a line: it must end with a line break, as before.")
        before = np.frombuffer(state.fact("file_times", b""), "<i8")
        before = before[before < now.value // 1000]
        oldest = before[before < times[0] - _RETIMED_MICROSECONDS]
        newest = int((before > times[-1] + _RETIMED_MICROSECONDS).sum())
        between = len(before) - len(oldest) - newest - int((times <= before[-1]).sum()) if len(before) else 0
        end_intact = bool(ending) and ending in data

        # A file of the last so many days drops its oldest events no faster than time passes.
        elapsed = now - (state.time("file_read") or now)
        too_old = len(oldest) > 1 and (
            pd.Timedelta(microseconds=np.ptp(oldest)) > elapsed + DAY or oldest[-1] > (now - DAY / 2).value // 1000
        )
        waited = now - (state.time("file_doubted") or now)
        dropped, doubt = state.fact("file_dropped", 0) + len(oldest), None
        if newest > 1:
            doubt = f"its {newest:,} newest events"
        elif too_old or between > max(5, len(before) // 5):
            alive = times[-1] > before[-1] or end_intact
            doubt = None if alive and waited >= _WAIT_FOR_MANY else f"{len(oldest) + max(between, 0):,} events"
        elif not end_intact and waited < _WAIT_FOR_ONE and (newest or (len(oldest) and dropped < _ROLLING_AFTER)):
            doubt = "an event at its end"
        if doubt:
            state.remember(file_doubted=now - waited)
            raise FeedFault(f"{self.name} has lost {doubt}, so it may have been cut short.")

        with state.together():
            if state.fact("file_dropped", 0) < _ROLLING_AFTER <= dropped:
                # The first to go were taken for deletions, before the file was seen to drop its oldest.
                gone = (state.fact("file_first"), times[0])
                state.run("UPDATE events SET deleted = 0 WHERE deleted AND time >= ? AND time < ?", *gone)
            last_line = data[data.rfind(b"\n", 0, len(data.rstrip())) + 1 :][-500:]
            state.remember(
                file_times=times.astype("<i8").tobytes(),
                file_ending=last_line if table else None,
                file_first=state.fact("file_first") if dropped else times[0],
                file_dropped=dropped,
                file_read=now,
                file_doubted=None,
            )


class ServiceFeed(Feed):
    """An FDSN event service. An event counts as deleted only when a question about its own minutes agrees."""

    def __init__(self, service: str, keep: str | tuple[()] = ()) -> None:
        self.service, self.keep, self.name = service, keep, Service.named(service).host
        self._abandoned: list[threading.Thread] = []

    def ask(self, scope: Scope, patience: float = 1.0) -> pd.DataFrame:
        """In a thread, since an answer that trickles in never times out."""
        self._abandoned = [thread for thread in self._abandoned if thread.is_alive()]
        if len(self._abandoned) >= _MOST_ABANDONED:
            raise FeedFault(f"{self.name} has yet to finish {len(self._abandoned)} earlier answers.")
        answer: Future[pd.DataFrame] = Future()
        thread = threading.Thread(target=self._fetch, args=(scope, answer), daemon=True)
        thread.start()
        thread.join(seconds := patience * PATIENCE_SECONDS)
        if not answer.done():
            self._abandoned.append(thread)
            raise FeedFault(f"{self.name} gave no whole answer within {seconds:.3g} s.")
        try:
            return answer.result()
        except (InputError, OSError) as error:
            raise FeedFault(str(error)) from None

    def _fetch(self, scope: Scope, answer: Future[pd.DataFrame]) -> None:
        query: dict[str, Any] = {"start": scope.start, "end": scope.end, "service": self.service, "keep": self.keep}
        magnitude = scope.magnitude if math.isfinite(scope.magnitude) else None
        try:
            answer.set_result(fetch_catalog(scope.region, min_magnitude=magnitude, progress=False, **query))
        except Exception as error:
            answer.set_exception(error)

    def look_for(self, lost: pd.DataFrame, others: pd.DataFrame, now: pd.Timestamp) -> pd.DataFrame:
        def around(moment: pd.Timestamp) -> pd.DataFrame:
            return self.ask(Scope(moment - AROUND, min(moment + AROUND, now)))

        # The newest event that the service still has shows that it answers such questions, and is not behind.
        newest = others["time"].drop_duplicates().nlargest(3)
        witness = next((moment for moment in newest if ((around(moment)["time"] - moment).abs() < AROUND).any()), None)
        found = pd.concat([around(moment) for moment in lost.nlargest(_MOST_LOOKED_FOR, "magnitude")["time"]])
        if witness is None and found.empty:
            raise FeedFault(f"{self.name} answers, but lists none of the events that it had.")
        reached = max([*found["time"].nlargest(1), *([] if witness is None else [witness])])
        if (behind := int((lost["time"] > reached + AROUND).sum() + (newest > reached + AROUND).sum())) > 1:
            raise FeedFault(f"{self.name} has lost at least {behind:,} of its newest events, so it may be behind.")
        return found.drop_duplicates(["time", "longitude", "latitude", "magnitude"])
