"""Straightening the coordinates in which a posterior is lopsided, as where a plateau ends at a wall.

No one step size suits both sides of such a posterior, and no Gaussian covers it. The samplers therefore move in y, with
z = knee + y + bend · √(width² + y²), which stretches one side of the knee and shrinks the other.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from etas_jax._inference.target import Evaluate, Mode
from etas_jax._laws.numerics import Values, library

_LEAST_OWN_SHARE = 0.25
_PROBE, _LOPSIDED = 2.5, 2.0
_PROFILE = np.sinh(np.linspace(-3.4, 3.4, 22))
_LEAST_GAIN = 0.02


class Warp(NamedTuple):
    """One entry for each coordinate. A `bend` of 0 leaves it straight."""

    knee: Values
    bend: Values
    width: Values

    @classmethod
    def none(cls, size: int) -> "Warp":
        return cls(np.zeros(size), np.zeros(size), np.ones(size))

    def z(self, y: Values) -> Values:
        return self.knee + y + self.bend * library(y).sqrt(self.width**2 + y**2)

    def slope(self, y: Values) -> Values:
        return 1 + self.bend * y / library(y).sqrt(self.width**2 + y**2)

    def log_jacobian(self, y: Values) -> Values:
        return library(y).log(self.slope(y)).sum(axis=-1)

    def y(self, z: np.ndarray) -> np.ndarray:
        offset, rest = z - self.knee, 1 - self.bend**2
        return (offset - self.bend * np.sqrt(offset**2 + self.width**2 * rest)) / rest

    def moved(self, z: np.ndarray, lp: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points with their log density and its gradient, from z to y."""
        slope = self.slope(y := self.y(z))
        curvature = self.bend * self.width**2 / (self.width**2 + y**2) ** 1.5
        return y, lp + self.log_jacobian(y), gradient * slope + curvature / slope

    def over(self, evaluate: Evaluate) -> Evaluate:
        """The same density, of y."""
        return lambda y: self.moved(self.z(y), *evaluate(self.z(y)))[1:]


def at_mode(evaluate: Evaluate, mode: Mode) -> tuple[Warp, Mode]:
    """The warp that the density's profiles through the mode call for, and a centre and covariance in y."""
    size, spread = len(mode.z), np.diag(np.linalg.inv(mode.covariance)) ** -0.5
    warp, centre, scale = Warp.none(size), mode.z.copy(), np.ones(size)
    steps = np.diag(spread)[free := _free(mode.covariance)]
    values = evaluate(np.vstack([mode.z, mode.z - _PROBE * steps, mode.z + _PROBE * steps]))[0]
    with np.errstate(invalid="ignore"):
        drops = np.maximum(values[0] - values[1:], 1e-3).reshape(2, -1)
    for index in free[drops.max(axis=0) > _LOPSIDED * drops.min(axis=0)]:
        lp = evaluate(mode.z + np.outer(_PROFILE * spread[index], np.eye(size)[index]))[0]
        fine = np.linspace(_PROFILE[0], _PROFILE[-1], 240)
        shares = softmax(np.interp(fine, _PROFILE, np.maximum(lp, lp.max() - 100)))
        if found := _fitted(z := mode.z[index] + fine * spread[index], shares):
            warp.knee[index], warp.bend[index], warp.width[index] = found
            centre[index] = shares @ (y := found.y(z))
            scale[index] = np.sqrt(shares @ (y - centre[index]) ** 2) / spread[index]
    return warp, mode._replace(z=centre, covariance=mode.covariance * np.outer(scale, scale))


def of_draws(z: np.ndarray, shares: np.ndarray) -> Warp:
    """The warp that weighted draws call for."""
    warp, middle = Warp.none(z.shape[1]), z - shares @ z
    skew = shares @ middle**3 / np.maximum(shares @ middle**2, 1e-300) ** 1.5
    free = _free(np.atleast_2d(np.cov(z.T)))
    for index in free[np.abs(skew[free]) > 0.3 + 5 * np.sqrt(shares @ shares)]:
        if found := _fitted(z[:, index], shares):
            warp.knee[index], warp.bend[index], warp.width[index] = found
    return warp


def _free(covariance: np.ndarray) -> np.ndarray:
    """The coordinates that the others explain little of. Warping any other would bend a straight ridge."""
    return np.flatnonzero(_LEAST_OWN_SHARE * np.diag(covariance) * np.diag(np.linalg.pinv(covariance)) < 1)


def _fitted(z: np.ndarray, shares: np.ndarray) -> Warp | None:
    """The warp of one coordinate under which it is nearest to normal, unless that gains next to nothing."""
    mean = shares @ z
    sd = np.sqrt(shares @ (z - mean) ** 2)
    grid = np.meshgrid(mean + sd * np.linspace(-1.5, 1.5, 9), np.linspace(-0.8, 0.8, 9), sd * np.array([0.3, 0.8]))
    tried = Warp(*(values.reshape(-1, 1) for values in grid))
    y = tried.y(z)
    gain = np.log(sd) - np.log(tried.slope(y)) @ shares - np.log((y - (y @ shares)[:, None]) ** 2 @ shares) / 2
    return Warp(*(values[gain.argmax(), 0] for values in tried)) if gain.max() > _LEAST_GAIN else None
