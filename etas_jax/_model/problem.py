"""A model meeting a catalogue: which events count, and what the data settle."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from etas_jax._base.clock import TimeLike, days_since, parse_time, parse_window
from etas_jax._base.errors import InputError
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._catalog.suspects import with_twins_told, without_fillers
from etas_jax._laws.scenario import Scenario
from etas_jax._laws.sources import MAIN, SECOND, Laws
from etas_jax._likelihood.history import History
from etas_jax._likelihood.pieces import still_masks
from etas_jax._likelihood.prepare import prepare
from etas_jax._likelihood.window import Window
from etas_jax._model.model import Model
from etas_jax._model.options import laws_of
from etas_jax._model.posterior import Posterior
from etas_jax._model.priors import Cut, bounds, check_value
from etas_jax._model.selection import small_events, sources_of, why_empty
from etas_jax._model.settle import Settled, settle
from etas_jax._presets import FALLBACK_PRIORS, PRESETS
from etas_jax._presets.choices import Prior


@dataclass(frozen=True, eq=False)
class Problem:
    """A model on the window [start, end) of `events`, which are all its sources (see `sources_of`).

    `left_out` is a learned background's density at each of `events`, without that event's own kernel. `small`
    holds the other events that outline the ruptures (see `small_events`).
    """

    model: Model
    events: pd.DataFrame
    start: pd.Timestamp
    end: pd.Timestamp
    settled: Settled
    left_out: np.ndarray | None = None
    small: pd.DataFrame | None = None

    @classmethod
    def build(cls, model: Model, catalog: pd.DataFrame, start: TimeLike | None, end: TimeLike) -> "Problem":
        """`start` defaults to the first event that can be scored."""
        end = parse_time(end, "end")
        catalog = without_fillers(as_catalog(catalog), model.mc, end)
        start = model.choices.origin if start is None else start
        if start is not None:
            start, end = parse_window(start, end)
        events = with_twins_told(sources_of(model, catalog, end))
        inside = events[model.region.contains(events["longitude"], events["latitude"])]
        if inside.empty:
            raise InputError(why_empty(model, catalog, end))
        start, settled = inside["time"].iloc[0] if start is None else start, settle(model, events, catalog)
        small = small_events(model, catalog, events, settled.mainshocks, end)
        return cls(model, events, start, end, settled, small=small)

    def moved(self, catalog: pd.DataFrame, start: TimeLike, end: TimeLike) -> "Problem":
        """The same settled model on another window."""
        (start, end), catalog = parse_window(start, end), as_catalog(catalog)
        events = sources_of(self.model, catalog, end)
        small = small_events(self.model, catalog, events, self.settled.mainshocks, end)
        return replace(self, events=events, start=start, end=end, left_out=None, small=small)

    @property
    def laws(self) -> Laws:
        return laws_of(self.model.choices)

    @cached_property
    def history(self) -> History:
        events, choices = self.events, self.model.choices
        matches = (events["magnitude"][events["time"] == time] for time in self.settled.mainshocks)
        mainshocks = tuple(int(match.idxmax()) for match in matches if len(match))
        return History(
            self.model.region,
            self.model.mc,
            events,
            self.end,
            mainshocks,
            choices.rupture,
            choices.early_incompleteness,
            self.small,
        )

    @cached_property
    def in_window(self) -> np.ndarray:
        """The positions in `events` of those in the region and the window."""
        return np.flatnonzero(self.history.inside & (self.events["time"] >= self.start).to_numpy())

    @cached_property
    def scored(self) -> np.ndarray:
        """As `in_window`, less the largest mainshock: it was chosen for its size, so scoring it would lower beta."""
        return np.setdiff1d(self.in_window, self.history.mainshocks[:1]).astype(int)

    @property
    def awaits_aftershocks(self) -> bool:
        """Whether the largest event is the last, and the few before it say next to nothing."""
        magnitudes = self.history.magnitude[self.in_window]
        return len(magnitudes) == 0 or magnitudes.argmax() == len(magnitudes) - 1

    def prepare(self, scored: np.ndarray, *, dtype: type = np.float32) -> Window:
        plane = self.model.choices.spatial_integral == "plane"
        start = float(days_since(self.start, self.end))
        window = prepare(self.history, scored, start, self.settled.background, plane=plane, dtype=dtype)
        if self.left_out is not None:
            window.targets.background[: len(scored)] = self.left_out[scored]
        return window

    @cached_property
    def window(self) -> Window:
        return self.prepare(self.scored)

    @property
    def constants(self) -> dict[str, float]:
        settled = self.settled
        magnitudes = {"min_magnitude": settled.min_magnitude, "max_magnitude": settled.max_magnitude}
        return {"mc": self.model.mc, "delta_m": settled.delta_m, **magnitudes}

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's parameters, less the mainshocks' where the events hold none."""
        return tuple(
            name for name in self.model.parameters if self.settled.mainshocks or not name.endswith((MAIN, SECOND))
        )

    @cached_property
    def priors(self) -> dict[str, Prior]:
        priors = {name: p for name, p in self.model.priors.items() if name in (*self.parameters, "branching_ratio")}
        if self.model.choices.productivity == "derived" and self.awaits_aftershocks:
            priors["K"] = PRESETS[self.model.preset].priors.get("K", FALLBACK_PRIORS["K"])
        return priors

    @cached_property
    def cut_priors(self) -> dict[str, Cut]:
        """The priors of the sampled parameters."""
        sampled = {name: prior for name, prior in self.priors.items() if isinstance(prior, dist.Distribution)}
        return {name: Cut(prior, *bounds(name, prior, self.laws)) for name, prior in sampled.items()}

    @cached_property
    def posterior(self) -> Posterior:
        fixed = self.constants | {name: prior for name, prior in self.priors.items() if isinstance(prior, float)}
        ties = tuple((name, prior) for name, prior in self.priors.items() if isinstance(prior, str))
        numbers = {name: np.float64(value) for name, value in fixed.items()}
        cut = self.cut_priors
        return Posterior(self.window, tuple(cut.values()), numbers, tuple(cut), ties, self.laws)

    def with_constants(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        flat = {name: np.asarray(draws[name], np.float64).ravel() for name in self.parameters}
        return flat | {name: np.full(len(flat["K"]), value) for name, value in self.constants.items()}

    def scenario(self, draws: Mapping[str, np.ndarray]) -> Scenario:
        """What a simulation from `end` needs, given equally many draws of each parameter."""
        history, flat = self.history, self.with_constants(draws)
        days, magnitude = history.days[history.masks], history.magnitude[history.masks]
        masks = still_masks(magnitude, -days, self.model.mc)
        floor = float(history.pieces.detection.floor[-1])
        model, background = self.model, self.settled.background
        return Scenario(
            model.region, self.end, self.laws, flat, history.past, background, floor, days[masks], magnitude[masks]
        )

    def checked(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The checked values. One that the model fixes or ties may be left out."""
        given = dict(parameters)
        for name in given:
            if name not in (*self.model.parameters, "branching_ratio"):
                raise InputError(f"Unknown parameter {name!r}: this model has {', '.join(self.model.parameters)}.")
        values = {name: prior for name, prior in self.model.priors.items() if isinstance(prior, float)} | given
        tied = {
            name: values[prior]
            for name, prior in self.model.priors.items()
            if isinstance(prior, str) and prior in values
        }
        values = tied | values
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"No value for {', '.join(missing)}: give each of {', '.join(self.parameters)}.")
        return {
            name: check_value(name, values[name], self.laws) if isinstance(values[name], Real | str) else values[name]
            for name in self.parameters
        }


def scenario_of(model: Model, parameters: Mapping[str, Any], catalog: pd.DataFrame | None, *, at: TimeLike) -> Scenario:
    """The start of a simulation with given parameters, after the catalogue's events before `at`."""
    at = parse_time(at, "start")
    events = sources_of(model, as_catalog(pd.DataFrame(columns=list(COLUMNS)) if catalog is None else catalog), at)
    problem = Problem(model, events, at, at, settle(model, events))
    return problem.scenario({name: np.array([value], float) for name, value in problem.checked(parameters).items()})
