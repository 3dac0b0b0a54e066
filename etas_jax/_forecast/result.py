"""A forecast, with its counts, chances and maps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from etas_jax._base.clock import DAY, DurationLike, iso, parse_duration
from etas_jax._base.errors import InputError, check_number, warn
from etas_jax._base.sphere import to_xyz, wrap_longitude
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit
from etas_jax._forecast import cells, maps, shaking, statistics
from etas_jax._forecast.depths import DEFAULT_KM, Lenders
from etas_jax._forecast.intensity import integrated_intensity
from etas_jax._forecast.sources import Simulated
from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._laws.sources import Scenario
from etas_jax._simulation.ensemble import Ensemble, decimal_magnitudes
from etas_jax._simulation.recording import is_recorded, misses_events

MapFunction = Callable[[Grid], np.ndarray]
"""Expected counts for the cells of any grid, at any scale."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """An `ensemble` of catalogues with the `source` of its maps. A recorded forecast keeps the `unthinned` one."""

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
    fit: Fit | None = None
    ensemble: Ensemble
    source: Scenario | MapFunction
    unthinned: "Forecast | None" = None
    _counts: dict[float, np.ndarray] = field(default_factory=dict, init=False)
    _last_map: dict[Grid, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def simulations(self) -> int:
        """The number of simulated catalogues."""
        return len(self.ensemble.draw)

    @property
    def days(self) -> float:
        return (self.end - self.start) / DAY

    @property
    def capped(self) -> np.ndarray:
        """Whether each catalogue was stopped at `max_events` before `end`."""
        return self.ensemble.whole_until < self.days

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
        """Every simulated event, by `catalog_id` and time. An empty catalogue has no row.

        `depth`, in km, is drawn from the fitted catalogue's depths. Where there are none it is 10.
        """
        return self.frame()

    def frame(self) -> pd.DataFrame:
        return self.ensemble.frame(self.start, self.depths(self.ensemble))

    @cached_property
    def lenders(self) -> Lenders | None:
        return None if self.fit is None else Lenders.of(self.fit.problem.events, self.region, self.start)

    def depths(self, events: Ensemble) -> np.ndarray:
        """For any of this forecast's events."""
        return np.full(len(events.time), DEFAULT_KM) if self.lenders is None else self.lenders.lend(events, self.seed)

    def counts(self, magnitude: float | None = None) -> np.ndarray:
        """The number of events in each simulation."""
        events, threshold = self.ensemble, self.threshold(magnitude)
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
        end = self.start + parse_duration(duration)
        if end > self.end:
            raise InputError(f"The forecast ends at {iso(self.end)}, before {iso(end)}: simulate a longer duration.")
        if end == self.end:
            return self
        events = self.ensemble.keep(self.ensemble.time < (end - self.start) / DAY)
        return replace(self, end=end, ensemble=events, unthinned=self.unthinned and self.unthinned.until(duration))

    def recorded(self) -> "Forecast":
        return self._recorded or self

    @cached_property
    def _recorded(self) -> "Forecast | None":
        if self.unthinned or not isinstance(self.source, Scenario) or not misses_events(self.source):
            return None
        events = self.ensemble.keep(is_recorded(self.source, self.ensemble, self.seed))
        return replace(self, ensemble=events, unthinned=self)

    def intensity_percentiles(self, *, magnitudes: Sequence[float] | None = None) -> pd.DataFrame:
        """The statistic that Ebrahimian et al. (2022) tabulate: the intensity integrated along each catalogue.

        Its mean is the mean count, but its percentiles are too narrow for a count. For those, see `table`.
        """
        rows = [
            {"magnitude": m, **statistics.row(self.intensities * self.shares(m), self.capped)}
            for m in self._thresholds(magnitudes)
        ]
        return pd.DataFrame(rows)

    def poisson_probability(self, magnitude: float | None = None) -> float:
        """The papers' 1 - exp(-E[N]). It overstates the chance of an event where events cluster: see `probability`."""
        return float(-np.expm1(-self.expected_count(self.threshold(magnitude))))

    def rate_map(self, *, cell_degrees: CellDegrees | Grid = 0.05, magnitude: float | None = None) -> xr.DataArray:
        """The expected number of events in each cell's part of the region. At `mc` it sums to the mean count."""
        grid, threshold = self.grid(cell_degrees), self.threshold(magnitude)
        intensity = self.mean_intensity(grid)
        rate = intensity / intensity.sum() * self.expected_count(threshold)
        return grid.to_xarray(rate, "rate").assign_attrs(magnitude=threshold)

    def probability_map(
        self, *, cell_degrees: CellDegrees | Grid = 0.05, magnitude: float | None = None
    ) -> xr.DataArray:
        """The chance of at least one event in each cell, allowing for clustering."""
        grid, threshold, events = self.grid(cell_degrees), self.threshold(magnitude), self.ensemble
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
        grid, threshold = self.grid(cell_degrees), self.threshold(magnitude)
        levels, real = cells.checked_percentiles(percentiles, grid), self.unthinned or self
        scale = self.shares(threshold) * self._recorded_share(threshold)
        if real.simulated is None:
            shape = self.mean_intensity(grid)
            values = np.percentile(self.counts() * scale, levels)[:, None, None] * shape / shape.sum()
        else:
            values = cells.percentile_maps(real.simulated, grid, levels, scale)
        layers = [grid.to_xarray(layer.astype(np.float64), "rate") for layer in values]
        return xr.concat(layers, pd.Index(levels, name="percentile")).assign_attrs(magnitude=threshold)

    def shaking_at(
        self,
        longitude: ArrayLike,
        latitude: ArrayLike,
        intensity: float = 6,
        *,
        min_magnitude: float | None = None,
        equation: shaking.IntensityEquation | None = None,
    ) -> float | np.ndarray:
        """The chance that this Modified Mercalli intensity is reached at least once, at one place or arrays of them.

        Events count from `min_magnitude`: by default 5, or `mc` if that is higher. The default `equation` suits shallow
        earthquakes in active crust, and ignores the local ground.
        """
        sites, level = shaking.checked_sites(longitude, latitude), shaking.checked_intensity(intensity)
        equation, threshold = shaking.checked_equation(equation), self.shaking_threshold(min_magnitude)
        if min_magnitude is None and threshold > shaking.MIN_MAGNITUDE:
            warn(f"The forecast holds no events below mc = {self.mc:g}, so their shaking is left out: lower mc.")
        if threshold >= self.max_magnitude:
            warn(f"No simulated event passes magnitude {self.max_magnitude:g}, so none shakes: lower min_magnitude.")
        (chances,) = self.shocks(threshold).chances(*sites, [level], equation)
        return chances if chances.ndim else float(chances)

    def shaking_map(
        self,
        intensity: float = 6,
        *,
        cell_degrees: CellDegrees | Grid = 0.05,
        min_magnitude: float | None = None,
        equation: shaking.IntensityEquation | None = None,
    ) -> xr.DataArray:
        """`shaking_at` the centre of each cell, on the grid of `rate_map`."""
        grid = self.grid(cell_degrees)
        longitude, latitude = np.meshgrid(wrap_longitude(grid.longitudes), np.clip(grid.latitudes, -90, 90))
        chances = self.shaking_at(longitude, latitude, intensity, min_magnitude=min_magnitude, equation=equation)
        facts = {"intensity": float(intensity), "min_magnitude": self.shaking_threshold(min_magnitude)}
        return grid.to_xarray(np.asarray(chances), "shaking").assign_attrs(facts)

    def shaking_threshold(self, min_magnitude: float | None) -> float:
        return max(shaking.MIN_MAGNITUDE, self.mc) if min_magnitude is None else self.threshold(min_magnitude)

    def shocks(self, threshold: float, most: int | None = None) -> shaking.Shocks:
        """With `most`, a sample of the catalogues that holds about so many events."""
        events = self.ensemble.keep(np.flatnonzero(at_least(self.ensemble.magnitude, threshold)))
        shares = np.full(self.simulations, 1 / self.simulations)
        if most is not None:
            shares = shaking.sampled_shares(events.catalog, events.magnitude, shares, most, 500)
            events = events.keep(np.flatnonzero(shares[events.catalog]))
        events = events.keep(np.argsort(events.catalog, kind="stable"))
        xyz = to_xyz(events.longitude.astype(np.float64), events.latitude.astype(np.float64))
        return shaking.Shocks(events.catalog, xyz, self.depths(events), decimal_magnitudes(events.magnitude), shares)

    def __repr__(self) -> str:
        window = f"{iso(self.start)} to {iso(self.end)}"
        return f"<Forecast of M>={self.mc:g} from {window}, {self.simulations:,} simulations by {self.method}>"

    def threshold(self, magnitude: float | None) -> float:
        threshold = self.mc if magnitude is None else check_number("magnitude", magnitude)
        if threshold < self.mc - MAGNITUDE_TOLERANCE:
            raise InputError(f"The forecast holds no events below mc = {self.mc:g}: ask for that magnitude or more.")
        return float(threshold)

    def _thresholds(self, magnitudes: Sequence[float] | None) -> list[float]:
        if magnitudes is None:
            magnitudes = [self.mc, *range(int(np.floor(self.mc + 1.001)), int(np.ceil(self.max_magnitude)))]
        return [self.threshold(magnitude) for magnitude in np.ravel(magnitudes).tolist()]

    def grid(self, cell_degrees: CellDegrees | Grid) -> Grid:
        if not isinstance(cell_degrees, Grid):
            return Grid(self.region, cell_degrees)
        if not cell_degrees.region.geometry.equals(self.region.geometry):
            raise InputError("The grid covers another region: build it on the forecast's, Grid(forecast.region, ...).")
        return cell_degrees

    def shares(self, threshold: float) -> np.ndarray:
        """For each catalogue, the chance that one of its events reaches the threshold."""
        if isinstance(self.source, Scenario):
            return self.source.laws.magnitude.share_at_least(self.source.draws, threshold)[self.ensemble.draw]
        limits = {name: getattr(self, name) for name in ("min_magnitude", "max_magnitude", "delta_m")}
        return GutenbergRichter().share_at_least(limits | {"beta": self.ensemble.beta}, threshold)

    def _recorded_share(self, threshold: float) -> float:
        real = self.unthinned.counts(threshold).sum() if self.unthinned else 0
        return float(self.counts(threshold).sum() / real) if real else 1.0

    def expected_count(self, threshold: float) -> float:
        """The mean count, with magnitudes taken from their law, so that it holds where few or none were drawn."""
        if self.unthinned:
            return self.unthinned.expected_count(threshold) * self._recorded_share(threshold)
        totals = self.intensities if self.simulated and not len(self.ensemble.time) else self.counts()
        return float(np.mean(totals * self.shares(threshold)))

    @cached_property
    def simulated(self) -> Simulated | None:
        return Simulated(self.source, self.ensemble, self.days) if isinstance(self.source, Scenario) else None

    @cached_property
    def intensities(self) -> np.ndarray:
        if self.unthinned or self.simulated is None:
            raise InputError("This forecast has no intensity of its own: use the one that Fit.forecast returned.")
        return integrated_intensity(self.simulated)

    def mean_intensity(self, grid: Grid) -> np.ndarray:
        """The map at any scale. The last grid's is kept, since maps of several magnitudes share it."""
        if self.unthinned:
            return self.unthinned.mean_intensity(grid)
        if grid not in self._last_map:
            self._last_map.clear()
            self._last_map[grid] = maps.mean_map(self.simulated, grid) if self.simulated else self.source(grid)  # type: ignore[operator]
        return self._last_map[grid]
