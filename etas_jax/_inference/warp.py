"""Straightening a posterior that is lopsided in one coordinate, as where a plateau turns into a narrow ridge.

No one step size suits both parts of such a posterior, and no Gaussian covers it. The samplers therefore move in y, with
z = y + bend · √(width² + x²), where x is that coordinate of y, and a knee is added to it. Its own bend stretches one
side of the knee and shrinks the other. The other coordinates' bends follow the turn of the ridge.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from etas_jax._inference.target import Evaluate, Mode
from etas_jax._laws.numerics import Values, library

_PROBE, _FAR, _SURPRISE, _NO_MASS, _HOPELESS = 2.5, 6.0, 2.5, 25.0, 1e6
_PROFILE = np.sinh(np.linspace(-3.6, 3.6, 15))
_CLIMBS, _ADDED, _LONGEST_CLIMB = 7, 4, 4.0
_LEAST_GAIN, _VALLEY = 0.02, 6.0


class Warp(NamedTuple):
    """`axis` is 1 at the lopsided coordinate, and 0 at the others."""

    axis: Values
    bend: Values
    knee: Values
    width: Values

    @classmethod
    def none(cls, size: int) -> "Warp":
        return cls(np.zeros(size), np.zeros(size), np.zeros(1), np.ones(1))

    def _along(self, values: Values) -> Values:
        return (values * self.axis).sum(axis=-1, keepdims=True)

    def _hinge(self, x: Values) -> Values:
        return library(x).sqrt(self.width**2 + x**2)

    def _slope(self, x: Values) -> Values:
        return 1 + self._along(self.bend) * x / self._hinge(x)

    def z(self, y: Values) -> Values:
        return y + self.knee * self.axis + self.bend * self._hinge(self._along(y))

    def log_jacobian(self, y: Values) -> Values:
        return library(y).log(self._slope(self._along(y)))[..., 0]

    def y(self, z: np.ndarray) -> np.ndarray:
        offset, bend = self._along(z) - self.knee, self._along(self.bend)
        x = (offset - bend * np.sqrt(offset**2 + self.width**2 * (1 - bend**2))) / (1 - bend**2)
        return z - self.knee * self.axis - self.bend * self._hinge(x)

    def moved(self, z: np.ndarray, lp: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points with their log density and its gradient, from z to y."""
        hinge = self._hinge(x := self._along(y := self.y(z)))
        more = gradient @ self.bend[:, None] * x / hinge
        more += self._along(self.bend) * self.width**2 / hinge**3 / self._slope(x)
        return y, lp + self.log_jacobian(y), gradient + np.where(self.axis, more, 0)

    def over(self, evaluate: Evaluate) -> Evaluate:
        """The same density, of y."""
        return lambda y: self.moved(self.z(y), *evaluate(self.z(y)))[1:]


def at_mode(evaluate: Evaluate, mode: Mode) -> tuple[Warp, Mode]:
    """The warp that the density's ridge through the mode calls for, and a centre and covariance in y."""
    if (index := _most_lopsided(evaluate, mode)) is None:
        return Warp.none(len(mode.z)), mode
    z, shares = _ridge(evaluate, mode, index, across := _across(mode, index))
    gain, warp = _fitted(z, shares, index)
    if not gain > _LEAST_GAIN:
        return Warp.none(len(mode.z)), mode
    offsets = (y := warp.y(z)) - shares @ y
    return warp, mode._replace(z=shares @ y, covariance=across + offsets.T * shares @ offsets)


def of_draws(z: np.ndarray, shares: np.ndarray) -> Warp:
    """The warp that weighted draws call for."""
    middle = z - shares @ z
    skew = np.abs(shares @ middle**3) / np.maximum(shares @ middle**2, 1e-300) ** 1.5
    gain, warp = _fitted(z, shares, int(skew.argmax())) if skew.max() > 0.3 else (0, None)
    return warp if warp and gain > _LEAST_GAIN + 5 * shares @ shares else Warp.none(z.shape[1])


def _across(mode: Mode, index: int) -> np.ndarray:
    """The covariance of the other coordinates, given one."""
    column = mode.covariance[index]
    return mode.covariance - np.outer(column, column) / column[index]


