"""Which events a network records.

Nothing is recorded below the catalogue's own threshold of the time, a *floor*. After an event of magnitude M, small
ones are also masked: the threshold mc(t) = M - G - H · log10(t) of Helmstetter, Kagan & Jackson (2006) is softened
to the chance exp(-exp(beta · (mc(t) - m))), which is the form that a blind time gives (Hainzl 2016).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._laws import magnitude as magnitude_law
from etas_jax._laws import productivity
from etas_jax._laws.numerics import Theta, Values, exprel

MASKING_EXCESS = 2.0
"""Events this far above `mc` mask others. Smaller ones do so for seconds only."""
NO_MASK = -30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Detection(NamedTuple):
    """The state of the network at some times: its floor above `mc`, and the event that masks most, with its lag."""

    floor: Values
    mask_magnitude: Values
    mask_lag: Values

    def at(self, index: Values) -> "Detection":
        return Detection(*(field[index] for field in self))


def threshold(theta: Theta, mask_magnitude: Values, mask_lag: Values) -> Values:
    if "G" not in theta:
        return jnp.full_like(mask_lag, NO_MASK)
    return mask_magnitude - theta["G"] - theta["H"] * jnp.log10(mask_lag)


def log_chance(theta: Theta, state: Detection, magnitude: Values) -> Array:
    """The log chance that an event above the floor is recorded."""
    excess = threshold(theta, state.mask_magnitude, state.mask_lag) - magnitude
    return -jnp.exp(jnp.minimum(theta["beta"] * excess, 30.0))


def recorded_share(theta: Theta, state: Detection) -> Array:
    """The share of all events above `mc` that is recorded."""
    above_floor = jnp.exp(-theta["beta"] * state.floor)
    return above_floor * exprel(log_chance(theta, state, theta["min_magnitude"] + state.floor))


def missed_productivity(theta: Theta, state: Detection) -> Array:
    """The productivity, over K, of the missed events that each recorded one stands for (after Mizrahi et al. 2021)."""
    lowest, beta = theta["min_magnitude"], theta["beta"]
    at_lowest = beta * jnp.exp(productivity.log_relative(theta, lowest))
    missed = at_lowest * state.floor * exprel((theta["alpha"] - beta) * state.floor)
    if "G" in theta:
        span = jnp.maximum(theta["max_magnitude"] - lowest - state.floor, 0)
        magnitude = lowest + state.floor + span * (_NODES[:, None] + 1) / 2
        weight = jnp.exp(magnitude_law.log_density(theta, magnitude) + productivity.log_relative(theta, magnitude))
        missed += span / 2 * (_WEIGHTS @ (-weight * jnp.expm1(log_chance(theta, state, magnitude))))
    return missed / recorded_share(theta, state)
