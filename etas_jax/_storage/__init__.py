"""Fits and forecasts as netCDF files. Nothing in a file is ever run or unpickled."""

from etas_jax._storage.results import load_fit, load_forecast, save_fit, save_forecast

__all__ = ["load_fit", "load_forecast", "save_fit", "save_forecast"]
