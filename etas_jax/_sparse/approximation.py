"""A posterior that is cheap to evaluate and agrees with the exact one where its mass lies, and the check of that."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from etas_jax._inference.mode import Evaluate, Mode, evaluator, maximise
from etas_jax._inference.workers import cores
from etas_jax._laws.numerics import Values
from etas_jax._learning import MOST_ROUNDS, Learner
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem
from etas_jax._padding import padded_size
from etas_jax._sparse import reference
from etas_jax._sparse.exposure import sample_exposure
from etas_jax._sparse.table import tabulate
from etas_jax._sparse.tiles import Sweep

TOLERANCE = 0.2
"""In nats. An error with this standard deviation moves no posterior mean by more than about as many of its own."""

_MOST_TABLES = 8
_MOST_CORRECTIONS = 4
_NEAR_NATS, _NEAR_Z = 5.0, 0.2
_ANCHORED_NATS = 1.0
_EARLY_LEARNING_ROUNDS = 4
_CHECKED_PAIRS, _CHECKED_DRAWS = 2e9, (6, 24)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparsePosterior(Posterior):
    """A posterior on sampled sums, with a linear term that gives it the exact value and gradient at `anchor`."""

    anchor: Values
    offset: Values
    slope: Values

    def log_likelihood(self, z: Array) -> Array:
        return super().log_likelihood(z) + self.offset + self.slope @ (z - self.anchor)


class Approximation:
    """`posterior` and `mode` are ready after `locate`. `evaluator` gives the density as the sampler compiles it."""

    def __init__(
        self, problem: Problem, learner: Learner | None, evaluator: Callable[[Posterior], Evaluate], seed: int
    ) -> None:
        self.problem, self.learner, self.evaluator = problem, learner, evaluator
        self.exact, self.rng = problem.posterior, np.random.default_rng([seed, 1])
        size = len(self.exact.window.sources.magnitude)
        self.slots = 8 if size > 100_000 else 16
        self.sources = padded_size(size // 8, least=2048) if size > 2048 else min(size, 512)
        self.refinements, self.tables = 0, 0

    def locate(self, bar: tqdm) -> None:
        """Choose the terms at one point, climb to their mode, and choose again until that no longer moves."""
        z, covariance, learner = self.exact.start(), None, self.learner
        for left in range(_MOST_TABLES, 0, -1):
            posterior = self._thinned(z, bar)
            evaluate = self.evaluator(posterior)
            mode = maximise(evaluate, z, covariance=covariance)
            if learner:
                rounds = MOST_ROUNDS if left == 1 or self._near(mode, z) else _EARLY_LEARNING_ROUNDS
                posterior, mode = learner.learn(posterior, mode, self.evaluator, bar, rounds)
                self.exact = learner.apply(self.exact)
            if self._near(mode, z) and (not learner or learner.settled or learner.rounds >= MOST_ROUNDS):
                break
            z, covariance = mode.z, mode.covariance
        self._correct(posterior, mode, bar)

    def refine(self, z: np.ndarray, bar: tqdm) -> None:
        """Four times the terms, chosen at the middle of the draws `z`."""
        self.slots, self.sources, self.refinements = 4 * self.slots, 4 * self.sources, self.refinements + 1
        self._correct(self._thinned(np.median(z, axis=0), bar), self.mode, bar)

    @staticmethod
    def _near(mode: Mode, z: np.ndarray) -> bool:
        step = mode.z - z
        return bool(np.abs(step).max() < _NEAR_Z or step @ np.linalg.solve(mode.covariance, step) / 2 < _NEAR_NATS)

    def _thinned(self, z: np.ndarray, bar: tqdm) -> SparsePosterior:
        exact, found = self.exact, jax.device_get(reference.at_z(self.exact, z))
        table = tabulate(Sweep(exact.window.pairs, exact.laws, found), self.slots, self.rng)
        exposure = sample_exposure(self.problem, found, self.sources, self.rng)
        parts = {field.name: getattr(exact, field.name) for field in fields(Posterior)}
        parts["window"] = exact.window._replace(pairs=table, exposure=exposure)
        self.tables += 1
        bar.update()
        return SparsePosterior(**parts, anchor=z, offset=np.float64(0), slope=np.zeros_like(z))

    def _correct(self, plain: SparsePosterior, mode: Mode, bar: tqdm) -> None:
        self._exact_density, plain_density = evaluator(self.exact), self.evaluator(plain)
        for _ in range(_MOST_CORRECTIONS):
            anchor = mode.z
            (value, gradient), (own_value, own_gradient) = self._exact_density(anchor), plain_density(anchor)
            self.posterior = replace(
                plain, anchor=anchor, offset=np.float64(value - own_value), slope=gradient - own_gradient
            )
            evaluate = self.evaluator(self.posterior)
            self.mode = mode = maximise(evaluate, anchor, covariance=mode.covariance)
            bar.update()
            if mode.value - value < _ANCHORED_NATS:
                break

    def check(self, z: np.ndarray, bar: tqdm) -> dict[str, Any]:
        """The standard deviation of the exact log-likelihood less this one, over some of the draws `z`."""
        count = int(np.clip(_CHECKED_PAIRS / len(self.problem.events) ** 2, *_CHECKED_DRAWS))
        draws, evaluate = z[np.linspace(0, len(z) - 1, count).astype(int)], self.evaluator(self.posterior)

        def exact(draw: np.ndarray) -> float:
            with jax.enable_x64(True):
                return self._exact_density(draw)[0]

        differences = []
        pool = ThreadPoolExecutor(cores())
        try:
            for draw, value in zip(draws, pool.map(exact, draws), strict=True):
                differences.append(value - evaluate(draw)[0])
                bar.update()
        finally:
            pool.shutdown(cancel_futures=True)
        return {
            "method": "sparse",
            "error": float(np.std(differences, ddof=1)),
            "draws_checked": count,
            "sources_per_event": self.slots,
            "refinements": self.refinements,
        }
