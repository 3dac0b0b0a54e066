"""A catalogue up to some time as arrays, with its pieces of detection and its mainshocks' ruptures."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._events import at_least
from etas_jax._laws import rupture
from etas_jax._laws.detection import MASKING_EXCESS, NO_MASK, Detection
from etas_jax._laws.rupture import Shape
from etas_jax._laws.sources import Events, Past, Patches, Places
from etas_jax._likelihood import pieces
from etas_jax._padding import pad, padded_size
from etas_jax._region import Region
from etas_jax._sphere import to_xyz
from etas_jax._time import days_since

Rupture = str | tuple[tuple[float, float], ...]
MOST_MAINSHOCKS = 2
STAGE_COUNTS = (0, 3, 6, 12, 24, 48, 96, 192)
_MOST_AFTERSHOCKS = 2000


class Stage(NamedTuple):
    """A mainshock's shape, for the events after `day`."""

    day: float
    shape: Shape


@dataclass(frozen=True, eq=False)
class History:
    """`events` are the sources: checked, oldest first, before `end`, at or above `mc` and any `mc` column.

    `mainshocks` are positions in it, the largest first. Days count from `end`.
    """

    region: Region
    mc: float
    events: pd.DataFrame
    end: pd.Timestamp
    mainshocks: tuple[int, ...]
    rupture: Rupture
    masking: bool

    @cached_property
    def days(self) -> np.ndarray:
        return days_since(self.events["time"], self.end)

    @cached_property
    def longitude(self) -> np.ndarray:
        return self.region.unwrap(self.events["longitude"])

    @cached_property
    def latitude(self) -> np.ndarray:
        return self.events["latitude"].to_numpy()

    @cached_property
    def magnitude(self) -> np.ndarray:
        return self.events["magnitude"].to_numpy()

    @cached_property
    def xyz(self) -> np.ndarray:
        return to_xyz(self.longitude, self.latitude)

    @cached_property
    def inside(self) -> np.ndarray:
        return self.region.contains(self.longitude, self.latitude)

    @cached_property
    def masks(self) -> np.ndarray:
        return self.inside & at_least(self.magnitude, self.mc + MASKING_EXCESS) & self.masking

    @cached_property
    def pieces(self) -> pieces.Pieces:
        days, floors = np.zeros(1), np.zeros(1)
        if "mc" in self.events and self.inside.any():
            days = self.days[self.inside]
            floors = np.maximum(self.events["mc"].to_numpy()[self.inside] - self.mc, 0)
            changes = np.diff(floors, prepend=np.nan) != 0
            days, floors = days[changes], floors[changes]
        return pieces.cut(self.mc, self.days[self.masks], self.magnitude[self.masks], days, floors)

    @cached_property
    def sources(self) -> Events:
        size, count = padded_size(len(self.days)), len(self.days)
        ordinary = ~np.isin(np.arange(count), self.mainshocks)
        piece, detection = self.pieces.index(self.days), None
        if self.masking or self.pieces.detection.floor.any():
            length = padded_size(len(self.pieces.starts), least=128)
            fills = zip(self.pieces.detection, (0.0, NO_MASK, 1.0), strict=True)
            detection = Detection(*(pad(values, length, fill) for values, fill in fills))
        return Events(pad(self.magnitude, size, self.mc), pad(ordinary, size, False), pad(piece, size, 0), detection)

    def aftershocks(self, mainshock: int) -> np.ndarray:
        """The events that outline a mainshock's rupture: those near it, until a larger one there takes over."""
        distance = np.linalg.norm(self.xyz - self.xyz[mainshock], axis=1)
        near = np.flatnonzero(
            (self.days > self.days[mainshock]) & (distance < rupture.reach_km(self.magnitude[mainshock]))
        )
        larger = np.maximum.accumulate(self.magnitude[near]) > self.magnitude[mainshock]
        return near[~larger][:_MOST_AFTERSHOCKS]

    def shape(self, mainshock: int, aftershocks: np.ndarray) -> Shape:
        longitude, latitude, magnitude = self.longitude[mainshock], self.latitude[mainshock], self.magnitude[mainshock]
        if self.rupture == "point":
            return rupture.point(longitude, latitude)
        if not isinstance(self.rupture, str) and mainshock == self.mainshocks[0]:
            return rupture.along_trace(np.array(self.rupture), magnitude)
        kind = self.rupture if isinstance(self.rupture, str) else "aftershocks"
        return rupture.estimate(kind, longitude, latitude, magnitude, self.xyz[aftershocks])

    def stages(self, mainshock: int) -> list[Stage]:
        """The shape as it was known after each of `STAGE_COUNTS` aftershocks, so that none is judged by itself."""
        aftershocks = self.aftershocks(mainshock)
        days = np.concatenate([[self.days[mainshock]], self.days[aftershocks]])
        return [Stage(days[n], self.shape(mainshock, aftershocks[:n])) for n in STAGE_COUNTS if n <= len(aftershocks)]

    def patches(self, mainshocks: list[int], shapes: list[Shape]) -> tuple[Patches, Places]:
        """Shapes stacked by row, all of one length."""
        count = 1 if self.rupture == "point" else rupture.PATCHES
        longitude, latitude, scale = (np.stack([pad(shape[k], count) for shape in shapes]) for k in range(3))
        weight = np.stack([pad(shape.weight, count, 0) for shape in shapes])
        magnitude, days = (np.repeat(values[mainshocks, None], count, axis=1) for values in (self.magnitude, self.days))
        second = np.repeat(np.not_equal(mainshocks, self.mainshocks[0])[:, None], count, axis=1)
        return Patches(magnitude, second, weight, scale), Places(days, self.region.unwrap(longitude), latitude)

    @cached_property
    def past(self) -> Past:
        size = len(self.sources.magnitude)
        places = Places(*(pad(values, size) for values in (self.days, self.longitude, self.latitude)))
        if not self.mainshocks:
            return Past(self.sources, places, None, None)
        shapes = [self.shape(mainshock, self.aftershocks(mainshock)) for mainshock in self.mainshocks]
        patches, patch_places = self.patches(list(self.mainshocks), shapes)
        size = MOST_MAINSHOCKS * patches.weight.shape[1]
        return Past(
            self.sources,
            places,
            Patches(*(pad(v.ravel(), size, fill) for v, fill in zip(patches, (None, None, 0, None), strict=True))),
            Places(*(pad(values.ravel(), size) for values in patch_places)),
        )
