"""Pareto-smoothed importance weights (Vehtari et al. 2024), and earlier draws reweighted by them for a new target."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from etas_jax._inference import warp
from etas_jax._inference.density import Density
from etas_jax._inference.mode import matched_root
from etas_jax._inference.target import Mode

MOST_PARETO_K = 0.7
_FEWEST_IN_TAIL = 5

_FEWEST_DISTINCT = 50
_LEAST_USABLE_ESS = 8


class Weights(NamedTuple):
    """`shares` add up to 1. `pareto_k` is the shape of their tail: estimates are unreliable past `MOST_PARETO_K`."""

    shares: np.ndarray
    pareto_k: float

    @property
    def ess(self) -> float:
        return float(1 / np.sum(self.shares**2))


def smoothed(log_weights: np.ndarray) -> Weights:
    """The largest weights are replaced by the quantiles of a generalised Pareto law fitted to them."""
    finite = np.isfinite(log_weights)
    if not finite.any():
        return Weights(np.full(len(log_weights), 1 / len(log_weights)), np.inf)
    weights = np.exp(np.where(finite, log_weights - log_weights[finite].max(), -np.inf))
    count, order, k = int(min(len(weights) / 5, 3 * np.sqrt(len(weights)))), np.argsort(weights), np.inf
    if count >= _FEWEST_IN_TAIL:
        tail, edge = order[-count:], weights[order[-count - 1]]
        excess = weights[tail] - edge
        if edge > 0.99:  # The weights are level, and the tail is rounding.
            k = 0.0
        elif excess[int(count / 4 + 0.5) - 1] > 1e-100:
            k, scale = _pareto_fit(excess)
            quantiles = scale * np.expm1(-k * np.log1p(-(np.arange(count) + 0.5) / count)) / k
            weights[tail] = np.minimum(edge + quantiles, 1)
    return Weights(weights / weights.sum(), float(k))


def _pareto_fit(excess: np.ndarray) -> tuple[float, float]:
    """Shape and scale from sorted values, after Zhang & Stephens (2009). A weak prior draws the shape to 0.5."""
    count = len(excess)
    nodes = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * excess[int(count / 4 + 0.5) - 1])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = np.log1p(-rate * excess).mean()
    return (count * shape + 5) / (count + 10), -shape / rate


def resample(shares: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic picks, in rising order."""
    running = np.cumsum(shares)
    return np.searchsorted(running, (np.arange(count) + rng.random()) / count * running[-1], side="right")


class Student(NamedTuple):
    """A multivariate t law with the scale matrix `root @ root.T`."""

    centre: np.ndarray
    root: np.ndarray
    freedom: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """In mirrored pairs, which cancel much of the noise in a mean."""
        half = -(-count // 2)
        steps = rng.standard_normal((half, len(self.centre))) @ self.root.T
        steps *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (half, 1)))
        return self.centre + np.stack([steps, -steps], axis=1).reshape(2 * half, -1)[:count]

    def log_density(self, z: np.ndarray) -> np.ndarray:
        size, freedom = len(self.centre), self.freedom
        squares = np.sum(((z - self.centre) @ np.linalg.inv(self.root).T) ** 2, axis=-1)
        peak = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        return peak - np.linalg.slogdet(self.root)[1] - (freedom + size) / 2 * np.log1p(squares / freedom)


def log_mixture(proposals: list[Student], counts: list[int], z: np.ndarray) -> np.ndarray:
    """The density of draws pooled from several proposals, so many from each."""
    shares = np.array(counts)[:, None] / sum(counts)
    return logsumexp([proposal.log_density(z) for proposal in proposals], axis=0, b=shares)


class Earlier(NamedTuple):
    """Draws of `z` by chain and draw, with the log density that `sampler` drew them from.

    If any `diverged`, they may give a new run its start, but none is kept.
    """

    z: np.ndarray
    lp: np.ndarray
    sampler: str
    diverged: bool = False


class Reweighted(NamedTuple):
    """The earlier draws with the chains joined, and the new log density and its gradient at each."""

    earlier: Earlier
    z: np.ndarray
    lp: np.ndarray
    gradient: np.ndarray
    weights: Weights
    evaluations: int

    @property
    def usable(self) -> bool:
        """Whether the draws reach into the new posterior, and are enough to tell its shape."""
        distinct = len(np.unique(self.lp[np.isfinite(self.lp)]))
        return distinct >= max(_FEWEST_DISTINCT, 2 * self.z.shape[1]) and self.weights.ess >= _LEAST_USABLE_ESS

    def mode(self) -> Mode:
        """The new posterior's centre and covariance, which stand in for its mode and curvature."""
        finite = np.isfinite(self.lp)
        z, gradient = self.z[finite], self.gradient[finite]
        root = np.diag(z.std(axis=0))
        for _ in range(2):  # The first pass shrinks towards no correlation, and the second undoes that.
            root = matched_root(root, z, gradient)
        return Mode(self.weights.shares @ self.z, root @ root.T)

    def warped(self) -> tuple[warp.Warp, "Reweighted"]:
        """The warp that suits the draws, and these in its coordinates."""
        found = warp.of_draws(self.z, self.weights.shares)
        y, lp, gradient = found.moved(self.z, self.lp, self.gradient)
        return found, self._replace(z=y, lp=lp, gradient=gradient)

    def details(self, step: str) -> dict[str, Any]:
        k = self.weights.pareto_k
        return {"update_step": step, "update_pareto_k": k if np.isfinite(k) else None, "update_ess": self.weights.ess}


def reweight(density: Density, earlier: Earlier) -> Reweighted:
    z = earlier.z.reshape(-1, earlier.z.shape[-1])
    distinct, same = np.unique(z, axis=0, return_inverse=True)
    lp, gradient = (values[same.ravel()] for values in density(distinct))
    return Reweighted(earlier, z, lp, gradient, smoothed(lp - earlier.lp.ravel()), len(distinct))
