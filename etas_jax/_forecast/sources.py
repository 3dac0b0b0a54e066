"""The simulated events as sources of the intensity, each under its catalogue's draw."""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.lanes import in_chunks, lanewise
from etas_jax._base.padding import pad
from etas_jax._base.programs import QUICK, program
from etas_jax._forecast import ladder
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws, Scenario
from etas_jax._simulation.draws import MOST_DRAWS, rows_of, table_of
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.past import MOST_EXPECTED

_LAGS, _LAG_STEP = 128, np.log(2) / 4
_ROWS_AT_ONCE = 512


class PointSources(NamedTuple):
    """Sources with their `expected` direct aftershocks in the window, anywhere, and their `row` in the draws' table."""

    row: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    width: np.ndarray
    expected: np.ndarray


@program(static=1, options=QUICK)
def _tabulate(laws: Laws, days: Array, table: Theta) -> tuple[Array, Array]:
    """By row, the log share of aftershocks within lags that shrink from `days`, and the kernel's survival.

    Some time laws integrate under one draw at a time only, which a table then serves to every event.
    """

    def spent(theta: Theta) -> Array:
        share = laws.time.cumulative(theta, days * np.exp(-_LAG_STEP * np.arange(_LAGS))) / laws.time.total(theta)
        return jnp.log(jnp.maximum(share, 1e-300))

    survival = jax.vmap(lambda theta: laws.space.survival(theta, jnp.asarray(ladder.RADII**2)))(table)
    return jax.vmap(spent)(table), survival


@program(static=1, options=QUICK)
@lanewise
def _as_sources(laws: Laws, table: Theta, spent: Array, lanes: Array) -> tuple[Array, Array]:
    row, magnitude, window_left = lanes
    row = row.astype(jnp.int32)
    theta = rows_of(table, row)
    position = -jnp.log(jnp.clip(window_left, 1e-30, 1)) / _LAG_STEP
    lag = jnp.minimum(position.astype(jnp.int32), _LAGS - 2)
    share = jnp.exp(spent[row, lag] + (position - lag) * (spent[row, lag + 1] - spent[row, lag]))
    return laws.width(theta, magnitude), jnp.minimum(
        laws.productivity.expected(theta, magnitude), MOST_EXPECTED
    ) * share


class Simulated:
    """An ensemble with the scenario it came from. A capped catalogue's window ends where it stops being whole."""

    def __init__(self, scenario: Scenario, ensemble: Ensemble, days: float) -> None:
        self.scenario, self.ensemble, self.days = scenario, ensemble, days
        self.ends = np.minimum(ensemble.whole_until, days)
        self.draws, self.row = np.unique(ensemble.draw, return_inverse=True)
        self.table = table_of(scenario.draws, self.draws)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.ensemble.tally(self.ensemble.catalog, len(self.row))

    @cached_property
    def background(self) -> np.ndarray:
        return self.scenario.draws["mu"][self.ensemble.draw] * self.ends

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """As `_tabulate` gives them, for the rows of `table` that are in use."""
        used = np.arange(len(self.draws))
        used, tabulate = np.r_[used, used + MOST_DRAWS], _tabulate.bind(self.scenario.laws, np.float64(self.days))
        spent, survival = np.zeros((2 * MOST_DRAWS, _LAGS)), np.zeros((2 * MOST_DRAWS, len(ladder.RADII)))
        for first in range(0, len(used), _ROWS_AT_ONCE):
            rows = pad(used[first : first + _ROWS_AT_ONCE], _ROWS_AT_ONCE)
            spent[rows], survival[rows] = tabulate({name: values[rows] for name, values in self.table.items()})
        return spent[:MOST_DRAWS], survival

    @cached_property
    def mixtures(self) -> np.ndarray:
        """Each row's kernel on the ladder of Gaussians."""
        survival, used = self.tables[1], np.arange(len(self.draws))
        mixtures = np.zeros(survival.shape)
        mixtures[used] = mixtures[used + MOST_DRAWS] = ladder.fit_mixtures(survival[used])
        if (survival[used] != survival[used + MOST_DRAWS]).any():
            mixtures[used + MOST_DRAWS] = ladder.fit_mixtures(survival[used + MOST_DRAWS])
        return mixtures

    def points(self, index: np.ndarray | slice) -> PointSources:
        """Some of the simulated events."""
        catalog, time, longitude, latitude, magnitude = (column[index] for column in self.ensemble[:5])
        row, left = self.row[catalog], (self.ends[catalog] - time) / self.days
        as_sources = _as_sources.bind(self.scenario.laws, self.table, self.tables[0])
        width, expected = in_chunks(as_sources, [row, magnitude, left])
        expected = expected if self.ensemble.weight is None else expected * self.ensemble.weight[index]
        return PointSources(row, longitude.astype(np.float64), latitude.astype(np.float64), width, expected)