def _most_lopsided(evaluate: Evaluate, mode: Mode) -> int | None:
    """The coordinate that has mass where the Gaussian at the mode has none, or none where that has some."""
    spread = np.diag(np.linalg.inv(mode.covariance)) ** -0.5
    steps = np.diag(far := np.maximum(_PROBE * spread, _FAR))
    values, slopes = evaluate(z := mode.z + np.vstack([0 * far, -steps, steps]))
    drops, expected = np.maximum(values[0] - values[1:], 1e-3).reshape(2, -1), (far / spread) ** 2 / 2
    tail = np.where(drops < _NO_MASS, expected / drops, 0)
    wall = np.where(expected < _NO_MASS / 5, np.minimum(drops, _NO_MASS) / expected, 0)
    surprise = np.maximum(tail, wall).max(axis=0)
    if surprise.max() <= _SURPRISE:
        # A ridge that turns leaves the axes, and is found again by one step of the other coordinates.
        slopes = np.where(values[1:, None] > values[0] - _HOPELESS, slopes[1:], 0)
        z = z[1:] + [slope @ _across(mode, k % len(far)) for k, slope in enumerate(slopes)]
        drops = np.maximum(values[0] - evaluate(z)[0], 1e-3).reshape(2, -1)
        surprise = np.where(drops < _NO_MASS, far**2 / np.diag(mode.covariance) / 2 / drops, 0).max(axis=0)
    return int(surprise.argmax()) if surprise.max() > _SURPRISE else None


def _ridge(evaluate: Evaluate, mode: Mode, index: int, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of highest density along one coordinate, and their shares of the mass. The other coordinates climb by
    Newton's steps, and points are added where the density changes."""
    unit = np.clip(np.sqrt(mode.covariance[index, index]) / 4, 1, None)
    z = mode.z + np.outer(unit * _PROFILE, np.arange(len(mode.z)) == index)
    (lp, gradient), daring = evaluate(z), np.ones(len(z))
    for turn in range(_CLIMBS):
        top = (own := _in_basin(z[:, index] - mode.z[index], lp)).max()
        if turn > 1:
            low = np.maximum(own - top, -_NO_MASS)
            doubt = np.diff(z[:, index]) * np.exp(np.maximum(low[1:], low[:-1]) / 2) * np.abs(np.diff(low))
            at = 1 + np.argsort(-doubt)[:_ADDED]
            added = (between := (z[at - 1] + z[at]) / 2), *evaluate(between), 1
            z, lp, gradient, daring = map(lambda old, new: np.insert(old, at, new, 0), (z, lp, gradient, daring), added)
        step = (slopes := np.where(np.abs(lp[:, None] - top) < _HOPELESS, gradient, 0)) @ across
        length = np.sqrt(np.abs((step * slopes).sum(axis=1)))
        rows = np.flatnonzero((length > 0.5) & (lp + length**2 > top - _NO_MASS))
        if len(rows):
            tried = z[rows] + step[rows] * (daring * _LONGEST_CLIMB / np.maximum(length, _LONGEST_CLIMB))[rows, None]
            values, slopes = evaluate(tried)
            daring[rows] /= 3 - 2 * (better := values > lp[rows])
            z[rows[better]], lp[rows[better]], gradient[rows[better]] = tried[better], values[better], slopes[better]
    lp = _in_basin(z[:, index] - mode.z[index], lp)
    fine = np.interp(np.linspace(0, len(z) - 1, 240), np.arange(len(z)), z[:, index])
    *columns, lp = (np.interp(fine, z[:, index], values) for values in (*z.T, np.maximum(lp, lp.max() - 100)))
    return np.column_stack(columns), softmax(lp + np.log(np.gradient(fine)))


def _in_basin(offsets: np.ndarray, lp: np.ndarray) -> np.ndarray:
    """A profile that never rises again beyond a deep valley. Far out, as where q is within rounding of 1, a density in
    single precision can have false peaks, and a warp that led there would trap the samplers."""
    own, mode = lp.copy(), np.abs(offsets).argmin()
    for side in (own[mode:], own[mode::-1]):
        lowest = np.minimum.accumulate(side)
        side[:] = np.where(lowest < lp[mode] - _VALLEY, lowest, side)
    return own


def _fitted(z: np.ndarray, shares: np.ndarray, index: int) -> tuple[float, Warp]:
    """The warp under which a coordinate is most normal and the others follow it linearly, with its gain in nats."""
    own, mean = z[:, [index]], shares @ z[:, index]
    sd = np.sqrt(shares @ (own[:, 0] - mean) ** 2)
    grid = np.meshgrid(np.linspace(-0.9, 0.9, 13), mean + sd * np.linspace(-1.5, 1.5, 11), sd * np.array([0.3, 0.8]))
    tried = Warp(np.ones(1), *(values.reshape(-1, 1, 1) for values in grid))
    x = tried.y(own)[..., 0]
    gain = np.log(sd) - tried.log_jacobian(x[..., None]) @ shares
    gain -= np.log((x - (x @ shares)[:, None]) ** 2 @ shares) / 2
    best = gain.argmax()
    x, knee, width = x[best], tried.knee[best, 0], tried.width[best, 0]
    basis, weight = np.column_stack([x**0, x, np.hypot(width, x)]), np.sqrt(shares)[:, None]
    bend = np.linalg.lstsq(basis * weight, z * weight)[0][2]
    return float(gain[best]), Warp(np.eye(z.shape[1])[index], bend, knee, width)
