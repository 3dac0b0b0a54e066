"""The Gutenberg-Richter law: exponential with rate `beta` from `min_magnitude` up.

`min_magnitude` lies half a step below the lowest step used, and is `mc` for continuous magnitudes. The likelihood
leaves the law open above; simulations and the branching ratio cut it at `max_magnitude`.
"""

import jax.numpy as jnp
from jax import Array

from etas_jax._data.events import MAGNITUDE_TOLERANCE
from etas_jax._laws.numerics import Theta, Values, exprel


def log_density(theta: Theta, magnitude: Values) -> Array:
    return jnp.log(theta["beta"]) - theta["beta"] * (magnitude - theta["min_magnitude"])


def _mass_below(theta: Theta, magnitude: Values) -> Array:
    return -jnp.expm1(-theta["beta"] * (magnitude - theta["min_magnitude"]))


def quantile(theta: Theta, share: Values) -> Array:
    """The magnitude with `share` of the cut law below it, rounded to the catalogue's steps."""
    lowest, highest, step = theta["min_magnitude"], theta["max_magnitude"], theta["delta_m"]
    excess = -jnp.log1p(-share * _mass_below(theta, highest)) / theta["beta"]
    safe = jnp.where(step > 0, step, 1.0)
    return jnp.minimum(lowest + jnp.where(step > 0, (jnp.floor(excess / safe) + 0.5) * safe, excess), highest)


def share_at_least(theta: Theta, magnitude: Values) -> Array:
    """The share of the values of `quantile` that reach `magnitude`."""
    lowest, highest, step = theta["min_magnitude"], theta["max_magnitude"], theta["delta_m"]
    safe = jnp.where(step > 0, step, 1.0)
    steps = jnp.ceil((magnitude - MAGNITUDE_TOLERANCE - lowest) / safe - 0.5)
    edge = jnp.clip(jnp.where(step > 0, lowest + steps * safe, magnitude), lowest, highest)
    return jnp.where(magnitude > highest, 0.0, 1 - _mass_below(theta, edge) / _mass_below(theta, highest))


def mean_exponential(theta: Theta, rate: Values) -> Array:
    """The mean of exp(rate · (m - mc)) under the cut law."""
    lowest, span = theta["min_magnitude"], theta["max_magnitude"] - theta["min_magnitude"]
    shift = jnp.exp(rate * (lowest - theta["mc"]))
    return shift * exprel((rate - theta["beta"]) * span) / exprel(-theta["beta"] * span)
