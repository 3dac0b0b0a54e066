"""Figures, pages and tables for people. Names load on first use, so that checking a folder needs no Matplotlib."""

from importlib import import_module
from typing import Any

_HOMES = {
    "backtest_page": "backtest",
    "completeness_page": "completeness",
    "evaluation_page": "evaluation",
    "fit_html": "fit_page",
    "forecast_html": "forecast_page",
    "learning_page": "learning",
    "plot_backtest": "backtest",
    "plot_completeness": "completeness",
    "plot_evaluation": "evaluation",
    "plot_map": "map",
    "plot_posterior": "posterior",
    "plot_residuals": "evaluation",
    "png": "drawing",
    "write_report": "write",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
