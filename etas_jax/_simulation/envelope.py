"""A sum of a dozen exponentials that lies above the Omori power law, and close to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.time import Omori

TERMS = 12
_CHECKS = 48
_ROUNDING = 1.0001


class Envelope(NamedTuple):
    """Σ weight · exp(-rate · lag), with the terms on the last axis."""

    rate: Values
    weight: Values


@jax.jit
def envelopes(draws: Theta, days: float) -> Envelope:
    """For each draw, a bound on every time law's shape for lags up to `days`."""
    return jax.vmap(lambda theta: _envelope(theta, days))(draws)


def _envelope(theta: Theta, days: float) -> Envelope:
    # (1 + x)^-p is a gamma mixture of exp(-s·x). Take s on a logarithmic grid, and a constant for all that is slower.
    c, p = theta["c"], theta["p"]
    span = jnp.log1p(days / c)
    slowest, fastest = -jnp.minimum(span, (span + 5) / p) + jnp.log(p / 2), jnp.log(p + 2)
    step = (fastest - slowest) / (TERMS - 2)
    log_s = slowest + step * np.arange(TERMS - 1)
    s = jnp.concatenate([jnp.zeros(1), jnp.exp(log_s)])
    weight = jnp.concatenate([jnp.exp(p * (slowest - step / 2))[None] / p, step * jnp.exp(p * log_s)]) * jnp.exp(-s)

    # Both curves are log-convex, so between two checks the power law lies under its chord and the sum above its
    # tangent. The largest gap between those lines, found at their ends, scales the sum into a true bound.
    x = jnp.expm1(span * np.arange(2 * _CHECKS + 1) / (2 * _CHECKS))
    middle = x[1::2]
    terms = weight[:, None] * jnp.exp(-s[:, None] * middle)
    value = terms.sum(axis=0)
    slope = -(s[:, None] * terms).sum(axis=0) / value
    gaps = [Omori().log_shape(theta, c * end) - slope * (end - middle) for end in (x[:-1:2], x[2::2])]
    weight *= _ROUNDING * jnp.max(jnp.exp(jnp.maximum(*gaps)) / value)
    return Envelope((s / c).astype(jnp.float32), weight.astype(jnp.float32))
