"""Which earthquakes head a sequence, and when each sequence is due a forecast."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, parse_time
from etas_jax._base.sphere import distance_km
from etas_jax._data.events import at_least
from etas_jax._data.region import Region
from etas_jax._operations.watch.overrides import pin_magnitudes, region_of
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.state import Issued, Shock, State, Watched, log
from etas_jax._operations.watch.tracking import known_events, solutions_of
from etas_jax._sequence.boxes import box_around, surroundings
from etas_jax._sequence.kind import DAMAGING
from etas_jax._sequence.mainshock import LARGE_BELOW_MAINSHOCK, Hypocentres, find_mainshock, zone_km

RECENT = 30 * DAY
_EARLY_MINUTES = (10, 30, 50, 120, 240, 360, 720, 1080)
_DAYS = (*range(1, 15), *range(16, 29, 3), *range(35, 36_525, 7))
_LAGS = pd.to_timedelta([*_EARLY_MINUTES, *(1440 * day for day in _DAYS)], unit="min")
_SWARM_LAGS = pd.to_timedelta([*_EARLY_MINUTES, *(1440 * day for day in range(1, 32))], unit="min")
_REVISED_MAGNITUDE, _REVISED_KM, _REVISED_DEPTH_KM = 0.05, 2.0, 10.0
_BEYOND_WATCHED_KM = 150.0
_BEYOND_ZONE_KM = 50.0


@dataclass(frozen=True)
class Rules:
    """Events from `trigger` up start sequences in `region`, or anywhere. With no trigger the region is one swarm."""

    trigger: float | None
    region: Region | None = None
    follow: pd.Timedelta = 365 * DAY
    reissue: float | None = None
    mc: float | None = None

    def watched(self, start: pd.Timestamp, end: pd.Timestamp) -> Scope:
        """What every poll asks for: whatever can start a sequence, take one over or be its large aftershock."""
        if self.trigger is None:
            return Scope(start, end, self.region, _smallest(self.mc, -math.inf))
        region = None if self.region is None else surroundings(self.region, _BEYOND_WATCHED_KM)
        return Scope(start, end, region, min(self.trigger - LARGE_BELOW_MAINSHOCK, self.large(self.trigger)))

    def area(self, sequence: Watched, end: pd.Timestamp) -> Scope:
        """What a sequence's forecasts are made from. It has room for their region to grow."""
        shock, start = sequence.mainshock, sequence.mainshock.time - RECENT
        overrides = sequence.decisions.overrides
        mc = overrides.get("mc", self.mc)
        given = region_of(overrides) or (self.region if sequence.swarm else None)
        if sequence.swarm and given is not None:
            return Scope(start, end, surroundings(given, _BEYOND_ZONE_KM), _smallest(mc, -math.inf))
        reach = 2 * zone_km(np.array([shock.magnitude])) + _BEYOND_ZONE_KM
        region = box_around(np.array([shock.longitude]), np.array([shock.latitude]), reach)
        region = region if given is None else surroundings(given, _BEYOND_WATCHED_KM)
        return Scope(start, end, region, _smallest(mc, min(math.floor(2 * (shock.magnitude - 4.5)) / 2, 2.5)))

    def large(self, mainshock: float) -> float:
        """The magnitude from which an aftershock brings a new forecast at once."""
        if self.reissue is not None:
            return self.reissue
        return min(mainshock - LARGE_BELOW_MAINSHOCK, max(self.trigger or 0.0, DAMAGING))


def _smallest(mc: float | None, otherwise: float) -> float:
    return otherwise if mc is None else min(mc - 0.5, 2.5)


def regroup(state: State, rules: Rules, now: pd.Timestamp) -> pd.DataFrame:
    """Give every sequence the status that the known events imply, start new ones, and return the watched events."""
    pin_magnitudes(state)
    sequences, events = state.sequences(), watched_events(state, rules, now)
    with state.together():
        swarm = None if rules.trigger is not None else _swarm(state, rules, events, now)
        for sequence in sequences:
            if sequence.id != swarm and (sequence.swarm or rules.trigger is None) and sequence.status == "active":
                set_status(state, sequence, "ended")
        if rules.trigger is not None:
            _group(state, rules, rules.trigger, [each for each in sequences if not each.swarm], events, now)
    return events


def watched_events(state: State, rules: Rules, now: pd.Timestamp) -> pd.DataFrame:
    return known_events(state, rules.watched(since(state.sequences(), rules, now), now))


def since(sequences: list[Watched], rules: Rules, now: pd.Timestamp) -> pd.Timestamp:
    """How far back the events reach that can still start or change a sequence."""
    times = [each.mainshock.time for each in sequences if not each.swarm and now - each.mainshock.time < rules.follow]
    return min([now - RECENT, *((time - DAY).floor("D") for time in times)])


