"""The No-U-Turn transition (Hoffman & Gelman 2014), with multinomial sampling (Betancourt 2017).

It is one flat loop with one gradient in it, and takes its random numbers as arguments, which keeps compilation short.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from etas_jax._inference.target import Target

MAX_DEPTH = 10
_DIVERGENCE = 1000.0
STATS = ("lp", "energy", "acceptance_rate", "n_steps", "tree_depth", "diverging")


class Point(NamedTuple):
    z: Any
    lp: Any
    gradient: Any


class Tuning(NamedTuple):
    """`root @ root.T` is the inverse mass matrix."""

    root: Any
    step_size: Any
    max_depth: Any


class _End(NamedTuple):
    """An end of the trajectory. `phase` stacks its whitened offset from the start and its momentum."""

    point: Point
    phase: Array


class _Tree(NamedTuple):
    """The trajectory always grows at `tip`. To grow the other way it is turned round.

    Leaves are numbered in the order made, so those of a subtree are an aligned block of 2**k numbers. For the current
    block of each size, `first` is the phase of its first leaf and `before` that of the leaf before it.
    """

    tip: _End
    tail: _End
    first: Array
    before: Array
    chosen: tuple[Point, Array]
    candidate: tuple[Point, Array]
    log_weight: Array
    new_log_weight: Array
    leaves: Array
    depth: Array
    accepted: Array
    diverging: Array
    done: Array


def uniforms_per_draw(size: int) -> int:
    return size + 2 * MAX_DEPTH + 2**MAX_DEPTH


def _where(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def _reverse(end: _End) -> _End:
    return _End(end.point, end.phase * np.array([[1.0], [-1.0]]))


def _turned(early: Array, late: Array) -> Array:
    span = late[..., 0, :] - early[..., 0, :]
    return jnp.minimum(jnp.sum(span * early[..., 1, :], -1), jnp.sum(span * late[..., 1, :], -1)) < 0


def transition(target: Target, start: Point, tuning: Tuning, noise: Array) -> tuple[Point, Array, Point]:
    """The next state, its `STATS`, and the last point evaluated. `noise` is the momentum, then uniform numbers."""
    size = len(start.z)
    momentum, flips, merges, picks = jnp.split(noise, np.cumsum([size, MAX_DEPTH, MAX_DEPTH]))
    start_energy = momentum @ momentum / 2 - start.lp
    levels = np.arange(MAX_DEPTH + 1)
    masks = 2**levels - 1

    def leapfrog(end: _End) -> _End:
        half = end.phase[1] + tuning.step_size / 2 * (end.point.gradient @ tuning.root)
        offset = end.phase[0] + tuning.step_size * half
        z = start.z + tuning.root @ offset
        lp, gradient = jax.value_and_grad(target.log_density)(z)
        return _End(Point(z, lp, gradient), jnp.stack([offset, half + tuning.step_size / 2 * (gradient @ tuning.root)]))

    def grow(tree: _Tree) -> _Tree:
        leaf = tree.leaves
        opens, closes = leaf & (leaf - 1) == 0, leaf & (leaf + 1) == 0
        depth = tree.depth + opens
        flip = opens & (flips[depth - 1] < 0.5)
        previous, tail = _where(flip, (_reverse(tree.tail), _reverse(tree.tip)), (tree.tip, tree.tail))
        tip = leapfrog(previous)

        energy = tip.phase[1] @ tip.phase[1] / 2 - tip.point.lp
        log_weight = jnp.where(jnp.isfinite(energy), start_energy - energy, -jnp.inf)
        diverging = log_weight < -_DIVERGENCE
        new_log_weight = jnp.where(opens, log_weight, jnp.logaddexp(tree.new_log_weight, log_weight))
        candidate = _where(picks[leaf] < jnp.exp(log_weight - new_log_weight), (tip.point, energy), tree.candidate)

        begins = (leaf & masks == 0)[:, None, None]
        first = jnp.where(begins, tip.phase, jnp.where((levels == depth)[:, None, None], tail.phase, tree.first))
        before = jnp.where(begins, previous.phase, tree.before)
        # The two checks across a block's halves catch an orbit that has come full circle, as whitened ones do.
        turned = _turned(first[1:], tip.phase) | _turned(first[1:], first[:-1]) | _turned(before[:-1], tip.phase)
        turned &= (leaf + 1) & masks[1:] == 0
        spoilt = diverging | jnp.any(turned & (levels[1:] < depth))

        take = closes & ~spoilt & (merges[depth - 1] < jnp.exp(new_log_weight - tree.log_weight))
        return _Tree(
            tip,
            tail,
            first,
            before,
            _where(take, candidate, tree.chosen),
            candidate,
            jnp.where(closes, jnp.logaddexp(tree.log_weight, new_log_weight), tree.log_weight),
            new_log_weight,
            leaf + 1,
            depth,
            tree.accepted + jnp.exp(jnp.minimum(log_weight, 0.0)),
            diverging,
            diverging | jnp.any(turned) | (closes & (depth >= tuning.max_depth)),
        )

    end, here = _End(start, jnp.stack([jnp.zeros(size), momentum])), (start, start_energy)
    blocks, zero, no = jnp.zeros((MAX_DEPTH + 1, 2, size)), jnp.zeros(()), jnp.array(False)
    tree = _Tree(end, end, blocks, blocks, here, here, zero, zero, jnp.int64(1), jnp.int64(0), zero, no, no)
    tree = jax.lax.while_loop(lambda tree: ~tree.done, grow, tree)
    (point, energy), steps = tree.chosen, tree.leaves - 1
    return (
        point,
        jnp.stack([point.lp, energy, tree.accepted / steps, steps, tree.depth, tree.diverging]),
        tree.tip.point,
    )


@jax.jit
def advance(target: Target, start: Point, tuning: Tuning, noise: Array, count: ArrayLike) -> tuple[Array, Point]:
    """`count` transitions, one for each of the first rows of `noise`.

    Returns a row of z, gradient and `STATS` for each, and the last point evaluated. With a step size of zero that is the
    start, so this one compiled program also serves the search for the mode.
    """

    def step(index: Array, state: tuple[Point, Array, Point]) -> tuple[Point, Array, Point]:
        point, stats, last = transition(target, state[0], tuning, noise[index])
        return point, state[1].at[index].set(jnp.concatenate([point.z, point.gradient, stats])), last

    rows = jnp.zeros((len(noise), 2 * len(start.z) + len(STATS)))
    return jax.lax.fori_loop(0, count, step, (start, rows, start))[1:]
