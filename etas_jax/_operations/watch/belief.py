"""What to believe of a feed's answer. docs/watching.md has the rule in full.

What a feed says is believed at once. What it leaves out is deleted only where it lists events from both before and
after, since otherwise that may have left it by age, or the answer may be an old copy.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, HOUR
from etas_jax._catalog.screen import DISOWNED, EARTHQUAKE, INCOMPLETE, USED, VAGUE
from etas_jax._operations.watch import rolling
from etas_jax._operations.watch.feeds import (
    AREA_PATIENCE,
    FEW,
    SHORT_WAIT,
    Feed,
    FeedFault,
    OldCopy,
    ServiceFeed,
    TableFeed,
)
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.sightings import record_look
from etas_jax._operations.watch.state import State, moment
from etas_jax._operations.watch.tracking import SOLUTION, differ, match, near_pairs, solutions_of, with_fields

_FRESH = pd.Timedelta(minutes=20)
"""A copy that holds an event which arrived this lately is not an old one."""
_RENAMED_SECONDS = 10.0
_MOST_LOOKED_FOR = 8
_MISSING, _DELETED = "missing = coalesce(missing, ?)", "deleted = 1, missing = NULL"


class _Comparison(NamedTuple):
    """An answer's `rows` beside the `known` events, of which some were `expected` in it.

    `partner` is each row's place among those events, or -1. `undated` counts the broken rows that have no time.
    """

    known: pd.DataFrame
    expected: np.ndarray
    rows: pd.DataFrame
    partner: np.ndarray
    undated: int

    @classmethod
    def of(cls, state: State, answer: pd.DataFrame, scope: Scope, *, whole: bool) -> "_Comparison":
        known = state.events(scope.start - DAY, scope.end + DAY, deleted=True)
        expected = whole & scope.holds(known) & ~(known["deleted"] | known["kept"]).to_numpy()
        rows = with_fields(answer, known)
        undated, rows = (rows["time"].isna() & (rows["standing"] == INCOMPLETE)).sum(), rows.dropna(subset="time")
        return cls(known, expected, rows, match(known, rows, expected | known["deleted"].to_numpy()), int(undated))

    @property
    def unmet(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.known)), self.partner)

    @property
    def lost(self) -> np.ndarray:
        return self.expected & self.unmet


def mirror(state: State, feed: TableFeed, oldest: pd.Timestamp, now: pd.Timestamp, look: str | None) -> dict:
    """Bring the known events from `oldest` on up to date with a whole list, which may not hold them for long."""
    weeks, before = feed.weeks(), np.frombuffer(state.fact("weeks", b""), "<i8").reshape(-1, 2)
    changed = [start for start, _ in set(map(tuple, weeks.tolist())) ^ set(map(tuple, before.tolist()))]
    which = "missing IS NOT NULL" if len(before) else "NOT kept AND NOT deleted"
    changed += filter(None, state.run(f"SELECT min(time) - 86400000000 FROM events WHERE {which}").fetchone())
    start = max(moment(min(changed)), oldest) if changed else now
    remarks = follow(state, feed, Scope(min(start, now), now), look=look)
    if changed:
        with state.together():
            rolling.settle_gaps(state, feed)
            state.remember(weeks=weeks.astype("<i8").tobytes(), file_length=feed.length)
    return remarks


def follow(state: State, feed: Feed, scope: Scope, patience: float = 1.0, look: str | None = None) -> dict:
    """Bring the known events of a scope up to date, and return the reader's remarks on the answer.

    A scope that ends at the present has the name of its `look`, and then the first sight of each event is recorded.
    """
    answer, now = feed.ask(scope, patience), state.time("clock") or scope.end
    seen = _Comparison.of(state, answer, scope, whole=True)
    if isinstance(feed, ServiceFeed) and seen.lost.any():
        seen = _asked_again(feed, scope, seen, now)
    lost, undated = seen.known.index[seen.lost], state.fact(fact := f"undated {look or ''}", 0)
    try:
        # A row that cannot be read at all may be any event that went as it came.
        garbled = len(lost) <= max(seen.undated - undated, 0)
        gone, kept = (lost[:0], lost) if garbled else _omitted(state, feed, seen, now)
    except OldCopy as loss:
        with state.together():
            state.mark(lost, _MISSING, now)
        raise OldCopy(f"{loss}, so it may be an old copy or have been cut short.") from None
    with state.together():
        _take(state, seen, scope, look)
        state.mark(lost, _MISSING, now)
        state.mark(gone, _DELETED)
        state.mark(kept, "kept = 1, missing = NULL")
        if seen.undated != undated:
            state.remember(**{fact: seen.undated})
    return dict(answer.attrs)


def follow_changes(state: State, feed: ServiceFeed, scope: Scope, look: str | None, parameters: dict[str, str]) -> dict:
    """As `follow`, for a service that gives only what has changed if it is asked with these parameters."""
    answer = feed.ask(scope, AREA_PATIENCE, **parameters)
    seen = _Comparison.of(state, answer, scope, whole=False)
    # Whether a new row beside a known event has taken its place shows only in a whole answer.
    new, others = seen.rows[seen.partner < 0], seen.known[seen.unmet & ~seen.known["deleted"].to_numpy()]
    if len(times := new["time"].iloc[[row for row, _ in near_pairs(new, others, _RENAMED_SECONDS, 1.0)]]):
        period = {"start": max(times.min() - SHORT_WAIT, scope.start), "end": min(times.max() + SHORT_WAIT, scope.end)}
        follow(state, feed, scope._replace(**period), AREA_PATIENCE)
    absorb(state, answer, scope, look)
    return dict(answer.attrs)


def absorb(state: State, answer: pd.DataFrame, scope: Scope, look: str | None = None) -> None:
    """Take in only some of a scope's rows, so that what they leave out means nothing."""
    seen = _Comparison.of(state, answer, scope, whole=False)
    # A duplicate that is taken back may have the very solution of an event that stands.
    ids = np.array([*seen.known["event_id"], None], object)[seen.partner]
    twins = pd.notna(ids) & (ids != seen.rows["event_id"].to_numpy()) & (seen.rows["standing"] != EARTHQUAKE).to_numpy()
    with state.together():
        _take(state, seen._replace(rows=seen.rows[~twins], partner=seen.partner[~twins]), scope, look)


