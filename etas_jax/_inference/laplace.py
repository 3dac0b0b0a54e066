"""A quick posterior: draws around the mode from a heavy-tailed law, corrected by importance weights."""

from typing import NamedTuple

import numpy as np

from etas_jax._inference.density import Density
from etas_jax._inference.importance import MOST_PARETO_K, Student, Weights, log_mixture, resample, smoothed
from etas_jax._inference.target import Mode
from etas_jax._inference.warp import at_mode

DRAWS = 1000
LEAST_ESS = 100
_ROUND, _MOST_ROUNDS = 250, 8
_FREEDOM = 12.0


class Weighted(NamedTuple):
    z: np.ndarray
    lp: np.ndarray
    weights: Weights


def least_ess(draws: int) -> float:
    """What the weighted draws must be worth, if so many are to be picked from them."""
    return LEAST_ESS * max(1, draws / DRAWS)


def weighted_draws(density: Density, mode: Mode, least_ess: float, rng: np.random.Generator) -> Weighted:
    """Rounds of draws until the weights pass. Each round's proposal is fitted to all the weighted draws before it."""
    warp, mode = at_mode(density, mode)
    proposals, y, lp = [Student(mode.z, np.linalg.cholesky(mode.covariance), _FREEDOM)], mode.z[None][:0], np.empty(0)
    count = int(_ROUND * max(1, least_ess / LEAST_ESS))
    while True:
        fresh = proposals[-1].draw(count, rng)
        y, lp = np.concatenate([y, fresh]), np.concatenate([lp, density(warp.z(fresh))[0]])
        weights = smoothed(lp + warp.log_jacobian(y) - log_mixture(proposals, [count] * len(proposals), y))
        if (weights.ess >= least_ess and weights.pareto_k <= MOST_PARETO_K) or len(proposals) == _MOST_ROUNDS:
            return Weighted(warp.z(y), lp, weights)
        proposals.append(_refitted(proposals[0], y, weights))


def _refitted(first: Student, z: np.ndarray, weights: Weights) -> Student:
    """The weighted moments, shrunk towards the first proposal's by as much as they are noise."""
    size, shares = z.shape[1], weights.shares
    x = (z - first.centre) @ np.linalg.inv(first.root).T
    mean = shares @ x
    trust = weights.ess / (weights.ess + size / 4)
    covariance = (x - mean).T @ ((x - mean) * shares[:, None])
    # Widths are learned from fewer draws than correlations, of which there are many more.
    widths = trust * np.diag(covariance) + 1 - trust
    across = weights.ess / (weights.ess + 3 * size) * trust * (covariance - np.diag(np.diag(covariance)))
    root = first.root @ np.linalg.cholesky(np.diag(widths) + across)
    return Student(first.centre + trust * first.root @ mean, root, _FREEDOM)


def picks(weighted: Weighted, count: int, rng: np.random.Generator) -> np.ndarray:
    """Shuffled, so that any run of them is a fair sample."""
    return rng.permutation(resample(weighted.weights.shares, count, rng))


def warnings(weights: Weights, least_ess: float) -> tuple[str, ...]:
    if weights.pareto_k > MOST_PARETO_K:
        return (
            f"The posterior is too far from its Laplace approximation (Pareto k {weights.pareto_k:.2f}, above "
            f"{MOST_PARETO_K}), so its tails may be missed: use sampler 'nuts'.",
        )
    if weights.ess < least_ess:
        return (
            f"The weighted draws are worth only {int(weights.ess)} independent ones (below {least_ess:.0f}), so "
            "percentiles are rough: use sampler 'nuts'.",
        )
    return ()
