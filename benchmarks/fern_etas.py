"""The ETAS side of benchmarks/fern.py: mean rates in fine cells, and daily count maps without simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import EARTH_RADIUS_KM, tangent_axes, to_lonlat, to_xyz
from etas_jax._data.grid import Grid
from etas_jax._model.choices import laws_of
from etas_jax.fern._history import within_cells
from etas_jax.fern._quadrature import spread

_DAY_EDGES = np.array([0, 0.1, 0.4, 0.7, 0.9, 1])


class Replay:
    """A fit's point estimate along a later window. Times are days after the window's end."""

    def __init__(self, fit, catalog: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp):
        self.problem = fit._problem.moved(catalog, start, end)
        self.theta, self.laws = fit._thetas(1)[0], laws_of(fit.model.choices)
        scenario = self.problem.scenario(dict(fit.draws))
        with jax.enable_x64(True):
            (sources,) = jax.device_get(scenario.past.triggers(self.laws, self.theta))
        real = sources.productivity > 0
        self.time, self.longitude, self.latitude = (np.asarray(values)[real] for values in sources.places)
        self.productivity, self.width = sources.productivity[real], sources.width[real]
        self.background = scenario.background

    def mean_rates(self, grid: Grid, side: int) -> np.ndarray:
        """For each event, the rate averaged over `side` by `side` points of its cell."""
        events = self.problem.events.iloc[self.problem.in_window]
        steps = (np.arange(side) + 0.5) / side
        cells = grid.index(events["longitude"], events["latitude"])[:, None]
        around = within_cells(grid, cells, np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2))
        theta, laws, origins = self.theta, self.laws, to_xyz(self.longitude, self.latitude)

        @jax.jit
        def triggered(xyz, lag):
            z = sum((xyz[:, None, axis] - origins[:, axis]) ** 2 for axis in range(3)) / self.width**2
            log_density = laws.log_peak(theta, self.width) + laws.log_shape(theta, jnp.abs(lag), z)
            return (jnp.exp(log_density) @ (self.productivity * (lag > 1e-9))).mean()

        days = days_since(events["time"], self.problem.end)
        with jax.enable_x64(True):
            rates = [triggered(xyz, day - self.time) for xyz, day in zip(to_xyz(*around), days, strict=True)]
        return np.array(rates) + theta["mu"] * self.background.density(*around).mean(1)

    def daily_counts(self, grid: Grid, times: pd.DatetimeIndex) -> np.ndarray:
        """The mean that simulations would give, by day and cell, each day from the events before it.

        The background and the direct aftershocks of past events are integrated. The day's own cascade solves a
        renewal equation in time, and is spread from its first event's cell by one step of the kernel.
        """
        theta, law, fine = self.theta, self.laws.time, Grid(grid.region, 0.025)
        places = np.meshgrid(fine.longitudes, fine.latitudes)
        steady = theta["mu"] * grid.count(*places, self.background.density(*places) * fine.area_km2).ravel()
        with jax.enable_x64(True):
            landing = self.productivity[:, None] * self._shares(grid, self.longitude, self.latitude, self.width)
            descendants = self._descendants(1 - (_DAY_EDGES[1:] + _DAY_EDGES[:-1]) / 2)
            spent = jax.jit(lambda lag: law.cumulative(theta, lag) / law.total(theta))
            first, later = [], []
            for day in days_since(times, self.problem.end):
                lag = day - self.time
                pieces = np.diff(spent(np.abs(lag) + _DAY_EDGES[:, None]), axis=0) * (lag > 0)
                first.append(pieces.sum(0))
                later.append(descendants @ pieces)
            scattering = self._scattering(grid)
        cascade = np.array(later) @ landing + steady * (descendants @ np.diff(_DAY_EDGES))
        return np.array(first) @ landing + steady + cascade @ scattering

    def _shares(self, grid: Grid, longitude, latitude, width) -> np.ndarray:
        """The share of each source's kernel in each cell, from rings that reach far into its tail."""
        ring, turn, _ = spread(2048, np.full(3, 0.5)).T
        beyond, weight = ring**3, 3 * ring**2 / len(ring)
        radius = np.sqrt(np.asarray(self.laws.space.inverse_survival(self.theta, beyond)))
        direction = np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
        shares = np.empty((len(longitude), grid.coverage.size))
        for row, (lon, lat, scale) in enumerate(zip(longitude, latitude, width, strict=True)):
            angle = np.minimum(scale * radius / EARTH_RADIUS_KM, np.pi)[:, None]
            heading = EARTH_RADIUS_KM * direction @ np.stack(tangent_axes(lon, lat))
            x, y = to_lonlat(np.cos(angle) * to_xyz(lon, lat) + np.sin(angle) * heading)
            shares[row] = np.histogram2d(y, x, (grid.latitude_edges, grid.longitude_edges), weights=weight)[0].ravel()
        return shares

    def _descendants(self, remaining: np.ndarray) -> np.ndarray:
        """An event's mean number of descendants of all generations within `remaining` days."""
        steps = 1000
        lags = np.arange(steps + 1) / steps
        spent = np.asarray(self.laws.time.cumulative(self.theta, np.append(0, lags + 0.5 / steps)))
        children = float(self.laws.branching_ratio(self.theta) / self.laws.time.total(self.theta)) * np.diff(spent)
        family = np.ones(steps + 1)
        for step in range(1, steps + 1):
            family[step] = (1 + children[1 : step + 1] @ family[step - 1 :: -1]) / (1 - children[0])
        return np.interp(remaining, lags, family - 1)

    def _scattering(self, grid: Grid) -> np.ndarray:
        """From cell to cell, for parents anywhere in the cell with magnitudes weighted by their productivity."""
        sizes = np.asarray(self.laws.magnitude.quantile(self.theta, 1 - np.geomspace(1, 1e-7, 400)))
        weights = np.cumsum(np.geomspace(1, 1e-7, 400) * np.asarray(self.laws.productivity.expected(self.theta, sizes)))
        uniform = spread(12, np.full(3, 0.5))
        widths = np.asarray(self.laws.width(self.theta, np.interp(uniform[:, 0], weights / weights[-1], sizes)))
        cells = grid.coverage.size
        longitude, latitude = within_cells(grid, np.arange(cells)[:, None], uniform[:, 1:])
        shares = self._shares(grid, longitude.ravel(), latitude.ravel(), np.tile(widths, cells))
        return shares.reshape(cells, len(uniform), cells).mean(1)