def _take(state: State, seen: _Comparison, scope: Scope, look: str | None) -> None:
    """Store what the rows say."""
    rows, standing, met = seen.rows, seen.rows["standing"].to_numpy(), seen.partner >= 0
    old, vague = seen.known.iloc[seen.partner[met]], standing == VAGUE
    disowned, changed = standing == DISOWNED, ~met
    disowned[met] |= vague[met] & (old["vague"] == 0).to_numpy()
    changed[met] = (old["deleted"] | old["kept"] | old["missing"].notna() | (old["vague"] != vague[met])).to_numpy()
    changed[met] |= differ(old, rows[met])
    changed &= np.isin(standing, USED) & ~disowned
    keys = [None if row < 0 else int(seen.known.index[row]) for row in seen.partner[changed]]
    new = state.put_events(keys, rows.assign(vague=vague)[changed])
    if look is not None:
        record_look(state, look, scope, rows[changed & ~met].set_axis(new))
    state.mark(old.index[disowned[met] & ~old["deleted"].to_numpy()], _DELETED)
    state.mark(old.index[(standing[met] == INCOMPLETE) & old["missing"].notna().to_numpy()], "missing = NULL")


def _asked_again(feed: ServiceFeed, scope: Scope, seen: _Comparison, now: pd.Timestamp) -> _Comparison:
    """With the lost events that the service still has, since they have only moved or shrunk out of the scope."""
    known, lost = seen.known, seen.lost
    if (unasked := known[lost & ~(known["missing"] > now - HOUR).to_numpy()]).empty:
        return seen
    found = feed.around(unasked.nlargest(_MOST_LOOKED_FOR, "magnitude")["time"], now)
    found = with_fields(found, known).dropna(subset="time")
    # Whatever the answer has accounted for cannot also be a lost event.
    found = found[~pd.MultiIndex.from_frame(found[SOLUTION]).isin(pd.MultiIndex.from_frame(seen.rows[SOLUTION]))]
    free = np.flatnonzero(seen.unmet)
    again = np.append(free, -1)[match(known.iloc[free], found, lost[free])]
    ours = np.append(lost, False)[again]
    if missed := int((scope.holds(found) & found["standing"].isin(USED).to_numpy() & ours).sum()):
        raise FeedFault(f"An answer from {feed.name} was cut short: it lacked {missed} or more events that exist.")
    return seen._replace(rows=pd.concat([seen.rows, found[ours]]), partner=np.append(seen.partner, again[ours]))


