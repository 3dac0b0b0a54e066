"""The fit and the forecast that users hold. Files and figures are imported on first use, as they are slow to load."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._api.front import Front, public
from etas_jax._base.clock import DurationLike
from etas_jax._base.errors import InputError, check_integer
from etas_jax._base.files import PathLike
from etas_jax._data.region import Region
from etas_jax._fitting.record import Fit as FitRecord
from etas_jax._forecast import Forecast as ForecastRecord
from etas_jax._forecast import forecast_from
from etas_jax._inference import Diagnostics, to_inference_data
from etas_jax._laws.parts import Draws, stacked
from etas_jax._model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from etas_jax._api.evaluation import Evaluation


def _shown(member: Any) -> Any:
    """A property of the record, on its front."""
    return property(lambda self: member.__get__(self._record), doc=member.__doc__)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Front):
    """The posterior of a model, or its point estimate, on the window [start, end).

    `draws` holds every parameter by chain and draw, derived and fixed ones too, and a vector by element as well.
    `stats` holds the sampler's own figures in the same layout. `diagnostics` has `divergences`, `min_ess` (bulk) and
    `max_r_hat`, with `ess_bulk`, `ess_tail` and `r_hat` by parameter. `warnings` are in plain words, and `details`
    holds any further facts as plain JSON values.
    """

    _problem: Problem
    sampler: str
    seed: int
    draws: Mapping[str, np.ndarray]
    stats: Mapping[str, np.ndarray]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    seconds: float
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """`dataclasses.replace` may thin or swap the draws, as long as each draw stays whole."""
        if not isinstance(self._problem, Problem):
            raise InputError("A Fit is not built by hand: get one from ETAS.fit or load_fit.")
        names = list(self._problem.declared)
        if missing := [name for name in names if not isinstance(self.draws, Mapping) or name not in self.draws]:
            raise InputError(f"draws lacks {', '.join(missing)}: give every parameter, by chain and draw.")
        draws = Draws({name: np.asarray(values) for name, values in self.draws.items()})
        lead = draws[names[0]].shape[:2]
        if uneven := [name for name, values in draws.items() if values.shape[:2] != lead or 0 in lead]:
            raise InputError(f"The draws of {uneven[0]} are none, or not as many as the others: cut all of them alike.")
        vars(self).update(draws=draws)

    @cached_property
    def _record(self) -> FitRecord:  # type: ignore[override]
        return FitRecord(*(getattr(self, each.name) for each in fields(self)))

    model = _shown(FitRecord.model)
    start = _shown(FitRecord.start)
    end = _shown(FitRecord.end)
    events = _shown(FitRecord.events)
    events_used = _shown(FitRecord.events_used)
    summary = public(FitRecord.summary)
    score = public(FitRecord.score)
    __repr__ = public(FitRecord.__repr__)

    @property
    def background(self) -> xr.DataArray:
        """The share of the background events in each cell. `ETAS(background=)` takes it."""
        background = self._problem.settled.background
        return background.grid.to_xarray(background.shares, "background")

    @cached_property
    def inference_data(self) -> Any:
        """The object that the installed ArviZ works on. Fixed parameters are left out, as its plots need a spread."""
        return to_inference_data(stacked(self._record.free_draws), self.stats)

    def forecast(
        self,
        duration: DurationLike,
        *,
        simulations: int = 10_000,
        seed: int = 0,
        method: str | None = None,
        max_events: int | None = None,
        progress: bool = True,
    ) -> "Forecast":
        """Simulated catalogues from the fit's end on, each under one posterior draw, hedged as the model says.

        `method` is "branching" or "thinning". A catalogue that reaches `max_events` is stopped, kept and reported.
        """
        settings = {"simulations": simulations, "seed": seed, "method": method, "max_events": max_events}
        return forecast_front(forecast_from(self._record, duration, progress=progress, **settings), self)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `load_fit` reads."""
        from etas_jax._storage import save_fit

        save_fit(self._record, path)

    def _repr_html_(self) -> str:
        from etas_jax._report import fit_html

        return fit_html(self._record)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Front):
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
    max_events: int | None
    seconds: float
    fit: Fit | None
    _record: ForecastRecord

    def __post_init__(self) -> None:
        """After `dataclasses.replace`, which may relabel the catalogues but cannot make them into others."""
        if not isinstance(self._record, ForecastRecord) or not isinstance(self.fit, Fit | None):
            raise InputError("A Forecast is not built by hand: get one from Fit.forecast or load_forecast.")
        own = {name: getattr(self, name) for name in _PLAIN} | {"fit": self.fit and self.fit._record}
        changed: dict[str, Any] = {name: value for name, value in own.items() if value != getattr(self._record, name)}
        check_integer("seed", self.seed, least=0)
        # Another fit would be saved in the place of the one that drew the catalogues.
        free = {"method", "seed", "seconds"} | (
            {"fit"} if "fit" in changed and _same_draws(self.fit, self._record) else set()
        )
        for name in sorted(changed.keys() - free):
            raise InputError(f"A forecast's {name} is that of its catalogues: forecast again, or shorten it by until.")
        if changed:
            vars(self).update(_record=replace(self._record, **changed))

    simulations = _shown(ForecastRecord.simulations)
    capped = _shown(ForecastRecord.capped)
    warnings = _shown(ForecastRecord.warnings)
    catalogs = _shown(ForecastRecord.catalogs)
    counts = public(ForecastRecord.counts)
    probability = public(ForecastRecord.probability)
    table = public(ForecastRecord.table)
    intensity_percentiles = public(ForecastRecord.intensity_percentiles)
    poisson_probability = public(ForecastRecord.poisson_probability)
    rate_map = public(ForecastRecord.rate_map)
    probability_map = public(ForecastRecord.probability_map)
    percentile_map = public(ForecastRecord.percentile_map)
    shaking_at = public(ForecastRecord.shaking_at)
    shaking_map = public(ForecastRecord.shaking_map)
    __repr__ = public(ForecastRecord.__repr__)

    def until(self, duration: DurationLike) -> "Forecast":
        """The same catalogues, cut to a shorter window from `start`."""
        return self._around(self._record.until(duration))

    def recorded(self) -> "Forecast":
        """The forecast of what the network would record, to compare with a catalogue that misses small events."""
        return self._around(self._record.recorded())

    def _around(self, record: ForecastRecord) -> "Forecast":
        return self if record is self._record else forecast_front(record, self.fit)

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
        from etas_jax._api.evaluation import evaluate

        return evaluate(self, catalog, **options)

    def plot_map(self, **options: Any) -> "Figure":
        """A map of the report, as a Matplotlib figure.

        `quantity` is "rate", "probability" or "shaking". The first two take `cell_degrees` and `magnitude`, and the
        last the options of `shaking_map`. The window's events in the catalogue `observed` are marked. `language`,
        `local_time` and `places` are as for `write_report`.
        """
        from etas_jax._report import plot_map

        return plot_map(self._record, **options)

    def to_csep(self, **options: Any) -> Any:
        """The catalogues as a pyCSEP `CatalogForecast`, with its region attached.

        The options are `cell_degrees`, 0.1 by default, and `magnitudes`, the lower edges of the bins.
        """
        from etas_jax._export import to_csep

        return to_csep(self._record, **options)

    def save(self, path: PathLike) -> None:
        """Write the catalogues and the fit as one netCDF file, which `load_forecast` reads."""
        from etas_jax._storage import save_forecast

        save_forecast(self._record, path)

    def _repr_html_(self) -> str:
        from etas_jax._report import forecast_html

        return forecast_html(self._record)


_PLAIN = [each.name for each in fields(Forecast) if each.name not in ("fit", "_record")]


def _same_draws(fit: Fit | None, forecast: ForecastRecord) -> bool:
    if fit is None or (own := forecast.fit) is None:
        return fit is None
    same = (np.array_equal(values, fit.draws.get(name, ())) for name, values in own.draws.items())
    return (fit.end, fit.seed) == (own.end, own.seed) and all(same)


def fit_front(record: FitRecord) -> Fit:
    fit = Fit(*(getattr(record, each.name) for each in fields(record)))
    vars(fit).update(_record=record)  # with all that it has worked out
    return fit


def forecast_front(record: ForecastRecord, fit: Fit | None = None) -> Forecast:
    """`fit` is the front that the record's fit has already."""
    fit = fit or (None if record.fit is None else fit_front(record.fit))
    return Forecast(**{name: getattr(record, name) for name in _PLAIN}, fit=fit, _record=record)
