"""A fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import TimeLike, iso
from etas_jax._base.errors import warn
from etas_jax._base.score import Score
from etas_jax._fitting import intensity
from etas_jax._inference import Diagnostics
from etas_jax._laws.parts import Draws, flattened
from etas_jax._laws.sources import Scenario
from etas_jax._model.hedge import hedge
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A problem with its `draws` of every parameter by chain and draw, derived and fixed ones too."""

    problem: Problem
    sampler: str
    seed: int
    draws: Mapping[str, np.ndarray]
    stats: Mapping[str, np.ndarray]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    seconds: float
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", Draws(self.draws))

    @property
    def model(self) -> Model:
        """The `ETAS` that was fitted."""
        return self.problem.model

    @property
    def start(self) -> pd.Timestamp:
        """Where the window begins. Earlier events only trigger."""
        return self.problem.start

    @property
    def end(self) -> pd.Timestamp:
        """Where the window ends, and a forecast starts."""
        return self.problem.end

    @property
    def events(self) -> pd.DataFrame:
        """Every event that the fit used, including those that only trigger."""
        return self.problem.events.copy()

    @property
    def events_used(self) -> int:
        """The number of events in the region and the window."""
        return len(self.problem.in_window)

    @property
    def free_draws(self) -> dict[str, np.ndarray]:
        """The draws of the parameters that are not fixed, a vector's elements each by itself."""
        return {name: each for name, each in flattened(self.draws).items() if name not in self.problem.fixed}

    @property
    def flat_draws(self) -> dict[str, np.ndarray]:
        """The likelihood's parameters and the model's constants, with the chains joined."""
        return self.problem.with_constants(self.draws)

    @cached_property
    def scenario(self) -> Scenario:
        """Where a forecast starts."""
        return self.problem.scenario(hedge(self.problem, self.flat_draws, self.seed))

    def thetas(self, count: int) -> list[dict[str, np.float64]]:
        """Up to `count` evenly spread draws with the model's constants. A single one is the posterior median."""
        draws = self.flat_draws
        size = len(draws["K"])
        if count == 1:
            return [{name: np.float64(np.median(values)) for name, values in draws.items()}]
        picks = np.linspace(0, size - 1, min(count, size)).astype(int)
        return [{name: values[pick] for name, values in draws.items()} for pick in picks]

    def summary(self) -> pd.DataFrame:
        """A row for each parameter that is not fixed. For a point estimate, `sd` is the standard error."""
        rows = {}
        for name, values in self.free_draws.items():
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
        problem = self.problem.moved(catalog, self.end if start is None else start, end)
        if problem.start < self.end and problem.end > self.start:
            warn(f"The score is not held out: the fit used the events up to {iso(self.end)}.")
        if (problem.events["time"] < self.end).sum() < (self.problem.events["time"] < problem.end).sum():
            warn("The catalogue lacks events that the fit used, so they trigger nothing: pass the whole catalogue.")
        return intensity.score(problem, self.thetas(intensity.affordable_draws(problem)))

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r} by {self.sampler} to {self.events_used} events before {iso(self.end)}>"
