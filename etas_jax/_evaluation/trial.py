"""A forecast made ready for the consistency tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etas_jax._evaluation import consistency
from etas_jax._evaluation.bins import Bins
from etas_jax._evaluation.consistency import Consistency
from etas_jax._evaluation.own_maps import draw_cells
from etas_jax._forecast import Forecast
from etas_jax._forecast.maps import cells_of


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
        events = self.forecast.ensemble
        cell = self.bins.positions[cells_of(self.bins.grid, events.longitude, events.latitude)]
        return events.catalog[cell >= 0], cell[cell >= 0]

    def run(self, cell: np.ndarray, size: np.ndarray, *, seed: int, draws: int = 1000) -> dict[str, Consistency]:
        """Every test, from the cell and the magnitude bin of each observed event."""
        observed = np.zeros((len(self.shares), len(self.by_magnitude)))
        np.add.at(observed, (cell, size), 1)
        counts, options = self._histograms.sum(axis=1), {"simulations": draws, "seed": seed}
        expected, by_cell, sizes = self.shares * counts.mean(), observed.sum(axis=1), observed.sum(axis=0)
        standard = bayesian = consistency.standard_spatial_test(expected, by_cell, **options)
        # A reference forecast has one map for all its simulations.
        if (simulated := (self.forecast.unthinned or self.forecast).simulated) is not None:
            cells = draw_cells(simulated, self.bins.grid, draws, len(cell), np.random.default_rng(seed))
            samples = (self.bins.positions[each] for each in cells)
            bayesian = consistency.bayesian_spatial_test(expected, by_cell, samples)
        rates, betas = np.outer(self.shares, self.by_magnitude), self.forecast.ensemble.beta
        return {
            "number": consistency.number_test(counts, len(cell)),
            "number_poisson": consistency.poisson_number_test(counts.mean(), len(cell), **options),
            "spatial": consistency.spatial_test(expected, by_cell, *self._places),
            "spatial_standard": standard,
            "spatial_bayesian": bayesian,
            "likelihood": consistency.likelihood_test(expected, by_cell, *self._places, len(counts)),
            "likelihood_poisson": consistency.poisson_likelihood_test(rates, observed, **options),
            "magnitude": consistency.magnitude_test(sizes, self._histograms),
            "magnitude_resampled": consistency.resampled_magnitude_test(sizes, self._histograms.sum(axis=0), **options),
            "magnitude_mean": consistency.mean_magnitude_test(
                sizes, self.by_magnitude, self.bins.edges, betas, **options
            ),
        }
