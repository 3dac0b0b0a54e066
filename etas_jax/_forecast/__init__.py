"""Forecasts: simulated catalogues with their statistics and maps."""

from etas_jax._forecast.issue import forecast, forecast_from
from etas_jax._forecast.result import Forecast

__all__ = ["Forecast", "forecast", "forecast_from"]