def _swarm(state: State, rules: Rules, events: pd.DataFrame, now: pd.Timestamp) -> str:
    """The region's one sequence, whose schedule starts from the mainshock of the last month."""
    assert rules.region is not None
    name = f"swarm-{hashlib.sha256(rules.region.geometry.wkb).hexdigest()[:8]}"
    recent = events[events["time"] > now - RECENT]
    if recent.empty:
        for sequence in state.sequences(name):
            set_status(state, sequence, "ended")
        return name
    _start(state, name, key := find_mainshock(recent, now).name, swarm=True)
    if (sequence := state.sequence(name)).decisions.retracted:
        # The region has no other sequence, so a retraction must not outlast what it was about.
        later = recent[recent["time"] > parse_time(sequence.decisions.retracted_at or now)]
        if key != sequence.mainshock.key or at_least(later["magnitude"], DAMAGING).any():
            state.decide(name, replace(sequence.decisions, retracted=False))
    state.change(name, mainshock=key)
    set_status(state, state.sequence(name), "active")
    return name


def _group(
    state: State, rules: Rules, trigger: float, sequences: list[Watched], events: pd.DataFrame, now: pd.Timestamp
) -> None:
    sequences = _with_best_solutions(state, rules, sequences, events, now)
    events = events[at_least(events["magnitude"], trigger)]
    owner, over = {each.mainshock.key: each for each in sequences}, set()
    for sequence in sequences:
        shock = sequence.mainshock
        if now - shock.time >= rules.follow:
            over.add(sequence.id)
            if sequence.status == "active":
                set_status(state, sequence, "ended")
        elif shock.key not in events.index:
            twins = solutions_of(pd.DataFrame([shock]), events) if shock.deleted else []
            host = owner.get(events.index[twins[0][1]]) if twins else None
            set_status(state, sequence, *(("withdrawn",) if host is None else ("merged", host.id)))

    followed = [key for key, each in owner.items() if each.id not in over and each.merged_into not in over]
    young = (events["time"] > now - min(RECENT, rules.follow)) & ~events.index.isin(list(owner))
    left = events[young | events.index.isin(followed)].sort_values("magnitude", ascending=False, kind="stable")
    # The largest comes first, and the earlier of two equals. Each takes all that are left in its sequence.
    keys, shocks, free = left.index.to_numpy(), Hypocentres.of(left, now), np.ones(len(left), bool)
    pairs = np.array(solutions_of(left, left), int).reshape(-1, 2)
    wanted = free.copy() if rules.region is None else rules.region.contains(shocks.longitude, shocks.latitude)
    for row in range(len(left)):
        if not free[row]:
            continue
        members = shocks.take(row).wider_zone_holds(shocks) & shocks.take(row).outranks(shocks)
        members[pairs[pairs[:, 0] == row, 1]] = True  # A first solution's depth may be a guess.
        members &= free
        if (head := owner.get(keys[row])) is not None and head.decisions.retracted:
            # It may have been a false alarm, so it silences no other earthquake.
            free[[row, *(other for other in pairs[pairs[:, 0] == row, 1] if keys[other] not in owner)]] = False
            continue
        free &= ~members
        if not wanted[members].any():
            for sequence in filter(None, map(owner.get, keys[members])):
                set_status(state, sequence, "withdrawn")
            continue
        name = _new_name(state, left.iloc[row]) if head is None else head.id
        _start(state, name, keys[row], swarm=False)
        for sequence in filter(None, map(owner.get, keys[members])):
            set_status(state, sequence, *(("active",) if sequence is head else ("merged", name)))


def _with_best_solutions(
    state: State, rules: Rules, sequences: list[Watched], events: pd.DataFrame, now: pd.Timestamp
) -> list[Watched]:
    """A sequence passes to the largest solution of its earthquake that is listed, so that none starts a second."""
    followed = [each for each in sequences if now - each.mainshock.time < rules.follow]
    owned, best = {each.mainshock.key for each in sequences}, dict[int, int]()
    pairs = solutions_of(pd.DataFrame([each.mainshock for each in followed]), events) if followed else []
    sizes = events["magnitude"].to_numpy()
    # The earlier of two equals, as in the grouping.
    for row, other in sorted(pairs, key=lambda pair: (sizes[pair[1]], -pair[1])):
        if followed[row].mainshock.deleted or sizes[other] >= followed[row].mainshock.magnitude:
            best[row] = other
    # Of two sequences that would pass to one event, the larger's does.
    for row in sorted(best, key=lambda row: (followed[row].status != "active", -followed[row].mainshock.magnitude)):
        if (key := int(events.index[best[row]])) not in owned:
            state.change(followed[row].id, mainshock=key)
            owned.add(key)
    return [each for each in state.sequences() if not each.swarm]


