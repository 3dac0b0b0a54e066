"""Judging forecasts and fits against what happened."""

from etas_jax._evaluation.backtest import Backtest
from etas_jax._evaluation.fit_checks import Residuals, decluster, residuals
from etas_jax._evaluation.judge import Evaluation, evaluate
from etas_jax._evaluation.references import reference_forecast

__all__ = ["Backtest", "Evaluation", "Residuals", "decluster", "evaluate", "reference_forecast", "residuals"]
