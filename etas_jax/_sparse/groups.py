"""Sums over earlier sources that depend on time alone, at a cost that is not quadratic.

Seen from a block of targets, old sources of nearly the same age act as one at their weighted mean time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etas_jax._base.padding import padded_size
from etas_jax._laws.numerics import Values
from etas_jax._likelihood.pairs import ROWS, AllPairs, Points

# Ages in a group differ by 3% at most, which leaves a power law's sum wrong by about a part in 10,000.
_AGES = np.geomspace(1e6, 1e-7, 1000)


def _days(points: Points) -> Values:
    return points.day.astype(np.float64) + points.day_rest


class Groups(NamedTuple):
    """A stand-in for `AllPairs`. For each block of `ROWS` targets, `edges` cuts the sources into runs."""

    targets: Points
    sources: Points
    edges: Values

    @classmethod
    def of(cls, pairs: AllPairs, length: Values = 0.0) -> "Groups":
        """For terms that look `length` days back from each target. Sources within a block's own time stay single."""
        opens = (_days(pairs.targets) - length).reshape(-1, ROWS).min(axis=1)
        reach = np.asarray(pairs.reach)[:, None]
        old = np.minimum(np.searchsorted(_days(pairs.sources), opens[:, None] - _AGES), reach)
        size = padded_size(len(_AGES) + int((reach - old[:, -1:]).max()))
        recent = np.minimum(old[:, -1:] + np.arange(1, size - len(_AGES) + 1), reach)
        return cls(pairs.targets, pairs.sources, np.hstack([np.zeros_like(reach), old, recent]).astype(np.int32))

    def row_sums(self, term: Callable[..., Array], by_target: Any, weight: Array) -> Array:
        """As `AllPairs.row_sums`, for a `term` that ignores distance and is proportional to the source's `weight`."""
        dtype, days = self.sources.day.dtype, jnp.asarray(_days(self.sources))
        running = jnp.pad(jnp.cumsum(jnp.stack([weight, weight * days]), axis=1), ((0, 0), (1, 0)))

        total, moment = jnp.diff(running[:, self.edges], axis=-1)
        centre = jnp.clip(
            moment / jnp.where(total > 0, total, 1), days[self.edges[:, :-1]], days[self.edges[:, 1:] - 1]
        )

        def block(rows: tuple[Array, Any, Array, Array]) -> Array:
            (own_days, own), (total, centre) = jax.tree.map(lambda values: values[:, None], rows[:2]), rows[2:]
            lag = (own_days - centre).astype(dtype)
            return jnp.where(lag > 0, term(jnp.abs(lag), None, own, total.astype(dtype)), 0).sum(axis=1, dtype=float)

        by_target = jax.tree.map(lambda values: jnp.asarray(values, dtype).reshape(-1, ROWS), by_target)
        return lax.map(jax.checkpoint(block), (_days(self.targets).reshape(-1, ROWS), by_target, total, centre)).ravel()
