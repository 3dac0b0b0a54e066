"""Figures, pages and tables for people."""

from etas_jax._report.backtest import backtest_page, plot_backtest
from etas_jax._report.completeness import completeness_page, plot_completeness
from etas_jax._report.drawing import png
from etas_jax._report.evaluation import evaluation_page, plot_evaluation, plot_residuals
from etas_jax._report.fit_page import fit_html
from etas_jax._report.forecast_page import forecast_html
from etas_jax._report.map import plot_map
from etas_jax._report.posterior import plot_posterior
from etas_jax._report.write import write_report

__all__ = [
    "backtest_page",
    "completeness_page",
    "evaluation_page",
    "fit_html",
    "forecast_html",
    "plot_backtest",
    "plot_completeness",
    "plot_evaluation",
    "plot_map",
    "plot_posterior",
    "plot_residuals",
    "png",
    "write_report",
]
