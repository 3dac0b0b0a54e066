"""Bayesian space-time ETAS aftershock forecasts in JAX and NumPyro."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Names load on first use: JAX, pandas and ArviZ take seconds to import, and `etas-jax --help` needs none of them.
_HOMES = {
    "ETAS": "_api.etas",
    "Fit": "_api.results",
    "Forecast": "_api.results",
    "Score": "_base.score",
    "SpatialKernel": "_laws.space",
    "IntensityEquation": "_forecast.shaking",
    "fetch_catalog": "_catalog",
    "reference_forecast": "_api.functions",
    "simulate": "_simulation.synthetic",
    "load_fit": "_api.functions",
    "load_forecast": "_api.functions",
    "demo_catalog": "_catalog.demo",
    "export": "_api.outputs",
    "write_report": "_api.outputs",
    "AdaptiveMH": "_inference",
    "choose_setup": "_api.setup",
    "completeness": "_api.setup",
    "residuals": "_api.evaluation",
    "decluster": "_api.evaluation",
    "update": "_api.functions",
    "shift_origin": "_api.functions",
    "reissue": "_api.functions",
    "backtest": "_operations.backtest",
    "learn": "_operations.learn",
    "export_parameters": "_model.conversions",
    "import_parameters": "_model.conversions",
    "read_catalog": "_catalog",
    "EtasWarning": "_base.errors",
    "InputError": "_base.errors",
    "Grid": "_data.grid",
    "Region": "_data.region",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'etas_jax' has no attribute {name!r}")
    return getattr(import_module(f"etas_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
