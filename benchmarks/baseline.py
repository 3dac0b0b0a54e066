"""The plain baseline: the log-likelihood as a first draft would write it, dense, in float64 and with `**`."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from etas_jax._base.sphere import to_xyz


class Dense(NamedTuple):
    """Events that are all in the region and the window. Kernels are integrated over the whole plane."""

    lag: np.ndarray
    r2: np.ndarray
    magnitude: np.ndarray
    remaining: np.ndarray
    days: float
    area_km2: float
    mc: float


def dense(events: pd.DataFrame, area_km2: float, mc: float, start: pd.Timestamp, end: pd.Timestamp) -> Dense:
    day = pd.Timedelta(days=1)
    time, xyz = ((events["time"] - end) / day).to_numpy(), to_xyz(events["longitude"], events["latitude"])
    r2 = sum((axis[:, None] - axis) ** 2 for axis in xyz.T)
    return Dense(time[:, None] - time, r2, events["magnitude"].to_numpy(), -time, (end - start) / day, area_km2, mc)


def log_likelihood(theta: Mapping[str, Array], data: Dense) -> Array:
    """Call it with float64 switched on."""
    c, p, q, beta = theta["c"], theta["p"], theta["q"], theta["beta"]
    productivity = theta["K"] * jnp.exp(theta["alpha"] * (data.magnitude - data.mc))
    w2 = (theta["d"] * jnp.exp(theta["gamma"] * data.magnitude)) ** 2
    g = (p - 1) / c * (1 + jnp.maximum(data.lag, 0) / c) ** -p
    f = (q - 1) / (jnp.pi * w2) * (1 + data.r2 / w2) ** -q
    rate = theta["mu"] / data.area_km2 + jnp.where(data.lag > 0, productivity * g * f, 0).sum(axis=1)
    expected = theta["mu"] * data.days + jnp.sum(productivity * (1 - (1 + data.remaining / c) ** (1 - p)))
    return jnp.sum(jnp.log(rate) + jnp.log(beta) - beta * (data.magnitude - data.mc)) - expected
