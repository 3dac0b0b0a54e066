"""What recorded earthquakes say about where the next ones will be: the parts that both learned maps share.

A map is a sum of kernels, one on each event of a bounded sample. A learned linear function turns what is known of an
event, its `Cloud.features`, into its kernel's weight and width. Its numbers are the map rules, which
`python -m benchmarks.rebuild` learns.
"""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.sphere import to_xyz
from etas_jax._catalog.frame import depths_km

Constants = Mapping[str, Any]
RULES = Path(__file__).with_name("map_rules.json")
WIDENING = 1.8
"""The widths are learned for kernels with q = 3. Such a kernel of width w, scattered by r, is best matched by one of
width √(w² + 1.8 r²)."""
MEMORY_DAYS = 7305.0
_MICROSECONDS_A_DAY = 86_400e6
_PAIR_DAYS, _PAIR_STEPS, _PRIOR_PAIRS = 3.0, 6, 5.0


@cache
def map_rules(path: Path = RULES) -> Constants:
    return {name: values for name, values in json.loads(path.read_bytes()).items() if name != "about"}


class Quakes(NamedTuple):
    """Events, oldest first. An unknown depth is NaN. `lot` is a number in (0, 1] that an event draws once for all."""

    day: np.ndarray
    xyz: np.ndarray
    magnitude: np.ndarray
    depth: np.ndarray
    lot: np.ndarray

    @classmethod
    def of(cls, events: pd.DataFrame, origin: pd.Timestamp) -> "Quakes":
        """With days counted from `origin`."""
        ticks = events["time"].to_numpy("datetime64[us]").astype(np.int64)
        longitude, latitude, magnitude = (events[n].to_numpy(float) for n in ("longitude", "latitude", "magnitude"))
        day = (ticks - origin.to_datetime64().astype("datetime64[us]").astype(np.int64)) / _MICROSECONDS_A_DAY
        lot = (scramble(ticks + np.rint(latitude * 1e5).astype(np.int64)) + 1.0) / 2.0**32
        return cls(day, to_xyz(longitude, latitude), magnitude, depths_km(events), lot)

    def take(self, rows: np.ndarray | slice | int) -> "Quakes":
        return Quakes(*(values[rows] for values in self))


def scramble(numbers: np.ndarray) -> np.ndarray:
    """A 32-bit hash of each 64-bit integer."""
    bits = numbers.astype(np.uint64)
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return (bits >> np.uint64(32)).astype(np.int64)


def sample(importance: np.ndarray, lot: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of up to `most` events, in order, and how many events each stands for.

    This is priority sampling: sums are unbiased, and the result is the same from any part of the events that holds
    a larger sample. The last event to be drawn only sets the threshold, and stands for none.
    """
    rows = np.flatnonzero(importance > 0)
    if len(rows) < most:
        return rows, np.ones(len(rows))
    priority = importance[rows] / lot[rows]
    best = np.sort(np.argpartition(-priority, most - 1)[:most])
    threshold = priority[best].min()
    return rows[best], np.maximum(threshold / importance[rows[best]], 1) * (priority[best] > threshold)


class SeismicNetwork(NamedTuple):
    """How well an area's events are located, as far as the events themselves show.

    A network that records small events locates them closely, which gives `expected_km`. Events that follow each other
    within days mostly lie together, so the gaps between them correct that to `error_km`.
    """

    typical_magnitude: float
    expected_km: float
    error_km: float

    @classmethod
    def of(cls, quakes: Quakes, fallback_magnitude: float) -> "SeismicNetwork":
        typical = float(np.median(np.append(quakes.magnitude, fallback_magnitude)))
        expected = 2.0 * 10 ** (0.5 * (min(max(typical, 1.5), 4.7) - 2.8))
        gap = np.full(len(quakes.day), np.inf)
        for step in range(1, _PAIR_STEPS + 1):
            r2 = np.square(quakes.xyz[step:] - quakes.xyz[:-step]).sum(axis=1)
            soon = quakes.day[step:] - quakes.day[:-step] < _PAIR_DAYS
            gap[step:] = np.minimum(gap[step:], np.where(soon & (r2 > 0), r2, np.inf))
        gap = np.sqrt(gap[gap < (4 * expected + 10) ** 2])
        ratio = np.median(gap) / expected if len(gap) else 1.0
        return cls(typical, expected, expected * max(ratio, 0.1) ** (0.7 * len(gap) / (len(gap) + _PRIOR_PAIRS)))

    @property
    def features(self) -> list[float]:
        return [np.log(max(self.expected_km, 1.0) / 5), np.log(self.error_km / self.expected_km)]


class Cloud(NamedTuple):
    """Events as kernels to be. Each stands for `standing` events, and has a row of `features`."""

    place: np.ndarray
    standing: np.ndarray
    features: np.ndarray


class Kernels(NamedTuple):
    place: Any
    width: Any
    weight: Any


def kernels_of(cloud: Cloud, context: Any, constants: Constants, xp: Any = np) -> Kernels:
    """The log weight and the log width are linear in the features and the context. `xp` is NumPy or JAX's.

    The weights' sum grows more slowly than the number of events, so that no cloud drowns the others.
    """
    out = cloud.features @ xp.asarray(constants["own"]) + context @ xp.asarray(constants["context"])
    weight = cloud.standing * xp.exp(out[:, 0])
    return Kernels(cloud.place, bounded_exp(out[:, 1], xp), weight * (1 + weight.sum()) ** -constants["saturation"])


def bounded_exp(x: Any, xp: Any = np) -> Any:
    """Levels off at 1/55 and at 55, so that no odd catalogue gets an absurd width."""
    return xp.exp(4 * xp.tanh(x / 4))


def closeness(r2: np.ndarray, width: float) -> np.ndarray:
    """How much an event counts as a neighbour, from 1 down to 0."""
    near = width**2 / (r2 + width**2)
    return near * near


def neighbour_distance(r2: np.ndarray, rank: int, farthest: float) -> np.ndarray:
    """The way from each row's event to its neighbour of that rank, where the columns include the event itself."""
    if r2.shape[1] <= rank:
        return np.full(len(r2), farthest)
    return np.minimum(np.sqrt(np.partition(r2, rank, axis=1)[:, rank]), farthest)
