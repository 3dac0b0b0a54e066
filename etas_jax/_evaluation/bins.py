"""A forecast's events and expected counts in cells and magnitude bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etas_jax._base.errors import InputError, check_number
from etas_jax._data.events import MAGNITUDE_TOLERANCE
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._forecast import Forecast

_MOST_BINS = 50_000_000
_MOST_MAGNITUDE_BINS = 1000


@dataclass(frozen=True, eq=False)
class Bins:
    """The cells of `grid` that touch the region, and magnitude bins that hold their lower `edges`. The last is open."""

    grid: Grid
    edges: np.ndarray

    @classmethod
    def of(cls, forecast: Forecast, cell_degrees: CellDegrees | Grid, magnitude_bin: float) -> "Bins":
        width, step = check_number("magnitude_bin", magnitude_bin, above=0), forecast.delta_m
        # A whole number of steps, with edges between them, so that every bin holds equally many.
        width = step * max(round(width / step), 1) if step > 0 else width
        count = max(int(np.ceil((forecast.max_magnitude - forecast.min_magnitude - step / 2) / width - 1e-6)), 1)
        grid = forecast.grid(cell_degrees)
        if count > _MOST_MAGNITUDE_BINS or count * np.prod(grid.shape) > _MOST_BINS:
            raise InputError(f"{np.prod(grid.shape):,} cells of {count:,} magnitude bins are too many: enlarge either.")
        return cls(grid, forecast.min_magnitude + width * np.arange(count))

    def flat(self, values: np.ndarray) -> np.ndarray:
        """A map's values in the cells that touch the region."""
        return np.asarray(values)[self.grid.coverage > 0]

    @cached_property
    def positions(self) -> np.ndarray:
        """Each of the grid's cells as a position in `flat`, or -1."""
        touches = self.grid.coverage.ravel() > 0
        return np.where(touches, np.cumsum(touches) - 1, -1)

    def cell(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Positions in `flat`, or -1 outside the region."""
        index = self.grid.index(longitude, latitude)
        return np.where(index >= 0, self.positions[index], -1)

    def magnitude(self, magnitudes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:] - MAGNITUDE_TOLERANCE, magnitudes, side="right")

    def histograms(self, forecast: Forecast) -> np.ndarray:
        """Counts by catalogue and magnitude bin."""
        events, width = forecast.ensemble, len(self.edges)
        flat = events.catalog.astype(np.int64) * width + self.magnitude(events.magnitude)
        return np.bincount(flat, minlength=forecast.simulations * width).reshape(-1, width)

    def by_magnitude(self, forecast: Forecast) -> np.ndarray:
        """The expected count in each magnitude bin. It follows the law, so a bin that no event reached is not 0."""
        whole = forecast.unthinned or forecast
        counts = whole.counts()
        expected = -np.diff([np.mean(counts * whole.shares(edge)) for edge in self.edges], append=0)
        if whole is not forecast:
            recorded, real = (
                np.bincount(self.magnitude(f.ensemble.magnitude), minlength=len(expected)) for f in (forecast, whole)
            )
            expected *= (recorded + 1) / (real + 1)
        return np.maximum(expected, 0) * (forecast.counts().mean() / expected.sum() if expected.any() else 0)

    def shares(self, forecast: Forecast) -> np.ndarray:
        """The share of the forecast's events in each cell."""
        intensity = self.flat(forecast.mean_intensity(self.grid))
        return intensity / intensity.sum()
