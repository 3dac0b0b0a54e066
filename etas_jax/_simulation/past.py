"""The past events as sources within the window, under many draws at once."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.padding import pad
from etas_jax._base.programs import program
from etas_jax._laws.numerics import Theta
from etas_jax._laws.scenario import Scenario
from etas_jax._laws.sources import Laws, Past, Places

MOST_EXPECTED = 1e30
_PAIRS_AT_ONCE = 2**16


def places_of(past: Past) -> tuple[Places, np.ndarray]:
    """The ordinary sources and then the mainshocks' patches, and which of them are patches."""
    groups = [past.event_places] if past.patch_places is None else [past.event_places, past.patch_places]
    places = Places(*(np.concatenate(values, dtype=np.float64) for values in zip(*groups, strict=True)))
    return places, np.arange(len(places.time)) >= len(past.event_places.time)


@program(static=2)
def _sources(laws: Laws, envelope: bool, past: Past, draws: Theta, days: Array) -> tuple[Array, Array]:
    def one(draw: Theta, days: Array) -> tuple[Array, Array]:
        expected, widths = [], []
        for theta, places, productivity, width in past.triggers(laws, draw):
            lag = jnp.maximum(-places.time, 0)
            length = jnp.maximum(days - jnp.maximum(places.time, 0), 0)
            if envelope:
                mass = laws.time.envelope_mass(theta, lag, length) * jnp.exp(laws.time.log_keep(theta, lag))
            else:
                mass = laws.time.mass(theta, lag, length)
            expected.append(jnp.minimum(productivity, MOST_EXPECTED) * mass / laws.time.total(theta))
            widths.append(width)
        return jnp.concatenate(expected), jnp.concatenate(widths)

    return jax.vmap(one)(draws, days)


def source_blocks(
    scenario: Scenario, draw: np.ndarray, days: np.ndarray | float, *, envelope: bool = False
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Each source's expected direct aftershocks within `days` and its width, by draw and source, a few draws a time.

    With `envelope`, the number is that of the candidates, which the time law's `keep` then thins.
    """
    size = max(1, _PAIRS_AT_ONCE // len(scenario.past.event_places.time))
    days = np.broadcast_to(np.asarray(days, np.float64), draw.shape)
    sources = _sources.bind(scenario.laws, envelope, scenario.past)
    for first in range(0, len(draw), size):
        block = slice(first, min(first + size, len(draw)))
        rows = pad(draw[block], size)
        draws = {name: np.asarray(values[rows], np.float64) for name, values in scenario.draws.items()}
        expected, width = sources(draws, pad(days[block], size))
        yield block, np.asarray(expected)[: block.stop - first], np.asarray(width)[: block.stop - first]


def locate(weights: np.ndarray, row: np.ndarray, share: np.ndarray) -> np.ndarray:
    """For each given row of `weights`, the column at which its running sum passes `share` of its total."""
    running = np.cumsum(weights, axis=1)
    running /= np.maximum(running[:, -1:], 1e-300)
    running += np.arange(len(weights))[:, None]
    flat = np.searchsorted(running.ravel(), np.minimum(row + share, np.nextafter(row + 1.0, 0)), side="right")
    return flat - row * weights.shape[1]
