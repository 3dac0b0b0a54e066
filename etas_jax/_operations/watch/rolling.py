"""Files of the latest events: what has left one by age, and what may have passed through it unseen."""

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, HOUR, iso
from etas_jax._operations.watch.feeds import FEW, SHORT_WAIT, OldCopy, TableFeed
from etas_jax._operations.watch.state import State, microseconds, moment

_ROUND_LENGTH = 50


def _keeps_its_length(state: State, feed: TableFeed) -> bool:
    return feed.length > FEW and feed.length == state.fact("file_length")


def reach(state: State, feed: TableFeed, lost: pd.Series, now: pd.Timestamp) -> pd.Timestamp:
    """The time from which a list holds all its events, given the times of those that it has just `lost`.

    A rolling one may have a few older rows, such as one added late or dated wrongly, and they vouch for nothing.
    """
    times = feed.times
    places = np.searchsorted(times, microseconds(lost))
    in_a_row = (np.bincount(places[places <= len(times) // 10]) > 1).any()
    if in_a_row or state.fact("file_dropped") or _keeps_its_length(state, feed):
        last = state.run("SELECT time FROM events WHERE kept ORDER BY time DESC LIMIT 1").fetchone()
        times = times[max(np.searchsorted(times, last[0]) if last else 0, len(times) // 10) :]
    return moment(times[0]) if len(times) else now


def left_by_age(state: State, feed: TableFeed, early: pd.DataFrame, overlaps: bool, now: pd.Timestamp) -> np.ndarray:
    """Which of the events from before a list's reach it has merely dropped. It `overlaps` if it has a known one.

    All have, but for a lone one whose going fits no limit on the list's length or age.
    """
    age, rolling = now - early["time"], bool(state.fact("file_dropped"))
    polled, first = state.time("last_good_poll") or now, moment(feed.times[0]) if len(feed.times) else now
    span, old = polled - early["time"].min(), (age >= HOUR - SHORT_WAIT).to_numpy()
    emptied = not overlaps and len(early) > max(FEW, 2 * len(feed.times))
    unexplained = not len(feed.times) and age.min() < span
    if emptied and (unexplained or not (rolling or now - early["missing"].min() >= SHORT_WAIT)):
        raise OldCopy(f"{feed.name} has lost all of its {len(early):,} events")
    full = _keeps_its_length(state, feed) or (feed.length > 0 and feed.length % _ROUND_LENGTH == 0)
    if not len(feed.times) or len(early) > 1:
        aged = old | bool(len(feed.times))
    else:
        aged = full | old & (rolling or now - first <= HOUR + SHORT_WAIT or age.max() >= DAY - SHORT_WAIT)
    if not aged.any():
        if old.any() or feed.length > max(FEW, state.fact("file_length", 0)):
            # Should another go this way, the list is a rolling one after all.
            state.remember(file_dropped=int(rolling or old.any()), file_first=early["time"].iloc[0])
        return aged
    with state.together():
        state.run("UPDATE events SET deleted = 0, kept = 1 WHERE deleted AND time = ?", state.fact("file_first"))
        state.remember(file_dropped=1, file_first=None)
        # A list of a fixed period loses nothing between two polls that are closer than that.
        unsure = full or (emptied and not rolling) or now - polled > max(HOUR, span)
        if unsure and not overlaps and first > polled:
            state.run("INSERT OR REPLACE INTO gaps VALUES (?, ?)", polled, first)
    return aged


def settle_gaps(state: State, feed: TableFeed) -> None:
    """A rebuilt state may open one. A list that was only cut short closes its own, as no one stray row does."""
    if len(times := feed.times):
        if state.fact("weeks") is None and times[0] > (polled := state.fact("last_good_poll", times[0])):
            state.run("INSERT OR REPLACE INTO gaps VALUES (?, ?)", polled, times[0])
        state.run("DELETE FROM gaps WHERE start >= ?", times[len(times) // 10])


def gap_warnings(state: State, since: pd.Timestamp) -> list[str]:
    """Of the periods that a rolling list had dropped before the watcher could read them."""
    count, start, end = state.run("SELECT count(*), min(start), max(end) FROM gaps WHERE end > ?", since).fetchone()
    if not count:
        return []
    return [
        f"Events may be missing from {'the period' if count == 1 else f'{count} periods'} between "
        f"{iso(moment(start).floor('s'))} and {iso(moment(end).floor('s'))}, which the feed no longer held when it was "
        "next read. The forecast may be too low."
    ]
