"""Getting a sequence's events from a service: its past once and piece by piece, and after that only what changes."""

import math
import time

import pandas as pd
import shapely

from etas_jax._base.clock import DAY, HOUR, iso
from etas_jax._data.region import Region
from etas_jax._operations.watch.belief import follow, follow_changes
from etas_jax._operations.watch.feeds import AREA_PATIENCE, FeedFault, ServiceFeed, updates
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.state import State, Watched, log, moment
from etas_jax._operations.watch.tracking import known_events
from etas_jax._sequence.boxes import surroundings
from etas_jax._sequence.mainshock import YEAR

PAST = 20 * YEAR
PAST_SECONDS = 60.0
"""How long a forecast waits for the years that have yet to arrive."""
UNSETTLED = 3 * DAY
_UPDATES_OVERLAP = pd.Timedelta(minutes=15)
_PAST_SLACK_KM = 50.0
_SHORTEST_PIECE_DAYS, _FIRST_PIECE_DAYS, _QUICK_SECONDS = 10, 92, 8.0
_FEWEST_FOR_A_LEVEL, _BELOW_LEVEL, _HIGHEST_FLOOR = 50, 0.3, 2.5


def follow_area(state: State, feed: ServiceFeed, sequence: Watched, area: Scope, look: str | None) -> dict:
    """The whole area is asked for whenever the sequence's age has doubled, since only that shows every deletion."""
    assert area.region is not None
    now, shape = area.end, (area.region.geometry.wkb, max(area.magnitude, -99.0))
    row = state.run("SELECT region, magnitude, whole, looked FROM areas WHERE sequence = ?", sequence.id).fetchone()
    if row is not None and moment(row[3]) < area.start:  # A swarm's area has moved on, past a time never asked for.
        state.run("DELETE FROM pasts WHERE sequence = ?", sequence.id)
    whole = moment(row[2]) if row is not None and row[:2] == shape else None
    known = state.events(area.start, now, area.magnitude, area.region.bounds[2:])
    doubts = (area.holds(known) & known["missing"].notna().to_numpy()).any()
    if whole is None or doubts or now - whole >= max(whole - sequence.mainshock.time, DAY):
        remarks, whole = follow(state, feed, area, AREA_PATIENCE, look), now
    elif names := _served(state, feed, sequence, now):
        remarks = follow_changes(state, feed, area, look, updates(names, moment(row[3]) - _UPDATES_OVERLAP))
    else:
        recent = area._replace(start=max(area.start, moment(row[3]) - UNSETTLED))
        remarks = follow(state, feed, recent, AREA_PATIENCE, look)
    state.run("INSERT OR REPLACE INTO areas VALUES (?, ?, ?, ?, ?)", sequence.id, *shape, whole, now)
    return remarks


def _served(state: State, feed: ServiceFeed, sequence: Watched, now: pd.Timestamp) -> list[str]:
    """A service is asked once a day, so that neither an outage nor an upgrade misleads for long."""
    asked = state.time(f"updates asked {feed.name}")
    if asked is None or not now - DAY < asked <= now:
        if sequence.mainshock.deleted:
            return []
        names = feed.update_parameters(sequence.mainshock.time, now)
        state.remember(**{f"updates {feed.name}": " ".join(names), f"updates asked {feed.name}": now})
    return state.fact(f"updates {feed.name}", "").split()


def follow_past(state: State, feed: ServiceFeed, sequence: Watched, area: Scope, *, own_mc: bool) -> Scope:
    """The area's scope, taken as far back as the feed has given it.

    The years come newest first, and again only if a revision has changed the area much. A piece is halved if it
    fails, and doubles up to a year while the answers are quick.
    """
    assert area.region is not None
    query = "SELECT region, magnitude, reached, failed, days FROM pasts WHERE sequence = ?"
    row, shock = state.run(query, sequence.id).fetchone(), sequence.mainshock.time
    region, had, failed, days = area.region, area, None, _FIRST_PIECE_DAYS
    if row is not None:
        before = Region(shapely.from_wkb(row[0]))
        if Scope(area.start, area.end, surroundings(before, _PAST_SLACK_KM), row[1]).covers(area):
            region, had = before, Scope(moment(row[2]), area.end, before, row[1])
            failed, days = row[3] and moment(row[3]), row[4] or days
    deadline, longest = time.monotonic() + PAST_SECONDS, YEAR.days
    while had.start > shock - PAST + DAY and (began := time.monotonic()) < deadline:
        if failed is not None and failed <= area.end < failed + HOUR:
            break
        older = had.start <= shock - YEAR
        piece = had._replace(start=max(had.start - days * DAY, shock - (PAST if older else YEAR)), end=had.start)
        if older and not own_mc:
            piece = piece._replace(magnitude=max(had.magnitude, _floor(state, had._replace(start=shock - YEAR))))
        try:
            follow(state, feed, piece)
            had = had._replace(start=piece.start)
            days = min(2 * days, longest) if time.monotonic() - began < _QUICK_SECONDS else days
        except FeedFault as fault:
            if days <= _SHORTEST_PIECE_DAYS:
                log.warning("%s: going on without the events before %s: %s", sequence.id, iso(had.start), fault)
                failed = area.end
            days = longest = max(days // 2, _SHORTEST_PIECE_DAYS)
        past = (region.geometry.wkb, had.magnitude, had.start, failed, days)
        state.run("INSERT OR REPLACE INTO pasts VALUES (?, ?, ?, ?, ?, ?)", sequence.id, *past)
    return area._replace(start=min(had.start, area.start))


def _floor(state: State, recent: Scope) -> float:
    """Just below the typical magnitude of the last year, where the catalogue is too incomplete for any mc."""
    if len(sizes := known_events(state, recent)["magnitude"]) < _FEWEST_FOR_A_LEVEL:
        return -math.inf
    return min(round(sizes.median() - _BELOW_LEVEL, 1), _HIGHEST_FLOOR)
