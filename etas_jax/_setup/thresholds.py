"""Magnitudes seen from a ladder of thresholds, and three ways to pick the one where the catalogue is complete."""

import numpy as np
import pandas as pd

from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._data.magnitudes import lowest_step
from etas_jax._setup import b_value

_BIN = 0.1
_CURVATURE_CORRECTION = 0.2
_STABILITY_RANGE = 0.5
_LEAST_ABOVE = 10
# Large catalogues show significant but harmless departures from the law, so both tests have a least tolerance.
_B_TOLERANCE = 0.03
_LINE_TOLERANCE = 0.025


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
