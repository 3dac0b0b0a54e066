"""What the samplers need to know of a posterior."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from etas_jax._base.programs import program

Evaluate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From rows of z to their values, -inf where there is no density, and their gradients."""

_BLOCK = 512


class Mode(NamedTuple):
    """`covariance` is the inverse curvature in `z`, made positive definite."""

    z: np.ndarray
    covariance: np.ndarray
    value: float = np.nan
    converged: bool = True
    evaluations: int = 0


class Target(Protocol):
    """A JAX pytree, passed to compiled code as an argument, so that new data of the same shapes compile nothing.

    `z` is a float64 vector on the real line: log(value - bound) for a parameter with one bound, a logit for two.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """One for each entry of `z`. They are static."""

    def constrain(self, z: Array) -> Array:
        """The natural values, each increasing in its own entry."""

    def log_likelihood(self, z: Array) -> Array: ...

    def log_prior(self, z: Array) -> Array:
        """The density of the natural values."""

    def log_jacobian(self, z: Array) -> Array: ...

    def log_density(self, z: Array) -> Array:
        """The sum of the three. The samplers take NaN for -inf."""


@program()
def _constrain(target: Target, z: Array) -> Array:
    return jax.vmap(target.constrain)(z)


def natural(target: Target, z: np.ndarray) -> np.ndarray:
    """`constrain` along the last axis, in blocks of one shape."""
    rows = z.reshape(-1, z.shape[-1])
    blocks = np.pad(rows, [(0, -len(rows) % _BLOCK), (0, 0)]).reshape(-1, _BLOCK, z.shape[-1])
    constrain = _constrain.bind(target)
    return np.concatenate([constrain(block) for block in blocks])[: len(rows)].reshape(z.shape)
