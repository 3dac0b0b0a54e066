"""The No-U-Turn transition (Hoffman & Gelman 2014), with multinomial sampling (Betancourt 2017).

The code holds one gradient, and takes its random numbers as arguments, which keeps compilation short.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from etas_jax._base.programs import BY_SIZE, program
from etas_jax._inference.target import Target
from etas_jax._inference.warp import Warp

MAX_DEPTH = 10
_DIVERGENCE = 1000.0
_ROUGH = 4.0
_SHORT_STEPS = 8
STATS = ("lp", "energy", "acceptance_rate", "n_steps", "tree_depth", "diverging")


class Point(NamedTuple):
    z: Any
    lp: Any
    gradient: Any


class Tuning(NamedTuple):
    """`root @ root.T` is the inverse mass matrix. A `max_depth` between two whole ones takes each at random."""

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
    steps: Array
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


def _energy(end: _End) -> Array:
    return end.phase[1] @ end.phase[1] / 2 - end.point.lp


def _step(leapfrog: Callable[[_End, Array], _End], start: _End, step_size: Array) -> tuple[_End, Array, Array]:
    """One leapfrog step, retaken in short ones if it changes the energy too much, as against a steep wall.

    A retaken step is reversible only if a whole step back from its end fails too. Returns the end, the number of
    gradients and whether it is reversible. The stages are: the whole step, the short ones, and the step back.
    """

    def stage(state: tuple[Array, _End, Array]) -> tuple[Array, _End, Array]:
        index, end, _ = state
        whole, back = index == 0, index > _SHORT_STEPS
        moved = leapfrog(end, step_size * jnp.where(whole, 1.0, jnp.where(back, -1.0, 1 / _SHORT_STEPS)))
        smooth = (jnp.abs(_energy(moved) - _energy(end)) < _ROUGH) | (step_size == 0)
        return index + 1, _where(back | (whole & ~smooth), end, moved), smooth

    def unfinished(state: tuple[Array, _End, Array]) -> Array:
        return ~((state[0] == 1) & state[2]) & (state[0] < _SHORT_STEPS + 2)

    steps, end, smooth = jax.lax.while_loop(unfinished, stage, (jnp.int64(0), start, jnp.array(False)))
    return end, steps, (steps == 1) | ~smooth


def transition(
    log_density: Callable[[Array], Array], start: Point, tuning: Tuning, noise: Array
) -> tuple[Point, Array, Point]:
    """The next state, its `STATS`, and the last point evaluated. `noise` is the momentum, then uniform numbers."""
    size = len(start.z)
    momentum, flips, merges, picks = jnp.split(noise, np.cumsum([size, MAX_DEPTH, MAX_DEPTH]))
    start_energy = momentum @ momentum / 2 - start.lp
    levels = np.arange(MAX_DEPTH + 1)
    masks = 2**levels - 1

    def leapfrog(end: _End, step_size: Array) -> _End:
        half = end.phase[1] + step_size / 2 * (end.point.gradient @ tuning.root)
        offset = end.phase[0] + step_size * half
        z = start.z + tuning.root @ offset
        lp, gradient = jax.value_and_grad(log_density)(z)
        return _End(Point(z, lp, gradient), jnp.stack([offset, half + step_size / 2 * (gradient @ tuning.root)]))

    def grow(tree: _Tree) -> _Tree:
        leaf = tree.leaves
        opens, closes = leaf & (leaf - 1) == 0, leaf & (leaf + 1) == 0
        depth = tree.depth + opens
        flip = opens & (flips[depth - 1] < 0.5)
        previous, tail = _where(flip, (_reverse(tree.tail), _reverse(tree.tip)), (tree.tip, tree.tail))
        tip, steps, reversible = _step(leapfrog, previous, tuning.step_size)

        energy = _energy(tip)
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
        spoilt = diverging | ~reversible | jnp.any(turned & (levels[1:] < depth))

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
            tree.steps + steps,
            tree.accepted + jnp.where(steps == 1, jnp.exp(jnp.minimum(log_weight, 0.0)), 0.0),
            diverging,
            spoilt | jnp.any(turned) | (closes & (depth + picks[0] >= tuning.max_depth)),
        )

    end, here = _End(start, jnp.stack([jnp.zeros(size), momentum])), (start, start_energy)
    blocks, zero, no = jnp.zeros((MAX_DEPTH + 1, 2, size)), jnp.zeros(()), jnp.array(False)
    tree = _Tree(end, end, blocks, blocks, here, here, zero, zero, jnp.int64(1), jnp.int64(0), zero, zero, no, no)
    tree = jax.lax.while_loop(lambda tree: ~tree.done, grow, tree)
    point, energy = tree.chosen
    stats = [point.lp, energy, tree.accepted / (tree.leaves - 1), tree.steps, tree.depth, tree.diverging]
    return point, jnp.stack(stats), tree.tip.point


@program(options=BY_SIZE)
def advance(
    target: Target, counted: Array, starts: Array, tuning: Tuning, warp: Warp, noise: Array, count: ArrayLike
) -> Array:
    """`count` transitions, one for each of the first rows of `noise`, from the first row of `starts`.

    A start is z, the gradient and the log density. Returns a row of z, gradient and `STATS` for each transition. With
    a step size of zero it evaluates each start's z instead. `counted` says whether the prior and the Jacobian count.
    All of them are in the coordinates of the `Warp`.
    """
    size, still = len(tuning.root), tuning.step_size == 0

    def log_density(y: Array) -> Array:
        z = jax.lax.optimization_barrier(warp.z(y))
        extras = jnp.stack([target.log_prior(z), target.log_jacobian(z)])
        return target.log_likelihood(z) + jnp.sum(jnp.where(counted, extras, 0.0)) + warp.log_jacobian(y)

    def step(index: Array, rows: Array) -> Array:
        start = jnp.where(still | (index == 0), starts[index], rows[index - 1, : 2 * size + 1])
        point = Point(start[:size], start[-1], start[size:-1])
        point, stats, last = transition(log_density, point, tuning, noise[index])
        point = _where(still, last, point)
        return rows.at[index].set(jnp.concatenate([point.z, point.gradient, point.lp[None], stats[1:]]))

    return jax.lax.fori_loop(0, count, step, jnp.zeros((len(noise), 2 * size + len(STATS))))
