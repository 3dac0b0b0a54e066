"""From a problem to its fit."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from etas_jax._errors import warn
from etas_jax._fit import Fit
from etas_jax._inference import sample
from etas_jax._laws.numerics import Theta
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem
from etas_jax._presets import PRESETS
from etas_jax._progress import note

_BLOCK = 64


def fit_problem(
    problem: Problem, *, sampler: str = "nuts", seed: int = 0, progress: bool = True, **settings: Any
) -> Fit:
    """`settings` are the sampler's: chains, draws, warmup and thinning."""
    began = time.perf_counter()
    if progress and "mc" in problem.events:
        note("Using the catalogue's mc column as the completeness magnitude through time; drop it for a constant one.")
    with jax.enable_x64(True):
        posterior = problem.posterior
        monitor = _monitor(problem, posterior)
        samples = sample(
            posterior, posterior.start(), sampler=sampler, seed=seed, progress=progress, monitor=monitor, **settings
        )
    warnings = (*_data_warnings(problem), *samples.warnings)
    for message in warnings:
        warn(message)
    details: dict[str, Any] = {"evaluations": samples.evaluations}
    if samples.standard_errors:
        details |= {"standard_errors": samples.standard_errors, "on_boundary": samples.on_boundary}
    seconds = time.perf_counter() - began
    return Fit(problem, sampler, seed, samples.draws, samples.stats, samples.diagnostics, warnings, seconds, details)


@jax.jit
def _thetas(posterior: Posterior, z: Array) -> Theta:
    return jax.lax.map(posterior.theta, z)


def _monitor(problem: Problem, posterior: Posterior) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """A function from z, by chain and draw, to every parameter and the preset's other forms of them."""
    also_report, placed = PRESETS[problem.model.preset].also_report, jax.device_put(posterior)

    def monitor(z: np.ndarray) -> dict[str, np.ndarray]:
        rows = z.reshape(-1, z.shape[-1])
        blocks = np.pad(rows, [(0, -len(rows) % _BLOCK), (0, 0)], mode="edge").reshape(-1, _BLOCK, z.shape[-1])
        parts = jax.device_get([_thetas(placed, block) for block in blocks])
        draws = {
            name: np.concatenate([part[name] for part in parts])[: len(rows)].reshape(z.shape[:-1])
            for name in (*problem.parameters, "branching_ratio")
        }
        return draws | (also_report(draws | problem.constants) if also_report else {})

    return monitor


def _data_warnings(problem: Problem) -> list[str]:
    warnings = []
    if problem.awaits_aftershocks:
        warnings.append(
            "No aftershock of the largest event has been recorded yet, so its forecast comes from the priors: it "
            "describes a typical sequence rather than this one."
        )
    largest, limit = problem.history.magnitude[problem.in_window].max(initial=-np.inf), problem.settled.max_magnitude
    if largest > limit:
        warnings.append(
            f"The catalogue holds a magnitude {largest:g}, but simulated events stop at {limit:g}: raise max_magnitude."
        )
    return warnings
