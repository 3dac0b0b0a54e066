"""A forecast made ready for the consistency tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etas_jax._evaluation import consistency
from etas_jax._evaluation.bins import Bins
from etas_jax._evaluation.consistency import Consistency
from etas_jax._forecast import Forecast
from etas_jax._forecast.maps import cells_of

_MAPS = 200


@dataclass(frozen=True, eq=False)
class Trial:
    """`forecast` is of the recorded events. What does not depend on the observed ones is worked out once."""

    forecast: Forecast
    bins: Bins

    @cached_property
    def shares(self) -> np.ndarray:
        return self.bins.shares(self.forecast)

    @cached_property
    def by_magnitude(self) -> np.ndarray:
        return self.bins.by_magnitude(self.forecast)

    @cached_property
    def _histograms(self) -> np.ndarray:
        return self.bins.histograms(self.forecast)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each simulated event's catalogue and cell. Single precision can leave one a hair outside the region."""
        events = self.forecast._ensemble
        cell = self.bins.positions[cells_of(self.bins.grid, events.longitude, events.latitude)]
        return events.catalog[cell >= 0], cell[cell >= 0]

    @cached_property
    def _maps(self) -> list[np.ndarray]:
        return [self.bins.flat(values) for values in self.forecast._catalog_maps(self.bins.grid, _MAPS)]

    def run(self, cell: np.ndarray, size: np.ndarray, *, seed: int, draws: int = 1000) -> dict[str, Consistency]:
        """Every test, from the cell and the magnitude bin of each observed event."""
        observed = np.zeros((len(self.shares), len(self.by_magnitude)))
        np.add.at(observed, (cell, size), 1)
        counts, options = self._histograms.sum(axis=1), {"simulations": draws, "seed": seed}
        expected, by_cell, sizes = self.shares * counts.mean(), observed.sum(axis=1), observed.sum(axis=0)
        rates, maps = np.outer(self.shares, self.by_magnitude), self._maps if len(cell) else []
        each = -(-draws // max(len(maps), 1))
        return {
            "number": consistency.number_test(counts, len(cell)),
            "number_poisson": consistency.poisson_number_test(counts.mean(), len(cell), **options),
            "spatial": consistency.spatial_test(expected, by_cell, *self._places),
            "spatial_standard": consistency.standard_spatial_test(expected, by_cell, **options),
            "spatial_bayesian": consistency.bayesian_spatial_test(
                expected, by_cell, maps, draws_per_map=each, seed=seed
            ),
            "likelihood": consistency.likelihood_test(expected, by_cell, *self._places, len(counts)),
            "likelihood_poisson": consistency.poisson_likelihood_test(rates, observed, **options),
            "magnitude": consistency.magnitude_test(sizes, self._histograms),
            "magnitude_resampled": consistency.resampled_magnitude_test(sizes, self._histograms.sum(axis=0), **options),
        }
