"""The time after a large earthquake in which a network misses small ones (Helmstetter, Kagan & Jackson 2006)."""

import numpy as np
from numpy.typing import ArrayLike

_BELOW_MAINSHOCK = 4.5
_PER_DECADE = 0.75
_LONGEST_DAYS = 1.0


def threshold(magnitude: float, days: ArrayLike) -> np.ndarray:
    """mc(t) = M - 4.5 - 0.75 · log10(t), for t in days."""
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
