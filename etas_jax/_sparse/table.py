"""The sum over pairs from a few weighted sources for each event."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.pairs import log_rate_sum, shape_parameters
from etas_jax._sparse.reference import systematic
from etas_jax._sparse.tiles import Sweep, log_weights, take

_TARGETS_AT_ONCE = 512
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class _Block(NamedTuple):
    source: Array
    log_peak: Array
    lag: Array
    z: Array
    by_target: Any


class PairTable(NamedTuple):
    """A stand-in for `AllPairs`, by block of targets, slot and target. It gives each target its whole rate at the
    parameters that chose the sources, and nearly that around them."""

    source: Values
    log_weight: Values
    lag: Values
    r2: Values

    def rates(self, laws: Laws, theta: Theta, log_peak: Array, width: Array) -> Array:
        low = shape_parameters(laws, theta, self.lag.dtype)

        def add_up(_: None, block: _Block) -> tuple[None, Array]:
            return None, jnp.exp(block.log_peak + laws.log_shape(low, block.lag, block.z)).sum(axis=0)

        return self.scan(add_up, None, log_peak, width, None)[1].ravel().astype(float)

    def sum_log_rates(
        self, laws: Laws, theta: Theta, log_peak: Array, width: Array, other: Array, scored: Array
    ) -> Array:
        own = shape_parameters(laws, theta, float)
        return log_rate_sum(_value_and_gradients, laws, own, log_peak, width, other, scored, self)

    def scan(
        self, body: Callable[[Any, _Block], tuple], carry: Any, log_peak: Array, width: Array, by_target: Any
    ) -> tuple:
        count, dtype = len(self.source), self.lag.dtype
        peaks, narrowness = log_peak.astype(dtype), (1 / (width * width)).astype(dtype)
        blocks = self, jax.tree.map(lambda values: jnp.reshape(values, (count, -1)), by_target)

        def load(index: Array) -> _Block:
            part, own = jax.tree.map(lambda values: lax.dynamic_index_in_dim(values, index, keepdims=False), blocks)
            peak, scale = (values.at[part.source].get(**_UNCHECKED) for values in (peaks, narrowness))
            return _Block(part.source, peak + part.log_weight, part.lag, part.r2 * scale, own)

        # Each step loads the block for the next: XLA does not vectorise a loop that has a gather fused into it.
        def step(state: tuple[Any, _Block], index: Array) -> tuple:
            carry, result = body(*state)
            return (carry, load(index + 1)), result

        results: Any
        (carry, _), results = lax.scan(step, (carry, load(jnp.array(0))), jnp.arange(count))
        return carry, results


def _value_and_gradients(
    laws: Laws, theta: Theta, log_peak: Array, width: Array, other: Array, scored: Array, table: PairTable
) -> tuple[Array, tuple]:
    dtype = table.lag.dtype
    low = shape_parameters(laws, theta, dtype)

    def add_up(sums: Array, block: _Block) -> tuple:
        terms = jnp.exp(block.log_peak + laws.log_shape(low, block.lag, block.z))
        rate = jnp.where(block.by_target[1], block.by_target[0] + terms.sum(axis=0), 1.0)
        weight = jnp.where(block.by_target[1], 1 / rate, 0.0)
        shares = terms * weight.astype(dtype)
        slopes = laws.time.slopes(low, block.lag, shares) | laws.space.slopes(low, block.z, shares)
        by_name = {name: offset * shares.sum() + factor * x.sum() for name, (offset, factor, x) in slopes.items()}
        offset, factor, values = laws.space.log_z_slope(low, block.z, shares)
        # As one complex number, both sums take a single pass over the scattered sources.
        both = lax.complex(shares, offset * shares + factor * values)
        return sums.at[block.source].add(both, **_UNCHECKED), (rate, weight, by_name)

    zero = jnp.zeros(len(width), jnp.result_type(dtype, jnp.complex64))
    sums, (rate, weight, by_name) = table.scan(add_up, zero, log_peak, width, (other, scored))
    gradients = jax.tree.map(partial(jnp.sum, dtype=float), by_name), sums.real, -2 * sums.imag / width, weight.ravel()
    return jnp.sum(jnp.log(rate)), gradients


def tabulate(sweep: Sweep, slots: int, rng: np.random.Generator) -> PairTable:
    targets, sources, size = sweep.pairs.targets, sweep.pairs.sources, sweep.rows.size
    source, log_weight = (np.empty((slots, size), dtype) for dtype in (np.int32, np.float32))

    def choose(rows: np.ndarray, index: np.ndarray, weight: np.ndarray, rng: np.random.Generator) -> None:
        chosen, inverse = systematic(sweep.contributions(rows, index, weight), slots, rng)
        source[:, rows], log_weight[:, rows] = index[chosen].T, log_weights(weight[chosen] * inverse).T

    sweep.each(choose, rng)
    picked, block = take(sources, source), math.gcd(size, _TARGETS_AT_ONCE)
    fields = source, log_weight, np.abs(targets.lag(picked)), targets.r2(picked)
    return PairTable(*(np.ascontiguousarray(values.reshape(slots, -1, block).swapaxes(0, 1)) for values in fields))
