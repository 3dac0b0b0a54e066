"""The adaptive kernel density that proposes for `adaptive-mh` (Au & Beck 1999; Ebrahimian et al. 2022).

Every state of the level before is a kernel of equal weight, repeats included, for drawing and for evaluating alike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

FIRST_LEVEL, DROPPED, FIRST_STEP = 520, 20, 0.3
LEVEL = 1000
WARMUP = FIRST_LEVEL + 4 * LEVEL
LEAST_WARMUP = 200
_SENSITIVITY = 0.5


class Kde(NamedTuple):
    """Gaussian kernels at the first `count` of `centres`, in the coordinates `whiten @ (z - mean)`."""

    mean: Array
    root: Array
    whiten: Array
    centres: Array
    widths: Array
    count: Array  # type: ignore[assignment]


def level_ends(warmup: int) -> np.ndarray:
    """The iterations at which the component-wise level and each block level of the warm-up end."""
    first = min(FIRST_LEVEL, warmup // 2)
    return np.linspace(first, warmup, -(-(warmup - first) // LEVEL) + 1).astype(int)


def fit(states: Array, count: ArrayLike) -> Kde:
    """The density of the first `count` consecutive states of a chain."""
    size, used = states.shape[1], jnp.arange(len(states)) < count
    distinct = 1 + jnp.sum(jnp.any(states[1:] != states[:-1], axis=1) & used[1:])
    mean = jnp.sum(jnp.where(used[:, None], states, 0.0), axis=0) / count
    centred = jnp.where(used[:, None], states - mean, 0.0)
    covariance = centred.T @ centred / count
    # The ridge keeps a level that barely moved from giving a singular matrix.
    root = jnp.linalg.cholesky(covariance + jnp.diag(1e-5 * jnp.diag(covariance) + 1e-12))
    whiten = jax.scipy.linalg.solve_triangular(root, jnp.eye(size), lower=True)
    window = (4 / ((size + 2) * distinct)) ** (1 / (size + 4))
    pilot = Kde(mean, root, whiten, centred @ whiten.T, jnp.full(len(states), window), jnp.asarray(count))
    heights = _log_density(pilot, pilot.centres)
    relative = jnp.where(used, heights - jnp.sum(jnp.where(used, heights, 0.0)) / count, 0.0)
    return pilot._replace(widths=window * jnp.exp(-_SENSITIVITY * relative))


def _log_density(kde: Kde, x: Array) -> Array:
    squares = jnp.sum(x**2, axis=1)[:, None] - 2 * x @ kde.centres.T + jnp.sum(kde.centres**2, axis=1)
    heights = jnp.where(jnp.arange(len(kde.widths)) < kde.count, -x.shape[1] * jnp.log(kde.widths), -jnp.inf)
    return logsumexp(heights - squares * (0.5 / kde.widths**2), axis=1)


def log_density(kde: Kde, z: Array) -> Array:
    """At each row of `z`, up to a constant of this `kde`."""
    return _log_density(kde, (z - kde.mean) @ kde.whiten.T)


def propose(kde: Kde, uniform: Array, normal: Array) -> Array:
    """A draw for each entry of `uniform` and row of `normal`."""
    picks = jnp.minimum((uniform * kde.count).astype(int), kde.count - 1)
    return kde.mean + (kde.centres[picks] + kde.widths[picks, None] * normal) @ kde.root.T
