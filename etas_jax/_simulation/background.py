"""Drawing the places of background events."""

import numpy as np
import shapely

from etas_jax._laws.background import Background


class BackgroundSampler:
    """Uniform by area within each cell's part of the region. Cells that the boundary cuts are split in triangles."""

    def __init__(self, background: Background) -> None:
        grid = background.grid
        self._x, self._y = grid.longitude_edges, grid.latitude_edges
        self._cumulative = np.cumsum(background.shares * (grid.coverage > 0))
        self._cut = np.flatnonzero((background.shares > 0) & (grid.coverage > 0) & (grid.coverage < 1))
        west, east, south, north = self._sides(self._cut)
        clipped = shapely.intersection(shapely.box(west, south, east, north), grid.region.geometry)
        parts, cell = shapely.get_parts(clipped, return_index=True)
        parts, cell = parts[shapely.area(parts) > 0], cell[shapely.area(parts) > 0]
        triangles, part = shapely.get_parts(shapely.constrained_delaunay_triangles(parts), return_index=True)
        area, owner = shapely.area(triangles), cell[part]
        # The triangles of the n-th cut cell share the interval from n to n + 1 by their areas.
        self._ends = np.cumsum(area / np.bincount(owner, area)[owner])
        self._corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)

    def _sides(self, cell: np.ndarray) -> tuple[np.ndarray, ...]:
        row, column = np.divmod(cell, len(self._x) - 1)
        return self._x[column], self._x[column + 1], self._y[row], self._y[row + 1]

    def places(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Longitudes and latitudes, as two rows."""
        cells = np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1], side="right")
        places, waiting = np.empty((count, 2)), np.arange(count)
        while len(waiting):
            cell = cells[waiting]
            west, east, south, north = self._sides(cell)
            u, v, pick, accept = rng.random((4, len(cell)))
            points = np.stack([west + u * (east - west), south + v * (north - south)], axis=-1)
            cut = np.isin(cell, self._cut)
            triangle = np.searchsorted(self._ends[:-1], np.searchsorted(self._cut, cell[cut]) + pick[cut], side="right")
            a, b, c, _ = self._corners[triangle].transpose(1, 0, 2)
            low, high = np.minimum(u, v)[cut, None], np.maximum(u, v)[cut, None]
            points[cut] = low * a + (high - low) * b + (1 - high) * c
            places[waiting] = points
            widest = np.cos(np.radians(np.clip(0, south, north)))
            waiting = waiting[accept * widest > np.cos(np.radians(points[:, 1]))]
        return places.T
