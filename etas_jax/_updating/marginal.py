"""A posterior moved to another `mc`, and Darzi et al.'s priors made from its marginals."""

from collections.abc import Mapping

import jax
import numpy as np
import numpyro.distributions as dist

from etas_jax._base.errors import InputError
from etas_jax._fitting.record import Fit
from etas_jax._laws import productivity
from etas_jax._model.model import Model
from etas_jax._model.options import laws_of
from etas_jax._model.priors import bounds, lower_limit
from etas_jax._presets.choices import Prior

Draws = dict[str, np.ndarray]
FIXED_CV = 0.3
LEAST_DRAWS = 100


def at_threshold(draws: Mapping[str, np.ndarray], mc: float, min_magnitude: float) -> Draws:
    """The same process seen above another threshold: rates follow Gutenberg-Richter, and K is counted from the new mc.

    `draws` hold the constants too, as a scenario's do.
    """
    if np.all(draws["mc"] == mc):
        return dict(draws)
    rise = min_magnitude - draws["min_magnitude"]
    share = np.exp(-draws["beta"] * rise)
    moved = {**draws, "mc": np.full_like(share, mc), "min_magnitude": np.full_like(share, min_magnitude)}
    moved["mu"] = draws["mu"] * share
    moved["K"] = draws["K"] * share * np.exp(draws["alpha"] * (mc - draws["mc"]))
    return moved | {name: draws[name] * share * 10**rise for name in draws if name.startswith("K_")}


def carried_draws(fit: Fit, mc: float, min_magnitude: float) -> Draws:
    """The fit's draws of every parameter at a threshold, with the branching ratio that they imply there."""
    draws = at_threshold(fit.flat_draws, mc, min_magnitude)
    with jax.enable_x64(True):
        return draws | {"branching_ratio": np.asarray(jax.jit(productivity.branching_ratio)(draws))}


def fixed_rates(model: Model, draws: Draws) -> dict[str, Prior]:
    """The rates that a model fixes, as they are in `draws`, which may be at another threshold."""
    rates = [name for name in model.priors if name in ("mu", "K", "branching_ratio") or name.startswith("K_")]
    return {
        name: float(draws[name].mean()) for name in rates if isinstance(model.priors[name], float) and name in draws
    }


def normal_priors(model: Model, draws: Draws, *, keep_spread: bool) -> dict[str, Prior]:
    """Independent normal priors around the posterior means, with its own spread or a 30% coefficient of variation."""
    priors: dict[str, Prior] = {}
    for name, prior in model.priors.items():
        if isinstance(prior, dist.Distribution) and name in draws:
            mean = float(draws[name].mean())
            sd = float(draws[name].std()) if keep_spread else FIXED_CV * abs(mean)
            if not sd > 0:
                raise InputError(f"The fit has one value of {name}, which gives a prior no width: fit with more draws.")
            low, high = bounds(name, prior, laws_of(model.choices))
            limits = {"low": low} if low > lower_limit(name, laws_of(model.choices)) else {}
            limits |= {"low": low, "high": high} if np.isfinite(high) else {}
            limits = {side: value for side, value in limits.items() if np.isfinite(value)}
            priors[name] = dist.TruncatedNormal(mean, sd, **limits) if limits else dist.Normal(mean, sd)
    return priors
