"""The forecast that users hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._base.clock import DAY, DurationLike, iso, parse_duration
from etas_jax._base.errors import InputError, check_number
from etas_jax._base.files import PathLike
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._data.region import Region
from etas_jax._forecast import cells, maps, statistics
from etas_jax._forecast.intensity import integrated_intensity
from etas_jax._forecast.sources import Simulated
from etas_jax._laws.scenario import Scenario
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.recording import is_recorded, misses_events

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from etas_jax._fitting.record import Fit

MapFunction = Callable[[Grid], np.ndarray]
"""Expected counts for the cells of any grid, at any scale."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """Simulated catalogues of the events at or above `mc` in `region`, from `start` until `end`.

    Wherever a method takes a `magnitude`, it counts events at or above it, and the default is `mc`.
    """

    region: Region
    start: pd.Timestamp
    end: pd.Timestamp
    mc: float
    min_magnitude: float
    max_magnitude: float
    delta_m: float
    seed: int
    method: str
    max_events: int | None = None
    seconds: float = 0.0
    fit: "Fit | None" = None
    _ensemble: Ensemble
    _source: Scenario | MapFunction
    _unthinned: "Forecast | None" = None
    _counts: dict[float, np.ndarray] = field(default_factory=dict, init=False)
    _last_map: dict[Grid, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def simulations(self) -> int:
        return len(self._ensemble.draw)

    @property
    def _days(self) -> float:
        return (self.end - self.start) / DAY

    @property
    def capped(self) -> np.ndarray:
        """Whether each catalogue was stopped at `max_events` before `end`."""
        return self._ensemble.whole_until < self._days

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know of the simulation. The fit has its own, in `fit.warnings`."""
        if not (count := int(self.capped.sum())):
            return ()
        return (
            f"{count:,} of {self.simulations:,} simulated catalogues ({100 * count / self.simulations:.3g}%) were "
            f"stopped at the cap of {self.max_events:,} events. They are kept, so the mean, the maps and the "
            "statistics marked in the table are lower bounds.",
        )

    @cached_property
    def catalogs(self) -> pd.DataFrame:
        """Every simulated event, by `catalog_id` and time. An empty catalogue has no row."""
        return self._ensemble.frame(self.start)

    def counts(self, magnitude: float | None = None) -> np.ndarray:
        """The number of events in each simulation."""
        events, threshold = self._ensemble, self._threshold(magnitude)
        if threshold not in self._counts:
            catalog = events.catalog[at_least(events.magnitude, threshold)]
            self._counts[threshold] = np.bincount(catalog, minlength=self.simulations)
        return self._counts[threshold].copy()

    def probability(self, magnitude: float | None = None) -> float:
        """The chance of at least one event: the share of catalogues that hold one."""
        return float((self.counts(magnitude) > 0).mean())

    def table(self, *, magnitudes: Sequence[float] | None = None) -> pd.DataFrame:
        """The mean, the chance of at least one event and percentiles of the count, for `mc` and whole magnitudes.

        `lower_bounds` names the statistics in each row that capped catalogues may have lowered.
        """
        rows = [{"magnitude": m, **statistics.row(self.counts(m), self.capped)} for m in self._thresholds(magnitudes)]
        return pd.DataFrame(rows)

    def until(self, duration: DurationLike) -> "Forecast":
        """The same catalogues, cut to a shorter window from `start`."""
        end = self.start + parse_duration(duration)
        if end > self.end:
            raise InputError(f"The forecast ends at {iso(self.end)}, before {iso(end)}: simulate a longer duration.")
        if end == self.end:
            return self
        events = self._ensemble.keep(self._ensemble.time < (end - self.start) / DAY)
        return replace(self, end=end, _ensemble=events, _unthinned=self._unthinned and self._unthinned.until(duration))

    def recorded(self) -> "Forecast":
        """The forecast of what the network would record, to compare with a catalogue that misses small events."""
        return self._recorded or self

    @cached_property
    def _recorded(self) -> "Forecast | None":
        if self._unthinned or not isinstance(self._source, Scenario) or not misses_events(self._source):
            return None
        events = self._ensemble.keep(is_recorded(self._source, self._ensemble, self.seed))
        return replace(self, _ensemble=events, _unthinned=self)

    def intensity_percentiles(self, *, magnitudes: Sequence[float] | None = None) -> pd.DataFrame:
        """The statistic that Ebrahimian et al. (2022) tabulate: the intensity integrated along each catalogue.

        Its mean is the mean count, but its percentiles are too narrow for a count. For those, see `table`.
        """
        rows = [
            {"magnitude": m, **statistics.row(self._intensities * self._shares(m), self.capped)}
            for m in self._thresholds(magnitudes)
        ]
        return pd.DataFrame(rows)

    def poisson_probability(self, magnitude: float | None = None) -> float:
        """The papers' 1 - exp(-E[N]). It overstates the chance of an event where events cluster: see `probability`."""
        return float(-np.expm1(-self._expected_count(self._threshold(magnitude))))

    def rate_map(self, *, cell_degrees: CellDegrees | Grid = 0.05, magnitude: float | None = None) -> xr.DataArray:
        """The expected number of events in each cell's part of the region. At `mc` it sums to the mean count."""
        grid, threshold = self._grid(cell_degrees), self._threshold(magnitude)
        intensity = self._mean_intensity(grid)
        rate = intensity / intensity.sum() * self._expected_count(threshold)
        return grid.to_xarray(rate, "rate").assign_attrs(magnitude=threshold)

    def probability_map(
        self, *, cell_degrees: CellDegrees | Grid = 0.05, magnitude: float | None = None
    ) -> xr.DataArray:
        """The chance of at least one event in each cell, allowing for clustering."""
        grid, threshold, events = self._grid(cell_degrees), self._threshold(magnitude), self._ensemble
        reached = np.flatnonzero(at_least(events.magnitude, threshold))
        cell = maps.cells_of(grid, events.longitude[reached], events.latitude[reached])
        rate = self.rate_map(cell_degrees=grid, magnitude=threshold).to_numpy()
        chance = cells.chance_map(rate, cell, events.catalog[reached], self.simulations) * (rate > 0)
        return grid.to_xarray(chance, "probability").assign_attrs(magnitude=threshold)

    def percentile_map(
        self,
        *,
        percentiles: Sequence[float] = (16, 50, 84),
        cell_degrees: CellDegrees | Grid = 0.05,
        magnitude: float | None = None,
    ) -> xr.DataArray:
        """Percentiles of each cell's expected count, over 200 of the catalogues. They do not add up over cells."""
        grid, threshold = self._grid(cell_degrees), self._threshold(magnitude)
        levels, real = cells.checked_percentiles(percentiles, grid), self._unthinned or self
        scale = self._shares(threshold) * self._recorded_share(threshold)
        if real._simulated is None:
            shape = self._mean_intensity(grid)
            values = np.percentile(self.counts() * scale, levels)[:, None, None] * shape / shape.sum()
        else:
            values = cells.percentile_maps(real._simulated, grid, levels, scale)
        layers = [grid.to_xarray(layer.astype(np.float64), "rate") for layer in values]
        return xr.concat(layers, pd.Index(levels, name="percentile")).assign_attrs(magnitude=threshold)

    def evaluate(self, catalog: pd.DataFrame, **options: Any) -> Any:
        """The consistency tests against what was observed."""
        from etas_jax._evaluation import evaluate

        return evaluate(self, catalog, **options)

    def plot_map(self, **options: Any) -> "Figure":
        from etas_jax._report import plot_map

        return plot_map(self, **options)

    def to_csep(self, **options: Any) -> Any:
        """The catalogues as a pyCSEP catalogue forecast."""
        from etas_jax._export import to_csep

        return to_csep(self, **options)

    def save(self, path: PathLike) -> None:
        from etas_jax._storage import save_forecast

        save_forecast(self, path)

    def _repr_html_(self) -> str:
        from etas_jax._report import forecast_html

        return forecast_html(self)

    def __repr__(self) -> str:
        window = f"{iso(self.start)} to {iso(self.end)}"
        return f"<Forecast of M>={self.mc:g} from {window}, {self.simulations:,} simulations by {self.method}>"

    def _threshold(self, magnitude: float | None) -> float:
        threshold = self.mc if magnitude is None else check_number("magnitude", magnitude)
        if threshold < self.mc - MAGNITUDE_TOLERANCE:
            raise InputError(f"The forecast holds no events below mc = {self.mc:g}: ask for that magnitude or more.")
        return float(threshold)

    def _thresholds(self, magnitudes: Sequence[float] | None) -> list[float]:
        if magnitudes is None:
            magnitudes = [self.mc, *range(int(np.floor(self.mc + 1.001)), int(np.ceil(self.max_magnitude)))]
        return [self._threshold(magnitude) for magnitude in np.ravel(magnitudes).tolist()]

    def _grid(self, cell_degrees: CellDegrees | Grid) -> Grid:
        if not isinstance(cell_degrees, Grid):
            return Grid(self.region, tuple(cell_degrees) if isinstance(cell_degrees, list) else cell_degrees)
        if not cell_degrees.region.geometry.equals(self.region.geometry):
            raise InputError("The grid covers another region: build it on the forecast's, Grid(forecast.region, ...).")
        return cell_degrees

    def _shares(self, threshold: float) -> np.ndarray:
        """For each catalogue, the chance that one of its events reaches the threshold."""
        law = (self.min_magnitude, self.max_magnitude, self.delta_m, self._ensemble.beta)
        return statistics.shares_at_least(*law, threshold)

    def _recorded_share(self, threshold: float) -> float:
        real = self._unthinned.counts(threshold).sum() if self._unthinned else 0
        return float(self.counts(threshold).sum() / real) if real else 1.0

    def _expected_count(self, threshold: float) -> float:
        """The mean count, with magnitudes taken from their law, so that it holds where few or none were drawn."""
        if self._unthinned:
            return self._unthinned._expected_count(threshold) * self._recorded_share(threshold)
        totals = self._intensities if self._simulated and not len(self._ensemble.time) else self.counts()
        return float(np.mean(totals * self._shares(threshold)))

    @cached_property
    def _simulated(self) -> Simulated | None:
        return Simulated(self._source, self._ensemble, self._days) if isinstance(self._source, Scenario) else None

    @cached_property
    def _intensities(self) -> np.ndarray:
        if self._unthinned or self._simulated is None:
            raise InputError("This forecast has no intensity of its own: use the one that Fit.forecast returned.")
        return integrated_intensity(self._simulated)

    def _mean_intensity(self, grid: Grid) -> np.ndarray:
        """The map at any scale. The last grid's is kept, since maps of several magnitudes share it."""
        if self._unthinned:
            return self._unthinned._mean_intensity(grid)
        if grid not in self._last_map:
            self._last_map.clear()
            self._last_map[grid] = maps.mean_map(self._simulated, grid) if self._simulated else self._source(grid)  # type: ignore[operator]
        return self._last_map[grid]
