"""The sources' strengths under one set of parameters, and the sampling that keeps the terms worth keeping."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.programs import BY_SIZE, program
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.window import Window
from etas_jax._model.posterior import Posterior


class ReferencePoint(NamedTuple):
    """By source: `log_peak`, `width`, and `offspring`, proportional to its aftershocks in the window. By target: the
    `other` rate, from the background and the mainshocks. By piece of detection: the `recorded` share."""

    theta: Theta
    log_peak: Values
    width: Values
    offspring: Values
    other: Values
    recorded: Values | None


@partial(jax.jit, static_argnums=1)
def at_theta(window: Window, laws: Laws, theta: Theta) -> ReferencePoint:
    terms, integral = window.terms(laws, theta), window.integral
    offspring = terms.productivity * window.sources.active * laws.time.mass(theta, integral.lag, integral.length)
    other = jnp.asarray(window.other_rates(laws, theta))
    return ReferencePoint(theta, window.log_peak(laws, theta, terms), terms.width, offspring, other, terms.recorded)


@program(options=BY_SIZE)
def at_z(posterior: Posterior, z: Array) -> ReferencePoint:
    return at_theta(posterior.window, posterior.laws, posterior.theta(z))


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
