"""Smoothed seismicity: past epicentres spread by kernels that are narrow where events are dense."""

import numpy as np

from etas_jax._base.sphere import KM_PER_DEGREE, to_xyz
from etas_jax._data.grid import Grid, round_cell_degrees
from etas_jax._data.region import Region
from etas_jax._laws.background import Background

_CELLS_ACROSS = 256
_NEIGHBOUR = 3
_NARROWEST_KM = 1.0


def smooth(region: Region, longitude: np.ndarray, latitude: np.ndarray, *, widest_km: float) -> Background:
    """Each event's kernel is w / (2π (r² + w²)^1.5), with w the distance to its third nearest neighbour.

    That is the adaptive kernel of Helmstetter, Kagan & Jackson (2007). No events give a uniform map.
    """
    from scipy.signal import fftconvolve
    from scipy.spatial import KDTree

    grid = Grid(region, round_cell_degrees(region, _CELLS_ACROSS))
    if not len(longitude):
        return Background(grid, grid.area_km2 / grid.area_km2.sum())
    rows, columns = grid.shape
    step_km = grid.steps[1] * KM_PER_DEGREE
    north = step_km * np.arange(1 - rows, rows)[:, None]
    east = step_km * np.cos(np.radians(grid.latitudes.mean())) * np.arange(1 - columns, columns)
    xyz = to_xyz(longitude, latitude)
    widths = np.minimum(KDTree(xyz).query(xyz, k=[_NEIGHBOUR + 1])[0][:, 0], widest_km)
    # Events of about one width share a convolution.
    classes = np.round(2 * np.log2(np.maximum(widths, max(_NARROWEST_KM, step_km))))
    density = np.zeros(grid.shape)
    for level in np.unique(classes):
        width, chosen = 2 ** (level / 2), classes == level
        kernel = width * (north**2 + east**2 + width**2) ** -1.5
        density += fftconvolve(kernel, grid.count(longitude[chosen], latitude[chosen]), mode="valid")
    shares = np.maximum(density, 0) * grid.area_km2
    return Background(grid, shares / shares.sum())


def scatter(background: Background, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes drawn from a map."""
    grid = background.grid
    # A cell that the boundary cuts is drawn as if whole, and the points outside are drawn again.
    whole = np.divide(background.shares, grid.coverage, out=np.zeros(grid.shape), where=grid.coverage > 0).ravel()
    longitude, latitude, todo = np.empty(count), np.empty(count), np.arange(count)
    while len(todo):
        cells = np.repeat(np.arange(whole.size), random.multinomial(len(todo), whole / whole.sum()))
        row, column = np.divmod(random.permutation(cells), grid.shape[1])
        longitude[todo] = grid.longitude_edges[column] + grid.steps[0] * random.random(len(todo))
        latitude[todo] = grid.latitude_edges[row] + grid.steps[1] * random.random(len(todo))
        todo = todo[grid.coverage[row, column] < 1]
        todo = todo[~grid.region.contains(longitude[todo], latitude[todo])]
    return longitude, latitude
