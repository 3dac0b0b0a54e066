"""Following each earthquake through a feed's revisions and renamings."""

import re

import numpy as np
import pandas as pd

from etas_jax._base.sphere import distance_km
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.state import FIELDS, State, microseconds

SOLUTION = ["time", "longitude", "latitude", "magnitude"]
_SAME_SECONDS = 30.0
_RETIMED_SECONDS = 86_400.0
_SAME_KM = 150.0
_SAME_MAGNITUDE = 2.0
# A tsunami centre's first solution has been 67 s from the network's.
_SOLUTIONS_SECONDS, _SOLUTIONS_MAGNITUDE = 120.0, 1.0


def known_events(state: State, scope: Scope) -> pd.DataFrame:
    """By key, with the magnitudes that analysts have set, and without the events that they have called false."""
    latitudes = (-90, 90) if scope.region is None else scope.region.bounds[2:]
    query = "SELECT key, magnitudes.magnitude, events.magnitude FROM magnitudes JOIN events USING (key)"
    pinned = state.run(f"{query} WHERE time >= ? AND time < ?", scope.start, scope.end).fetchall()
    least = min([scope.magnitude, *(listed for _, size, listed in pinned if size is not None and size > listed)])
    events = state.events(scope.start, scope.end, least, latitudes)
    for key, size, _ in pinned:
        events.loc[events.index == key, "magnitude"] = np.nan if size is None else size
    return events.loc[scope.holds(events), list(FIELDS)]


def match(known: pd.DataFrame, listed: pd.DataFrame, expected: np.ndarray) -> np.ndarray:
    """For each listed event its row among the known ones, or -1. Only `expected` ones are matched by nearness.

    Equal times and places come before ids, since a file's ids may be row numbers that shift.
    """
    partner, free = np.full(len(listed), -1), np.ones(len(known), bool)
    old, new = microseconds(known["time"]), microseconds(listed["time"])
    for names in (SOLUTION, SOLUTION[:3], ["event_id"]):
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


def solutions_of(events: pd.DataFrame, others: pd.DataFrame) -> list[tuple[int, int]]:
    """As `near_pairs`, as far apart as two agencies may put one earthquake. Such a pair may also be a doublet."""
    return near_pairs(events, others, _SOLUTIONS_SECONDS, _SOLUTIONS_MAGNITUDE)


def near_pairs(
    events: pd.DataFrame, others: pd.DataFrame, within: float = _SAME_SECONDS, magnitudes: float = _SAME_MAGNITUDE
) -> list[tuple[int, int]]:
    """The rows of the two that may be one earthquake, likeliest first. A value that a row lacks is near any other."""
    own, theirs = microseconds(events["time"]) / 1e6, microseconds(others["time"]) / 1e6
    by_time = np.argsort(theirs, kind="stable")
    first, last = (np.searchsorted(theirs[by_time], own + side * within) for side in (-1, 1))
    rows = np.repeat(np.arange(len(own)), last - first)
    columns = by_time[np.arange(len(rows)) - np.repeat(np.cumsum(last - first) - last, last - first)]
    a, b = events[SOLUTION[1:]].to_numpy(float)[rows].T, others[SOLUTION[1:]].to_numpy(float)[columns].T
    seconds, km, size = own[rows] - theirs[columns], distance_km(a[0], a[1], b[0], b[1]), a[2] - b[2]
    apart = np.nan_to_num(np.abs([seconds / within, km / _SAME_KM, size / magnitudes]), nan=1.0)
    order = np.argsort(apart.sum(axis=0), kind="stable")
    order = order[np.asarray((apart <= 1).all(axis=0))[order]]
    return list(zip(rows[order].tolist(), columns[order].tolist(), strict=True))


def _keys(events: pd.DataFrame, times: np.ndarray, names: list[str], rows: np.ndarray) -> list[tuple[int, tuple]]:
    columns = [(times if name == "time" else events[name].to_numpy())[rows].tolist() for name in names]
    return [(row, key) for row, key in zip(rows.tolist(), zip(*columns, strict=True), strict=True) if None not in key]


def with_fields(rows: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """A feed's rows with every field. One without a time takes that of the known event with its id."""

    def column(name: str, kind: type, absent: object) -> np.ndarray:
        return rows[name].to_numpy(kind, na_value=absent) if name in rows else np.full(len(rows), absent, kind)

    numbers = {name: column(name, float, np.nan) for name in FIELDS[1:-1]}
    names = pd.Series([name and str(name) for name in column("event_id", object, None)], dtype=object)
    times = pd.Series(rows["time"].array)
    if times.isna().any():
        named = known.dropna(subset="event_id").drop_duplicates("event_id", keep=False).set_index("event_id")
        times = times.fillna(pd.Series(named["time"].reindex(names).array))
    return pd.DataFrame({"time": times, **numbers, "event_id": names, "standing": rows["standing"].to_numpy()})


def differ(old: pd.DataFrame, new: pd.DataFrame) -> np.ndarray:
    a, b = (events[list(FIELDS[1:-1])].to_numpy(float) for events in (old, new))
    numbers = ((a != b) & ~(np.isnan(a) & np.isnan(b))).any(axis=1)
    renamed = old["event_id"].to_numpy(object) != new["event_id"].to_numpy(object)
    return numbers | renamed | (microseconds(old["time"]) != microseconds(new["time"]))
