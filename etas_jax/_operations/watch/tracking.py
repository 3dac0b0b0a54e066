"""Following each earthquake through a feed's revisions, renamings and deletions."""

import logging
import re

import numpy as np
import pandas as pd
import shapely

from etas_jax._base.clock import DAY, iso
from etas_jax._base.sphere import distance_km
from etas_jax._data.region import Region
from etas_jax._operations.watch.feeds import Feed, FeedFault, Scope
from etas_jax._operations.watch.sightings import record_look
from etas_jax._operations.watch.state import FIELDS, State, microseconds, moment
from etas_jax._sequence.boxes import surroundings

log = logging.getLogger("etas_jax.watch")

PAST_YEARS = (1, 5, 20)
_PAST_SLACK_KM = 50.0
_SAME_SECONDS = 30.0
_RETIMED_SECONDS = 86_400.0
_SAME_KM = 150.0
_SAME_MAGNITUDE = 2.0
_SOLUTION = ["time", "longitude", "latitude", "magnitude"]


def follow(state: State, feed: Feed, scope: Scope, patience: float = 1.0, look: str | None = None) -> dict:
    """Bring the known events of a scope up to date, and return the reader's remarks on the answer.

    A scope that ends at the present has the name of its `look`, and then the first sight of each event is recorded.
    """
    answer = feed.ask(scope, patience)
    listed = _with_fields(answer)
    known = state.events(scope.start - DAY, scope.end + DAY, deleted=True)
    live, within = ~known["deleted"].to_numpy(), scope.holds(known)
    partner = match(known, listed, within | ~live)

    lost = within & live & ~np.isin(np.arange(len(known)), partner)
    if feed.reach is not None:
        lost &= (known["time"] >= feed.reach).to_numpy()
    if lost.any():
        others = pd.concat([known[live & ~lost & (known["time"] < scope.end)], listed])
        found = _with_fields(feed.look_for(known[lost], others, scope.end))
        # Whatever the answer has accounted for cannot also be a lost event.
        found = found[~_index(found).isin(_index(listed))]
        free = np.flatnonzero(~np.isin(np.arange(len(known)), partner))
        again = np.append(free, -1)[match(known.iloc[free], found, lost[free])]
        ours = np.append(lost, False)[again]
        if missed := int(scope.holds(found[ours]).sum()):
            raise FeedFault(f"An answer from {feed.name} was cut short: it lacked {missed} or more events that exist.")
        listed, partner = pd.concat([listed, found[ours]]), np.append(partner, again[ours])
        lost[again[ours]] = False

    changed = partner < 0
    old = known.iloc[partner[~changed]]
    changed[~changed] = old["deleted"].to_numpy() | _differ(old, listed[~changed])
    with state.together():
        keys = [None if row < 0 else int(known.index[row]) for row in partner[changed]]
        new = state.put_events(keys, listed[changed])
        if look is not None:
            record_look(state, look, scope, listed[partner < 0].set_axis(new))
        for key in known.index[lost]:
            state.run("UPDATE events SET deleted = 1 WHERE key = ?", key)
    return dict(answer.attrs)


def known_events(state: State, scope: Scope) -> pd.DataFrame:
    """By key."""
    latitudes = (-90, 90) if scope.region is None else scope.region.bounds[2:]
    events = state.events(scope.start, scope.end, scope.magnitude, latitudes)
    return events.loc[scope.holds(events), list(FIELDS)]


def follow_past(state: State, feed: Feed, sequence: str, area: Scope, mainshock: pd.Timestamp) -> Scope:
    """The area's scope, taken as far back as the feed has given it.

    The years before a sequence are fetched once, newest first, and again only if a revision has changed the area much.
    What fails is asked for again a day later.
    """
    assert area.region is not None
    row = state.run("SELECT region, magnitude, reached, failed FROM pasts WHERE sequence = ?", sequence).fetchone()
    region, had, failed = area.region, area, None
    if row is not None:
        before = Region(shapely.from_wkb(row[0]))
        if Scope(area.start, area.end, surroundings(before, _PAST_SLACK_KM), row[1]).covers(area):
            region, had, failed = before, Scope(moment(row[2]), area.end, before, row[1]), row[3] and moment(row[3])
    starts = [start for years in PAST_YEARS if (start := mainshock - 365 * years * DAY) < had.start - DAY]
    if starts and (failed is None or area.end - failed >= DAY):
        try:
            for start in starts:
                follow(state, feed, had._replace(start=start, end=had.start))
                had = had._replace(start=start)
        except FeedFault as fault:
            log.warning("%s: going on without the events before %s: %s", sequence, iso(had.start), fault)
            failed = area.end
        past = (sequence, region.geometry.wkb, had.magnitude, had.start, failed)
        state.run("INSERT OR REPLACE INTO pasts VALUES (?, ?, ?, ?, ?)", *past)
    return area._replace(start=min(had.start, area.start))


