"""The parameter draws as a table of one size, so that compiled code serves any number of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.padding import pad
from etas_jax._base.programs import QUICK, program
from etas_jax._laws.mainshock import MAIN, mainshock_theta
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws

MOST_DRAWS = 4096
_NEGLIGIBLE_LOG_KEEP = -28.0
_SINGLE_RANGE = 1e-18, 1e30
_MAGNITUDES = ("min_magnitude", "max_magnitude", "delta_m")


def table_of(draws: Theta, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Row k is the k-th chosen draw, and row k + MOST_DRAWS the same draw as a mainshock's kernel sees it."""
    rows = pad(chosen, MOST_DRAWS)
    main = mainshock_theta(draws)
    names = [name for name in draws if not name.endswith((MAIN, "]"))]  # vectors are about the past
    table = {name: np.concatenate([draws[name][rows], main[name][rows]], dtype=np.float64) for name in names}
    return {name: np.where(x == 0, 0, np.sign(x) * np.clip(np.abs(x), *_SINGLE_RANGE)) for name, x in table.items()}


def in_single_precision(table: Theta) -> dict[str, np.ndarray]:
    """The magnitudes' steps and limits, which all draws share, are single numbers that keep their digits."""
    with np.errstate(over="ignore"):
        return {name: x[0] if name in _MAGNITUDES else x.astype(np.float32) for name, x in table.items()}


def rows_of(table: Theta, row: Array) -> dict[str, Array]:
    # XLA does not vectorise a loop that has a gather fused into it.
    return {
        name: jax.lax.optimization_barrier(jnp.take(values, row, mode="clip")) if values.ndim else values
        for name, values in table.items()
    }


class DrawScales(NamedTuple):
    """For each draw: the time law's `total`, the lag beyond which it has nothing left, and the mean number of
    direct aftershocks that an event at the start has within the window, its `ratio`, or within the first half of it."""

    total: Values
    reach: Values
    ratio: Values
    early_ratio: Values


@program(static=1, options=QUICK)
def scales(laws: Laws, table: Theta, days: float) -> DrawScales:
    def one(theta: Theta) -> DrawScales:
        lags = days * 0.5 ** np.arange(24)
        reach = jnp.min(jnp.where(laws.time.log_keep(theta, lags) < _NEGLIGIBLE_LOG_KEEP, lags, days))
        total = laws.time.total(theta)
        ratios = laws.branching_ratio(theta) * laws.time.cumulative(theta, days * np.array([1, 0.5])) / total
        return DrawScales(total, reach, *ratios)

    return jax.vmap(one)({name: values[:MOST_DRAWS] for name, values in table.items()})
