"""A posterior moved to another `mc`, and Darzi et al.'s priors made from its marginals."""

from collections.abc import Mapping

import numpy as np
import numpyro.distributions as dist

from etas_jax._base.errors import InputError
from etas_jax._fitting.record import Fit
from etas_jax._laws.parts import Prior, Shift
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._laws.sources import Laws
from etas_jax._model.model import Model
from etas_jax._model.priors import bounds, declared_priors

Draws = dict[str, np.ndarray]
FIXED_CV = 0.3
LEAST_DRAWS = 100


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
    draws = at_threshold(fit.problem.laws, fit.flat_draws, mc, min_magnitude)
    return draws | {"branching_ratio": fit.problem.laws.branching_ratio(draws)}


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
