"""A forecast, with its counts, chances and maps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from etas_jax._base.clock import DAY, DurationLike, iso, parse_duration
from etas_jax._base.errors import InputError, check_integer, check_number, warn
from etas_jax._base.files import PathLike
from etas_jax._base.memory import check_memory
from etas_jax._base.sphere import wrap_longitude
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit
from etas_jax._forecast import cells, maps, statistics
from etas_jax._forecast.depths import Lenders, default_depth
from etas_jax._forecast.equations import Equation, IntensityEquation, equation_for
from etas_jax._forecast.intensity import integrated_intensity
from etas_jax._forecast.shaking import Shocks, checked_sites
from etas_jax._forecast.shocks import shocks_of, single_from, small_shocks
from etas_jax._forecast.sources import Simulated
from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._laws.sources import Scenario
from etas_jax._simulation import aggregate
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._simulation.recording import is_recorded, misses_events
from etas_jax._simulation.run import most_events, prepare, run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from etas_jax._evaluation import Evaluation

_FIXED = ("region", "start", "end", "mc", "min_magnitude", "max_magnitude", "delta_m", "max_events", "fit")
_MOST_IN_FULL, _COPIES_IN_FULL = 40_000_000, 4
_BYTES_A_ROW = 120
_DERIVED: "WeakKeyDictionary[Forecast, WeakValueDictionary[object, Forecast]]" = WeakKeyDictionary()
"""The forecasts made from each that someone still holds. Strong links would keep them all until a collection."""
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
    fit: Fit | None = None
    _ensemble: Ensemble
    _source: Scenario | MapFunction
    _unthinned: "Forecast | None" = None
    _simulated_as: dict[str, Any] | None = None
    _counts: dict[float, np.ndarray] = field(default_factory=dict, init=False)
    _last_map: dict[Grid, np.ndarray] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        """`dataclasses.replace` may relabel the catalogues, but cannot make them into others."""
        check_integer("seed", self.seed, least=0)
        if not isinstance(self.fit, Fit | None):
            raise InputError("A Forecast is not built by hand: get one from Fit.forecast or load_forecast.")
        own = {name: getattr(self, name) for name in _FIXED}
        for name, first in (self._simulated_as or own).items():
            if own[name] != first and not (name == "fit" and _same_draws(self.fit, first)):
                raise InputError(
                    f"A forecast's {name} is that of its catalogues: forecast again, or shorten it by until."
                )
        vars(self).update(_simulated_as=own)

    @property
    def simulations(self) -> int:
        """The number of simulated catalogues."""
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
        """Every simulated event, by `catalog_id` and time. An empty catalogue has no row.

        `depth`, in km, is drawn from the fitted catalogue's depths. Where there are none it is 10, or 30 after a
        magnitude 8. Where small events were simulated in aggregate, these catalogues are simulated anew in full: see
        docs/simulation.md.
        """
        return self._in_full._frame()

    @property
    def _in_full(self) -> "Forecast":
        """This forecast, or one of the same distribution in which no event stands for others."""
        return self._simulated_in_full or self

    @cached_property
    def _simulated_in_full(self) -> "Forecast | None":
        if self._ensemble.weight is None:
            return None
        if self._unthinned:
            return self._unthinned._in_full.recorded()
        most = min(_MOST_IN_FULL, most_events() / _COPIES_IN_FULL)
        if (count := max(int(most / max(self.counts().mean(), 1)), 1)) < self.simulations:
            warn(
                f"Only {count:,} of the {self.simulations:,} catalogues are simulated in full for this, as each holds "
                f"about {self.counts().mean():,.0f} events: for more, shorten the window with until, or raise mc."
            )
        return replace(self, _ensemble=self._simulate(self._days, min(count, self.simulations), whole=True))

    def _simulate(self, days: float, simulations: int, *, whole: bool = False) -> Ensemble:
        if not isinstance(self._source, Scenario):
            raise InputError(
                "This needs the forecast's fit, to simulate its small events one by one: save it with that."
            )
        plan = prepare(self._source, days, simulations, self.max_events, whole=whole)
        return run(plan, simulations=simulations, seed=self.seed, method=self.method, progress=False)

    def _one_by_one(self, threshold: float) -> "Forecast":
        """A forecast whose events from this magnitude on each stand for themselves."""
        events = self._ensemble
        return self._in_full if events.aggregated(at_least(events.magnitude, threshold)) else self

    def _frame(self) -> pd.DataFrame:
        count = len(self._ensemble.time)
        check_memory(_BYTES_A_ROW * count, f"A table of {count:,} events", "simulate fewer, or shorten it with until")
        return self._ensemble.frame(self.start, self._depths(self._ensemble))

    @cached_property
    def _lenders(self) -> Lenders | None:
        fit = self.fit
        return None if fit is None else Lenders.of(fit._problem.events, self.region, self.start, fit.sequence.mainshock)

    def _depths(self, events: Ensemble) -> np.ndarray:
        """For any of this forecast's events."""
        if self._lenders is not None:
            return self._lenders.lend(events, self.seed)
        return np.full(len(events.time), default_depth(self.fit.sequence.mainshock["magnitude"] if self.fit else 0))

    def counts(self, magnitude: float | None = None) -> np.ndarray:
        """The number of events in each simulation."""
        events, threshold = self._ensemble, self._threshold(magnitude)
        if threshold not in self._counts:
            large = at_least(events.magnitude, threshold)
            reached = slice(None) if large.all() else np.flatnonzero(large)
            self._counts[threshold] = events.tally(events.catalog[reached], self.simulations, reached)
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
        return self._derived(end, lambda: self._cut(end))

    def _cut(self, end: pd.Timestamp) -> "Forecast":
        days, unthinned = (end - self.start) / DAY, self._unthinned and self._unthinned.until(end - self.start)
        if unthinned and self._ensemble.weight is not None:
            return unthinned.recorded()
        events = self._ensemble.keep(self._ensemble.time < days)
        if events.weight is not None and len(events.time) < aggregate.FEWEST_EVENTS * self.simulations:
            events = self._simulate(days, self.simulations)
        return replace(self, end=end, _ensemble=events, _unthinned=unthinned, _simulated_as=None)

    def recorded(self) -> "Forecast":
        """The forecast of what the network would record, to compare with a catalogue that misses small events."""
        if (events := self._recorded_events) is None:
            return self
        return self._derived("recorded", lambda: replace(self, _ensemble=events, _unthinned=self))

    @cached_property
    def _recorded_events(self) -> Ensemble | None:
        if self._unthinned or not isinstance(self._source, Scenario) or not misses_events(self._source):
            return None
        return self._ensemble.keep(is_recorded(self._source, self._ensemble, self.seed))

    def _derived(self, name: object, make: Callable[[], "Forecast"]) -> "Forecast":
        held = _DERIVED.setdefault(self, WeakValueDictionary())
        return held.get(name) or held.setdefault(name, make())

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
        return grid.to_xarray(self._rates(grid, threshold), "rate").assign_attrs(magnitude=threshold)

    def _rates(self, grid: Grid, threshold: float) -> np.ndarray:
        intensity = self._mean_intensity(grid)
        return intensity / intensity.sum() * self._expected_count(threshold)

    def probability_map(
        self, *, cell_degrees: CellDegrees | Grid = 0.05, magnitude: float | None = None
    ) -> xr.DataArray:
        """The chance of at least one event in each cell, allowing for clustering."""
        grid, threshold = self._grid(cell_degrees), self._threshold(magnitude)
        events = self._one_by_one(threshold)._ensemble
        reached = np.flatnonzero(at_least(events.magnitude, threshold))
        cell = maps.cells_of(grid, events.longitude[reached], events.latitude[reached])
        rate = self._rates(grid, threshold)
        chance = cells.chance_map(rate, cell, events.catalog[reached], len(events.draw)) * (rate > 0)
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
        levels, real = cells.checked_percentiles(percentiles, grid), (self._unthinned or self)._in_full
        scale = real._shares(threshold) * self._recorded_share(threshold)
        if real._simulated is None:
            shape = self._mean_intensity(grid)
            values = np.percentile(self.counts() * scale, levels)[:, None, None] * shape / shape.sum()
        else:
            values = cells.percentile_maps(real._simulated, grid, levels, scale)
        layers = [grid.to_xarray(layer.astype(np.float64), "rate") for layer in values]
        return xr.concat(layers, pd.Index(levels, name="percentile")).assign_attrs(magnitude=threshold)

    def shaking_at(
        self,
        longitude: ArrayLike,
        latitude: ArrayLike,
        intensity: float = 6,
        *,
        min_magnitude: float | None = None,
        equation: IntensityEquation | None = None,
        scale: str = "mmi",
    ) -> float | np.ndarray:
        """The chance that this intensity is reached at least once, at one place or arrays of them.

        `scale` is "mmi" for the Modified Mercalli scale or "jma" for shindo, where 5 is 5 lower and 5.5 is 5 upper.
        Events count from magnitude 2, also below `mc`, unless you give a `min_magnitude` of `mc` or more. An `equation`
        takes the place of the default, and has its own lowest magnitude. The local ground is not known.
        """
        sites, chosen = checked_sites(longitude, latitude), equation_for(equation, scale)
        level, lowest = chosen.checked_intensity(intensity), self._shaking_threshold(min_magnitude, chosen)
        if lowest >= self.max_magnitude:
            warn(f"No simulated event passes magnitude {self.max_magnitude:g}, so none shakes: lower min_magnitude.")
        shocks = self._shocks(lowest, min_magnitude)
        (chances,) = shocks.chances(*sites, [level], chosen)
        return chances if chances.ndim else float(chances)

    def shaking_map(
        self,
        intensity: float = 6,
        *,
        cell_degrees: CellDegrees | Grid = 0.05,
        min_magnitude: float | None = None,
        equation: IntensityEquation | None = None,
        scale: str = "mmi",
    ) -> xr.DataArray:
        """`shaking_at` the centre of each cell, on the grid of `rate_map`."""
        grid = self._grid(cell_degrees)
        x, y = np.meshgrid(wrap_longitude(grid.longitudes), np.clip(grid.latitudes, -90, 90))
        chances = self.shaking_at(x, y, intensity, min_magnitude=min_magnitude, equation=equation, scale=scale)
        lowest = self._shaking_threshold(min_magnitude, equation_for(equation, scale))
        facts = {"intensity": float(intensity), "min_magnitude": lowest, "scale": scale}
        return grid.to_xarray(np.asarray(chances), "shaking").assign_attrs(facts)

    def _shaking_threshold(self, min_magnitude: float | None, equation: Equation) -> float:
        return equation.min_magnitude if min_magnitude is None else self._threshold(min_magnitude)

    def _shocks(self, lowest: float, single: float | None = None) -> Shocks:
        """The events from `lowest` on. Those from `single`, by default the largest few, shake one by one."""
        single = max(single_from(self._ensemble, lowest) if single is None else single, self.mc)
        span = (0.0, 0.0)
        if single > lowest + MAGNITUDE_TOLERANCE:
            # Magnitudes come in steps, so the rate takes over where the single events' lowest step begins.
            steps = np.ceil((single - MAGNITUDE_TOLERANCE - self.min_magnitude) / (self.delta_m or 1) - 0.5)
            span = lowest, self.min_magnitude + max(steps, 0) * self.delta_m if self.delta_m else single
        small = small_shocks(self._ensemble, self.counts(), span, self._extended_share, self._depths)
        return shocks_of(self._one_by_one(single)._ensemble, single, self._depths, small)

    def evaluate(self, catalog: pd.DataFrame, **options: Any) -> "Evaluation":
        """The consistency tests and scores against what was observed, as an `Evaluation`.

        Args:
            catalog: The observed events. One that ends before the window does gets a warning.
            references: Other forecasts of the same window, or any of "uniform", "smoothed" and "omori". The default is
                those three.
            cell_degrees: The size of the cells, 0.05 by default. A cell holds its west and south edges.
            magnitude_bin: The width of the bins, 0.1 by default. A bin holds its lower edge, and the last is open.
            significance: The p-value below which a test fails, 0.05 by default.
            seed: The seed of the tests' own draws.
        """
        from etas_jax._evaluation import evaluate

        return evaluate(self, catalog, **options)

    def plot_map(self, **options: Any) -> "Figure":
        """A map of the report, as a Matplotlib figure.

        `quantity` is "rate", "probability", "shaking", or "intensity" for the one that has a 10% chance. The first two
        take `cell_degrees` and `magnitude`, and the others the options of `shaking_map`. The window's events in the
        catalogue `observed` are marked. `language`, `local_time`, `places` and `scale` are as for `write_report`.
        """
        from etas_jax._report.map import plot_map

        return plot_map(self, **options)

    def to_csep(self, **options: Any) -> Any:
        """The catalogues as a pyCSEP `CatalogForecast`, with its region attached.

        The options are `cell_degrees`, 0.1 by default, and `magnitudes`, the lower edges of the bins.
        """
        from etas_jax._export import to_csep

        return to_csep(self, **options)

    def save(self, path: PathLike) -> None:
        """Write the catalogues and the fit as one netCDF file, which `load_forecast` reads."""
        from etas_jax._storage import save_forecast

        save_forecast(self, path)

    def _repr_html_(self) -> str:
        from etas_jax._report.forecast_page import forecast_html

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
            return Grid(self.region, cell_degrees)
        if not cell_degrees.region.geometry.equals(self.region.geometry):
            raise InputError("The grid covers another region: build it on the forecast's, Grid(forecast.region, ...).")
        return cell_degrees

    def _shares(self, threshold: float) -> np.ndarray:
        """For each catalogue, the chance that one of its events reaches the threshold."""
        if isinstance(self._source, Scenario):
            return self._source.laws.magnitude.share_at_least(self._source.draws, threshold)[self._ensemble.draw]
        limits = {name: getattr(self, name) for name in ("min_magnitude", "max_magnitude", "delta_m")}
        return GutenbergRichter().share_at_least(limits | {"beta": self._ensemble.beta}, threshold)

    def _extended_share(self, magnitude: float) -> float:
        """The mean of `_shares`, without the steps of magnitude, and carried on below `mc`."""
        excess = magnitude - self.min_magnitude
        if isinstance(self._source, Scenario):
            return float(np.mean(np.exp(-self._source.laws.magnitude.rarity(self._source.draws, excess))))
        return float(np.mean(np.exp(-self._ensemble.beta * excess)))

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


def _same_draws(fit: Fit | None, first: Fit | None) -> bool:
    """Another fit would be saved in the place of the one that drew the catalogues."""
    if fit is None or first is None:
        return fit is None
    same = (np.array_equal(values, fit.draws.get(name, ())) for name, values in first.draws.items())
    return (fit.end, fit.seed) == (first.end, first.seed) and all(same)
