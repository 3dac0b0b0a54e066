"""Longitude-latitude cells over a region, shared by maps, backgrounds and tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from etas_jax._base.errors import InputError, check_number
from etas_jax._base.memory import check_memory
from etas_jax._base.sphere import EARTH_RADIUS_KM
from etas_jax._data.region import Region, check_region

MAX_CELLS = 25_000_000
_BYTES_A_CELL = 80
CellDegrees = float | tuple[float, float]
_TOLERANCE_CELLS = 1e-6
_LEAST_DEGREES = 1e-9
_ROUND_SIZES = (0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Grid:
    """Cells of `cell_degrees` (one size, or longitude and latitude sizes) with a corner at `origin`.

    Arrays on the grid have the shape (latitude, longitude). A cell holds its west and south edges.
    """

    region: Region
    cell_degrees: CellDegrees
    origin: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        check_region(self.region)
        sizes, origin = (
            each.tolist() if isinstance(each, np.ndarray) else each for each in (self.cell_degrees, self.origin)
        )
        if (
            not isinstance(origin, tuple | list)
            or len(origin) != 2
            or any(abs(check_number("origin", x)) > 720 for x in origin)
        ):
            raise InputError(f"origin is {origin!r}: give the longitude and latitude of a cell's corner, in degrees.")
        vars(self).update(cell_degrees=tuple(sizes) if isinstance(sizes, list) else sizes, origin=tuple(origin))
        if not _LEAST_DEGREES <= min(self.steps) <= max(self.steps) <= 361:
            raise InputError(f"cell_degrees is {sizes!r}: give sizes in degrees, from {_LEAST_DEGREES:g} to 360.")
        rows, columns = self.shape
        if rows * columns > MAX_CELLS:
            raise InputError(f"The grid has {rows * columns:,} cells, past the limit of {MAX_CELLS:,}: enlarge them.")
        check_memory(_BYTES_A_CELL * rows * columns, f"A map of {rows * columns:,} cells", "enlarge them")

    @cached_property
    def steps(self) -> tuple[float, float]:
        """The cell's size in longitude and in latitude."""
        sizes = self.cell_degrees if isinstance(self.cell_degrees, tuple) else (self.cell_degrees,) * 2
        if len(sizes) != 2:
            raise InputError(f"cell_degrees is {sizes!r}: give one size, or a longitude size and a latitude size.")
        return check_number("cell_degrees", sizes[0], above=0), check_number("cell_degrees", sizes[1], above=0)

    @cached_property
    def _spans(self) -> tuple[range, range]:
        def span(low: float, high: float, step: float) -> range:
            first = int(np.floor(low / step + _TOLERANCE_CELLS))
            return range(first, max(int(np.ceil(high / step - _TOLERANCE_CELLS)), first + 1) + 1)

        west, east, south, north = self.region.bounds
        x, y = self.origin
        return span(west - x, east - x, self.steps[0]), span(south - y, north - y, self.steps[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The number of cells in latitude and in longitude."""
        columns, rows = self._spans
        return rows.stop - rows.start - 1, columns.stop - columns.start - 1

    @cached_property
    def longitude_edges(self) -> np.ndarray:
        """The cells' edges, from west to east."""
        return np.round(self.origin[0] + np.array(self._spans[0]) * self.steps[0], 10)

    @cached_property
    def latitude_edges(self) -> np.ndarray:
        """The cells' edges, from south to north."""
        return np.round(self.origin[1] + np.array(self._spans[1]) * self.steps[1], 10)

    @property
    def longitudes(self) -> np.ndarray:
        """The cells' centres, from west to east."""
        return np.round(self.longitude_edges[:-1] + self.steps[0] / 2, 10)

    @property
    def latitudes(self) -> np.ndarray:
        """The cells' centres, from south to north."""
        return np.round(self.latitude_edges[:-1] + self.steps[1] / 2, 10)

    @cached_property
    def coverage(self) -> np.ndarray:
        """The share of each cell that lies in the region."""
        geometry = self.region.geometry
        if geometry.equals(geometry.envelope):
            west, east, south, north = self.region.bounds
            axes = (self.latitude_edges, south, north), (self.longitude_edges, west, east)
            return np.round(np.outer(*(np.diff(np.clip(at, low, high)) / np.diff(at) for at, low, high in axes)), 9)
        shapely.prepare(geometry)
        share = shapely.intersects_xy(geometry, *np.meshgrid(self.longitudes, self.latitudes)).astype(np.float64)
        # Only cells next to the boundary can be cut by it.
        outline = shapely.get_coordinates(shapely.segmentize(geometry.boundary, min(self.steps) / 2))
        row, column = self._locate(outline[:, 0], outline[:, 1])
        near = np.zeros(self.shape, dtype=bool)
        for up, right in np.ndindex(3, 3):
            near[np.clip(row + up - 1, 0, self.shape[0] - 1), np.clip(column + right - 1, 0, self.shape[1] - 1)] = True
        row, column = np.nonzero(near)
        x, y = self.longitude_edges, self.latitude_edges
        cells = shapely.box(x[column], y[row], x[column + 1], y[row + 1])
        share[near] = np.round(shapely.area(shapely.intersection(cells, geometry)) / shapely.area(cells), 9)
        return share

    @cached_property
    def area_km2(self) -> np.ndarray:
        """The area of each cell's part in the region."""
        bands = np.diff(np.sin(np.radians(np.clip(self.latitude_edges, -90, 90))))
        return EARTH_RADIUS_KM**2 * np.radians(self.steps[0]) * bands[:, None] * self.coverage

    def _locate(self, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row = np.floor((latitude - self.latitude_edges[0]) / self.steps[1] + _TOLERANCE_CELLS)
        column = np.floor((longitude - self.longitude_edges[0]) / self.steps[0] + _TOLERANCE_CELLS)
        return row.astype(np.int64), column.astype(np.int64)

    def index(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Each point's cell as a flat index, or -1 outside the region.

        A point on the region's east or north boundary belongs to the cell inside.
        """
        lon, lat = np.broadcast_arrays(self.region.unwrap(longitude), np.asarray(latitude, dtype=np.float64))
        inside = self.region.contains(lon, lat)
        flat = np.full(lon.shape, -1, dtype=np.int64)
        nudge = 10 * _TOLERANCE_CELLS
        for left, down in ((nudge, nudge), (0, nudge), (nudge, 0), (0, 0)):
            row, column = self._locate(lon - left * self.steps[0], lat - down * self.steps[1])
            cell = np.ravel_multi_index((row, column), self.shape, mode="clip")
            flat = np.where(inside & ((self.coverage.ravel()[cell] > 0) | (flat < 0)), cell, flat)
        return flat

    def count(self, longitude: ArrayLike, latitude: ArrayLike, weights: np.ndarray | None = None) -> np.ndarray:
        """The number, or summed weight, of the points in each cell. Points outside the region are not counted."""
        flat = self.index(longitude, latitude)
        kept = None if weights is None else weights[flat >= 0]
        return np.bincount(flat[flat >= 0], kept, minlength=self.shape[0] * self.shape[1]).reshape(self.shape)

    def to_xarray(self, values: np.ndarray, name: str) -> xr.DataArray:
        """An array on the grid as a map, with its coordinates."""
        return xr.DataArray(
            values,
            dims=("latitude", "longitude"),
            coords={
                "latitude": ("latitude", self.latitudes, {"units": "degrees_north", "standard_name": "latitude"}),
                "longitude": ("longitude", self.longitudes, {"units": "degrees_east", "standard_name": "longitude"}),
            },
            name=name,
            attrs={"cell_degrees": list(self.steps)},
        )


def round_cell_degrees(region: Region, most_across: int) -> float:
    """The smallest round size of which at most `most_across` cells span the region."""
    west, east, south, north = region.bounds
    least = max(east - west, north - south) / most_across
    return next((size for size in _ROUND_SIZES if size >= least), 5.0)
