"""Bayesian space-time ETAS aftershock forecasts in JAX and NumPyro."""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

# Names load on first use: JAX, pandas and ArviZ take seconds to import, and `etas-jax --help` needs none of them.
_HOMES = {
    "ETAS": "_fitting.etas",
    "Fit": "_fitting.record",
    "Forecast": "_forecast",
    "Score": "_base.score",
    "SpatialKernel": "_laws.space",
    "IntensityEquation": "_forecast.equations",
    "shaking_from": "_forecast.shaking",
    "fetch_catalog": "_catalog",
    "reference_forecast": "_evaluation",
    "simulate": "_simulation.synthetic",
    "load_fit": "_storage",
    "load_forecast": "_storage",
    "demo_catalog": "_catalog.demo",
    "export": "_export",
    "write_report": "_report.write",
    "AdaptiveMH": "_inference.kernel",
    "choose_setup": "_sequence",
    "completeness": "_sequence.completeness",
    "residuals": "_evaluation",
    "decluster": "_evaluation",
    "update": "_updating.update",
    "shift_origin": "_updating.update",
    "reissue": "_updating.update",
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
