"""Judging forecasts and fits against what happened."""

from etas_jax._evaluation.backtest import Backtest
from etas_jax._evaluation.declustering import decluster
from etas_jax._evaluation.judge import evaluate
from etas_jax._evaluation.references import reference_forecast
from etas_jax._evaluation.rescaling import Residuals, residuals
from etas_jax._evaluation.result import Evaluation

__all__ = ["Backtest", "Evaluation", "Residuals", "decluster", "evaluate", "reference_forecast", "residuals"]
