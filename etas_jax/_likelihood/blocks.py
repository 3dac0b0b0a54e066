"""A short catalogue's window in blocks of events, so that one compiled gradient serves every length.

The arrays have room for `ROOM` events or more, and a loop visits only the blocks that are in use. JAX cannot
differentiate such a loop backwards, so each block's gradient is taken within it.
"""

from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from etas_jax._base.padding import pad, padded_size
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.integral import RateIntegral
from etas_jax._likelihood.pairs import Points, RateSums, along
from etas_jax._likelihood.polygon import Outline
from etas_jax._likelihood.window import Targets, Terms, Window

ROOM, _EVENTS = 1024, 64
_PANELS = 4 * _EVENTS
_BY_TARGET = ("lag", "stage", "z", "height")


class _Block(NamedTuple):
    """Some targets with the count of sources before them, and some sources. `mainshocks` are the `_BY_TARGET`."""

    targets: Targets
    points: Points
    reach: Values
    mainshocks: dict[str, Values]
    integral: RateIntegral


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Packed:
    """Arrays that share a first axis, joined by type: every array that a loop indexes costs a compiled kernel."""

    rows: dict[str, Values]
    tree: Any = field(metadata={"static": True})
    leaves: tuple[tuple[str, int, tuple[int, ...]], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, arrays: Any) -> "_Packed":
        (leaves, tree), places = jax.tree.flatten(arrays), []
        parts: dict[str, list[np.ndarray]] = {}
        for leaf in leaves:
            earlier = parts.setdefault(leaf.dtype.name, [])
            places.append((leaf.dtype.name, sum(part.shape[1] for part in earlier), leaf.shape[1:]))
            earlier.append(leaf.reshape(len(leaf), -1))
        return cls({name: np.hstack(part) for name, part in parts.items()}, tree, tuple(places))

    def __getitem__(self, index: Array) -> Any:
        row = lax.optimization_barrier({name: jnp.asarray(rows)[index] for name, rows in self.rows.items()})
        return self.tree.unflatten(row[name][at : at + prod(shape)].reshape(shape) for name, at, shape in self.leaves)


