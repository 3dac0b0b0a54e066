"""The steps to which magnitudes were rounded, the ends of their range, and the rupture that one implies."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from etas_jax._data.events import at_least

_EXACT = 1e-5
_TWO_DECIMALS = 0.006
_FREQUENCIES = np.arange(1.8, 25, 0.005)
_MOST_VALUES = 400
_MANY = 20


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
        if counts.sum() >= _MANY and len(values) >= 3 and share_on(step) >= 0.9:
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
    for peak in peaks if counts.sum() >= _MANY else peaks[_FREQUENCIES[peaks] > 6]:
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


def lowest_step(magnitudes: np.ndarray, threshold: float, delta_m: float) -> float:
    """The lowest magnitude at or above `threshold` that the catalogue's steps allow."""
    above = magnitudes[at_least(magnitudes, threshold)]
    if delta_m <= 0 or not len(above):
        return threshold
    # Steps are whole multiples, unless far more events share another offset. Some may be on no step at all.
    values, counts = (column[:_MOST_VALUES] for column in np.unique(above, return_counts=True))
    anchors = np.concatenate([[0.0], values])
    turns = (values - anchors[:, None]) / delta_m
    offset = np.abs(turns - np.round(turns))
    support = (offset < 0.07) @ counts
    whole = delta_m == round(delta_m, 2) and 2 * support[0] >= support.max()
    # The lowest value on those steps anchors them, since a small error in the step grows with the distance.
    anchor = 0.0 if whole else values[(offset[1 + support[1:].argmax()] < 0.15).argmax()]
    return round(float(anchor - delta_m * np.floor((anchor - threshold) / delta_m + 0.07)), 6)


def default_max_magnitude(largest: float) -> float:
    """Where simulated magnitudes are cut unless the user says: high enough for an event larger than any so far."""
    return float(max(8.0, np.round(largest + 0.4, 1)))


def length_km(magnitude: Any) -> Any:
    """Subsurface rupture length, from Wells & Coppersmith (1994) for all slip types."""
    return 10 ** (0.59 * magnitude - 2.44)
