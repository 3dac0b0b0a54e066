"""The magnitude of completeness: three ways to pick it, its rise after a large event, and the `mc` of a fit."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etas_jax._base.clock import days_since
from etas_jax._data import b_value
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._data.feed import REVISED, SETTLED_DAYS
from etas_jax._data.magnitudes import estimate_delta_m, lowest_step
from etas_jax._data.region import Region

LEAST_EVENTS = 10
ENOUGH_EVENTS = 50
_BIN = 0.1
_CURVATURE_CORRECTION = 0.2
_STABILITY_RANGE = 0.5
_LEAST_ABOVE = 10
# Large catalogues show significant but harmless departures from the law, so both tests have a least tolerance.
_B_TOLERANCE = 0.03
_LINE_TOLERANCE = 0.025
_BELOW_MAINSHOCK = 4.5
_PER_DECADE = 0.75
_LONGEST_DAYS = 1.0
MOST_EVENTS = 3000
_GUESS_BELOW_MAINSHOCK = 3.0
_FIRST_MINUTES = pd.Timedelta(minutes=15)
_SWAMPED_MARGIN, _FIRST_DAYS, _DAMAGING = 0.5, 1 / 48, 5.0
_FEWEST_FOR_A_LEVEL, _RECENT_EVENTS = 5, 400


def ladder(magnitudes: np.ndarray, delta_m: float) -> np.ndarray:
    """Thresholds from the lowest magnitude to the highest: the catalogue's own steps, or tenths if those are finer."""
    low, high = magnitudes.min(), magnitudes.max()
    if delta_m < 0.7 * _BIN:
        return np.arange(np.floor(low / _BIN + 1e-4), np.floor(high / _BIN + 1e-4) + 1) / 10
    first = lowest_step(magnitudes, low - 0.9 * delta_m, delta_m)
    steps = np.round(first + delta_m * np.arange(int((high - first) / delta_m + 0.1) + 1), 6)
    if np.allclose(steps, np.round(steps, 2)):
        return steps
    # A converted step may be written just below its exact value, and the threshold must still take it in.
    values = np.sort(magnitudes)
    written = values[np.minimum(np.searchsorted(values, steps - 0.1 * delta_m), len(values) - 1)]
    return np.floor(100 * np.where(np.abs(written - steps) < 0.1 * delta_m, written, steps - 0.005) + 1e-4) / 100


def table(magnitudes: np.ndarray, delta_m: float) -> pd.DataFrame:
    """By threshold: the `count` up to the next, the `cumulative` count, and the b-value with its 95% interval."""
    values, rows = np.sort(magnitudes), []
    for threshold in ladder(values, delta_m):
        above = values[np.searchsorted(values, threshold - MAGNITUDE_TOLERANCE) :]
        if len(above):
            rows.append(
                (threshold, len(above), *b_value.posterior(above - lowest_step(above, threshold, delta_m), delta_m))
            )
    frame = pd.DataFrame(rows, columns=["magnitude", "cumulative", "b_value", "b_low", "b_high"])
    frame.insert(1, "count", -np.diff(frame["cumulative"], append=0))
    return frame


def picks(thresholds: pd.DataFrame) -> dict[str, float]:
    """Each method's choice. One that no threshold satisfies gives the one that comes closest."""
    magnitude, total, b = (thresholds[name].to_numpy() for name in ("magnitude", "cumulative", "b_value"))
    usable = max(int((total >= _LEAST_ABOVE).sum()), 1)
    line, stability = np.empty(usable), np.empty(usable)
    for k in range(usable):
        fitted = 10 ** (-b[k] * (magnitude[k:] - magnitude[k]))
        line[k] = np.abs(total[k:] / total[k] - fitted).max() / max(0.9 / np.sqrt(total[k]), _LINE_TOLERANCE)
        ahead = b[k:usable][~at_least(magnitude[k:usable], magnitude[k] + _STABILITY_RANGE)]
        stability[k] = (ahead.mean() - b[k]) / max(b[k] / np.sqrt(total[k]), _B_TOLERANCE)
    corrected = magnitude[thresholds["count"].argmax()] + _CURVATURE_CORRECTION
    return {
        "line": float(magnitude[np.maximum(line, 1).argmin()]),
        "stability": float(magnitude[np.maximum(stability, 1).argmin()]),
        "curvature": float(magnitude[np.abs(magnitude - corrected).argmin()]),
    }


def middle(found: dict[str, float]) -> float:
    return float(np.median(list(found.values())))


def shadow_threshold(magnitude: float, days: ArrayLike) -> np.ndarray:
    """What a network records so many `days` after a large earthquake (Helmstetter, Kagan & Jackson 2006)."""
    return magnitude - _BELOW_MAINSHOCK - _PER_DECADE * np.log10(np.maximum(days, 1e-12))