class Blocks(NamedTuple):
    """A stand-in for a `Window` in a posterior whose K is not derived.

    `shared` is the window without its targets, pairs and integral. All blocks use the `sources` and the `steps`.
    """

    shared: Window
    sources: Points
    steps: Any
    blocks: _Packed
    used: Values

    @classmethod
    def of(cls, window: Window, earlier: np.ndarray, sources: int) -> "Blocks":
        """From a window with spare rows, of which `sources` are in use. `earlier` counts those before each target."""
        integral, main = window.integral, window.mainshocks
        room = len(window.targets.active)
        by_target = {} if main is None else {name: getattr(main, name) for name in _BY_TARGET}
        parts = window.targets, window.pairs.targets, pad(earlier, room, 0), by_target, integral[:3]
        targets, points, reach, by_target, by_source = jax.tree.map(_cut, parts)
        outline = integral.outline and _cut_outline(integral.outline)
        blocks = _Block(targets, points, reach.max(axis=1), by_target, RateIntegral._make([*by_source, outline, None]))
        without: dict[str, Any] = dict.fromkeys(_BY_TARGET)
        gone: dict[str, Any] = dict.fromkeys(("targets", "pairs", "integral"))
        shared = window._replace(**gone, mainshocks=main and main._replace(**without))
        return cls(shared, window.pairs.sources, integral.steps, _Packed.of(blocks), np.int64(-(-sources // _EVENTS)))

    def terms(self, laws: Laws, theta: Theta) -> Terms:
        """With no `triggered`, which is left to the blocks."""
        return self.shared.source_terms(laws, theta)

    def log_likelihood(self, laws: Laws, theta: Theta, terms: Terms) -> Array:
        whole = self.shared
        sources = whole.log_peak(laws, theta, terms), terms.width, terms.productivity * whole.sources.active
        return _total(laws, dict(theta), terms.recorded, *sources, self) - whole.expected(laws, theta, terms)


def _cut(values: np.ndarray) -> np.ndarray:
    """The last axis in blocks, which go first."""
    return np.moveaxis(values.reshape(*values.shape[:-1], -1, _EVENTS), -2, 0)


def _cut_outline(outline: Outline) -> Outline:
    block, used = outline.source // _EVENTS, outline.weight.any(axis=0)
    members = [np.flatnonzero(used & (block == index)) for index in range(len(outline.turns) // _EVENTS)]
    size = padded_size(max(map(len, members)), _PANELS)
    fills = ((outline.source % _EVENTS, _EVENTS - 1), (outline.r2, 1), (outline.weight, 0))
    panels = (np.stack([pad(values[..., own], size, fill) for own in members]) for values, fill in fills)
    return Outline(_cut(outline.turns), *panels)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _total(
    laws: Laws, theta: Theta, recorded: Array | None, log_peak: Array, width: Array, strength: Array, window: Blocks
) -> Array:
    """The targets' log rates and marks, less the number of aftershocks that the ordinary sources should have."""
    return _value_and_gradients(laws, [], theta, recorded, log_peak, width, strength, window)[0]


def _total_jvp(laws: Laws, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    varied = [name for name, step in tangents[0].items() if not isinstance(step, SymbolicZero)]
    value, gradients = _value_and_gradients(laws, varied, *primals)
    others = jax.tree.map(lambda x: jnp.zeros(x.shape) if isinstance(x, SymbolicZero) else x, tangents[1:5])
    return value, along(gradients, (jnp.array([tangents[0][name] for name in varied], float), *others))


_total.defjvp(_total_jvp, symbolic_zeros=True)


def _value_and_gradients(
    laws: Laws,
    varied: list[str],
    theta: Theta,
    recorded: Array | None,
    log_peak: Array,
    width: Array,
    strength: Array,
    window: Blocks,
) -> tuple[Array, tuple]:
    whole, values = window.shared, jnp.array([theta[name] for name in varied], float)
    sums = RateSums(laws, theta, window.sources, log_peak, width, _EVENTS, _EVENTS)
    by_source = jnp.stack([strength, width]).reshape(2, -1, _EVENTS)

    def step(index: Array, state: tuple) -> tuple:
        block, (total, shared, own, pairs) = window.blocks[index], state
        main = whole.mainshocks and whole.mainshocks._replace(**block.mainshocks)
        part, integral = whole._replace(targets=block.targets, mainshocks=main), block.integral
        integral = integral._replace(steps=window.steps)

        def all_but_pairs(shared: tuple[Array, Array | None], own: Array) -> tuple[Array, Array]:
            now = {**theta, **dict(zip(varied, jnp.unstack(shared[0]) if varied else (), strict=True))}
            triggered = integral.expected(laws, now, own[0], own[1], shared[1])
            return part.other_rates(laws, now), part.marks(laws, now) - now["K"] * triggered

        inputs = lax.optimization_barrier(((values, recorded), by_source[:, index]))
        (other, value), back = jax.vjp(all_but_pairs, *inputs)
        pairs, weight = sums.add(pairs, block.points, other, part.scored(theta), block.reach)
        slopes = back((weight, jnp.ones(())))
        return total + value, jax.tree.map(jnp.add, shared, slopes[0]), own.at[:, index].set(slopes[1]), pairs

    zeros = jax.tree.map(jnp.zeros_like, (jnp.zeros(()), (values, recorded), by_source))
    total, (by_value, by_recorded), own, pairs = lax.fori_loop(0, window.used, step, (*zeros, sums.start()))
    value, (by_shape, by_log_peak, by_width) = sums.result(pairs)
    by_value += jnp.array([by_shape.get(name, 0.0) for name in varied], float)
    return total + value, (by_value, by_recorded, by_log_peak, by_width + own[1].ravel(), own[0].ravel())
