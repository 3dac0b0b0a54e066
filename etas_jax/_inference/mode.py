"""The mode of a target and its curvature there, from first derivatives alone, and a point estimate's errors."""

import numpy as np

from etas_jax._base.errors import InputError, check_choice
from etas_jax._inference.density import OBJECTIVES, Density
from etas_jax._inference.target import Evaluate, Mode, Target, natural

_TOLERANCE = {"density": 1e-2, "map": 1e-4, "mle": 1e-4}
_LEAST_CURVATURE = 1e-4
_LONGEST_STEP = 2.0
_RESTARTS = 12
_ITERATIONS = 60
_STARTS = 60

# In log(value - bound), this standard error puts the estimate within a tenth of its own error of the bound.
_FLAT = 10.0


def find_mode(target: Target, start_z: np.ndarray, *, objective: str = "density") -> Mode:
    """Maximise the density of `z`, that of the natural values ("map") or the likelihood ("mle")."""
    check_choice("objective", objective, OBJECTIVES)
    # A bound is a plateau in z. The Jacobian keeps the first search off those that are not the answer.
    first = maximise(Density(target), start_z)
    if objective == "density":
        return first
    mode = maximise(Density(target, objective), first.z, tolerance=_TOLERANCE[objective], covariance=first.covariance)
    return mode._replace(evaluations=first.evaluations + mode.evaluations)


def maximise(
    evaluate: Evaluate,
    start_z: np.ndarray,
    *,
    tolerance: float = _TOLERANCE["density"],
    covariance: np.ndarray | None = None,
) -> Mode:
    """BFGS, restarted from a finite-difference Hessian until a Newton step promises less than `tolerance`."""
    search = _Search(evaluate, np.asarray(start_z, np.float64))
    if covariance is None:
        covariance = search.curvature(1e-3 * np.eye(len(search.z)), central=False)
    converged = False
    for _ in range(_RESTARTS):
        before = search.value
        covariance = search.climb(covariance, tolerance / 10)
        covariance, resolved = search.central_curvature(covariance)
        promise = search.gradient @ covariance @ search.gradient / 2
        stalled = search.value - before < tolerance / 10
        # Rounding in the value can hide a gain that the gradient still sees.
        converged = resolved and promise < (max(100 * tolerance, 0.05) if stalled else tolerance)
        if converged:
            break
        if stalled:
            if not (variance := search.slide(tolerance)):
                break
            covariance = variance * np.eye(len(search.z))
    return Mode(search.z, covariance, search.value, bool(converged), search.evaluations)


