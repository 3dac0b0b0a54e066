"""Priors carried from one window's posterior: Darzi et al.'s marginals, and the joint one after a change of `mc`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from etas_jax._base.errors import InputError
from etas_jax._fitting.record import Fit
from etas_jax._laws.numerics import Values
from etas_jax._laws.parts import Prior, Shift
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._laws.sources import Laws
from etas_jax._model.model import Model
from etas_jax._model.posterior import Posterior
from etas_jax._model.priors import bounds, declared_priors
from etas_jax._model.problem import Problem

Draws = dict[str, np.ndarray]
FIXED_CV = 0.3
LEAST_DRAWS = 100

# Within these powers the transform keeps the whole real line, and neither tail becomes very heavy.
_POWERS = np.linspace(0.3, 1.7, 57)


def at_threshold(laws: Laws, draws: Mapping[str, np.ndarray], mc: float, min_magnitude: float) -> Draws:
    """The same process seen above another threshold. `draws` hold the constants too, as a scenario's do."""
    if np.all(draws["mc"] == mc):
        return dict(draws)
    rise = min_magnitude - draws["min_magnitude"]
    shift = Shift(mc - draws["mc"], rise, np.exp(-laws.magnitude.rarity(draws, rise)))
    moved = {
        name: draws[name] * p.with_mc(draws, shift) for name, p in laws.declared.items() if p.with_mc and name in draws
    }
    return {**draws, **moved, "mc": np.full_like(rise, mc), "min_magnitude": np.full_like(rise, min_magnitude)}


def carried_draws(fit: Fit, mc: float, min_magnitude: float) -> Draws:
    """The fit's draws of every parameter at a threshold, with the branching ratio that they imply there."""
    draws = at_threshold(fit._problem.laws, fit._flat_draws, mc, min_magnitude)
    return draws | {"branching_ratio": fit._problem.laws.branching_ratio(draws)}


def fixed_rates(model: Model, draws: Draws) -> dict[str, Prior]:
    """The rates that a model fixes, as they are in `draws`, which may be at another threshold."""
    rates = [name for name, p in declared_priors(model.choices).items() if p.with_mc or p is BRANCHING_RATIO]
    return {
        name: float(draws[name].mean()) for name in rates if isinstance(model.priors[name], float) and name in draws
    }


def normal_priors(model: Model, draws: Draws, *, keep_spread: bool) -> dict[str, Prior]:
    """Independent normal priors around the posterior means, with its own spread or a 30% coefficient of variation."""
    priors: dict[str, Prior] = {}
    for name, parameter in declared_priors(model.choices).items():
        # An optional parameter may lie around 0, where a coefficient of variation means nothing.
        if isinstance(prior := model.priors[name], dist.Distribution) and name in draws and parameter.neutral is None:
            mean = float(draws[name].mean())
            sd = float(draws[name].std()) if keep_spread else FIXED_CV * abs(mean)
            if not sd > 0:
                raise InputError(f"The fit has one value of {name}, which gives a prior no width: fit with more draws.")
            low, high = bounds(parameter, prior)
            limits = {"low": low} if low > parameter.low else {}
            limits |= {"low": low, "high": high} if np.isfinite(high) else {}
            limits = {side: value for side, value in limits.items() if np.isfinite(value)}
            priors[name] = dist.TruncatedNormal(mean, sd, **limits) if limits else dist.Normal(mean, sd)
    return priors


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
