"""Which earthquakes belong together, and which of them is the mainshock. No other module has a rule for either."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, days_since, iso
from etas_jax._base.errors import InputError
from etas_jax._base.sphere import distance_km
from etas_jax._catalog.frame import depths_km
from etas_jax._data.events import at_least
from etas_jax._data.magnitudes import length_km

MONTH, YEAR = 30 * DAY, 365 * DAY
LARGE_BELOW_MAINSHOCK = 1.0
_LONGEST_RUPTURE_KM, _BEYOND_RUPTURE_KM = 400.0, 40.0
# The margin in depth is wide, since agencies fix the depths that they cannot measure at 10 or 35 km.
_TALLEST_RUPTURE_KM, _BEYOND_IN_DEPTH_KM = 130.0, 70.0
_DEEP_KM, _DEEP_PRODUCTIVITY = 70.0, 0.2
_AHEAD_DAYS, _RENEWAL = 7.0, 3.0
# A typical sequence has 10^(a + M - m) / (t + c) aftershocks of magnitude m and above a day (Reasenberg & Jones).
_TYPICAL_A, _TYPICAL_C_DAYS = -2.0, 0.05
_MOST_GROUPS, _MOST_LIVELINESS = 20, 10.0
# Whoever asks just after a large event most likely means that one, so another sequence must be clearly busier.
_HEAD_START = 3.0


def zone_km(magnitude: np.ndarray) -> np.ndarray:
    """How far aftershocks reach from an epicentre, which may lie at either end of the rupture."""
    return np.minimum(length_km(magnitude), _LONGEST_RUPTURE_KM) + _BEYOND_RUPTURE_KM


class Hypocentres(NamedTuple):
    """Events, or one of them, as arrays. An unknown depth is NaN, and is near any other."""

    day: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    depth: np.ndarray
    magnitude: np.ndarray

    @classmethod
    def of(cls, events: pd.DataFrame | pd.Series, origin: pd.Timestamp) -> "Hypocentres":
        if isinstance(events, pd.Series):
            return cls.of(pd.DataFrame([events]), origin).take(0)
        longitude, latitude, magnitude = (events[n].to_numpy(float) for n in ("longitude", "latitude", "magnitude"))
        return cls(days_since(events["time"], origin), longitude, latitude, depths_km(events), magnitude)

    def take(self, rows: np.ndarray | slice | int | np.integer) -> "Hypocentres":
        return Hypocentres(*(values[rows] for values in self))

    def level_with(self, others: "Hypocentres") -> np.ndarray:
        reach = np.minimum(length_km(self.magnitude), _TALLEST_RUPTURE_KM) + _BEYOND_IN_DEPTH_KM
        return ~(np.abs(others.depth - self.depth) > reach)

    def zone_holds(self, others: "Hypocentres") -> np.ndarray:
        distance = distance_km(others.longitude, others.latitude, self.longitude, self.latitude)
        return (distance <= zone_km(self.magnitude)) & self.level_with(others)

    def wider_zone_holds(self, others: "Hypocentres") -> np.ndarray:
        """For one mainshock, with the zones of its largest aftershocks among the others."""
        held = self.zone_holds(others)
        large = held & (others.day > self.day) & at_least(others.magnitude, self.magnitude - LARGE_BELOW_MAINSHOCK)
        for row in np.flatnonzero(large):
            held = held | others.take(row).zone_holds(others)
        return held

    @property
    def productivity(self) -> np.ndarray:
        return 10**self.magnitude * np.where(self.depth > _DEEP_KM, _DEEP_PRODUCTIVITY, 1)

    def to_come(self, day: np.ndarray | float) -> np.ndarray:
        """In proportion to the aftershocks of the week from that day."""
        return self.productivity * np.log1p(_AHEAD_DAYS / (np.maximum(day - self.day, 0) + 1))

    def outranks(self, others: "Hypocentres") -> np.ndarray:
        """Whether another event in the zone is a foreshock or an aftershock, and not a mainshock of its own.

        After a month, one that brings far more aftershocks than are left to come starts a new sequence.
        """
        faded = (others.day - self.day > MONTH.days) & (
            others.to_come(others.day) > _RENEWAL * self.to_come(others.day)
        )
        return at_least(self.magnitude, others.magnitude) & ~faded

    def is_aftershock(self, row: int) -> bool:
        """Whether an earlier one of these events, oldest first, has that one in its sequence."""
        event = self.take(row)
        larger = self.take(np.flatnonzero(at_least(self.magnitude[:row], event.magnitude)))
        return bool((larger.zone_holds(event) & larger.outranks(event)).any())


def find_mainshock(events: pd.DataFrame, at: pd.Timestamp, given: pd.Timestamp | None = None) -> pd.Series:
    """Of the last year's events that are no aftershocks, the one with most aftershocks to come.

    A `given` time names the largest event within a second of it, or failing that within a minute.
    """
    if given is None:
        events = _last_year(events, at)
        shocks = Hypocentres.of(events, at)
        return events.iloc[next(row for row in np.argsort(-shocks.to_come(0)) if not shocks.is_aftershock(row))]
    for seconds in (1, 60):
        if len(named := events[(events["time"] - given).abs() < pd.Timedelta(seconds=seconds)]):
            return named.iloc[named["magnitude"].argmax()]
    raise InputError(
        f"No event at or above mc lies in the region within a minute of {iso(given)} and before the issue time: give "
        "the mainshock's origin time, in UTC."
    )


def _last_year(events: pd.DataFrame, at: pd.Timestamp) -> pd.DataFrame:
    last = events["time"].iloc[-1]
    return events[events["time"] >= (at if at - last < YEAR else last) - YEAR]


def busiest_group(events: pd.DataFrame, at: pd.Timestamp) -> pd.DataFrame:
    """The events around whichever of the last year's sequences or swarms has most earthquakes to come in a week."""
    events = _last_year(events, at)
    shocks = Hypocentres.of(events, at)
    age, level = -shocks.day, float(np.median(shocks.magnitude))

    def typical(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return 10 ** (_TYPICAL_A - level) * shocks.productivity * np.log1p((last - first) / (first + _TYPICAL_C_DAYS))

    to_come, due = typical(age, age + _AHEAD_DAYS), typical(np.maximum(age - MONTH.days, 0), age)
    came, free = (age < MONTH.days) & at_least(shocks.magnitude, level), np.ones(len(events), bool)
    leaders: dict[int, float] = {}
    while free.any() and len(leaders) < _MOST_GROUPS:
        leader = int(np.where(free, to_come, -1).argmax())
        group = free & shocks.take(leader).zone_holds(shocks)
        # A swarm yields more than its magnitudes explain. A shortfall proves nothing, as early aftershocks are missed.
        liveliness = np.clip(came[group].sum() / (1 + due[group].sum()), 1, _MOST_LIVELINESS)
        leaders[leader], free = liveliness * to_come[group].sum(), free & ~group
    leaders[int(to_come.argmax())] *= _HEAD_START
    return events[shocks.zone_holds(shocks.take(max(leaders, key=leaders.__getitem__)))]


def at_other_depths(events: pd.DataFrame, mainshock: pd.Series, mc: float) -> tuple[pd.DataFrame, pd.Series | None]:
    """The events of other sequences under way far above or below the mainshock, and the largest of them.

    The ordinary events of those depths are not among them: they stay, as the region's background.
    """
    events = events[events["time"] > mainshock["time"] - MONTH]
    main, shocks = (Hypocentres.of(each, mainshock["time"]) for each in (mainshock, events))
    apart, taken = ~main.level_with(shocks), np.zeros(len(events), bool)
    least = min(max(main.magnitude - LARGE_BELOW_MAINSHOCK, mc + 1), main.magnitude)
    for row in np.flatnonzero(apart & at_least(shocks.magnitude, least)):
        lag = shocks.day - shocks.day[row]
        taken |= apart & (lag >= 0) & (lag <= MONTH.days) & shocks.take(row).zone_holds(shocks)
    others = events[taken]
    return others, others.iloc[others["magnitude"].argmax()] if taken.any() else None
