"""An earlier posterior's draws, weighted by the new density over the old."""

from typing import Any, NamedTuple

import numpy as np

from etas_jax._inference.density import Density
from etas_jax._inference.importance import Weights, smoothed
from etas_jax._inference.mode import Mode, matched_root

_FEWEST_DISTINCT = 50
_LEAST_USABLE_ESS = 8


class Earlier(NamedTuple):
    """Draws of `z` by chain and draw, with the log density that `sampler` drew them from."""

    z: np.ndarray
    lp: np.ndarray
    sampler: str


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

    def details(self, step: str) -> dict[str, Any]:
        k = self.weights.pareto_k
        return {"update_step": step, "update_pareto_k": k if np.isfinite(k) else None, "update_ess": self.weights.ess}


def reweight(density: Density, earlier: Earlier) -> Reweighted:
    z = earlier.z.reshape(-1, earlier.z.shape[-1])
    distinct, same = np.unique(z, axis=0, return_inverse=True)
    lp, gradient = (values[same.ravel()] for values in density(distinct))
    return Reweighted(earlier, z, lp, gradient, smoothed(lp - earlier.lp.ravel()), len(distinct))
