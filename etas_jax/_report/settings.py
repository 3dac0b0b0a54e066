"""Every setting of a fit and a forecast, as plain values for the page and for summary.json."""

import math
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpyro.distributions as dist
import xarray as xr

from etas_jax._base.clock import iso
from etas_jax._presets.choices import Prior
from etas_jax._storage import priors as prior_codes

if TYPE_CHECKING:
    from etas_jax._fitting.record import Fit
    from etas_jax._forecast import Forecast


def fit_settings(fit: "Fit") -> dict[str, Any]:
    model, settled = fit.model, fit.problem.settled
    chains, draws = fit.draws["K"].shape
    return {
        "preset": model.preset,
        "region": repr(model.region),
        "mc": model.mc,
        "start": iso(fit.start),
        "end": iso(fit.end),
        **{field.name: _plain(getattr(model.choices, field.name)) for field in fields(model.choices)},
        "delta_m": settled.delta_m,
        "max_magnitude": settled.max_magnitude,
        "mainshocks": [iso(time) for time in settled.mainshocks],
        "sampler": fit.sampler,
        "chains": chains,
        "draws": draws,
        "seed": fit.seed,
    }


def simulation_settings(forecast: "Forecast") -> dict[str, Any]:
    return {name: getattr(forecast, name) for name in ("simulations", "method", "max_events", "seed")}


def _plain(choice: Any) -> Any:
    if isinstance(choice, xr.DataArray):
        return f"a supplied map of {choice.sizes['longitude']} by {choice.sizes['latitude']} cells"
    if isinstance(choice, tuple):
        return [list(vertex) for vertex in choice]
    return choice if isinstance(choice, str | float | int | None) else repr(choice)


def describe_prior(prior: Prior) -> str:
    """As `--prior` takes it, where it can be written so."""
    if not isinstance(prior, dist.Distribution):
        return f"equals {prior}" if isinstance(prior, str) else f"fixed at {prior:g}"
    encoded = prior_codes.encode(prior)
    return type(prior).__name__ if encoded is None else _written(encoded)


def _written(code: Any) -> str:
    if isinstance(code, list):
        return ",".join(map(_written, code))
    if not isinstance(code, dict):
        return f"{code:.4g}" if isinstance(code, float) else str(code)
    if "array" in code:
        return f"[{_written(code['array'])}]"
    name, arguments = next(iter(code.values())), list(code["arguments"].values())
    match name, arguments:
        case "LogNormal", [location, scale]:
            arguments = [math.exp(location), scale]
        case "TransformedDistribution", [{"distribution": "Normal"} as normal, [{"transform": "SigmoidTransform"}]]:
            location, scale = normal["arguments"].values()
            name, arguments = "logitnormal", [1 / (1 + math.exp(-location)), scale]
        case "LeftTruncatedDistribution", [base, low]:
            return f"{_written(base)} above {low:g}"
        case "RightTruncatedDistribution", [base, high]:
            return f"{_written(base)} below {high:g}"
        case "TwoSidedTruncatedDistribution", [base, low, high]:
            return f"{_written(base)} from {low:g} to {high:g}"
    return f"{name.lower().lstrip('_')}({_written(arguments)})"
