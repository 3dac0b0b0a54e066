"""Types and small stable functions that the laws share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

Theta = Mapping[str, Any]
"""Parameters by name, with the constants `mc`, `min_magnitude`, `max_magnitude` and `delta_m`."""

Values = Any
"""A NumPy or JAX array, or a number."""


class Slope(NamedTuple):
    """weights · a derivative, as `offset` · weights + `factor` · `values`, so that the scalars can wait for the sum."""

    offset: Values
    factor: Values
    values: Array


def library(*values: Values) -> Any:
    """JAX for its own arrays and else NumPy, so that a law is written once and the host compiles nothing to use it."""
    return jnp if any(isinstance(value, Array) for value in values) else np


def exprel(x: Values) -> Array:
    """(exp(x) - 1) / x, with a sound value and gradient near 0."""
    xp = library(x)
    small = xp.abs(x) < 0.03
    safe = xp.where(small, 1.0, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))
    return xp.where(small, series, (xp.exp(safe) - 1) / safe)


def logrel(x: Values) -> Array:
    """log(1 + x) / x, with a sound value at 0."""
    xp = library(x)
    small = xp.abs(x) < 1e-6
    safe = xp.where(small, 1.0, x)
    return xp.where(small, 1 - x / 2, xp.log1p(safe) / safe)
