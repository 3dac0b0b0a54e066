"""Choosing `mc` for a fit: what the network ordinarily records, as far as the events so far can tell."""

import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._data.events import at_least
from etas_jax._data.magnitudes import estimate_delta_m
from etas_jax._setup import thresholds
from etas_jax._setup.estimate import ENOUGH_EVENTS, LEAST_EVENTS
from etas_jax._setup.shadow import shadowed

MOST_EVENTS = 3000
_GUESS_BELOW_MAINSHOCK = 3.0
_FIRST_MINUTES = pd.Timedelta(minutes=15)


def ordinary_mc(
    inside: pd.DataFrame, anywhere: pd.DataFrame, mainshock: pd.Series, at: pd.Timestamp
) -> tuple[float, str]:
    """The threshold and the reason for it, from the fit's window: its events `inside` the region, and `anywhere`."""
    for events, where in ((inside, "in the region"), (anywhere, "in the whole catalogue")):
        magnitudes = events["magnitude"].to_numpy()
        calm = magnitudes[~shadowed(days_since(events["time"], at), magnitudes)]
        if len(calm) >= ENOUGH_EVENTS:
            return _estimate(
                calm
            ), f"the completeness of {len(calm):,} events {where}, leaving out hours after large ones"
    if len(magnitudes) >= 2 * ENOUGH_EVENTS and len(calm) < LEAST_EVENTS:
        later = magnitudes[len(magnitudes) // 2 :]
        return _estimate(
            later
        ), f"the completeness of the last {len(later):,} events, which should fall in the next hours"
    if len(calm) >= LEAST_EVENTS:
        return _step_below(calm, 0.25), f"a rough value: the lower quartile of only {len(calm)} magnitudes"
    guess = float(np.floor(2 * (mainshock["magnitude"] - _GUESS_BELOW_MAINSHOCK)) / 2)
    early = len(magnitudes) < LEAST_EVENTS and at - mainshock["time"] < _FIRST_MINUTES
    if len(magnitudes) <= 1 or (early and magnitudes.min() > guess):
        return guess, "a guess, about 3 below the mainshock: no event yet shows what the network records"
    return _step_below(magnitudes, 0.05), f"a rough value: about the smallest of only {len(magnitudes)} magnitudes"


def affordable_mc(magnitudes: np.ndarray, mc: float) -> float:
    """The lowest threshold from `mc` up that leaves at most `MOST_EVENTS`."""
    above = magnitudes[at_least(magnitudes, mc)]
    if len(above) <= MOST_EVENTS:
        return mc
    steps = thresholds.ladder(above, estimate_delta_m(above))
    return float(next((step for step in steps if at_least(above, step).sum() <= MOST_EVENTS), steps[-1]))


def _estimate(magnitudes: np.ndarray) -> float:
    return thresholds.middle(thresholds.picks(thresholds.table(magnitudes, estimate_delta_m(magnitudes))))


def _step_below(magnitudes: np.ndarray, share: float) -> float:
    steps = thresholds.ladder(magnitudes, estimate_delta_m(magnitudes))
    return float(steps[max(at_least(np.full(len(steps), np.quantile(magnitudes, share)), steps).sum() - 1, 0)])
