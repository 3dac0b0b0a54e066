"""Choosing events from a checked catalogue."""

import numpy as np
import pandas as pd

from etas_jax._data.region import Region

MAGNITUDE_TOLERANCE = 1e-6


def at_least(magnitudes: pd.Series | np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    """Whether each magnitude reaches the threshold, allowing for rounding: 3.4 from a file is at 3.4."""
    return np.asarray(magnitudes) >= threshold - MAGNITUDE_TOLERANCE


def select(catalog: pd.DataFrame, region: Region, mc: float, start: pd.Timestamp, end: pd.Timestamp) -> np.ndarray:
    """Which rows of a checked catalogue lie in the region and in [start, end), at or above `mc`."""
    in_window = ((catalog["time"] >= start) & (catalog["time"] < end)).to_numpy()
    return in_window & at_least(catalog["magnitude"], mc) & region.contains(catalog["longitude"], catalog["latitude"])