def _omitted(state: State, feed: Feed, seen: _Comparison, now: pd.Timestamp) -> tuple[pd.Index, pd.Index]:
    """Of the lost events, the keys of those that are deleted and of those that are kept. The rest stay in doubt."""
    lost, used = seen.known[seen.lost], seen.rows["standing"].isin(USED).to_numpy()
    first = rolling.reach(state, feed, lost["time"], now) if isinstance(feed, TableFeed) else lost["time"].min()
    new, early, replaced = seen.partner[used] < 0, (lost["time"] < first).to_numpy().copy(), np.zeros(len(lost), bool)
    for row, other in solutions_of(lost, seen.rows[used]):
        # An event that was listed already may be a mere neighbour, of a hole or of the list's first row.
        replaced[row] |= new[other] or not (early[row] or (~early).sum() > FEW)
    early &= ~replaced
    if isinstance(feed, TableFeed) and early.any():
        early[early] = rolling.left_by_age(state, feed, lost[early], not new.all(), now)
    if (doubted := lost[~early & ~replaced]).empty:
        return lost.index[replaced], lost.index[early]

    since, trailing = doubted["missing"].fillna(now), 0
    if (newest := _newest(feed, seen.rows, doubted["time"].max(), now)) < doubted["time"].max():
        # An old copy loses its newest events together. Other looks may have shown more that a service now lacks.
        others = seen.known[seen.unmet & ~seen.expected & ~(seen.known["deleted"] | seen.known["kept"]).to_numpy()]
        together = since[doubted["time"] > newest].value_counts().max()
        trailing = together + others["time"].between(newest, now, "neither").sum()
    many = max(len(doubted), trailing) > FEW
    if trailing > 1 and (many or not (new.any() or now - since.min() >= DAY)):
        if many or not (seen.known["arrived"][~seen.unmet] > now - _FRESH).any():
            raise OldCopy(f"{feed.name} has lost its {trailing:,} newest events and lists none since")
        return lost.index[replaced], lost.index[early]
    if doubted["returns"].sum() > FEW:  # The feed has copies that differ, and these events are in the others.
        return lost.index[replaced], lost.index[~replaced]
    # A file's last line is easily lost, but a service has been asked twice.
    last_line = isinstance(feed, TableFeed) and (trailing == 1 or (feed.newest_first and doubted["time"].min() < first))
    wait = HOUR if many else SHORT_WAIT * int(last_line)
    return lost.index[replaced].union(doubted.index[now - since >= wait]), lost.index[early]


def _newest(feed: Feed, rows: pd.DataFrame, lost: pd.Timestamp, now: pd.Timestamp) -> pd.Timestamp:
    """How far the feed reaches, as far as that bears on an event that it has `lost` at that time."""
    newest = rows["time"].max() if rows["time"].max() > lost else feed.newest(lost, now, 30 * DAY)
    # A service's silence about an event counts only if it answers the same question about one that it has.
    if isinstance(feed, ServiceFeed) and (newest is None or not (feed.around([newest], now)["time"] == newest).any()):
        raise OldCopy(f"{feed.name} answers, but not with the events that it had")
    return moment(0) if newest is None else newest
