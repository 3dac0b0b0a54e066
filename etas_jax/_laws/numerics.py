"""Types and small stable functions that the laws share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Theta = Mapping[str, Any]
"""Parameters by name, with the constants that `Problem.constants` lists, such as `mc` and `delta_m`."""

Values = Any
"""A NumPy or JAX array, or a number."""


class Slope(NamedTuple):
    """weights · a derivative, as `offset` · weights + `factor` · `values`, so that the scalars can wait for the sum."""

    offset: Values
    factor: Values
    values: Array


class Kernel:
    """A law whose `log_shape` is summed over pairs of events, with the derivatives that those sums need.

    They come from autodiff. A class may write them out for speed, but its subclasses do not inherit that, as they may
    change the formula.
    """

    log_shape: Callable[..., Array]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in {"slopes", "log_z_slope"} - set(vars(cls)):
            setattr(cls, name, getattr(Kernel, name))

    def slopes(self, theta: Theta, z: Array, weights: Array) -> dict[str, Slope]:
        """The derivatives of `log_shape` by parameter, at its argument `z`."""

        def slope(name: str) -> Array:
            at = jnp.asarray(theta[name])
            found = jax.jvp(lambda value: self.log_shape({**theta, name: value}, z), (at,), (jnp.ones_like(at),))[1]
            return jnp.where(weights == 0, 0, weights * found)  # A padded pair may lie where the slope is undefined.

        return {name: Slope(0, 1, slope(name)) for name in self.parameters}  # type: ignore[attr-defined]

    def log_z_slope(self, theta: Theta, z: Array, weights: Array) -> Slope:
        """The derivative of `log_shape` by the log of its argument."""
        return Slope(0, 1, weights * jax.jvp(lambda x: self.log_shape(theta, x), (z,), (z,))[1])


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