def days_until(magnitude: ArrayLike, level: float) -> np.ndarray:
    """When that threshold has fallen to `level`."""
    return 10 ** ((np.asarray(magnitude) - _BELOW_MAINSHOCK - level) / _PER_DECADE)


def shadowed(days: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """Which events, oldest first, came while the catalogue's smallest were being missed, for a day at most."""
    if not len(days):
        return np.zeros(0, dtype=bool)
    clear = days + np.minimum(days_until(magnitudes, float(np.quantile(magnitudes, 0.05))), _LONGEST_DAYS)
    return days < np.concatenate([[-np.inf], np.maximum.accumulate(clear)[:-1]])


def ordinary_mc(
    inside: pd.DataFrame, anywhere: pd.DataFrame, mainshock: pd.Series, at: pd.Timestamp
) -> tuple[float, str]:
    """The threshold and the reason for it, from the fit's window: its events `inside` the region, and `anywhere`."""
    for events, where in ((inside, "in the region"), (anywhere, "in the whole catalogue")):
        magnitudes = events["magnitude"].to_numpy()
        calm = magnitudes[~shadowed(days_since(events["time"], at), magnitudes)]
        if len(calm) >= ENOUGH_EVENTS:
            why = f"the completeness of {len(calm):,} events {where}, leaving out hours after large ones"
            return _estimate(calm), why
    if len(magnitudes) >= 2 * ENOUGH_EVENTS and len(calm) < LEAST_EVENTS:
        later = magnitudes[len(magnitudes) // 2 :]
        why = f"the completeness of the last {len(later):,} events, which should fall in the next hours"
        return _estimate(later), why
    if len(calm) >= LEAST_EVENTS:
        return _step_below(calm, 0.25), f"a rough value: the lower quartile of only {len(calm)} magnitudes"
    guess = float(np.floor(2 * (mainshock["magnitude"] - _GUESS_BELOW_MAINSHOCK)) / 2)
    early = len(magnitudes) < LEAST_EVENTS and at - mainshock["time"] < _FIRST_MINUTES
    if len(magnitudes) <= 1 or (early and magnitudes.min() > guess):
        return guess, "a guess, about 3 below the mainshock: no event yet shows what the network records"
    return _step_below(magnitudes, 0.05), f"a rough value: about the smallest of only {len(magnitudes)} magnitudes"


def early_mc(magnitude: float, age: float) -> float:
    """What a network can be trusted with `age` days after a mainshock, in half units so that it seldom changes.

    It stays about 3 below the mainshock, and low enough for the table to hold the damaging sizes.
    """
    threshold = float(shadow_threshold(magnitude, max(age, _FIRST_DAYS))) + _SWAMPED_MARGIN
    return float(np.round(2 * min(threshold, magnitude - _GUESS_BELOW_MAINSHOCK, _DAMAGING)) / 2)


def settled(events: pd.DataFrame, at: pd.Timestamp, feed: str) -> pd.DataFrame:
    """Without the weeks that a live feed has yet to complete, if that leaves enough to tell the completeness."""
    older = events[days_since(events["time"], at) < -SETTLED_DAYS]
    return events if feed == REVISED or len(older) < ENOUGH_EVENTS else older


def area_level(catalog: pd.DataFrame, region: Region, before: pd.Timestamp, mc: float) -> float:
    """The typical magnitude of the area's earlier events, which tells a dense network from a worldwide one."""
    earlier = catalog[catalog["time"] < before]
    inside = earlier[region.contains(earlier["longitude"], earlier["latitude"])]
    for events in (inside, earlier, catalog):
        if len(events) >= _FEWEST_FOR_A_LEVEL:
            return min(float(events["magnitude"].iloc[-_RECENT_EVENTS:].median()), mc + 0.3)
    return mc


def affordable_mc(magnitudes: np.ndarray, mc: float) -> float:
    """The lowest threshold from `mc` up that leaves at most `MOST_EVENTS`."""
    above = magnitudes[at_least(magnitudes, mc)]
    if len(above) <= MOST_EVENTS:
        return mc
    steps = ladder(above, estimate_delta_m(above))
    return float(next((step for step in steps if at_least(above, step).sum() <= MOST_EVENTS), steps[-1]))


def _estimate(magnitudes: np.ndarray) -> float:
    return middle(picks(table(magnitudes, estimate_delta_m(magnitudes))))


def _step_below(magnitudes: np.ndarray, share: float) -> float:
    steps = ladder(magnitudes, estimate_delta_m(magnitudes))
    return float(steps[max(at_least(np.full(len(steps), np.quantile(magnitudes, share)), steps).sum() - 1, 0)])
