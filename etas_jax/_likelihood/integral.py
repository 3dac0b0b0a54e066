"""How many recorded aftershocks the ordinary sources are expected to have in the window and the region."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.pairs import Points, shape_parameters
from etas_jax._likelihood.polygon import Outline

_STEPS_AT_ONCE = 64


class Steps(NamedTuple):
    """The times at which the recorded share steps, with the pieces `before` and `after` each.

    The first is the window's start, where `before` is the window's last piece: summed by parts, the integral over the
    pieces is then the last share times the whole integral, plus each step times the integral up to it.
    """

    times: Points
    before: Values
    after: Values


class RateIntegral(NamedTuple):
    """Each source's `lag` at the window's start (0 for one inside it), and the `length` of window after it."""

    sources: Points
    lag: Values
    length: Values
    outline: Outline | None
    steps: Steps | None

    def shares(self, laws: Laws, theta: Theta, width: Array) -> Values:
        return 1.0 if self.outline is None else self.outline.shares(laws.space, theta, width)

    def expected(self, laws: Laws, theta: Theta, productivity: Array, width: Array, recorded: Array | None) -> Array:
        """`recorded` is the share of events that each piece of time records."""
        weight = productivity * self.shares(laws, theta, width) / laws.time.total(theta)
        whole = jnp.sum(weight * laws.time.mass(theta, self.lag, self.length))
        if self.steps is None or recorded is None:
            return whole
        dtype = self.sources.day.dtype
        low = shape_parameters(laws, theta, dtype)

        def up_to(times: Points) -> Array:
            lag = jax.tree.map(lambda values: values[:, None], times).lag(self.sources)
            return laws.time.cumulative(low, jnp.maximum(lag, 0)) @ weight.astype(dtype)

        if len(self.steps.before) <= _STEPS_AT_ONCE:
            integrals = up_to(self.steps.times)
        else:
            groups = jax.tree.map(lambda values: values.reshape(-1, _STEPS_AT_ONCE), self.steps.times)
            integrals = jax.lax.map(jax.checkpoint(up_to), groups).ravel()
        drops = recorded[self.steps.before] - recorded[self.steps.after]
        return recorded[self.steps.before[0]] * whole + jnp.sum(drops * integrals)
