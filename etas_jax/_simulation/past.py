"""The past events as sources within the window, under many draws at once."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.padding import pad
from etas_jax._base.programs import QUICK, program
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws, Past, Places, Scenario

MOST_EXPECTED = 1e30
_PAIRS_AT_ONCE, _PAIRS_A_STEP = 2**16, 2**11


def places_of(past: Past) -> tuple[Places, np.ndarray]:
    """The ordinary sources and then the mainshocks' patches, and which of them are patches."""
    groups = [past.event_places] if past.patch_places is None else [past.event_places, past.patch_places]
    places = Places(*(np.concatenate(values, dtype=np.float64) for values in zip(*groups, strict=True)))
    return places, np.arange(len(places.time)) >= len(past.event_places.time)


@program(static=1, options=QUICK)
def _sources(laws: Laws, envelope: Array, past: Past, draws: Theta, days: Array, steps: Array) -> Array:
    """By step and draw, the expected numbers and the widths. Only the first `steps` are worked out."""

    def candidates(theta: Theta, lag: Array, length: Array) -> Array:
        return laws.time.envelope_mass(theta, lag, length) * jnp.exp(laws.time.log_keep(theta, lag))

    def one(draw: Theta, days: Array) -> Array:
        expected, widths = [], []
        for group, (theta, places, productivity, width) in enumerate(past.triggers(laws, draw)):
            time = places.time[past.run_starts] if group and past.run_starts is not None else places.time
            lag, length = jnp.maximum(-time, 0), jnp.maximum(days - jnp.maximum(time, 0), 0)
            mass = jax.lax.cond(envelope, candidates, laws.time.mass, theta, lag, length)
            share = jax.lax.optimization_barrier(mass / laws.time.total(theta))
            expected.append(jnp.minimum(productivity, MOST_EXPECTED) * jnp.repeat(share, len(width) // len(share)))
            widths.append(width)
        return jnp.stack([jnp.concatenate(expected), jnp.concatenate(widths)])

    def step(index: Array, found: Array) -> Array:
        return found.at[index].set(jax.vmap(one)(*jax.tree.map(lambda values: values[index], (draws, days))))

    count = sum(len(places.time) for places in (past.event_places, past.patch_places) if places is not None)
    return jax.lax.fori_loop(0, steps, step, jnp.zeros((*days.shape, 2, count)))


def source_blocks(
    scenario: Scenario, draw: np.ndarray, days: np.ndarray | float, *, envelope: bool = False
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Each source's expected direct aftershocks within `days` and its width, by draw and source, a few draws a time.

    With `envelope`, the number is that of the candidates, which the time law's `keep` then thins.
    """
    count = len(scenario.past.event_places.time)
    size, each = max(1, _PAIRS_AT_ONCE // count), max(1, _PAIRS_A_STEP // count)
    days = np.broadcast_to(np.asarray(days, np.float64), draw.shape)
    sources = _sources.bind(scenario.laws, np.bool_(envelope), scenario.past)
    for first in range(0, len(draw), size):
        block = slice(first, min(first + size, len(draw)))
        columns = np.stack([days[block], *(values[draw[block]] for values in scenario.draws.values())], axis=1)
        # Resampled draws repeat.
        _, distinct, same = np.unique(columns.view(f"V{columns[0].nbytes}").ravel(), True, True)
        lengths, *values = pad(columns[distinct].T, -(-size // each) * each).reshape(columns.shape[1], -1, each)
        found = sources(dict(zip(scenario.draws, values, strict=True)), lengths, np.int64(-(-len(distinct) // each)))
        found = np.asarray(found).reshape(-1, *found.shape[2:])
        yield block, found[same, 0], found[same, 1]


def locate(weights: np.ndarray, row: np.ndarray, share: np.ndarray) -> np.ndarray:
    """For each given row of `weights`, the column at which its running sum passes `share` of its total."""
    running = np.cumsum(weights, axis=1)
    running /= np.maximum(running[:, -1:], 1e-300)
    running += np.arange(len(weights))[:, None]
    flat = np.searchsorted(running.ravel(), np.minimum(row + share, np.nextafter(row + 1.0, 0)), side="right")
    return flat - row * weights.shape[1]
