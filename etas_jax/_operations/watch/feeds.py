"""Where events come from. A feed only answers questions: `belief.py` decides what its answers mean."""

import math
import os
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, HOUR, iso
from etas_jax._base.errors import InputError
from etas_jax._catalog.fetch import fetch_rows
from etas_jax._catalog.options import check_keep, check_options
from etas_jax._catalog.read import parse, survey
from etas_jax._catalog.remarks import remarking
from etas_jax._catalog.screen import EARTHQUAKE, USED
from etas_jax._catalog.service import Busy, Service
from etas_jax._catalog.source import read_bytes
from etas_jax._catalog.suspects import CLOCKS_DIFFER, future_warning
from etas_jax._catalog.values import to_frame
from etas_jax._catalog.versions import is_record, is_shown, shown_between
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.state import FIELDS, State, microseconds, moment

SETTLE_SECONDS = 1.0
PATIENCE_SECONDS = 60.0
AREA_PATIENCE = 5.0
FEW, SHORT_WAIT = 5, pd.Timedelta(minutes=5)
"""How many events an agency may well delete at once, and how long a file may take to come right."""
_AROUND = pd.Timedelta(minutes=2)
_BEYOND_ZONES = 15 * HOUR
_WEEK_MICROSECONDS = 7 * 86_400 * 10**6
_MOST_ABANDONED = 8
_LONGEST_WAIT_SECONDS = 20.0


class FeedFault(Exception):
    """The feed gave nothing that can be trusted. The message is shown on the site."""


class OldCopy(FeedFault):
    """The feed answers, but with less than it had."""


class Feed(ABC):
    """`name` is shown on the site. Its rows are those of `survey`, with the reader's remarks."""

    name: str

    def refresh(self, state: State, now: pd.Timestamp) -> None:  # noqa: B027
        """Called at the start of each cycle."""

    @abstractmethod
    def ask(self, scope: Scope, patience: float = 1.0) -> pd.DataFrame:
        """The rows of a scope. A large request may take `patience` times as long as a poll."""

    @abstractmethod
    def newest(self, after: pd.Timestamp, now: pd.Timestamp, back: pd.Timedelta = HOUR) -> pd.Timestamp | None:
        """The time of some row, of any size and place, from `after` on. Failing that, of the last within `back`."""

    def changes(self, scope: Scope) -> pd.DataFrame:
        """For a replay, the `time` at which each of a scope's events came or went, and its `magnitude`."""
        rows = self.ask(scope, AREA_PATIENCE)
        return rows.loc[rows["standing"].isin(USED), ["time", "magnitude"]]


