"""After a change of `mc`: the last window's joint posterior as the prior of the next, which scores only new events."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.errors import InputError
from etas_jax._laws.numerics import Values
from etas_jax._model.posterior import Posterior
from etas_jax._model.problem import Problem
from etas_jax._updating.marginal import LEAST_DRAWS, Draws

# Within these powers the transform keeps the whole real line, and neither tail becomes very heavy.
_POWERS = np.linspace(0.3, 1.7, 57)


class SkewNormal(NamedTuple):
    """A density in which each coordinate is linear in the more skewed ones, plus noise with a skew of its own.

    The noise is normal after a power transform (Yeo & Johnson 2000). Straight ridges stay straight, which they would
    not if each coordinate were transformed before the correlation was taken out.
    """

    centre: Values
    whitening: Values
    power: Values
    mean: Values
    sd: Values

    @classmethod
    def fit(cls, z: np.ndarray) -> "SkewNormal":
        offsets = z - z.mean(axis=0)
        order = np.eye(z.shape[1])[np.argsort(-np.abs((offsets**3).mean(axis=0)) / z.std(axis=0) ** 3)]
        whitening = np.linalg.solve(np.linalg.cholesky(np.atleast_2d(np.cov(order @ z.T))), order)
        x = offsets @ whitening.T
        straightened, log_slope = _straighten(x, _POWERS[:, None, None], np)
        power = _POWERS[(log_slope.mean(axis=1) - np.log(straightened.std(axis=1))).argmax(axis=0)]
        y = _straighten(x, power, np)[0]
        return cls(z.mean(axis=0), whitening, power, y.mean(axis=0), y.std(axis=0))

    def log_density(self, z: Array) -> Array:
        """Up to a constant."""
        y, log_slope = _straighten(self.whitening @ (z - self.centre), self.power, jnp)
        return jnp.sum(log_slope - ((y - self.mean) / self.sd) ** 2 / 2)


def _straighten(x: Values, power: Values, xp: Values) -> tuple[Values, Values]:
    sign = xp.where(x < 0, -1.0, 1.0)
    exponent, size = 1 + sign * (power - 1), xp.log1p(sign * x)
    return sign * xp.expm1(exponent * size) / exponent, (exponent - 1) * size


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CarriedPosterior(Posterior):
    """`priors` give only the bounds. The prior's density is `carried`, in `z`."""

    carried: SkewNormal

    def log_prior(self, z: Array) -> Array:
        return self.carried.log_density(z) - self.log_jacobian(z)

    def log_density(self, z: Array) -> Array:
        return self.log_likelihood(z) + self.carried.log_density(z)

    def start(self) -> np.ndarray:
        return np.asarray(self.carried.centre)


@dataclass(frozen=True, eq=False, kw_only=True)
class Continuation(Problem):
    """The window of the new events, after the `earlier` draws. `whole` is the same model from the first fit's start."""

    earlier: Draws
    whole: Problem

    @property
    def awaits_aftershocks(self) -> bool:
        return self.whole.awaits_aftershocks

    @cached_property
    def posterior(self) -> Posterior:
        plain = Problem.posterior.func(self)  # type: ignore[attr-defined]
        z = plain.unconstrain(np.stack([self.earlier[name] for name in plain.names], axis=-1))
        z = z[np.isfinite(z).all(axis=1)]
        if len(np.unique(z, axis=0)) < LEAST_DRAWS:
            raise InputError(
                f"The exact update needs {LEAST_DRAWS} distinct draws that the priors allow at this mc, but has "
                f"{len(np.unique(z, axis=0))}: fit with more draws, or fit afresh."
            )
        parts = {field.name: getattr(plain, field.name) for field in fields(Posterior)}
        return CarriedPosterior(**parts, carried=SkewNormal.fit(z))
