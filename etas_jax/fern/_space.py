"""A region as the network sees it: an equal-area plane, and nested cells of three sizes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from etas_jax._base.sphere import EARTH_RADIUS_KM, tangent_axes, to_lonlat, to_xyz
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region

FINE_DEGREES = 0.05
LOCATION_DEGREES = 0.25
COUNT_DEGREES = 0.5
MARGIN_DEGREES = 0.5


@dataclass(frozen=True)
class Space:
    region: Region

    @cached_property
    def fine(self) -> Grid:
        return Grid(self.region, FINE_DEGREES)

    @cached_property
    def location(self) -> Grid:
        return Grid(self.region, LOCATION_DEGREES)

    @cached_property
    def coarse(self) -> Grid:
        return Grid(self.region, COUNT_DEGREES)

    @cached_property
    def location_of_fine(self) -> np.ndarray:
        return _parents(self.fine, self.location)

    @cached_property
    def coarse_of_fine(self) -> np.ndarray:
        return _parents(self.fine, self.coarse)

    @cached_property
    def _frame(self) -> np.ndarray:
        """Unit vectors east, north and up at the middle of the region."""
        west, east, south, north = self.region.bounds
        middle = (west + east) / 2, (south + north) / 2
        return np.stack([*tangent_axes(*middle), to_xyz(*middle) / EARTH_RADIUS_KM])

    def near(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Whether each point is in the region or its margin. Events farther off would crowd out nearer ones."""
        surroundings = self.region.geometry.buffer(MARGIN_DEGREES + 1e-9, join_style="mitre", mitre_limit=2)
        return shapely.intersects_xy(surroundings, self.region.unwrap(longitude), np.asarray(latitude, np.float64))

    def project(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Km east and north, on a last axis of 2, in Lambert's azimuthal projection, which keeps areas exact."""
        local = to_xyz(longitude, latitude) @ self._frame.T
        return local[..., :2] * np.sqrt(2 / np.maximum(1 + local[..., 2:] / EARTH_RADIUS_KM, 1e-12))

    def unproject(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `project`. A point off the projection's disc maps to the antipode."""
        share = np.minimum((xy**2).sum(-1, keepdims=True) / (2 * EARTH_RADIUS_KM) ** 2, 1)
        return to_lonlat(np.concatenate([xy * np.sqrt(1 - share), EARTH_RADIUS_KM * (1 - 2 * share)], -1) @ self._frame)


def _parents(fine: Grid, coarse: Grid) -> np.ndarray:
    rows = np.searchsorted(coarse.latitude_edges, fine.latitudes) - 1
    columns = np.searchsorted(coarse.longitude_edges, fine.longitudes) - 1
    return (rows[:, None] * coarse.shape[1] + columns).ravel()


def within_cells(grid: Grid, cells: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maps points of the unit square, on a last axis of 2, into the given cells, evenly by area."""
    row, column = np.divmod(cells, grid.shape[1])
    sines = np.sin(np.radians(grid.latitude_edges))
    latitude = np.degrees(np.arcsin(sines[row] + uniform[..., 1] * np.diff(sines)[row]))
    return grid.longitude_edges[column] + uniform[..., 0] * grid.steps[0], latitude