class TableFeed(Feed):
    """A list that is read whole. If it is a record of a feed, it shows the versions of the cycle's time."""

    def __init__(self, name: str, catalog: pd.DataFrame) -> None:
        self.name = name
        self._load(catalog.assign(standing=EARTHQUAKE))

    def _load(self, rows: pd.DataFrame) -> None:
        self._rows, self._times = rows, microseconds(rows["time"])
        self._dated = rows["time"].notna().to_numpy()
        self._versions = shown_between(rows) if is_record(rows) else None
        said = rows[[name for name in (*FIELDS, "standing") if name in rows]]
        self._digests = pd.util.hash_pandas_object(said, index=False, categorize=False).to_numpy()

    @property
    def is_record(self) -> bool:
        return self._versions is not None

    def refresh(self, state: State, now: pd.Timestamp) -> None:
        shown = self._times < now.value // 1000
        if self._versions is not None:
            shown &= is_shown(*self._versions, now)
        self._shown, self._undated = np.flatnonzero(shown & self._dated), np.flatnonzero(shown & ~self._dated)

    @property
    def times(self) -> np.ndarray:
        """Of the rows that it shows, in microseconds."""
        return self._times[self._shown]

    @property
    def length(self) -> int:
        """With the rows that repeat another or have no time, as a limit on its length would count them."""
        return len(self._shown) + len(self._undated) + self._rows.attrs.get("repeated", 0)

    @property
    def newest_first(self) -> bool:
        return self._rows.attrs.get("newest_first", False)

    @property
    def last(self) -> pd.Timestamp | None:
        """Of all rows that have happened, so in a replay the catalogue's end."""
        times = self._times[self._dated]
        count = np.searchsorted(times, pd.Timestamp.now("UTC").value // 1000)
        return moment(times[count - 1]) if count else None

    def newest(self, after: pd.Timestamp, now: pd.Timestamp, back: pd.Timedelta = HOUR) -> pd.Timestamp | None:
        return moment(self.times[-1]) if len(self.times) else None

    def ask(self, scope: Scope, patience: float = 1.0) -> pd.DataFrame:
        low, high = np.searchsorted(self.times, microseconds(pd.Series([scope.start, scope.end])))
        return _within(self._rows.iloc[np.append(self._shown[low:high], self._undated)], scope)

    def weeks(self) -> np.ndarray:
        """Each week's start and a digest of its rows, by which a long list's changes are found quickly."""
        weeks, first = np.unique(self.times // _WEEK_MICROSECONDS, return_index=True)
        sums = np.add.reduceat(self._digests[self._shown], first)
        return np.column_stack([weeks * _WEEK_MICROSECONDS, sums.view(np.int64)])

    def changes(self, scope: Scope) -> pd.DataFrame:
        used = self._rows["standing"].isin(USED).to_numpy() & self._dated
        wanted = used & scope._replace(start=scope.start - 365 * DAY).holds(self._rows)
        times = np.concatenate([each[wanted] for each in self._versions or [self._times.view("datetime64[us]")]])
        sizes = np.resize(self._rows["magnitude"].to_numpy()[wanted], len(times))
        changes = pd.DataFrame({"time": pd.DatetimeIndex(times, tz="UTC"), "magnitude": sizes})
        return changes.dropna().sort_values("time")


class FileFeed(TableFeed):
    """A file that another program keeps rewriting. One left alone for `stale_after` is taken to be down."""

    def __init__(self, path: str, reading: Mapping[str, Any], stale_after: pd.Timedelta | None) -> None:
        given = (reading.get(name) for name in ("columns", "origin", "timezone", "date_order", "encoding", "sheet"))
        self._options, self._keep = replace(check_options(*given), unattended=True), check_keep(reading.get("keep", ()))
        self.path, self.stale_after = Path(path).expanduser(), stale_after
        self.name, self._versions = self.path.name, None
        self._read: tuple[int, ...] | None = None

    def refresh(self, state: State, now: pd.Timestamp) -> None:
        written = pd.Timestamp(self._stamp()[0], tz="UTC").floor("s")
        if self.stale_after is not None and now - written > self.stale_after:
            raise FeedFault(
                f"{self.name} has not been written since {iso(written)}: check the program that writes it and this "
                "machine's clock, or raise --stale-after."
            )
        self.read()
        if self._ends_line is False and state.fact("file_ending", b"").endswith(b"\n"):
            raise FeedFault(f"{self.name} stops in the middle of a line: it must end with a line break, as before.")
        state.remember(file_ending=b"\n" if self._ends_line else None)
        self._rows.attrs["warnings"] = (*self._warnings, *self._ahead(state, now))
        super().refresh(state, now)

    def read(self) -> None:
        """If the file has changed."""
        try:
            if (stamp := self._stamp()) == self._read:
                return
            time.sleep(np.clip(SETTLE_SECONDS - (time.time() - stamp[0] / 1e9), 0, SETTLE_SECONDS))
            data = read_bytes(str(self.path), self.name)
            if self._stamp() != stamp:
                raise FeedFault(f"{self.name} was being written while it was read.")
            rows = self._survey(data)
        except InputError as error:
            raise FeedFault(str(error)) from None
        # Packed files and documents do not parse when they are cut, but a table does.
        table = b"\0" not in data[:4096] and not re.match(rb"(\xef\xbb\xbf)?\s*[\[{<]|\x1f\x8b|BZh", data[:4096])
        self._ends_line = data.endswith(b"\n") if table else None
        self._read, self._warnings = stamp, rows.attrs["warnings"]
        self._load(rows)

    @remarking
    def _survey(self, data: bytes) -> pd.DataFrame:
        return survey(to_frame(parse(data, self.name, self._options), self._options, self._keep), self._keep)

    def _stamp(self) -> tuple[int, ...]:
        try:
            status = os.stat(self.path)
        except OSError as error:
            raise FeedFault(f"Cannot read {self.name} ({error.strerror}).") from None
        return status.st_mtime_ns, status.st_size, status.st_ino

    def _ahead(self, state: State, now: pd.Timestamp) -> list[str]:
        """Several rows that are hours ahead mean local times, and so a list that is of no use. One may be a slip."""
        present, times = pd.Timestamp.now("UTC"), self._rows["time"]
        if now > present + CLOCKS_DIFFER:  # A made-up time has no future.
            return []
        near = times[times.between(present + CLOCKS_DIFFER, present + _BEYOND_ZONES, "right")]
        if len(near) > 1:
            raise FeedFault(future_warning(near, present))
        if len(near):
            state.remember(file_ahead=near.iloc[0], file_ahead_told=future_warning(near, present))
        # A local time stays wrong once the clock has passed it.
        still = state.fact("file_ahead_told") if (self._times == state.fact("file_ahead", 0)).any() else None
        return [told] if (told := future_warning(times, present) or still) else []


class ServiceFeed(Feed):
    """An FDSN event service."""

    def __init__(self, service: str, keep: str | tuple[()] = ()) -> None:
        self._service, self._keep = replace(Service.named(service), patience=_LONGEST_WAIT_SECONDS), check_keep(keep)
        self.name = self._service.host
        self._abandoned: list[threading.Thread] = []
        self._busy_until = -math.inf

    def ask(self, scope: Scope, patience: float = 1.0, **parameters: str) -> pd.DataFrame:
        """In a thread, since an answer that trickles in never times out."""
        if (wait := self._busy_until - time.monotonic()) > 0:
            raise FeedFault(f"{self.name} has asked to be left alone for {wait:.0f} s more.")
        self._abandoned = [thread for thread in self._abandoned if thread.is_alive()]
        if len(self._abandoned) >= _MOST_ABANDONED:
            raise FeedFault(f"{self.name} has yet to finish {len(self._abandoned)} earlier answers.")
        answer: Future[pd.DataFrame] = Future()

        def fetch() -> None:
            try:
                answer.set_result(self._fetch(scope, parameters))
            except Exception as error:
                answer.set_exception(error)

        thread = threading.Thread(target=fetch, daemon=True)
        thread.start()
        thread.join(seconds := patience * PATIENCE_SECONDS)
        if not answer.done():
            self._abandoned.append(thread)
            raise FeedFault(f"{self.name} gave no whole answer within {seconds:.3g} s.")
        try:
            return answer.result()
        except (InputError, OSError) as error:
            if isinstance(error, Busy):
                self._busy_until = time.monotonic() + min(error.seconds, HOUR.total_seconds())
            raise FeedFault(str(error)) from None

    @remarking
    def _fetch(self, scope: Scope, parameters: Mapping[str, str]) -> pd.DataFrame:
        service = replace(self._service, parameters={**self._service.parameters, **parameters})
        bounds = None if scope.region is None else scope.region.bounds
        rows = fetch_rows(service, scope.start, scope.end, bounds, scope.magnitude, self._keep, unattended=True)
        return _within(survey(rows, self._keep), scope)

    def newest(self, after: pd.Timestamp, now: pd.Timestamp, back: pd.Timedelta = HOUR) -> pd.Timestamp | None:
        """Each question is wider than the last, and is asked only of a service that has shown itself sparse."""
        for start, end in ((after, after + HOUR), (after - HOUR, now), (after - back, after - HOUR)):
            if start < min(end, now) and pd.notna(last := self.ask(Scope(start, min(end, now)))["time"].max()):
                return last
        return None

    def around(self, times: Iterable[pd.Timestamp], now: pd.Timestamp, **parameters: Any) -> pd.DataFrame:
        """The rows of any size and place from the minutes of these times."""
        found = pd.concat([self.ask(Scope(each - _AROUND, min(each + _AROUND, now)), **parameters) for each in times])
        return found.drop_duplicates().sort_values("time", kind="stable")

    def update_parameters(self, known: pd.Timestamp, now: pd.Timestamp) -> list[str]:
        """Which of `updatedafter` and `includedeleted` it serves. `known` is the time of an event that it lists.

        Some services refuse them and others ignore them, so it is asked for what has been updated since tomorrow.
        """
        tomorrow = max(now, pd.Timestamp.now("UTC")) + DAY
        for names in (["updatedafter", "includedeleted"], ["updatedafter"]):
            try:
                return names if self.around([known], now, **updates(names, tomorrow)).empty else []
            except FeedFault:
                continue
        return []


def updates(names: list[str], since: pd.Timestamp) -> dict[str, Any]:
    """The parameters, among those named, that ask for what has changed."""
    values = {"updatedafter": iso(since.floor("s"))[:-1], "includedeleted": "true"}
    return {name: values[name] for name in names}


def _within(rows: pd.DataFrame, scope: Scope) -> pd.DataFrame:
    """The rows that are no earthquakes all stay, since they may lack a place or a size."""
    return rows[scope.holds(rows) | ~rows["standing"].isin(USED).to_numpy()]
