"""Targets in tiles that are compact in space and time, each with a weighted sample of the sources: its candidates.

A source is a candidate for certain where it could matter to any target of the tile. The many that are far, old or
small stand in for one another, so a pass over the candidates is not quadratic.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etas_jax._base.threads import side_by_side
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.pairs import ROWS, AllPairs, Points, shape_parameters
from etas_jax._sparse.reference import ReferencePoint, systematic

T = TypeVar("T")
MOST_EXACT_EVENTS = 100_000
"""Beyond this a pass over all pairs takes too long, and one over `FINE_CANDIDATES` for each tile stands in for it."""
FINE_CANDIDATES = 8192
_TIME_STRETCH = 0.2
# A bound overrates the sources near a tile's busiest target, so chances follow a power of it.
_TEMPER = 0.6
_UNUSED = -1e4


def take(tree: Any, index: Values) -> Any:
    return jax.tree.map(lambda values: values[index], tree)


def log_weights(weight: np.ndarray) -> np.ndarray:
    return np.log(weight, where=weight > 0, out=np.full(weight.shape, _UNUSED, np.float32))


class Tiles(NamedTuple):
    """A stand-in for `AllPairs`. By tile: the positions of its targets, and of its candidates with their weights."""

    targets: Points
    sources: Points
    rows: Values
    candidates: Values
    log_weight: Values

    def _map(self, work: Callable[..., Array], log_peak: Array, width: Array, *by_target: Array) -> Array:
        by_source = jax.tree.map(jnp.asarray, (self.sources, log_peak, width))
        own = jax.tree.map(jnp.asarray, (self.targets, *by_target))

        def one(tile: tuple[Array, Array, Array]) -> Array:
            rows, index, log_weight = tile
            (targets, *rest), (sources, peaks, widths) = take(own, rows), take(by_source, index)
            return work(AllPairs(targets, sources, jnp.array([len(index)])), peaks + log_weight, widths, *rest)

        return lax.map(one, (self.rows, self.candidates, self.log_weight))

    def rates(self, laws: Laws, theta: Theta, log_peak: Array, width: Array) -> Array:
        by_tile = self._map(lambda pairs, *values: pairs.rates(laws, theta, *values), log_peak, width)
        return jnp.zeros(len(self.targets.day), by_tile.dtype).at[self.rows].set(by_tile)

    def sum_log_rates(
        self, laws: Laws, theta: Theta, log_peak: Array, width: Array, other: Array, scored: Array
    ) -> Array:
        by_tile = self._map(
            lambda pairs, *rest: pairs.sum_log_rates(laws, theta, *rest), log_peak, width, other, scored
        )
        return jnp.sum(by_tile)


def cut(targets: Points) -> np.ndarray:
    """Tiles made by halving the targets along their longest side again and again, time counting by rank."""
    places = np.stack([targets.x, targets.y, targets.z, np.linspace(0, 1, len(targets.x))], axis=1)
    places[:, 3] *= _TIME_STRETCH * np.sqrt(12 * places[:, :3].var(axis=0).sum()) + 1e-6
    tiles, waiting = [], [np.arange(len(places))]
    while waiting:
        group = waiting.pop()
        if len(group) <= ROWS:
            tiles.append(np.sort(group))
            continue
        inside = places[group]
        half = len(group) // ROWS // 2 * ROWS
        waiting += np.split(group[np.argpartition(inside[:, inside.var(axis=0).argmax()], half)], [half])
    return np.array(tiles, np.int32)


@partial(jax.jit, static_argnums=0)
def _bounds(laws: Laws, low: Theta, sources: Points, strength: tuple, lag: Array, box: Array) -> Array:
    """Each source's importance, from the most that it can give to a target in the box after `lag`."""
    axes = zip((sources.x, sources.y, sources.z), *box, strict=True)
    r2 = sum((values - jnp.clip(values, least, most)) ** 2 for values, least, most in axes)
    return jnp.where(lag > 0, jnp.exp(_TEMPER * (strength[0] + laws.log_shape(low, jnp.abs(lag), r2 * strength[1]))), 0)


@partial(jax.jit, static_argnums=0)
def _contributions(laws: Laws, low: Theta, targets: Points, sources: Points, strength: tuple) -> Array:
    points = jax.tree.map(lambda values: values[:, None], targets)
    lag, z = points.lag(sources), points.r2(sources) * strength[1]
    return jnp.where(lag > 0, jnp.exp(strength[0] + laws.log_shape(low, jnp.abs(lag), z)), 0)


class Sweep:
    """Goes through a window's pairs tile by tile, under one set of parameters."""

    def __init__(self, pairs: AllPairs, laws: Laws, reference: ReferencePoint, candidates: int) -> None:
        self.pairs, self.laws, self.rows = pairs, laws, cut(pairs.targets)
        self.count = min(candidates, len(reference.width))
        self._low = shape_parameters(laws, reference.theta, np.float32)
        self._strength = reference.log_peak.astype(np.float32), (reference.width**-2).astype(np.float32)
        self._placed = jax.device_put((pairs.sources, self._strength))
        self._days = [points.day.astype(np.float64) + points.day_rest for points in (pairs.targets, pairs.sources)]

    def each(self, work: Callable[..., T], rng: np.random.Generator) -> list[T]:
        """`work(rows, candidates, weights, rng)` for each tile. Each has its own random numbers, for repeatability."""

        def one(tile: tuple[np.ndarray, np.random.Generator]) -> T:
            return work(tile[0], *self.candidates(*tile), tile[1])

        return side_by_side(one, zip(self.rows, rng.spawn(len(self.rows)), strict=True))

    def tiles(self, rng: np.random.Generator) -> Tiles:
        parts = self.each(lambda _, index, weight, __: (index, log_weights(weight)), rng)
        return Tiles(self.pairs.targets, self.pairs.sources, self.rows, *map(np.stack, zip(*parts, strict=True)))

    def candidates(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A tile's candidates, oldest first, and their weights."""
        targets, (days, source_days) = take(self.pairs.targets, rows), self._days
        if self.count == len(source_days):
            return np.arange(self.count, dtype=np.int32), np.ones(self.count)
        earlier = np.searchsorted(source_days, days[rows])
        reach, lag = max(earlier[-1], 1), np.zeros(len(source_days), np.float32)
        lag[: earlier[-1]] = np.repeat(days[rows], np.diff(earlier, prepend=0)) - source_days[: earlier[-1]]
        places = np.stack([targets.x, targets.y, targets.z])
        bounds = _bounds(self.laws, self._low, *self._placed, lag, np.stack([places.min(axis=1), places.max(axis=1)]))
        return systematic(np.asarray(bounds)[:reach], self.count, rng)

    def contributions(self, rows: np.ndarray, index: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weighted rate that each candidate gives each target."""
        log_peak, narrowness = take(self._strength, index)
        points = take(self.pairs.targets, rows), take(self.pairs.sources, index)
        return np.asarray(_contributions(self.laws, self._low, *points, (log_peak + log_weights(weight), narrowness)))
