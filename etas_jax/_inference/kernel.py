"""The adaptive Metropolis-Hastings sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.infer import init_to_uniform
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model
from numpyro.util import is_prng_key, not_jax_tracer

from etas_jax._base.errors import InputError, check_integer
from etas_jax._inference import kde
from etas_jax._inference.metropolis import Move, Walker, step


class AdaptiveState(NamedTuple):
    """`level` holds the first `filled` states of the current level."""

    i: Array
    z: Any
    potential_energy: Array
    accept_prob: Array
    log_q: Array
    level: Array
    filled: Array
    proposal: kde.Kde
    rng_key: Array


class AdaptiveMH(MCMCKernel):
    """The sampler of Ebrahimian et al. (2022) for any NumPyro model with continuous parameters.

    Warm-up runs component-wise steps, then levels of block proposals from a kernel density of the level before.
    `MCMC(AdaptiveMH(model), num_warmup=4520, num_samples=1000)` is the published schedule.

    That schedule is 520 iterations of lognormal steps in each parameter in turn, and four levels of 1,000. Another
    `num_warmup` changes the number and length of the levels. Each chain learns its own density.
    """

    def __init__(self, model: Callable[..., Any], *, init_strategy: Callable[..., Any] = init_to_uniform) -> None:
        for name, function in {"model": model, "init_strategy": init_strategy}.items():
            if not callable(function):
                raise InputError(f"{name} is a {type(function).__name__}: give a function, as NumPyro's kernels take.")
        self._model, self._init_strategy = model, init_strategy

    @property
    def model(self) -> Callable[..., Any]:
        return self._model

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return ("z", "accept_prob")

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict) -> Callable[[Any], Any]:
        return self._postprocess(*model_args, **model_kwargs)

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: tuple, model_kwargs: dict
    ) -> AdaptiveState:
        self._ends = kde.level_ends(check_integer("num_warmup", num_warmup, least=kde.LEAST_WARMUP))
        single = is_prng_key(rng_key)
        keys = jax.random.split(rng_key) if single else jax.vmap(jax.random.split, out_axes=1)(rng_key)
        start, self._potential, self._postprocess, _ = initialize_model(
            keys[0],
            self._model,
            init_strategy=self._init_strategy,
            dynamic_args=True,
            model_args=model_args,
            model_kwargs=model_kwargs,
            validate_grad=False,
        )
        potential = self._potential(*model_args, **model_kwargs)

        def begin(z: Any, key: Array) -> AdaptiveState:
            flat = ravel_pytree(z)[0]
            level, zero, none = jnp.zeros((kde.LEVEL, len(flat))), jnp.zeros(()), jnp.zeros((), int)
            unfitted = jax.tree.map(jnp.zeros_like, jax.eval_shape(kde.fit, level, none))
            return AdaptiveState(none, z, potential(z), zero, zero, level, none, unfitted, key)

        z = start.z if init_params is None else jax.tree.map(lambda value: jnp.asarray(value, float), init_params)
        state = (begin if single else jax.vmap(begin))(z, keys[1])
        if not_jax_tracer(state.potential_energy) and not jnp.isfinite(state.potential_energy).all():
            raise InputError("The density is zero where a chain starts: give other init_params, or leave them out.")
        return state

    def sample(self, state: AdaptiveState, model_args: tuple, model_kwargs: dict) -> AdaptiveState:
        potential = self._potential(*model_args, **model_kwargs)
        if jnp.ndim(state.i) == 0:
            return self._sample(potential, state, state.i)
        # One counter for all chains keeps the branches from being run for each of them at every iteration.
        return jax.vmap(lambda each: self._sample(potential, each, state.i[0]))(state)

    def _sample(self, potential: Callable[[Any], Array], state: AdaptiveState, i: Array) -> AdaptiveState:
        z, unravel = ravel_pytree(state.z)
        size, sweeping = len(z), i < self._ends[0]
        key, normal_key, uniform_key = jax.random.split(state.rng_key, 3)
        normal, uniform = jax.random.normal(normal_key, (size,)), jax.random.uniform(uniform_key, (size + 1,))

        def component(k: Array) -> Move:
            return Move(jnp.zeros(size).at[k].set(kde.FIRST_STEP * normal[k]), False, jnp.zeros(()), uniform[k])

        def block(k: Array) -> Move:
            proposed = kde.propose(state.proposal, uniform[-1:], normal[None])
            return Move(proposed[0], True, kde.log_density(state.proposal, proposed)[0], uniform[k])

        def one(k: Array, carry: tuple[Walker, Array]) -> tuple[Walker, Array]:
            walker, chance = step(
                lambda x: -potential(unravel(x)), carry[0], jax.lax.cond(sweeping, component, block, k)
            )
            return walker, carry[1] + chance

        moves, walker = jnp.where(sweeping, size, 1), Walker(z, -state.potential_energy, state.log_q)
        walker, chances = jax.lax.fori_loop(0, moves, one, (walker, jnp.zeros(())))
        level, filled = (
            state.level.at[state.filled].set(walker.z),
            state.filled + ((i >= kde.DROPPED) & (i < self._ends[-1])),
        )

        def learn() -> tuple[kde.Kde, Array, Array]:
            proposal = kde.fit(level, filled)
            return proposal, kde.log_density(proposal, walker.z[None])[0], jnp.zeros_like(filled)

        ending = jnp.any(i + 1 == self._ends)
        proposal, log_q, filled = jax.lax.cond(ending, learn, lambda: (state.proposal, walker.log_q, filled))
        z = unravel(walker.z)
        return AdaptiveState(state.i + 1, z, -walker.lp, chances / moves, log_q, level, filled, proposal, key)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_potential", "_postprocess")}
