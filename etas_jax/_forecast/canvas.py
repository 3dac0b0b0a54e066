"""Putting Gaussians and other maps on the cells of a grid."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from etas_jax._base.sphere import KM_PER_DEGREE
from etas_jax._data.grid import Grid
from etas_jax._forecast import ladder
from etas_jax._laws.background import Background

_SIGMAS = 4.0
_NARROWEST_KM, _NARROWEST_CELLS = 0.02, 1 / 256
_WIDEST_DIAMETERS = 8
_FINE_CELLS = 60_000
_ELEMENTS_AT_ONCE = 2**18


def thin(weights: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Fewer items with the same weight on average: all those of `least` or more, and a regular pick of the rest."""
    if least <= 0:
        return np.empty(0, dtype=np.int64), np.empty(0)
    passed = np.floor(np.cumsum(np.minimum(weights / least, 1), dtype=np.float64) + 0.5)
    kept = np.flatnonzero(np.diff(passed, prepend=0))
    return kept, np.maximum(weights[kept], least)


class Canvas:
    """The cells on which a grid's map is drawn: its own, cut to the region's bounds, or finer ones where a slanted or
    inner boundary runs through them."""

    def __init__(self, grid: Grid) -> None:
        west, east, south, north = grid.region.bounds
        is_box = grid.region.geometry.equals(grid.region.geometry.envelope)
        self.grid, fine = grid, grid
        if not is_box and (parts := int(np.sqrt(_FINE_CELLS * np.prod(grid.steps) / (east - west) / (north - south)))):
            fine = Grid(grid.region, (grid.steps[0] / parts, grid.steps[1] / parts), grid.origin)
        self.x, self.y = np.clip(fine.longitude_edges, west, east), np.clip(fine.latitude_edges, south, north)
        self._steps = fine.steps
        self._starts = [
            np.searchsorted(centres, edges[:-1])
            for centres, edges in ((fine.latitudes, grid.latitude_edges), (fine.longitudes, grid.longitude_edges))
        ]
        cut = np.outer(np.diff(self.y), np.diff(self.x)) / np.prod(fine.steps)
        self._factor = np.minimum(fine.coverage / cut, 1) * _squeeze((self.y[:-1] + self.y[1:]) / 2)[:, None]
        narrowest = min(_NARROWEST_KM, _NARROWEST_CELLS * min(fine.steps) * KM_PER_DEGREE)
        widest = _WIDEST_DIAMETERS * max(np.hypot(east - west, north - south), 1) * KM_PER_DEGREE
        self.sigmas = np.exp(np.arange(np.log(narrowest), np.log(widest), ladder.STEP))

    def share_in_bounds(self, longitude: np.ndarray, latitude: np.ndarray, sigma_km: np.ndarray) -> np.ndarray:
        tall = sigma_km / KM_PER_DEGREE
        across = np.diff(ndtr((self.x[[0, -1], None] - longitude) * _squeeze(latitude) / tall), axis=0)
        return (across * np.diff(ndtr((self.y[[0, -1], None] - latitude) / tall), axis=0))[0]

    def draw(self, rungs: list[np.ndarray]) -> np.ndarray:
        """The map of Gaussians, given for each of `sigmas` as rows of longitudes, latitudes and weights."""
        values = np.zeros(self._factor.shape)
        for sigma, points in zip(self.sigmas / KM_PER_DEGREE, rungs, strict=True):
            if points.shape[1]:
                self._add(values, *_merged(points, sigma))
        values *= self._factor
        return np.add.reduceat(np.add.reduceat(values, self._starts[0], axis=0), self._starts[1], axis=1)

    def _add(self, values: np.ndarray, weight: np.ndarray, centre: np.ndarray, sigma: np.ndarray) -> None:
        rows, columns = values.shape
        spans = np.ceil(2 * _SIGMAS * sigma.max(axis=1) / self._steps) + 1
        wide, tall = np.minimum(spans, (columns, rows)).astype(int)
        # Adding to a cell by index costs as much as about 70 multiplications in a matrix product.
        dense = wide * tall > values.size / 70 + 3 * (rows + columns - wide - tall)
        wide, tall = (columns, rows) if dense else (wide, tall)
        step = max(64, _ELEMENTS_AT_ONCE // (wide + tall if dense else wide * tall))
        for first in range(0, len(weight), step):
            part = slice(first, first + step)
            column, across = _cell_shares(self.x, centre[0, part], sigma[0, part], wide)
            row, up = _cell_shares(self.y, centre[1, part], sigma[1, part], tall)
            up *= (weight[part] / _squeeze(centre[1, part]))[:, None]
            if dense:
                values += up.T @ across
            else:
                cells = (row * columns + column)[:, None] + (
                    np.arange(tall)[:, None] * columns + np.arange(wide)
                ).ravel()
                np.add.at(values.reshape(-1), cells.ravel(), np.einsum("ni,nj->nij", up, across).ravel())


canvas_of = lru_cache(maxsize=2)(Canvas)


def _squeeze(latitude: np.ndarray) -> np.ndarray:
    return np.maximum(np.cos(np.radians(latitude)), 1e-3)


def _cell_shares(edges: np.ndarray, centre: np.ndarray, sigma: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of `span` cells that each Gaussian reaches along one axis, and its share in each."""
    first = np.clip(np.searchsorted(edges, centre - _SIGMAS * sigma) - 1, 0, len(edges) - 1 - span)
    reach = (edges[first[:, None] + np.arange(span + 1)] - centre[:, None]) / sigma[:, None]
    return first, np.diff(ndtr(np.clip(reach, -12, 12)), axis=1)


def _merged(points: np.ndarray, sigma: float) -> tuple[np.ndarray, ...]:
    """Gaussians closer than their width as one, with the same mean and variances: weights, centres and widths."""
    longitude, latitude, weight = points
    _, group = np.unique(np.floor(latitude / sigma) * np.ceil(2000 / sigma) + np.floor(longitude / sigma), False, True)
    total = np.bincount(group, weight)
    centre = np.stack([np.bincount(group, weight * axis) for axis in (longitude, latitude)]) / total
    offsets = points[:2] - centre[:, group]
    variance = np.stack([np.bincount(group, weight * axis**2) for axis in offsets]) / total
    variance[0] += (sigma / _squeeze(centre[1])) ** 2
    variance[1] += sigma**2
    return total, centre, np.sqrt(variance)


@dataclass(frozen=True)
class Regridder:
    """A map function: the share of `source` that falls in each cell of any grid on the same region."""

    source: Background

    def __call__(self, grid: Grid) -> np.ndarray:
        old = self.source.grid
        rows = _overlaps(grid.latitude_edges, old.latitude_edges)
        columns = _overlaps(grid.longitude_edges, old.longitude_edges)
        amount, cover = (rows @ v @ columns.T for v in (self.source.cell_density * old.coverage, old.coverage))
        shares = grid.area_km2 * np.divide(amount, cover, out=np.zeros(grid.shape), where=cover > 0)
        return shares / shares.sum()


def _overlaps(new: np.ndarray, old: np.ndarray) -> sparse.csr_array:
    """The length that each new interval has in common with each old one."""
    cuts = np.unique(np.clip(np.concatenate([new, old]), max(new[0], old[0]), min(new[-1], old[-1])))
    cells = tuple(np.searchsorted(edges, cuts[:-1], side="right") - 1 for edges in (new, old))
    return sparse.csr_array((np.diff(cuts), cells), shape=(len(new) - 1, len(old) - 1))
