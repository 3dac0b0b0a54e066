"""A target's density and gradient, from the one compiled program that also runs NUTS."""

from typing import Any

import jax
import numpy as np

from etas_jax._base.threads import cores, side_by_side
from etas_jax._inference import nuts
from etas_jax._inference.target import Target
from etas_jax._inference.warp import Warp

ROWS = 64
_FEWEST_FOR_A_THREAD = 4
OBJECTIVES = {"density": (True, True), "map": (True, False), "mle": (False, False)}
"""Whether the prior and the Jacobian count."""


class Density:
    """Compiling the gradient is most of a first fit's wait, so the search for the mode, the importance samplers and
    NUTS all go through this. `evaluations` counts the points asked for."""

    def __init__(self, target: Target, objective: str = "density", device: Any = None) -> None:
        self.advance = nuts.advance.bind(target, np.array(OBJECTIVES[objective]), device=device)
        self.size, self.evaluations = len(target.names), 0
        self._still = nuts.Tuning(np.eye(self.size), np.float64(0), np.float64(1)), Warp.none(self.size)
        with jax.enable_x64(True):
            self._noise = jax.device_put(np.zeros((ROWS, nuts.uniforms_per_draw(self.size))), device)

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the gradient at each row of `z`. The value is -inf wherever either is not finite."""
        size, threads = self.size, min(cores(), len(z) // _FEWEST_FOR_A_THREAD)

        def evaluate(rows: np.ndarray) -> np.ndarray:
            starts = np.zeros((ROWS, 2 * size + 1))
            starts[: len(rows), :size] = rows
            return np.asarray(self.advance(starts, *self._still, self._noise, np.int64(len(rows))))[: len(rows)]

        parts = np.array_split(z, max(-(-len(z) // ROWS), threads))
        found = np.concatenate(side_by_side(evaluate, parts) if threads > 1 else list(map(evaluate, parts)))
        found = found[:, size : 2 * size + 1]
        self.evaluations += len(z)
        return np.where(np.isfinite(found).all(axis=1), found[:, -1], -np.inf), found[:, :-1]

    def at(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = self(z[None])
        return float(values[0]), gradients[0]
