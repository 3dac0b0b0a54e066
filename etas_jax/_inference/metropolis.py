"""The Metropolis-Hastings step that the component-wise and the kernel-density samplers share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from etas_jax._base.programs import program
from etas_jax._inference.target import Target


class Walker(NamedTuple):
    """`log_q` is the density at `z` of the independent proposal in use, and 0 under a random walk."""

    z: Any
    lp: Any
    log_q: Any


class Move(NamedTuple):
    """A proposal of `step` itself if `independent`, else of `z + step`. `uniform` decides it."""

    step: Any
    independent: Any
    log_q: Any
    uniform: Any


def step(log_density: Callable[[Array], Array], walker: Walker, move: Move) -> tuple[Walker, Array]:
    """The next state and the chance that the move had. A symmetric step in z is a lognormal one with its Jacobian."""
    z = jnp.where(move.independent, move.step, walker.z + move.step)
    proposed = Walker(z, log_density(z), move.log_q)
    log_ratio = (proposed.lp - proposed.log_q) - (walker.lp - walker.log_q)
    chance = jnp.where(jnp.isfinite(proposed.lp), jnp.exp(jnp.minimum(log_ratio, 0.0)), 0.0)
    return jax.tree.map(lambda new, old: jnp.where(move.uniform < chance, new, old), proposed, walker), chance


@program()
def walk(target: Target, walkers: Walker, moves: Move, count: ArrayLike) -> Array:
    """The first `count` moves of each chain, vmapped over chains. Returns a row of z, lp, log_q and chance for each."""

    def chain(walker: Walker, moves: Move) -> Array:
        def one(index: Array, state: tuple[Walker, Array]) -> tuple[Walker, Array]:
            walker, chance = step(target.log_density, state[0], jax.tree.map(lambda each: each[index], moves))
            return walker, state[1].at[index].set(jnp.append(walker.z, jnp.stack([walker.lp, walker.log_q, chance])))

        return jax.lax.fori_loop(0, count, one, (walker, jnp.zeros((len(moves.step), len(walker.z) + 3))))[1]

    return jax.vmap(chain)(walkers, moves)
