"""A posterior that is cheap to evaluate and agrees with the exact one where its mass lies, and the check of that."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from etas_jax._base.padding import padded_size
from etas_jax._base.programs import BY_SIZE, program
from etas_jax._base.threads import side_by_side
from etas_jax._fitting.background import MOST_ROUNDS, Learner, with_gradient
from etas_jax._inference.density import Density
from etas_jax._inference.mode import maximise
from etas_jax._inference.target import Mode
from etas_jax._laws.numerics import Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.pairs import ROWS, AllPairs
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem
from etas_jax._sparse import reference
from etas_jax._sparse.integral import grouped_integral, sampled_integral
from etas_jax._sparse.table import tabulate
from etas_jax._sparse.tiles import FINE_CANDIDATES, MOST_EXACT_EVENTS, Sweep, Tiles, take

TOLERANCE = 0.2
"""In nats. An error with this standard deviation moves no posterior mean by more than about as many of its own."""

_MOST_TABLES = 8
_MOST_CORRECTIONS = 4
_MOST_RETREATS, _RETREAT = 4, 0.3
_NEAR_NATS, _NEAR_Z = 5.0, 0.2
_ANCHORED_NATS = 1.0
_EARLY_LEARNING_ROUNDS = 4
_CHECKED_PAIRS, _CHECKED_DRAWS = 2e9, (8, 24)
_CHECKED_TILES = 24
_CANDIDATES = 2048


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
    """`posterior` and `mode` are ready after `locate`."""

    posterior: SparsePosterior
    mode: Mode
    _standard: Posterior
    _rivals: np.ndarray

    def __init__(self, problem: Problem, learner: Learner | None, start: np.ndarray, seed: int) -> None:
        self.problem, self.learner, self._start = problem, learner, start
        self.exact = replace(problem.posterior, window=problem.window._replace(integral=grouped_integral(problem)))
        self.rng = np.random.default_rng([seed, 1])
        size = len(self.exact.window.sources.magnitude)
        self.slots = 8 if size > MOST_EXACT_EVENTS else 16
        self.sources = padded_size(size // 8, least=2048) if size > 2048 else size
        self.refinements, self.tables = 0, 0
        self._noise = _NEAR_NATS + 3 * np.sqrt(size)
        """How far sampled sums may put the log density from the exact one, by chance."""

    def locate(self, bar: tqdm) -> None:
        with ThreadPoolExecutor(1) as pool:
            if len(self.problem.events) <= MOST_EXACT_EVENTS:
                # Compiling is most of a short catalogue's wait, so the exact programs compile meanwhile.
                for each in (with_gradient, _log_density):
                    pool.submit(each.bind(self.exact).prepare, self._start)
            posterior, mode = self._climb(bar)
        self._choose_standard(mode.z)
        self._correct(posterior, mode, bar)
        if self.learner:
            self._settle(self.learner, posterior, bar)

    def _settle(self, learner: Learner, plain: SparsePosterior, bar: tqdm) -> None:
        """The map's last rounds, on the standard's sums: sampled ones bias it, and `check` would not see that."""
        while True:
            learner.smooth(self._rivals)
            self.exact, self._standard = learner.apply(self.exact), learner.apply(self._standard)
            self._correct(learner.apply(plain), self.mode, bar)
            if learner.finished:
                return

    def _climb(self, bar: tqdm) -> tuple[SparsePosterior, Mode]:
        """Choose the terms at one point, climb to their mode, and choose again until that no longer moves."""
        z, covariance, learner = self._start, None, self.learner
        best = z, -np.inf
        for left in range(_MOST_TABLES, 0, -1):
            # Terms are right at the point that chose them, so the new ones show whether the last climb was real.
            for retreats in range(_MOST_RETREATS + 1):
                posterior = self._thinned(z, bar)
                if (value := Density(posterior).at(z)[0]) > best[1] - self._noise or retreats == _MOST_RETREATS:
                    break
                z = best[0] + _RETREAT * (z - best[0])
            best = z, value
            mode = maximise(Density(posterior), z, covariance=covariance)
            if learner:
                rounds = MOST_ROUNDS if left == 1 or self._near(mode, z) else _EARLY_LEARNING_ROUNDS
                posterior, mode = learner.learn(posterior, mode, bar, rounds)
                self.exact = learner.apply(self.exact)
            if self._near(mode, z) and (not learner or learner.finished):
                break
            z, covariance = mode.z, mode.covariance
        return posterior, mode

    def refine(self, z: np.ndarray, bar: tqdm) -> None:
        """Four times the terms, chosen at the middle of the draws `z`."""
        self.slots, self.sources, self.refinements = 4 * self.slots, 4 * self.sources, self.refinements + 1
        self._choose_standard(self.mode.z)
        self._correct(self._thinned(np.median(z, axis=0), bar), self.mode, bar)

    @staticmethod
    def _near(mode: Mode, z: np.ndarray) -> bool:
        step = mode.z - z
        return bool(np.abs(step).max() < _NEAR_Z or step @ np.linalg.solve(mode.covariance, step) / 2 < _NEAR_NATS)

    def _thinned(self, z: np.ndarray, bar: tqdm) -> SparsePosterior:
        exact, found = self.exact, jax.device_get(reference.at_z(self.exact, z))
        table = tabulate(
            Sweep(exact.window.pairs, exact.laws, found, _CANDIDATES * 4**self.refinements), self.slots, self.rng
        )
        integral = sampled_integral(self.problem, found, self.sources, self.rng)
        parts = {field.name: getattr(exact, field.name) for field in fields(Posterior)}
        parts["window"] = exact.window._replace(pairs=table, integral=integral)
        self.tables += 1
        bar.update()
        return SparsePosterior(**parts, anchor=z, offset=np.float64(0), slope=np.zeros_like(z))

    def _choose_standard(self, z: np.ndarray) -> None:
        """What the sparse sums are held to: every pair, or tiles where those are too many."""
        standard, window = self.exact, self.exact.window
        if len(self.problem.events) > MOST_EXACT_EVENTS:
            found = jax.device_get(reference.at_z(standard, z))
            sweep = Sweep(window.pairs, standard.laws, found, FINE_CANDIDATES * 2**self.refinements)
            standard = replace(standard, window=window._replace(pairs=sweep.tiles(self.rng)))
        self._standard = jax.device_put(standard)

    def _correct(self, plain: SparsePosterior, mode: Mode, bar: tqdm) -> None:
        standard, plain_density = with_gradient.bind(self._standard), Density(plain).at
        best = plain.anchor, plain_density(plain.anchor)[0] - self._noise
        for _ in range(_MOST_CORRECTIONS):
            anchor = mode.z
            # A correction made far from the true mode would only lead farther off.
            for retreats in range(_MOST_RETREATS + 1):
                value, gradient, self._rivals = jax.device_get(standard(anchor))
                if value > best[1] - _ANCHORED_NATS or retreats == _MOST_RETREATS:
                    break
                anchor = best[0] + _RETREAT * (anchor - best[0])
            best = anchor, value
            own_value, own_gradient = plain_density(anchor)
            self.posterior = replace(
                plain, anchor=anchor, offset=np.float64(value - own_value), slope=gradient - own_gradient
            )
            self.mode = mode = maximise(Density(self.posterior), anchor, covariance=mode.covariance)
            bar.update()
            if mode.value - value < _ANCHORED_NATS:
                return
        self.mode = mode._replace(z=anchor, value=float(value), converged=False)

    def near_mode(self, count: int) -> np.ndarray:
        """Rough draws, which cost no sampling: the denser half of some from the Gaussian at the mode."""
        z = self.rng.multivariate_normal(self.mode.z, self.mode.covariance, 2 * count)
        return z[np.argsort(Density(self.posterior)(z)[0])[count:]]

    def check(self, z: np.ndarray, bar: tqdm) -> dict[str, Any]:
        """The standard deviation of the exact log-likelihood less this one, over some of the draws `z`."""
        events = len(self.problem.events)
        count = int(np.clip(_CHECKED_PAIRS / events**2, *_CHECKED_DRAWS))
        draws, evaluate = z[np.linspace(0, len(z) - 1, count).astype(int)], Density(self.posterior).at
        exact = _log_density.bind(self._standard)
        bar.reset(count)

        def difference(draw: np.ndarray) -> float:
            value = exact(draw)
            bar.update()
            return float(value) - evaluate(draw)[0]

        error, tiles = np.std(side_by_side(difference, draws), ddof=1), self._standard.window.pairs
        if estimated := isinstance(tiles, Tiles):
            error = np.hypot(error, tiling_error(self.exact, tiles, draws, self.rng))
        return {
            "method": "sparse",
            "error": float(error),
            "error_is_estimate": estimated,
            "draws_checked": count,
            "sources_per_event": self.slots,
            "refinements": self.refinements,
        }


@program(options=BY_SIZE)
def _log_density(posterior: Posterior, z: Array) -> Array:
    return posterior.log_density(z)


@partial(jax.jit, static_argnums=1)
def _rates(pairs: Any, laws: Laws, found: reference.ReferencePoint) -> Array:
    return pairs.rates(laws, found.theta, found.log_peak, found.width)


def tiling_error(exact: Posterior, tiles: Tiles, draws: np.ndarray, rng: np.random.Generator) -> float:
    """The spread over `draws` of the exact log-likelihood less the tiles', scaled up from a random few of them."""
    chosen = rng.permutation(len(tiles.rows))[:_CHECKED_TILES]
    few = Tiles(tiles.targets, tiles.sources, *take((tiles.rows, tiles.candidates, tiles.log_weight), chosen))
    rows, pairs = np.sort(few.rows, axis=None), exact.window.pairs
    pairs = AllPairs(take(pairs.targets, rows), pairs.sources, pairs.reach[rows // ROWS].reshape(-1, ROWS).max(axis=1))

    def difference(draw: np.ndarray) -> float:
        found = reference.at_z(exact, draw)
        other = np.asarray(found.other)[rows]
        right, near = other + _rates(pairs, exact.laws, found), other + _rates(few, exact.laws, found)[rows]
        counted = exact.window.targets.active[rows] & (np.asarray(right) > 0)
        return np.log(np.asarray(right)[counted] / np.asarray(near)[counted]).sum()

    return float(np.std(side_by_side(difference, draws), ddof=1) * np.sqrt(len(tiles.rows) / len(chosen)))