class _Search:
    def __init__(self, evaluate: Evaluate, start_z: np.ndarray) -> None:
        self._evaluate, self.evaluations = evaluate, 0
        rng = np.random.default_rng(0)
        for attempt in range(_STARTS):
            self.z = start_z + attempt / 15 * rng.standard_normal(len(start_z))
            self.value, self.gradient = self.at(self.z)
            if np.isfinite(self.value):
                return
        raise InputError(
            f"The posterior density is zero at the start and at {_STARTS - 1} points around it, as when an event has "
            "no possible parent or a fixed value rules the data out: free or widen the priors, or let mu exceed 0."
        )

    def at(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        self.evaluations += 1
        values, gradients = self._evaluate(z[None])
        return float(values[0]), gradients[0]

    def curvature(self, steps: np.ndarray, *, central: bool) -> np.ndarray:
        """The inverse of minus the Hessian, from gradients a step away along each column."""
        changes, found = np.zeros_like(steps), np.zeros(len(steps))
        for sign in (1, -1):
            if len(asked := np.flatnonzero(central | (found == 0))):
                values, gradients = self._evaluate(self.z + sign * steps.T[asked])
                changes[asked] += np.where(np.isfinite(values)[:, None], sign * (self.gradient - gradients), 0)
                found[asked] += np.isfinite(values)
                self.evaluations += len(asked)
        changes = np.where(found[:, None], changes / np.maximum(found, 1)[:, None], (steps / np.sum(steps**2, 0)).T)
        hessian = np.linalg.solve(steps.T, changes)
        values, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        return axes / np.maximum(np.abs(values), max(_LEAST_CURVATURE, 1e-14 * np.abs(values).max())) @ axes.T

    def central_curvature(self, covariance: np.ndarray) -> tuple[np.ndarray, bool]:
        """Along the axes of a guess, until the steps are short against the answer's widths. Says if they got so."""
        for _ in range(3):
            variances, axes = np.linalg.eigh(covariance)
            steps = axes * np.clip(0.1 * np.sqrt(np.abs(variances)), 1e-9, 0.02)
            covariance = self.curvature(steps, central=True)
            if np.sum(steps * np.linalg.solve(covariance, steps), axis=0).max() < 1:
                return covariance, True
        return covariance, False

    def climb(self, covariance: np.ndarray, tolerance: float) -> np.ndarray:
        for _ in range(_ITERATIONS):
            if self.gradient @ covariance @ self.gradient / 2 < tolerance:
                break
            z, gradient = self.z, self.gradient
            if not self._advance(_bounded_step(covariance, gradient)):
                break
            step, change = self.z - z, gradient - self.gradient
            if (bend := step @ change) > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
                shear = np.eye(len(z)) - np.outer(step, change) / bend
                covariance = shear @ covariance @ shear.T + np.outer(step, step) / bend
        return covariance

    def slide(self, tolerance: float) -> float:
        """A step of steepest ascent, for where the curvature misleads. Returns its scale, or 0 if it gains nothing."""
        z, value, steepness = self.z, self.value, np.abs(self.gradient).max()
        self._advance(self.gradient / steepness, tries=40)
        return float(np.abs(self.z - z).max() / np.abs(self.gradient).max()) if self.value - value > tolerance else 0.0

    def _advance(self, step: np.ndarray, tries: int = 12) -> bool:
        """Backtrack along `step` to a sufficient gain."""
        for _ in range(tries):
            slope = self.gradient @ step
            value, gradient = self.at(self.z + step)
            if value - self.value > 1e-4 * slope:
                self.z, self.value, self.gradient = self.z + step, value, gradient
                return True
            step = step * np.clip(slope / (2 * (slope - (value - self.value))), 0.2, 0.5)
        return False


def _bounded_step(covariance: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The Newton step, damped until it is short enough. Scaling it would let one flat direction freeze the others."""
    variances, axes = np.linalg.eigh(covariance)
    variances, along, damping = np.abs(variances), axes.T @ gradient, 0.0
    while np.linalg.norm(step := along * variances / (1 + damping * variances)) > _LONGEST_STEP:
        damping = max(1.5 * damping, _LEAST_CURVATURE)
    return axes @ step


def dispersed_starts(
    evaluate: Evaluate, mode: Mode, generators: list[np.random.Generator]
) -> list[tuple[np.ndarray, float, np.ndarray]]:
    """A point for each chain with its value and gradient, half as far out again as the Laplace approximation's draws.

    One that lands far below what a Gaussian would give there, as behind a wall, is pulled in.
    """
    root, size, starts = np.linalg.cholesky(mode.covariance), len(mode.z), []
    top = evaluate(mode.z[None])[0][0]
    for rng in generators:
        offset = 1.5 * root @ rng.standard_normal(size)
        for _ in range(60):
            (value,), (gradient,) = evaluate((mode.z + offset)[None])
            if value > top - 10 - 2 * size:
                break
            # The mode may lie on the wall itself, and then only the other side has any density.
            offset = (0.7 if np.isfinite(value) else -0.7) * offset
        else:
            raise InputError("The posterior density is zero where the chains should start: free or widen the priors.")
        starts.append((mode.z + offset, float(value), gradient))
    return starts


def matched_root(root: np.ndarray, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """A better root: of the geometric mean of the points' covariance and the inverse of their gradients'.

    It is exact for a Gaussian from a handful of points, wherever they were drawn.
    """
    position, half = _covariance(np.linalg.solve(root, z.T).T), _power(_covariance(gradient @ root), 0.5)
    inverse = np.linalg.inv(half)
    return root @ _power(inverse @ _power(half @ position @ half, 0.5) @ inverse, 0.5)


def _covariance(rows: np.ndarray) -> np.ndarray:
    """Shrunk a little towards the identity, which is the guess so far."""
    centred = rows - rows.mean(axis=0)
    return (centred.T @ centred + 3 * np.eye(rows.shape[1])) / (len(rows) + 2)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-12 * values[-1]) ** exponent @ axes.T


def uncertainty(target: Target, mode: Mode) -> tuple[dict[str, float], dict[str, bool], tuple[str, ...]]:
    """Standard errors of the natural values by the delta method, boundary flags, and warnings."""
    step, spread = 1e-4, np.sqrt(np.diag(mode.covariance))
    values, axes = natural(target, mode.z), np.eye(len(mode.z))
    below, above, far_below, far_above = natural(target, mode.z + np.multiply.outer([-step, step, -100, 100], axes))
    slopes = (above - below) / (2 * step)
    bounded = ~np.isclose(np.diag(far_above - far_below), 200)
    flat = bounded & (spread > _FLAT)
    errors = np.where(flat, np.nan, np.sqrt(np.sum(slopes * (mode.covariance @ slopes), axis=0)))
    warnings = []
    if flat.any():
        found = ", ".join(f"{target.names[k]} = {values[k]:.4g}" for k in np.flatnonzero(flat))
        warnings.append(
            f"The estimate lies on a boundary of the allowed values, or the data leave it open, for {found}: these "
            "have no standard error, so fix them or use sampler 'nuts'."
        )
    if not mode.converged:
        warnings.append(
            "The search for the maximum did not converge, so do not trust this estimate: use sampler 'nuts'."
        )
    names = target.names
    return dict(zip(names, errors.tolist(), strict=True)), dict(zip(names, flat.tolist(), strict=True)), tuple(warnings)
