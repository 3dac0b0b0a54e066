"""How many direct aftershocks an event has, over all time and space."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._laws import magnitude as magnitude_law
from etas_jax._laws.numerics import Theta, Values


def log_relative(theta: Theta, magnitude: Values) -> Array:
    """The log productivity, less log K."""
    return theta["alpha"] * (magnitude - theta["mc"])


def expected(theta: Theta, magnitude: Values) -> Array:
    return theta["K"] * jnp.exp(log_relative(theta, magnitude))


def of_mainshock(theta: Theta, magnitude: Values, second: Values) -> Array:
    """`K_main` or `K_second` times 10^(m - mc) where the model has them: that scaling lets one prior serve any `mc`."""
    if "K_main" not in theta:
        return expected(theta, magnitude)
    own = jnp.where(second, theta.get("K_second", 0.0), theta["K_main"])
    return own * jnp.exp(float(np.log(10)) * (magnitude - theta["min_magnitude"]))


def branching_ratio(theta: Theta) -> Array:
    """The mean productivity of a simulated event. Below 1, cascades die out."""
    return theta["K"] * magnitude_law.mean_exponential(theta, theta["alpha"])
