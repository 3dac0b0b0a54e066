"""Small events in aggregate, so that a catalogue's cost does not grow with the number of them.

The largest share `single` of a catalogue's events is simulated one by one. A smaller event, which a share s of all
exceeds, is simulated with the chance single/s. It then has the weight s/single: it counts as so many events, and
triggers as so many would. Every mean is therefore unchanged, and each unit of magnitude costs the same.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._laws.numerics import Values, library

EVENTS = 1200
"""About so many are simulated for a catalogue whose small events are aggregated."""

FEWEST_EVENTS = 150
"""A part of the window with fewer to a catalogue is counted too coarsely, and is simulated by itself."""

ALWAYS_SINGLE = 5.0
"""Events of this magnitude or more are never aggregated, since each one can do damage."""

_LEAST_SAVING = 1.5


def kept_share(single: Values) -> Values:
    """The events that are simulated, over all."""
    return single * (1 - library(single).log(single))


def single_share(size: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The share, of `least` or more, that leaves about `EVENTS` of a catalogue of this size, or else 1."""
    shares = np.geomspace(1e-12, 1, 200)
    single = np.clip(np.interp(EVENTS / size, kept_share(shares), shares), least, 1)
    return np.where(kept_share(single) < 1 / _LEAST_SAVING, single, 1.0)


def drawn(single: Array, tier: Array, small: Array, large: Array) -> tuple[Array, Array]:
    """From three uniform numbers, the share of all events that exceed a simulated one, and its weight."""
    span = -jnp.log(single)
    weight = jnp.where(tier * (1 + span) > 1, jnp.exp(span * small), 1)
    return single * jnp.where(weight > 1, weight, large), weight
