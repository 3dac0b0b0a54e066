"""Learning the background map together with the parameters, after Zhuang, Ogata & Vere-Jones (2002)."""

from dataclasses import replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

from etas_jax._base.padding import pad
from etas_jax._base.programs import BY_SIZE, program
from etas_jax._inference.density import Density
from etas_jax._inference.mode import maximise
from etas_jax._inference.target import Mode
from etas_jax._laws.numerics import Values
from etas_jax._laws.smoothing import BANDWIDTHS, LEAST_EVENTS, Smoother, mix, square_grid
from etas_jax._model.choices import is_regional
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem

P = TypeVar("P", bound=Posterior)
MOST_ROUNDS = 60
_SETTLED_CHANGE = 0.0005
_SMOOTHINGS_A_ROUND = 2
_CELLS_AN_EVENT, _CELLS = 64, (64**2, 512**2)


@program(options=BY_SIZE)
def _rivals(posterior: Posterior, z: Array) -> Array:
    """The last result of `with_gradient` alone, which spares the early rounds the compiling of a gradient."""
    window, laws, theta = posterior.window, posterior.laws, posterior.theta(z)
    terms = window.terms(laws, theta)
    ordinary = window.pairs.rates(laws, theta, window.log_peak(laws, theta, terms), terms.width)
    background = theta["mu"] * window.wandering(laws, theta, window.targets.piece)[0]
    return (ordinary + window.other_rates(laws, {**theta, "mu": 0.0})) / background


def with_map(posterior: P, densities: Values) -> P:
    """With these densities of the background at the targets."""
    targets = posterior.window.targets._replace(background=densities)
    return replace(posterior, window=posterior.window._replace(targets=targets))


@program(options=BY_SIZE)
def with_gradient(posterior: Posterior, z: Array) -> tuple[Array, Array, Array]:
    """The log density, its gradient, and each target's rate from other causes than the background, over mu.

    The last comes from the gradient by a target's background density, which is mu over its whole rate.
    """
    densities = posterior.window.targets.background
    differentiated = jax.value_and_grad(lambda z, densities: with_map(posterior, densities).log_density(z), (0, 1))
    value, (gradient, shares) = differentiated(z, densities)
    return value, gradient, jnp.maximum(1 / shares - densities, 0)


def learns(problem: Problem) -> bool:
    """Whether the model asks for a learned map, and has a background and enough events to learn it from."""
    return is_regional(problem.model.choices) and problem.fixed.get("mu") != 0.0 and len(problem.scored) >= LEAST_EVENTS


class Learner:
    """Alternates between smoothing the events by their chance of being background and finding the posterior's mode.

    `change` is the share of the map that moved in the last round.
    """

    def __init__(self, problem: Problem) -> None:
        history, scored = problem.history, problem.scored
        grid = square_grid(problem.model.region, int(np.clip(_CELLS_AN_EVENT * len(scored), *_CELLS)))
        self._problem, self._smoother = problem, Smoother(grid, history.longitude[scored], history.latitude[scored])
        self._left_out = problem.window.targets.background[: len(scored)]
        self._density, self._shares = (
            np.zeros(grid.area_km2.size),
            np.full(len(BANDWIDTHS) + 1, 1 / (len(BANDWIDTHS) + 1)),
        )
        self.rounds, self.change = 0, 1.0

    @property
    def settled(self) -> bool:
        return self.change < _SETTLED_CHANGE

    @property
    def finished(self) -> bool:
        return self.settled or self.rounds >= MOST_ROUNDS

    def apply(self, posterior: P) -> P:
        """The posterior with the map as it stands, each event's own kernel left out."""
        return with_map(posterior, pad(self._left_out, len(posterior.window.targets.background), 0))

    def learn(self, posterior: P, mode: Mode, bar: tqdm, rounds: int = MOST_ROUNDS) -> tuple[P, Mode]:
        for _ in range(rounds):
            self.smooth(np.asarray(_rivals(posterior, mode.z)))
            posterior = self.apply(posterior)
            mode = maximise(Density(posterior), mode.z, covariance=mode.covariance)
            bar.update()
            if self.finished:
                break
        return posterior, mode

    def smooth(self, rivals: np.ndarray) -> None:
        """One round of the map, against each target's rate from other causes, over mu."""
        rival = rivals[: len(self._left_out)]
        for _ in range(_SMOOTHINGS_A_ROUND):
            maps, left_out = self._smoother.components(self._left_out / (self._left_out + rival))
            self._shares = mix(left_out, rival, self._shares)
            self._left_out = self._shares @ left_out
        before, self._density = self._density, self._shares @ maps
        self.change = float(np.abs(self._density - before) @ self._smoother.grid.area_km2.ravel() / 2)
        self.rounds += 1

    def problem(self) -> Problem:
        """The problem with the learned map."""
        problem, background = self._problem, self._smoother.background(self._density)
        left_out = background.density(problem.history.longitude, problem.history.latitude)
        left_out[problem.scored] = self._left_out
        return replace(problem, conditioning=replace(problem.conditioning, background=background), left_out=left_out)

    def details(self) -> dict[str, Any]:
        shares = dict(zip(("uniform", *BANDWIDTHS), self._shares.tolist(), strict=True))
        return {"rounds": self.rounds, "change": self.change, "settled": self.settled, "shares": shares}
