"""NumPyro's own NUTS on a posterior's NumPyro model, with its own warm-up: an independent check of our samplers."""

from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution, biject_to
from numpyro.infer.hmc import hmc
from numpyro.infer.util import potential_energy
from tqdm import tqdm

from etas_jax._inference.density import Density
from etas_jax._inference.mode import dispersed_starts, maximise
from etas_jax._inference.target import Mode
from etas_jax._inference.workers import Workers

_WARMUP = 500


class NumpyroChains:
    """`target` also has `numpyro_model`, whose sites have the priors `marginals`, and `unconstrain`."""

    default_thinning = 1
    least_warmup = 0
    first_draws = 200
    most_draws = 4000

    def __init__(
        self, target: Any, generators: list[np.random.Generator], bar: tqdm, marginals: dict[str, Distribution]
    ) -> None:
        self.workers = Workers(lambda device: jax.device_put(target, device), len(generators), bar)
        self.marginals, self.generators, self.evaluations = marginals, generators, 0
        self._to_natural = {name: biject_to(marginals[name].support) for name in target.names}
        self._density = Density(target)

    def _potential(self, target: Any) -> Any:
        return partial(potential_energy, target.numpyro_model, (self.marginals,), {})

    def warm_up(self, start_z: np.ndarray, mode: Mode | None, warmup: int | None) -> None:
        warmup, mode = _WARMUP if warmup is None else warmup, mode or maximise(self._density, start_z)
        init, advance = hmc(potential_fn_gen=self._potential, algo="NUTS")

        def start(target: Any, key: Any, z: Any) -> Any:
            values = zip(self._to_natural.items(), target.constrain(z), strict=True)
            sites = {name: to.inv(value) for (name, to), value in values}
            return init(sites, warmup, dense_mass=True, model_args=(target,), rng_key=key)

        def step(target: Any, state: Any) -> Any:
            state = advance(state, (target,))
            z = target.unconstrain(jax.numpy.stack([to(state.z[name]) for name, to in self._to_natural.items()]))
            return state, (z, state.energy, state.accept_prob, state.num_steps, state.diverging)

        starts = [z for z, *_ in dispersed_starts(self._density, mode, self.generators)]
        keys, started = [jax.random.key(rng.integers(2**31)) for rng in self.generators], jax.jit(start)
        self.states = [started(*each) for each in zip(self.workers.placed, keys, starts, strict=True)]
        self.evaluations += self._density.evaluations
        self._step = jax.jit(step)
        if warmup:
            self._advance(warmup, 1)

    def _advance(self, count: int, thinning: int) -> list[np.ndarray]:
        """What `step` reports, each by chain, draw and iteration."""

        def run(chain: int) -> list[np.ndarray]:
            rows = []
            for _ in self.workers.pieces(chain, count * thinning, 1, 1 / thinning):
                self.states[chain], row = self._step(self.workers.placed[chain], self.states[chain])
                rows.append(jax.device_get(row))
            return [np.reshape(each, (count, thinning, *each[0].shape)) for each in zip(*rows, strict=True)]

        self.workers.expect(len(self.states) * count)
        found = [np.stack(each) for each in zip(*self.workers.map(run), strict=True)]
        self.evaluations += int(found[3].sum())
        return found

    def draw(self, count: int, thinning: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        z, energy, accepted, steps, diverging = self._advance(count, thinning)
        # An update reweights the draws, and needs their density in our z for that.
        lp = self._density(z[:, :, -1].reshape(-1, z.shape[-1]))[0].reshape(z.shape[:2])
        stats = {"lp": lp, "energy": energy[..., -1], "acceptance_rate": accepted.mean(-1), "n_steps": steps.sum(-1)}
        return z[:, :, -1], stats | {"diverging": np.asarray(diverging.any(-1))}
