"""A fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._base.clock import DurationLike, TimeLike, iso
from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._base.score import Score
from etas_jax._fitting import intensity
from etas_jax._inference import Diagnostics, to_inference_data
from etas_jax._laws.parts import Draws, flattened, stacked
from etas_jax._laws.sources import Scenario
from etas_jax._model.hedge import hedge
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem
from etas_jax._sequence import Sequence

if TYPE_CHECKING:
    from etas_jax._forecast import Forecast


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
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

    @property
    def model(self) -> Model:
        """The `ETAS` that was fitted."""
        return self._problem.model

    @property
    def sequence(self) -> Sequence:
        """What was fitted: its kind, mainshock and other large shocks, and the choices that were made for it."""
        assert self._problem.sequence is not None
        return self._problem.sequence

    @property
    def start(self) -> pd.Timestamp:
        """Where the window begins. Earlier events only trigger."""
        return self._problem.start

    @property
    def end(self) -> pd.Timestamp:
        """Where the window ends, and a forecast starts."""
        return self._problem.end

    @property
    def events(self) -> pd.DataFrame:
        """Every event that the fit used, including those that only trigger."""
        return self._problem.events.copy()

    @property
    def events_used(self) -> int:
        """The number of events in the region and the window."""
        return len(self._problem.in_window)

    @property
    def _in_window(self) -> pd.DataFrame:
        """The events in the region and the window."""
        return self._problem.events.iloc[self._problem.in_window]

    @property
    def _free_draws(self) -> dict[str, np.ndarray]:
        """The draws of the parameters that are not fixed, a vector's elements each by itself."""
        return {name: each for name, each in flattened(self.draws).items() if name not in self._problem.fixed}

    @property
    def _flat_draws(self) -> dict[str, np.ndarray]:
        """The likelihood's parameters and the model's constants, with the chains joined."""
        return self._problem.with_constants(self.draws)

    @cached_property
    def _scenario(self) -> Scenario:
        """Where a forecast starts."""
        return self._problem.scenario(hedge(self._problem, self._flat_draws, self.seed))

    def _thetas(self, count: int) -> list[dict[str, np.float64]]:
        """Up to `count` evenly spread draws with the model's constants. A single one is the posterior median."""
        draws = self._flat_draws
        size = len(draws["K"])
        if count == 1:
            return [{name: np.float64(np.median(values)) for name, values in draws.items()}]
        picks = np.linspace(0, size - 1, min(count, size)).astype(int)
        return [{name: values[pick] for name, values in draws.items()} for pick in picks]

    def summary(self) -> pd.DataFrame:
        """A row for each parameter that is not fixed. For a point estimate, `sd` is the standard error."""
        rows = {}
        for name, values in self._free_draws.items():
            low, middle, high = np.percentile(values, [16, 50, 84])
            sd = values.std(ddof=1) if values.size > 1 else self.details.get("standard_errors", {}).get(name, np.nan)
            rows[name] = {"mean": values.mean(), "sd": sd, "p16": low, "p50": middle, "p84": high}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
        if "on_boundary" in self.details:
            return table.assign(on_boundary=[self.details["on_boundary"].get(name, False) for name in table.index])
        checks = {name: getattr(self.diagnostics, name) for name in ("ess_bulk", "ess_tail", "r_hat")}
        return table.assign(**{name: pd.Series(values, dtype=float) for name, values in checks.items()})

    def score(self, catalog: pd.DataFrame, *, start: TimeLike | None = None, end: TimeLike) -> Score:
        """The held-out log-likelihood per event in [start, end), each event given those before it.

        `start` defaults to the fit's end. The catalogue must hold the earlier events too, since they trigger.
        Past a billion pairs of events the sums are sampled, unless the model has `likelihood="exact"`.
        """
        problem = self._problem.moved(catalog, self.end if start is None else start, end)
        if problem.start < self.end and problem.end > self.start:
            warn(f"The score is not held out: the fit used the events up to {iso(self.end)}.")
        if (problem.events["time"] < self.end).sum() < (self._problem.events["time"] < problem.end).sum():
            warn("The catalogue lacks events that the fit used, so they trigger nothing: pass the whole catalogue.")
        return intensity.score(problem, self._thetas(intensity.affordable_draws(problem)))

    @property
    def background(self) -> xr.DataArray:
        """The share of the background events in each cell. `ETAS(background=)` takes it."""
        background = self._problem.conditioning.background
        return background.grid.to_xarray(background.shares, "background")

    @cached_property
    def inference_data(self) -> Any:
        """The object that the installed ArviZ works on. Fixed parameters are left out, as its plots need a spread."""
        return to_inference_data(stacked(self._free_draws), self.stats)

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
        from etas_jax._forecast import forecast_from

        settings = {"simulations": simulations, "seed": seed, "method": method, "max_events": max_events}
        return forecast_from(self, duration, progress=progress, **settings)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `load_fit` reads."""
        from etas_jax._storage import save_fit

        save_fit(self, path)

    def _repr_html_(self) -> str:
        from etas_jax._report.fit_page import fit_html

        return fit_html(self)

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r} by {self.sampler} to {self.events_used} events before {iso(self.end)}>"