def _new_name(state: State, shock: pd.Series) -> str:
    """From numbers alone, so that no text of the feed's becomes a file name."""
    north, east = shock["latitude"], shock["longitude"]
    name = f"{shock['time']:%Y%m%d-%H%M%S}-{abs(north):.1f}{'NS'[int(north < 0)]}-{abs(east):.1f}{'EW'[int(east < 0)]}"
    alike = state.run("SELECT count(*) FROM sequences WHERE id LIKE ?", f"{name}%").fetchone()[0]
    return f"{name}-{alike + 1}" if alike else name


def _start(state: State, name: str, key: int, *, swarm: bool) -> None:
    insert = "INSERT OR IGNORE INTO sequences (id, mainshock, swarm, status) VALUES (?, ?, ?, 'active')"
    if state.run(insert, name, key, swarm).rowcount:
        log.info("%s: started.", name)


def set_status(state: State, sequence: Watched, status: str, merged_into: str | None = None) -> None:
    """A retracted sequence stays withdrawn."""
    if (sequence.status, sequence.merged_into) != (status, merged_into) and not sequence.decisions.retracted:
        state.change(sequence.id, status=status, merged_into=merged_into, problem=None)
        state.run("INSERT INTO changes VALUES (?, ?, ?, ?)", sequence.id, state.fact("clock"), status, merged_into)
        log.info("%s: %s.", sequence.id, f"merged into {merged_into}" if merged_into else status)


def large_aftershocks(sequence: Watched, rules: Rules, events: pd.DataFrame) -> list[int]:
    """Their keys, among the watched events."""
    origin = sequence.mainshock.time
    main, shocks = Hypocentres.of(pd.Series(sequence.mainshock._asdict()), origin), Hypocentres.of(events, origin)
    large = (shocks.day > 0) & at_least(shocks.magnitude, rules.large(sequence.mainshock.magnitude))
    if not sequence.swarm and large.any():
        large &= main.wider_zone_holds(shocks)
    return sorted(events.index[large].tolist())


def _step(sequence: Watched, age: pd.Timedelta) -> int:
    """How many of the schedule's times have come at this age."""
    return int((_SWARM_LAGS if sequence.swarm else _LAGS).searchsorted(age, side="right"))


def next_time(sequence: Watched, rules: Rules, after: pd.Timestamp) -> pd.Timestamp | None:
    """The USGS's schedule, which a swarm follows too but never slower than daily. None once it has run out."""
    lags, step = _SWARM_LAGS if sequence.swarm else _LAGS, _step(sequence, after - sequence.mainshock.time)
    if step == len(lags) or (not sequence.swarm and lags[step] >= rules.follow):
        return None
    return sequence.mainshock.time + lags[step]


def is_stirred(
    sequence: Watched,
    rules: Rules,
    changed: dict[str, pd.Timestamp],
    corrections: list[tuple[pd.Timestamp, float, float]],
    since: pd.Timestamp,
) -> bool:
    """Whether its status has `changed` since then, or an analyst has corrected an earthquake in its area."""
    if places := [place for at, *place in corrections if at > since]:
        area = rules.area(sequence, since).region
        if area is not None and area.contains(*np.transpose(places)).any():
            return True
    return changed.get(sequence.id, since) > since


def why_due(
    sequence: Watched, last: Issued | None, large: list[int], now: pd.Timestamp, *, stirred: bool
) -> str | None:
    """One of "first", "review", "revision", "aftershock" and "schedule", or None if no forecast is due."""
    step = _step(sequence, now - sequence.mainshock.time)
    if sequence.status != "active" or not step:
        return None
    if last is None:
        return "first"
    if now.floor("s") <= last.issued_at:
        return None
    if sequence.decisions.outdates(last.issued_at, last.record.get("overrides", {})):
        return "review"
    before = last.record["mainshock"]
    if is_revised(before, sequence.mainshock):
        return "revision"
    if large != last.record["large_aftershocks"]:
        return "aftershock" if set(large) - set(last.record["large_aftershocks"]) else "revision"
    # Steps are compared and not times, so that a mainshock moved by a second does not bring one step twice.
    if step > _step(sequence, last.issued_at - parse_time(before["time"])):
        return "schedule"
    return "revision" if stirred else None


def is_revised(before: dict, shock: Shock) -> bool:
    depths = (before["depth"], shock.depth)
    return bool(
        at_least(np.array(abs(before["magnitude"] - shock.magnitude)), _REVISED_MAGNITUDE)
        or distance_km(before["longitude"], before["latitude"], shock.longitude, shock.latitude) >= _REVISED_KM
        or (None not in depths and np.ptp(np.array(depths, float)) >= _REVISED_DEPTH_KM)
        or abs(parse_time(before["time"]) - shock.time) >= pd.Timedelta(minutes=1)
    )
