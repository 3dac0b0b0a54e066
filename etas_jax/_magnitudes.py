"""The steps to which a catalogue's magnitudes were rounded."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

_EXACT = 1e-5
_TWO_DECIMALS = 0.006
_FREQUENCIES = np.arange(1.8, 25, 0.005)
_MOST_VALUES = 400


def estimate_delta_m(magnitudes: ArrayLike) -> float:
    """The step between neighbouring magnitudes, or 0 where they are continuous or finer than 0.01.

    Where precisions are mixed, it is the step that most events have. Converted magnitudes may have any step, such
    as 0.106, even if they were then rounded to two decimals.
    """
    values, counts = np.unique(np.round(np.asarray(magnitudes, dtype=np.float64), 6), return_counts=True)
    if not len(values):
        return 0.0

    def share_on(step: float) -> float:
        return float(np.average(np.abs(values - step * np.round(values / step)) < _EXACT, weights=counts))

    # A few magnitudes fall on a coarse step by chance, so one needs many events to be believed.
    for step in (0.5, 0.25, 0.2):
        if counts.sum() >= 20 and len(values) >= 3 and share_on(step) >= 0.9:
            return step
    if share_on(0.1) < 0.9 and (uneven := _any_step(values, counts)):
        return uneven
    # The bar is half of the events, plus those of the other half that land on the step by chance.
    for step, bar in ((0.1, 0.55), (0.05, 0.9), (0.01, 0.5)):
        if share_on(step) > bar and (step != 0.05 or counts.sum() >= 10):
            return step
    return 0.0


def _any_step(values: np.ndarray, counts: np.ndarray) -> float:
    """The widest evenly spaced set of values, at any offset, that holds nearly all events and is not chance."""
    common = np.argsort(-counts, kind="stable")[:_MOST_VALUES]
    waves = np.exp(2j * np.pi * _FREQUENCIES[:, None] * values[common]) @ counts[common] / counts.sum()
    height = np.abs(waves)
    peaks = 1 + np.flatnonzero((height[1:-1] > 0.7) & (height[1:-1] >= np.maximum(height[:-2], height[2:])))
    for peak in peaks:
        step = 1 / _FREQUENCIES[peak]
        offset = step * np.angle(waves[peak]) / (2 * np.pi)
        index = np.round((values - offset) / step)
        for reach in (3 * _TWO_DECIMALS, 1.5 * _TWO_DECIMALS):
            near = np.abs(values - offset - step * index) <= reach
            if len(np.unique(index[near])) >= 3:
                step, offset = np.polyfit(index[near], values[near], 1)
        on = np.abs(values - offset - step * index) <= _TWO_DECIMALS
        # The step and the offset were fitted, so two of the values prove nothing.
        hits, chance = len(np.unique(index[on])) - 2, 2 * _TWO_DECIMALS / step
        if counts[on].sum() >= 0.8 * counts.sum() and hits > 0 and bdtrc(hits - 1, len(values) - 2, chance) < 1e-4:
            return round(float(step), 4)
    return 0.0
