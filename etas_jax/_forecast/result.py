"""The forecast that users hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._errors import InputError, check_number
from etas_jax._events import MAGNITUDE_TOLERANCE, at_least
from etas_jax._files import PathLike
from etas_jax._forecast import statistics
from etas_jax._grid import CellDegrees, Grid
from etas_jax._laws import magnitude as magnitude_law
from etas_jax._region import Region
from etas_jax._scenario import Scenario
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._time import DAY, DurationLike, iso, parse_duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from etas_jax._fit import Fit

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
    _shapes: dict[Grid, np.ndarray] = field(default_factory=dict, init=False)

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
        events = self._ensemble
        reached = at_least(events.magnitude, self._threshold(magnitude))
        return np.bincount(events.catalog[reached], minlength=self.simulations)

    def probability(self, magnitude: float | None = None) -> float:
        """The chance of at least one event: the share of catalogues that hold one."""
        return float((self.counts(magnitude) > 0).mean())

    def table(self, *, magnitudes: Sequence[float] | None = None) -> pd.DataFrame:
        """The mean, the chance of at least one event and percentiles of the count, for `mc` and whole magnitudes.

        `lower_bounds` names the statistics in each row that capped catalogues may have lowered.
        """
        if magnitudes is None:
            magnitudes = [self.mc, *range(int(np.floor(self.mc + 1.001)), int(np.ceil(self.max_magnitude)))]
        thresholds = [self._threshold(magnitude) for magnitude in np.ravel(magnitudes).tolist()]
        return pd.DataFrame([{"magnitude": m, **statistics.count_row(self.counts(m), self.capped)} for m in thresholds])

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
        return None

    def rate_map(self, *, cell_degrees: CellDegrees | Grid = 0.05, magnitude: float | None = None) -> xr.DataArray:
        """The expected number of events in each cell's part of the region. At `mc` it sums to the mean count."""
        grid = self._grid(cell_degrees)
        threshold = self._threshold(magnitude)
        shape = self._shape(grid)
        return grid.to_xarray(shape * self._expected_count(threshold), "rate").assign_attrs(magnitude=threshold)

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

    def _grid(self, cell_degrees: CellDegrees | Grid) -> Grid:
        if not isinstance(cell_degrees, Grid):
            return Grid(self.region, tuple(cell_degrees) if isinstance(cell_degrees, list) else cell_degrees)
        if not cell_degrees.region.geometry.equals(self.region.geometry):
            raise InputError("The grid covers another region: build it on the forecast's, Grid(forecast.region, ...).")
        return cell_degrees

    def _shares(self, threshold: float) -> np.ndarray:
        """For each catalogue, the chance that one of its events reaches the threshold."""
        import jax

        law = {name: getattr(self, name) for name in ("min_magnitude", "max_magnitude", "delta_m")}
        with jax.enable_x64(True):
            return np.asarray(jax.jit(magnitude_law.share_at_least)({**law, "beta": self._ensemble.beta}, threshold))

    def _expected_count(self, threshold: float) -> float:
        """The mean count, with magnitudes taken from their law, so that it holds where few or none were drawn."""
        if (whole := self._unthinned) is None:
            return float(np.mean(self.counts() * self._shares(threshold)))
        drawn = whole.counts(threshold).sum()
        return whole._expected_count(threshold) * (self.counts(threshold).sum() / drawn if drawn else 1.0)

    def _shape(self, grid: Grid) -> np.ndarray:
        if grid not in self._shapes:
            values = grid.area_km2 if isinstance(self._source, Scenario) else self._source(grid)
            self._shapes[grid] = values / values.sum()
        return self._shapes[grid]
