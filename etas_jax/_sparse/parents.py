"""Passes over a long catalogue's pairs for scores and declustering, at a cost that is not quadratic."""

import jax
import numpy as np

from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.window import Window
from etas_jax._sparse import reference
from etas_jax._sparse.tiles import Sweep

_CANDIDATES = 4096


def _sweep(window: Window, laws: Laws, theta: Theta) -> Sweep:
    found = jax.device_get(reference.at_theta(window, laws, theta))
    return Sweep(jax.device_get(window.pairs), laws, found, _CANDIDATES)


def shortlisted(window: Window, laws: Laws, theta: Theta) -> Window:
    """The window with `pairs.rates` taken over weighted candidates, chosen at `theta` and good for draws near it."""
    return window._replace(pairs=_sweep(window, laws, theta).tiles(np.random.default_rng(0)))


def strongest_sources(window: Window, laws: Laws, theta: Theta) -> np.ndarray:
    """For each target, the candidate that adds most to its rate. One with no earlier source gets any."""
    sweep = _sweep(window, laws, theta)

    def strongest(rows: np.ndarray, index: np.ndarray, weight: np.ndarray, _: np.random.Generator) -> np.ndarray:
        return index[sweep.contributions(rows, index, np.minimum(weight, 1)).argmax(axis=1)]

    found = np.empty(sweep.rows.size, np.int32)
    found[sweep.rows] = sweep.each(strongest, np.random.default_rng(0))
    return found
