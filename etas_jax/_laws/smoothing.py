"""Maps of the background from weighted events, by adaptive kernel smoothing.

A map is a mixture of a uniform one and of a few smoothings. In each of those an event's kernel is a Gaussian whose
width follows the way to its k-th nearest neighbour, scaled to integrate to 1 inside the region. The mixture's shares
maximise the leave-one-out likelihood, so the data choose the bandwidth.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import dia_array
from scipy.spatial import KDTree

from etas_jax._base.clock import days_since
from etas_jax._base.sphere import KM_PER_DEGREE, to_xyz
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region
from etas_jax._laws.background import Background

BANDWIDTHS = {"narrow": (8, 1 / 3), "middle": (16, 1 / 2), "wide": (64, 1.0)}
"""Each is a neighbour's rank and a share of the way to it. The whole way to a near neighbour would fit the kernel to
that very event, and so flatter the leave-one-out density there."""
LEAST_EVENTS = 10
_NARROWEST_CELLS = 0.5
_FULL_LEVELS = 3
_MIXING_STEPS, _MIXED_CHANGE = 1000, 1e-4
_UNIFORM_PRIOR_EVENTS = 5.0

_FIRST_CELLS = 128**2
_CLUSTER_KM, _CLUSTER_DAYS = 15.0, 30.0
_FIRST_UNIFORM_SHARE = 0.2


def square_grid(region: Region, cells: int) -> Grid:
    """About so many cells over the region's bounds, square in km at its middle."""
    west, east, south, north = region.bounds
    aspect = (east - west) * np.cos(np.radians((south + north) / 2)) / (north - south)
    columns = int(np.clip(round(np.sqrt(cells * aspect)), 1, cells))
    return Grid(region, ((east - west) / columns, (north - south) / (cells // columns)), (west, south))


class _Level:
    """One bandwidth, on cells that are coarser the wider it is, so that all levels together cost little."""

    def __init__(self, number: int, area: np.ndarray, row: np.ndarray, column: np.ndarray) -> None:
        halvings = max(number - _FULL_LEVELS + 1, 0)
        sigma, size = _NARROWEST_CELLS * 2.0 ** (number - halvings), 1 << halvings
        taps = np.exp(-0.5 * (np.arange(-np.ceil(3.5 * sigma), np.ceil(3.5 * sigma) + 1) / sigma) ** 2)
        for axis in (0, 1):
            area = np.add.reduceat(area, np.arange(0, area.shape[axis], size), axis=axis)
        self.shape, offsets = area.shape, np.arange(len(taps)) - len(taps) // 2
        self._bands = [dia_array((np.outer(taps, np.ones(size)), offsets), (size, size)).tocsr() for size in area.shape]
        self.cell = (row >> halvings) * area.shape[1] + (column >> halvings)
        self.peak = 1 / self.blur(area).ravel()[self.cell]

    def blur(self, values: np.ndarray) -> np.ndarray:
        return self._bands[0] @ (self._bands[1] @ values.T).T

    def spread(self, weights: np.ndarray) -> np.ndarray:
        return self.blur(np.bincount(self.cell, weights * self.peak, self.shape[0] * self.shape[1]).reshape(self.shape))


class Smoother:
    """For events inside the grid's region. Densities are per km²."""

    def __init__(self, grid: Grid, longitude: np.ndarray, latitude: np.ndarray) -> None:
        self.grid, self.cell, self._xyz = grid, grid.index(longitude, latitude), to_xyz(longitude, latitude)
        count = int(np.ceil(np.log2(max(grid.shape) / _NARROWEST_CELLS))) + 1
        area = np.maximum(grid.area_km2, 1e-12 * grid.area_km2.max())
        self._levels = [_Level(number, area, *np.divmod(self.cell, grid.shape[1])) for number in range(count)]

    @cached_property
    def _positions(self) -> np.ndarray:
        """By smoothing and event, the bandwidth on the scale of levels. Between two levels, a kernel blends them."""
        ranks = [min(rank + 1, len(self._xyz)) for rank, _ in BANDWIDTHS.values()]
        km = (KDTree(self._xyz).query(self._xyz, ranks)[0] * [share for _, share in BANDWIDTHS.values()]).T
        narrowest = _NARROWEST_CELLS * self.grid.steps[1] * KM_PER_DEGREE
        return np.minimum(np.log2(np.maximum(km / narrowest, 1)), len(self._levels) - 1)

    def components(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The uniform map and each smoothing, flat; and their values at each event with its own kernel left out."""
        weights = np.maximum(weights, 1e-9)
        uniform = 1 / self.grid.area_km2.sum()
        maps, left_out = [np.full(self.grid.area_km2.size, uniform)], [np.full(len(weights), uniform)]
        for position in self._positions:
            total, own = np.zeros(self._levels[-1].shape), np.zeros(len(weights))
            for number, level in reversed(list(enumerate(self._levels))):
                if total.shape != level.shape:
                    total = total.repeat(2, axis=0).repeat(2, axis=1)[: level.shape[0], : level.shape[1]]
                if (part := weights * np.maximum(1 - np.abs(position - number), 0)).any():
                    total, own = total + level.spread(part), own + part * level.peak
            maps.append(total.ravel() / weights.sum())
            left_out.append(np.maximum(total.ravel()[self.cell] - own, 0) / (weights.sum() - weights))
        return np.array(maps), np.array(left_out)

    def background(self, density: np.ndarray) -> Background:
        shares = density.reshape(self.grid.shape) * self.grid.area_km2
        return Background(self.grid, shares / shares.sum())


def mix(left_out: np.ndarray, rival: np.ndarray | float = 0.0, shares: np.ndarray | None = None) -> np.ndarray:
    """The components' shares, by expectation-maximisation. `rival` is each event's density from other causes."""
    shares = np.full(len(left_out), 1 / len(left_out)) if shares is None else shares
    prior = np.append(_UNIFORM_PRIOR_EVENTS, np.ones(len(left_out) - 1))
    for _ in range(_MIXING_STEPS):
        counts = prior + shares * (left_out @ (1 / (shares @ left_out + rival)))
        before, shares = shares, counts / counts.sum()
        if np.abs(shares - before).max() < _MIXED_CHANGE:
            break
    return shares


def first_background(region: Region, inside: pd.DataFrame, *, before_largest: bool) -> Background:
    """A map that needs no parameters, from the first event in each box of space and time, if they are enough."""
    if before_largest and len(inside):
        inside = inside[inside["time"] < inside["time"].iloc[int(inside["magnitude"].to_numpy().argmax())]]
    if len(inside) < LEAST_EVENTS:
        return Background.uniform(region)
    longitude, latitude = inside["longitude"].to_numpy(), inside["latitude"].to_numpy()
    days = days_since(inside["time"], inside["time"].iloc[0])
    boxes = np.column_stack([to_xyz(longitude, latitude) / _CLUSTER_KM, days / _CLUSTER_DAYS])
    first = ~pd.DataFrame(np.floor(boxes)).duplicated().to_numpy()
    if first.sum() < LEAST_EVENTS:
        return Background.uniform(region)
    smoother = Smoother(square_grid(region, _FIRST_CELLS), longitude[first], latitude[first])
    maps, left_out = smoother.components(np.ones(first.sum()))
    return smoother.background(_FIRST_UNIFORM_SHARE * maps[0] + (1 - _FIRST_UNIFORM_SHARE) * mix(left_out) @ maps)
