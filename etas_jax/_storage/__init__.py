"""Fits and forecasts as netCDF files. Nothing in a file is ever run or unpickled."""

from etas_jax._storage.results import read_fit, read_forecast, save_fit, save_forecast

__all__ = ["read_fit", "read_forecast", "save_fit", "save_forecast"]
