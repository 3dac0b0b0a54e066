"""Replaying a catalogue: a forecast for each window of a schedule, judged against what followed."""

from etas_jax._backtest.result import Backtest
from etas_jax._backtest.run import backtest

__all__ = ["Backtest", "backtest"]