def match(known: pd.DataFrame, listed: pd.DataFrame, expected: np.ndarray) -> np.ndarray:
    """For each listed event its row among the known ones, or -1. Only `expected` ones are matched by nearness.

    Equal times and places come before ids, since a file's ids may be row numbers that shift.
    """
    partner, free = np.full(len(listed), -1), np.ones(len(known), bool)
    old, new = microseconds(known["time"]), microseconds(listed["time"])
    for names in (_SOLUTION, _SOLUTION[:3], ["event_id"]):
        if (partner >= 0).all():
            return partner
        waiting: dict[tuple, list[int]] = {}
        for row, key in _keys(known, old, names, np.flatnonzero(free)):
            waiting.setdefault(key, []).append(row)
        for row, key in _keys(listed, new, names, np.flatnonzero(partner < 0)):
            # A short whole number may be a row's, so it vouches for no more than nearness would.
            seconds = _SAME_SECONDS if re.fullmatch(r"\d{1,5}", str(key[0])) else _RETIMED_SECONDS
            near = (each for each in waiting.get(key, ()) if free[each] and abs(old[each] - new[row]) <= seconds * 1e6)
            if (other := next(near, None)) is not None:
                partner[row], free[other] = other, False

    left, right = np.flatnonzero(free & expected), np.flatnonzero(partner < 0)
    for row, other in near_pairs(listed.iloc[right], known.iloc[left]):
        if partner[right[row]] < 0 and free[left[other]]:
            partner[right[row]], free[left[other]] = left[other], False
    return partner


def near_pairs(events: pd.DataFrame, others: pd.DataFrame, tolerance: float = 1.0) -> list[tuple[int, int]]:
    """The rows of the two that may be solutions of one earthquake, likeliest first. `others` are oldest first."""
    own, theirs = microseconds(events["time"]) / 1e6, microseconds(others["time"]) / 1e6
    first, last = (np.searchsorted(theirs, own + side * _SAME_SECONDS) for side in (-1, 1))
    rows = np.repeat(np.arange(len(own)), last - first)
    columns = np.arange(len(rows)) - np.repeat(np.cumsum(last - first) - last, last - first)
    a, b = events[_SOLUTION[1:]].to_numpy(float)[rows].T, others[_SOLUTION[1:]].to_numpy(float)[columns].T
    seconds, km, size = own[rows] - theirs[columns], distance_km(a[0], a[1], b[0], b[1]), a[2] - b[2]
    apart = np.abs([seconds / _SAME_SECONDS, km / _SAME_KM, size / _SAME_MAGNITUDE])
    order = np.argsort(apart.sum(axis=0), kind="stable")
    order = order[np.asarray((apart <= tolerance).all(axis=0))[order]]
    return list(zip(rows[order].tolist(), columns[order].tolist(), strict=True))


def _keys(events: pd.DataFrame, times: np.ndarray, names: list[str], rows: np.ndarray) -> list[tuple[int, tuple]]:
    columns = [(times if name == "time" else events[name].to_numpy())[rows].tolist() for name in names]
    return [(row, key) for row, key in zip(rows.tolist(), zip(*columns, strict=True), strict=True) if None not in key]


def _index(events: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(events[_SOLUTION])


def _with_fields(events: pd.DataFrame) -> pd.DataFrame:
    def column(name: str, kind: type, absent: object) -> np.ndarray:
        return events[name].to_numpy(kind, na_value=absent) if name in events else np.full(len(events), absent, kind)

    numbers = {name: column(name, float, np.nan) for name in FIELDS[1:-1]}
    names = pd.Series([name and str(name) for name in column("event_id", object, None)], dtype=object)
    return pd.DataFrame({"time": events["time"].array, **numbers, "event_id": names})


def _differ(old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    a, b = (events[list(FIELDS[1:-1])].to_numpy(float) for events in (old, new))
    numbers = ((a != b) & ~(np.isnan(a) & np.isnan(b))).any(axis=1)
    renamed = old["event_id"].to_numpy(object) != new["event_id"].to_numpy(object)
    return numbers | renamed | (microseconds(old["time"]) != microseconds(new["time"]))
