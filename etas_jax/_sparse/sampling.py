"""Choosing a few terms of a sum, with weights that keep it unbiased."""

import numpy as np


def systematic(values: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """`count` positions along the last axis, in order, each with the inverse of its chance of being chosen.

    Chances are proportional to the values, and 1 for the largest. One random offset serves a whole row, so every
    stretch of it gets its share and the weighted values add up to the row's sum. Spare places have weight 0.
    """
    rows = values.reshape(-1, values.shape[-1])
    if rows.shape[1] < count:
        rows = np.pad(rows, [(0, 0), (0, count - rows.shape[1])])
    level = _level(rows, count)
    chance = np.minimum(rows, level) / level
    running = np.cumsum(chance, dtype=np.float64)
    ends = running[rows.shape[1] - 1 :: rows.shape[1]]
    marks = (np.append(0.0, ends[:-1]) + rng.uniform(size=len(rows)))[:, None] + np.arange(count)
    used = marks < ends[:, None]
    flat = np.where(used, np.searchsorted(running, marks, side="right"), 0)
    weight = used / np.where(used, chance.ravel()[flat], 1.0)
    shape = (*values.shape[:-1], count)
    return (flat % rows.shape[1]).astype(np.int32).reshape(shape), weight.reshape(shape)


def _level(rows: np.ndarray, count: int) -> np.ndarray:
    """By row, the value from which a term is certain, such that the chances add up to `count`."""
    split = np.partition(rows, -count, axis=1)
    top = np.sort(split[:, -count:], axis=1)
    levels = (split[:, :-count].sum(axis=1)[:, None] + np.cumsum(top, axis=1)) / np.arange(1, count + 1)
    return np.maximum(levels.min(axis=1, keepdims=True), np.finfo(rows.dtype).tiny).astype(rows.dtype)
