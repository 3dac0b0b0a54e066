"""Where background events fall: a share for each cell of a grid, uniform within the cell's part of the region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from etas_jax._base.errors import InputError
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region


@dataclass(frozen=True, eq=False)
class Background:
    grid: Grid
    shares: np.ndarray

    @classmethod
    def uniform(cls, region: Region) -> "Background":
        west, east, south, north = region.bounds
        return cls(Grid(region, (east - west, north - south), (west, south)), np.ones((1, 1)))

    @classmethod
    def from_map(cls, region: Region, counts: xr.DataArray) -> "Background":
        """From relative counts by cell centre, as `Forecast.rate_map` gives. The map must cover the region."""
        if set(counts.dims) != {"latitude", "longitude"} or not set(counts.dims) <= set(counts.coords):
            raise InputError("The background map needs the coordinates latitude and longitude, and no other dimension.")
        counts = counts.assign_coords(longitude=region.unwrap(counts["longitude"])).sortby(["latitude", "longitude"])
        steps, origin = [], []
        for name, stated in zip(("longitude", "latitude"), counts.attrs.get("cell_degrees", (0, 0)), strict=True):
            centres = counts[name].to_numpy()
            step = float(np.ptp(centres) / (len(centres) - 1) if len(centres) > 1 else stated)
            if step <= 0 or not np.allclose(np.diff(centres), step, rtol=1e-3):
                raise InputError(f"The background map's {name}s are not evenly spaced: give a regular grid.")
            steps.append(step)
            origin.append(float(centres[0]) - step / 2)
        grid = Grid(region, (steps[0], steps[1]), (origin[0], origin[1]))
        cells = counts.reindex(longitude=grid.longitudes, method="nearest", tolerance=steps[0] / 4)
        cells = cells.reindex(latitude=grid.latitudes, method="nearest", tolerance=steps[1] / 4)
        values = np.where(grid.coverage > 0, cells.transpose("latitude", "longitude").to_numpy(), 0.0)
        if not np.isfinite(values).all():
            raise InputError("The background map leaves part of the region without a value: extend or fill it.")
        if (values < 0).any() or values.sum() <= 0:
            raise InputError("The background map is negative somewhere or zero everywhere: give expected counts.")
        return cls(grid, values / values.sum())

    @cached_property
    def cell_density(self) -> np.ndarray:
        """Per km², integrating to 1 over the region."""
        area = self.grid.area_km2
        return np.divide(self.shares, area, out=np.zeros_like(area), where=area > 0)

    def density(self, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        cell = self.grid.index(longitude, latitude)
        return np.where(cell >= 0, self.cell_density.ravel()[cell], 0.0)
