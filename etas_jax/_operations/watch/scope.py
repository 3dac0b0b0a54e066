"""A part of a catalogue, by time, place and size."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._data.events import at_least
from etas_jax._data.region import Region


class Scope(NamedTuple):
    """The events in [start, end) from a magnitude up, in a region or anywhere."""

    start: pd.Timestamp
    end: pd.Timestamp
    region: Region | None = None
    magnitude: float = -math.inf

    def holds(self, events: pd.DataFrame) -> np.ndarray:
        times = events["time"].array
        held = (times >= self.start) & (times < self.end) & at_least(events["magnitude"], self.magnitude)
        if self.region is not None:
            held[held] = self.region.contains(*(events[name].to_numpy()[held] for name in ("longitude", "latitude")))
        return held

    def covers(self, other: "Scope") -> bool:
        within = self.region is None or (
            other.region is not None and self.region.geometry.covers(other.region.geometry)
        )
        return within and self.start <= other.start and other.end <= self.end and self.magnitude <= other.magnitude
