"""The shapes of a catalogue's mainshocks: in stages for the likelihood, and from every event for a forecast."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import to_xyz
from etas_jax._laws import rupture, zone
from etas_jax._laws.rupture import Aftershocks, Shape
from etas_jax._laws.seismicity import Constants, Quakes

Rupture = str | tuple[tuple[float, float], ...]
_STAGE_COUNTS = (0, 3, 6, 12, 24, 48, 96, 192)
_MOST_AFTERSHOCKS = 10_000


class Stage(NamedTuple):
    """A mainshock's shape, for the events after `day`."""

    day: float
    shape: Shape


@dataclass(frozen=True, eq=False)
class Ruptures:
    """`events` are a history's sources, and a mainshock is a position in them. Days count from `end`.

    `small` are further events, which outline the ruptures and trigger nothing. A mainshock's `given` rupture is mixed
    with its learned zone, and stands alone under any other kind. A trace as the kind belongs to the `largest`.
    """

    kind: Rupture
    events: pd.DataFrame
    end: pd.Timestamp
    largest: int | None
    small: pd.DataFrame | None = None
    rules: Constants | None = None
    given: dict[int, Shape] = field(default_factory=dict)
    _staged: dict[int, list[Stage]] = field(default_factory=dict, init=False, repr=False)
    _zones: dict[int, zone.Zone] = field(default_factory=dict, init=False, repr=False)

    @property
    def stage_count(self) -> int:
        """The most stages that a mainshock can have."""
        return len(zone.STAGE_AGES if self.kind == zone.KIND else _STAGE_COUNTS)

    @property
    def patch_count(self) -> int:
        """The most patches that a stage can have."""
        return 1 if self.kind == "point" else zone.PATCHES if self.kind == zone.KIND else rupture.PATCHES

    @property
    def forecast_patch_count(self) -> int:
        return 1 if self.kind == "point" else rupture.FORECAST_PATCHES

    def stages(self, mainshock: int) -> list[Stage]:
        """The shape as it was known at a few times, so that no event is judged by a shape that it helped to draw."""
        if mainshock not in self._staged:
            self._staged[mainshock] = self._stages(mainshock)
        return self._staged[mainshock]

    def latest(self, mainshock: int) -> Shape:
        """The shape for a forecast from `end`."""
        if self.kind == zone.KIND:
            return self._zone(mainshock).latest(rupture.FORECAST_PATCHES)
        return self._shape(mainshock, *self._aftershocks(mainshock, self.small), rupture.FORECAST_PATCHES)

    def _stages(self, mainshock: int) -> list[Stage]:
        origin = self._days[mainshock]
        if self.kind == zone.KIND:
            own = self._zone(mainshock)
            return [Stage(origin + age, own.stage(age)) for age in zone.STAGE_AGES if origin + age < 0]
        days, xyz = self._aftershocks(mainshock, None)
        known = np.concatenate([[origin], days])
        counts = [n for n in _STAGE_COUNTS if n <= len(days)]
        return [Stage(known[n], self._shape(mainshock, days[:n], xyz[:n], rupture.PATCHES)) for n in counts]

    def _zone(self, mainshock: int) -> zone.Zone:
        if mainshock not in self._zones:
            self._zones[mainshock] = zone.Zone(
                self._quakes, self._sources.take(mainshock), self.rules, self.given.get(mainshock)
            )
        return self._zones[mainshock]

    @cached_property
    def _sources(self) -> Quakes:
        return Quakes.of(self.events, self.end)

    @cached_property
    def _quakes(self) -> Quakes:
        if self.small is None:
            return self._sources
        both = Quakes(*map(np.concatenate, zip(self._sources, Quakes.of(self.small, self.end), strict=True)))
        return both.take(np.lexsort([both.lot, both.day]))

    @cached_property
    def _days(self) -> np.ndarray:
        return days_since(self.events["time"], self.end)

    @cached_property
    def _magnitude(self) -> np.ndarray:
        return self.events["magnitude"].to_numpy()

    @cached_property
    def _xyz(self) -> np.ndarray:
        return to_xyz(self.events["longitude"].to_numpy(), self.events["latitude"].to_numpy())

    def _in_reach(self, mainshock: int, days: np.ndarray, xyz: np.ndarray) -> np.ndarray:
        distance = np.linalg.norm(xyz - self._xyz[mainshock], axis=1)
        return (days > self._days[mainshock]) & (distance < rupture.reach_km(self._magnitude[mainshock]))

    def _aftershocks(self, mainshock: int, small: pd.DataFrame | None) -> tuple[np.ndarray, np.ndarray]:
        """The days and positions of the events near a mainshock, until a larger one there takes over."""
        days, xyz = self._days, self._xyz
        larger = self._in_reach(mainshock, days, xyz) & (self._magnitude > self._magnitude[mainshock])
        last = days[larger].min(initial=np.inf)
        if small is not None:
            days = np.concatenate([days, days_since(small["time"], self.end)])
            xyz = np.concatenate([xyz, to_xyz(small["longitude"].to_numpy(), small["latitude"].to_numpy())])
        kept = np.flatnonzero(self._in_reach(mainshock, days, xyz) & (days < last))
        return days[kept], xyz[kept]

    def _shape(self, mainshock: int, days: np.ndarray, xyz: np.ndarray, patches: int) -> Shape:
        longitude, latitude, magnitude = (self.events[n].iat[mainshock] for n in ("longitude", "latitude", "magnitude"))
        if self.kind == "point":
            return rupture.point(longitude, latitude)
        if not isinstance(self.kind, str) and mainshock == self.largest:
            return rupture.along_trace(np.array(self.kind), magnitude)
        if mainshock in self.given:
            return zone.condensed(self.given[mainshock], patches)
        kind = self.kind if isinstance(self.kind, str) else "aftershocks"
        some = slice(None, None, len(days) // _MOST_AFTERSHOCKS + 1)
        aftershocks = Aftershocks(xyz[some], days[some] - self._days[mainshock])
        return rupture.estimate(kind, longitude, latitude, magnitude, aftershocks, patches)
