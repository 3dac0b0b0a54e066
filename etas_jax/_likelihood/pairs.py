"""Exact sums over every (event, earlier source) pair, tile by tile, with no array of all pairs."""

from collections.abc import Callable
from functools import partial, reduce
from math import gcd
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etas_jax._base.padding import pad
from etas_jax._laws.numerics import Slope, Theta, Values
from etas_jax._laws.sources import Laws

ROWS = 128
COLUMNS = 256
_LARGE_FROM = 4096
_LARGE_SIDE = 512


class Points(NamedTuple):
    """Times and positions in single precision. Thirty years of float32 days resolve only minutes, so the time is
    kept in two parts until it has been subtracted. Positions are km from the middle of the region."""

    day: Values
    day_rest: Values
    x: Values
    y: Values
    z: Values

    @classmethod
    def of(cls, days: np.ndarray, xyz: np.ndarray, size: int, dtype: type) -> "Points":
        rounded: np.ndarray = days.astype(dtype)
        return cls(*(pad(values.astype(dtype), size) for values in (rounded, days - rounded, *xyz.T)))

    def lag(self, earlier: "Points") -> Array:
        return (self.day - earlier.day) + (self.day_rest - earlier.day_rest)

    def r2(self, other: "Points") -> Array:
        return (self.x - other.x) ** 2 + (self.y - other.y) ** 2 + (self.z - other.z) ** 2


class AllPairs(NamedTuple):
    """Targets and sources, oldest first. `reach` counts the sources before each block of `ROWS` targets."""

    targets: Points
    sources: Points
    reach: Values

    def row_sums(self, term: Callable[..., Array], by_target: Any, by_source: Any) -> Array:
        """For each target, the sum over earlier sources of `term(lag, r2, by_target, by_source)`. No gradient."""
        dtype = self.sources.day.dtype
        by_target, by_source = jax.tree.map(lambda values: jnp.asarray(values, dtype), (by_target, by_source))

        def block(rows: tuple[Points, Any, Array]) -> Array:
            points, row_values = jax.tree.map(lambda values: values[:, None], rows[:2])

            def add(tile: tuple[Points, Any], total: Array) -> Array:
                lag = points.lag(tile[0])
                return total + jnp.where(lag > 0, term(jnp.abs(lag), points.r2(tile[0]), row_values, tile[1]), 0).sum(1)

            return _over_tiles(add, (self.sources, by_source), rows[2], jnp.zeros(len(points.day), float))

        return lax.map(block, (*_blocks((self.targets, by_target), ROWS), self.reach)).ravel()

    def rates(self, laws: Laws, theta: Theta, log_peak: Array, width: Array) -> Array:
        """The rate that the sources give at each target, from each one's log rate at zero lag and distance."""
        low = shape_parameters(laws, theta, self.sources.day.dtype)

        def term(lag: Array, r2: Array, _: None, source: tuple[Array, Array]) -> Array:
            return jnp.exp(source[0] + laws.log_shape(low, lag, r2 * source[1]))

        return self.row_sums(term, None, (log_peak, width**-2))

    def sum_log_rates(
        self, laws: Laws, theta: Theta, log_peak: Array, width: Array, other: Array, scored: Array
    ) -> Array:
        """The sum over scored targets of log(`other` + `rates`), with a gradient that comes from the same pass."""
        own = shape_parameters(laws, theta, float)
        return log_rate_sum(_value_and_gradients, laws, own, log_peak, width, other, scored, self)


def shape_parameters(laws: Laws, theta: Theta, dtype: Any) -> dict[str, Array]:
    """The parameters that `Laws.log_shape` reads."""
    return {name: jnp.asarray(theta[name], dtype) for name in (*laws.time.parameters, *laws.space.parameters)}


def _blocks(tree: Any, size: int) -> Any:
    return jax.tree.map(lambda values: jnp.reshape(values, (-1, min(size, len(values)))), tree)


