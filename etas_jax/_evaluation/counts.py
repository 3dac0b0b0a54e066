"""Scores of simulated counts against the observed one."""

import numpy as np
from numpy.typing import ArrayLike


def crps(simulated: ArrayLike, observed: float) -> float:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2. Lower is better."""
    values = np.sort(np.asarray(simulated, dtype=np.float64))
    ranks = 2 * np.arange(len(values)) + 1 - len(values)
    return float(np.abs(values - observed).mean() - ranks @ values / len(values) ** 2)


def interval(simulated: ArrayLike, level: float) -> tuple[int, int]:
    """The central interval that holds at least `level` of the counts, ends included."""
    low, high = np.quantile(
        np.asarray(simulated), np.round([0.5 - level / 2, 0.5 + level / 2], 12), method="inverted_cdf"
    )
    return int(low), int(high)


def count_scores(simulated: np.ndarray, observed: int) -> dict[str, float]:
    """The forecast's mean, median and 50% and 95% intervals, whether those hold the count, and its CRPS."""
    scores: dict[str, float] = {
        "observed": observed,
        "mean": float(simulated.mean()),
        "median": interval(simulated, 0)[0],
    }
    for percent in (50, 95):
        low, high = interval(simulated, percent / 100)
        scores |= {f"low_{percent}": low, f"high_{percent}": high, f"covered_{percent}": bool(low <= observed <= high)}
    return scores | {"crps": crps(simulated, observed), "crps_log": crps(np.log1p(simulated), np.log1p(observed))}
