"""A forecast made ready for the consistency tests: its cells, its magnitude bins and its simulations' own maps."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etas_jax._base.errors import InputError, check_number
from etas_jax._base.sphere import EARTH_RADIUS_KM, tangent_axes, to_lonlat, to_xyz
from etas_jax._data.events import MAGNITUDE_TOLERANCE
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._evaluation import consistency
from etas_jax._evaluation.consistency import Consistency
from etas_jax._forecast import Forecast
from etas_jax._forecast.canvas import Regridder
from etas_jax._forecast.ladder import RADII
from etas_jax._forecast.maps import cells_of, typical_catalogs
from etas_jax._forecast.sources import Simulated
from etas_jax._simulation.draws import MOST_DRAWS
from etas_jax._simulation.past import places_of, source_blocks

_MOST_BINS = 50_000_000
_MOST_MAGNITUDE_BINS = 1000
_MOST_ROUNDS = 10
_MOST_CATALOGS = 2000
_PEER_SHARE, _FEWEST_PEERS = 0.1, 199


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
        grid = forecast._grid(cell_degrees)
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
        events, width = forecast._ensemble, len(self.edges)
        flat = events.catalog.astype(np.int64) * width + self.magnitude(events.magnitude)
        return np.bincount(flat, minlength=forecast.simulations * width).reshape(-1, width)

    def by_magnitude(self, forecast: Forecast) -> np.ndarray:
        """The expected count in each magnitude bin. It follows the law, so a bin that no event reached is not 0."""
        whole = forecast._unthinned or forecast
        counts = whole.counts()
        expected = -np.diff([np.mean(counts * whole._shares(edge)) for edge in self.edges], append=0)
        if whole is not forecast:
            recorded, real = (
                np.bincount(self.magnitude(f._ensemble.magnitude), minlength=len(expected)) for f in (forecast, whole)
            )
            expected *= (recorded + 1) / (real + 1)
        return np.maximum(expected, 0) * (forecast.counts().mean() / expected.sum() if expected.any() else 0)

    def shares(self, forecast: Forecast) -> np.ndarray:
        """The share of the forecast's events in each cell."""
        intensity = self.flat(forecast._mean_intensity(self.grid))
        return intensity / intensity.sum()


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
    def _laws(self) -> np.ndarray:
        """For some of the catalogues, the expected counts by bin, tilted by that catalogue's own magnitude law."""
        real = self.forecast._unthinned or self.forecast
        own = -np.diff(
            [real._shares(edge)[:_MOST_CATALOGS].astype(float) for edge in self.bins.edges], axis=0, append=0
        ).T
        own = np.maximum(own, 1e-300)
        return self.by_magnitude * (own / own.mean(axis=0))

    def _peers(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """`_places` of the catalogues nearest to `count` in size, each thinned to that many events if it has more.

        A mean over few events scatters widely, and a large catalogue holds a cluster of its own. Against catalogues of
        all sizes, a right map would fail too often whenever few or many events came.
        """
        (catalog, cell), random = self._places, np.random.default_rng(seed)
        sizes = np.bincount(catalog)
        filled = random.permutation(np.flatnonzero(sizes))
        nearest = np.argsort(np.abs(np.log(sizes[filled] / max(count, 1))), kind="stable")
        peers = filled[nearest[: max(int(_PEER_SHARE * len(filled)), _FEWEST_PEERS)]]
        if count < sizes[filled].min(initial=len(catalog)):
            # The count is wrong, which another test tells. The smallest catalogues would be unusually unclustered.
            peers = filled[:_MOST_CATALOGS]
        events = random.permutation(np.flatnonzero(np.isin(catalog, peers)))
        events = events[np.argsort(catalog[events], kind="stable")]
        events = events[np.arange(len(events)) - np.searchsorted(catalog[events], catalog[events]) < count]
        return catalog[events], cell[events]

    def run(
        self, cell: np.ndarray, size: np.ndarray, *, seed: int, draws: int = 1000, only: Collection[str] | None = None
    ) -> dict[str, Consistency]:
        """Every test, or `only` some, from the cell and the magnitude bin of each observed event."""
        shape, histograms = (len(self.shares), len(self.by_magnitude)), self._histograms
        by_cell, sizes = np.bincount(cell, minlength=shape[0]), np.bincount(size, minlength=shape[1])
        counts, options = histograms.sum(axis=1), {"simulations": draws, "seed": seed}
        expected = self.shares * counts.mean()

        def standard() -> Consistency:
            return consistency.standard_spatial_test(expected, by_cell, **options)

        def bayesian() -> Consistency:
            # A reference forecast has one map for all its simulations.
            if (simulated := (self.forecast._unthinned or self.forecast)._simulated) is None:
                return standard()
            cells = draw_cells(simulated, self.bins.grid, draws, len(cell), np.random.default_rng(seed))
            return consistency.bayesian_spatial_test(expected, by_cell, (self.bins.positions[each] for each in cells))

        def poisson() -> Consistency:
            observed = np.zeros(shape)
            np.add.at(observed, (cell, size), 1)
            return consistency.poisson_likelihood_test(np.outer(self.shares, self.by_magnitude), observed, **options)

        tests = {
            "number": lambda: consistency.number_test(counts, len(cell)),
            "number_poisson": lambda: consistency.poisson_number_test(counts.mean(), len(cell), **options),
            "spatial": lambda: consistency.spatial_test(expected, by_cell, *self._peers(len(cell), seed)),
            "spatial_standard": standard,
            "spatial_bayesian": bayesian,
            "likelihood": lambda: consistency.likelihood_test(expected, by_cell, *self._places, len(counts)),
            "likelihood_poisson": poisson,
            "magnitude": lambda: consistency.magnitude_test(sizes, histograms),
            "magnitude_resampled": lambda: consistency.resampled_magnitude_test(
                sizes, histograms.sum(axis=0), self._laws, **options
            ),
            "magnitude_mean": lambda: consistency.mean_magnitude_test(sizes, self.bins.edges, self._laws, **options),
        }
        return {name: test() for name, test in tests.items() if only is None or name in only}


def draw_cells(
    simulated: Simulated, grid: Grid, catalogs: int, count: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """For up to so many catalogues, `count` independent flat cells each. One whose rate is nearly all outside the
    region is passed over."""
    scenario, events = simulated.scenario, simulated.ensemble
    chosen, (past, is_patch) = typical_catalogs(simulated.counts, catalogs), places_of(scenario.past)
    index = np.flatnonzero(np.isin(events.catalog, chosen))
    index = index[np.argsort(events.catalog[index], kind="stable")]
    owner, later = events.catalog[index], simulated.points(index)
    background = np.cumsum(Regridder(scenario.background)(grid))
    depth = -np.log(np.maximum(np.asarray(simulated.tables[1]), 1e-300))
    for block, expected, width in source_blocks(scenario, events.draw[chosen], simulated.ends[chosen]):
        for k, catalog in enumerate(chosen[block]):
            mine = slice(*np.searchsorted(owner, [catalog, catalog + 1]))
            old, row = (past.longitude, past.latitude, width[k], expected[k]), simulated.row[catalog]
            *sources, weights = (
                np.concatenate([first, then[mine]]) for first, then in zip(old, later[1:], strict=True)
            )
            patch = np.pad(is_patch, (0, len(weights) - len(is_patch)))
            running, cells = np.cumsum(np.append(weights, simulated.background[catalog])), np.empty(0, np.int64)
            for attempt in range(_MOST_ROUNDS if running[-1] > 0 else 0):
                parent = np.searchsorted(running, running[-1] * random.random((count + 4) << attempt), side="right")
                drawn = np.searchsorted(background, background[-1] * random.random(len(parent)), side="right")
                triggered = parent[parent < len(weights)]
                longitude, latitude, reach = (values[triggered] for values in sources)
                place = _around(longitude, latitude, reach, patch[triggered], depth[[row, row + MOST_DRAWS]], random)
                drawn[parent < len(weights)] = np.where(grid.region.contains(*place), cells_of(grid, *place), -1)
                if len(cells := np.append(cells, drawn[drawn >= 0])) >= count:
                    yield cells[:count]
                    break


def _around(
    longitude: np.ndarray,
    latitude: np.ndarray,
    width: np.ndarray,
    patch: np.ndarray,
    depth: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A place from each kernel. `depth` is -log of the share beyond `RADII`, for an ordinary source and for a patch."""
    level, bearing = random.exponential(size=len(width)), 2 * np.pi * random.random((len(width), 1))
    ordinary, main = (np.interp(level, table, np.log(RADII)) for table in depth)
    angle = np.minimum(width * np.exp(np.where(patch, main, ordinary)) / EARTH_RADIUS_KM, np.pi)[:, None]
    east, north = tangent_axes(longitude, latitude)
    sideways = EARTH_RADIUS_KM * (np.sin(bearing) * east + np.cos(bearing) * north)
    return to_lonlat(np.cos(angle) * to_xyz(longitude, latitude) + np.sin(angle) * sideways)