def _over_tiles(body: Callable[[Any, Any], Any], columns: Any, reach: Array, carry: Any) -> Any:
    """Fold `body(tile, carry)` over the tiles that hold the first `reach` columns."""
    tiles = _blocks(columns, COLUMNS)

    def take(index: Values) -> Any:
        return jax.tree.map(lambda values: lax.dynamic_index_in_dim(values, index, keepdims=False), tiles)

    # The next tile rides in the carry: XLA does not vectorise a loop that has a dynamic slice fused into it.
    def step(index: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        return body(state[1], state[0]), take(index + 1)

    return lax.fori_loop(0, -(-reach // COLUMNS), step, (carry, take(0)))[0]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def log_rate_sum(
    _: Callable, laws: Laws, theta: Theta, log_peak: Array, width: Array, other: Array, scored: Array, pairs: Any
) -> Array:
    """The first argument takes the others, and gives this value with its gradients from `theta` to `other`."""
    return jnp.sum(jnp.log(jnp.where(scored, other + pairs.rates(laws, theta, log_peak, width), 1.0)))


@log_rate_sum.defjvp
def _log_rate_sum_jvp(with_gradients: Callable, laws: Laws, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, gradients = with_gradients(laws, *primals)
    return value, along(gradients, tangents)


def along(gradients: tuple, tangents: tuple) -> Array:
    """The change in a value, from its gradients by the first few arguments and those arguments' tangents."""
    products = jax.tree.map(lambda slope, step: jnp.sum(slope * step), gradients, tuple(tangents[: len(gradients)]))
    return reduce(jnp.add, jax.tree.leaves(products))


def _value_and_gradients(
    laws: Laws, theta: Theta, log_peak: Array, width: Array, other: Array, scored: Array, pairs: AllPairs
) -> tuple[Array, tuple]:
    # Large tiles waste more along the diagonal, but XLA spreads them over the cores.
    height, tile_width = min(ROWS, len(other)), COLUMNS
    if len(log_peak) >= _LARGE_FROM:
        height = gcd(len(other), _LARGE_SIDE)
        tile_width = gcd(len(log_peak), _LARGE_SIDE**2 // height)
    sums = RateSums(laws, theta, pairs.sources, log_peak, width, height, tile_width)
    rows = (*_blocks((pairs.targets, other, scored), height), pairs.reach.reshape(-1, -(-height // ROWS)).max(axis=1))
    state, weight = lax.scan(lambda state, block: sums.add(state, *block), sums.start(), rows)
    value, gradients = sums.result(state)
    return value, (*gradients, weight.ravel())


class RateSums:
    """Adds up log rates and their gradients, `height` targets at a time, on tiles of `tile_width` sources."""

    def __init__(
        self, laws: Laws, theta: Theta, sources: Points, log_peak: Array, width: Array, height: int, tile_width: int
    ) -> None:
        self._laws, self._width, self._dtype = laws, width, sources.day.dtype
        self._low = shape_parameters(laws, theta, self._dtype)
        # Without the barrier XLA joins these element by element, and not by copying.
        columns = jnp.stack(
            [*sources, *lax.optimization_barrier([x.astype(self._dtype) for x in (log_peak, width**-2)])]
        )
        self._tiles = columns.reshape(len(columns), -1, min(tile_width, len(width)))
        self._shape = self._tiles.shape[1], height, self._tiles.shape[2]

    def _slopes(self, lag: Array, z: Array, rate: Array) -> dict[str, Slope]:
        return self._laws.time.slopes(self._low, lag, rate) | self._laws.space.slopes(self._low, z, rate)

    def start(self) -> tuple:
        """The value, the sums by parameter and by source, and room for the rates of one block of targets."""
        by_source, kept = jnp.zeros(self._shape[::2], float), jnp.zeros(self._shape, self._dtype)
        return jnp.zeros(()), dict.fromkeys(self._low, jnp.zeros(())), (by_source, by_source), kept

    def add(self, state: tuple, targets: Points, other: Array, scored: Array, reach: Array) -> tuple[tuple, Array]:
        """Also returns the gradient by `other`. `reach` counts the sources before the last target."""
        laws, low, count = self._laws, self._low, (reach + self._shape[2] - 1) // self._shape[2]
        points = jax.tree.map(lambda values: values[:, None], targets)

        def tile(index: Values) -> Array:
            return lax.dynamic_index_in_dim(self._tiles, index, 1, keepdims=False)

        def scaled(columns: Array) -> Array:
            return points.r2(Points(*columns[:-2])) * columns[-1]

        # As in `_over_tiles`, the next tile rides in the carry.
        def forward(index: Array, carry: tuple) -> tuple:
            columns, total, by_name, kept = carry
            signed, z = points.lag(Points(*columns[:-2])), scaled(columns)
            lag = jnp.abs(signed)
            rate = jnp.where(signed > 0, jnp.exp(columns[-2] + laws.log_shape(low, lag, z)), 0)
            slopes = self._slopes(lag, z, rate)
            by_name = {name: by_name[name] + slope.values.sum(axis=1) for name, slope in slopes.items()}
            return tile(index + 1), total + rate.sum(1), by_name, lax.dynamic_update_index_in_dim(kept, rate, index, 0)

        zero = jnp.zeros(len(other), float)
        _, total, by_name, kept = lax.fori_loop(0, count, forward, (tile(0), zero, dict.fromkeys(low, zero), state[3]))
        rate = jnp.where(scored, other + total, 1.0)
        weight = jnp.where(scored, 1 / rate, 0.0)

        # A source's gradient needs its targets' whole rates, so it waits for a second sweep over the kept tiles.
        def backward(index: Array, carry: tuple) -> tuple:
            columns, *sums = carry
            parts = (kept[index], laws.space.log_z_slope(low, scaled(columns), kept[index]).values)
            sums = [s.at[index].add(weight.astype(self._dtype) @ x) for s, x in zip(sums, parts, strict=True)]
            return tile(index + 1), *sums

        by_name = {name: state[1][name] + jnp.sum(weight * values) for name, values in by_name.items()}
        by_source = lax.fori_loop(0, count, backward, (tile(0), *state[2]))[1:]
        return (state[0] + jnp.sum(jnp.log(rate)), by_name, by_source, kept), weight

    def result(self, state: tuple) -> tuple[Array, tuple[dict[str, Array], Array, Array]]:
        """The sum of the log rates, and its gradients by the shape's parameters, `log_peak` and `width`."""
        value, by_name, by_source, _ = state
        by_log_peak, one = by_source[0].ravel(), jnp.ones((), self._dtype)
        by_theta = {
            name: slope.offset * by_log_peak.sum() + slope.factor * by_name[name]
            for name, slope in self._slopes(one, one, one).items()
        }
        offset, factor, _ = self._laws.space.log_z_slope(self._low, one, one)
        by_width = -2 * (offset * by_log_peak + factor * by_source[1].ravel()) / self._width
        return value, (by_theta, by_log_peak, by_width)
