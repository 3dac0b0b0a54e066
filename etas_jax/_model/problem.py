"""A model meeting a catalogue: which events count, and what the data settle."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

from etas_jax._errors import InputError
from etas_jax._events import as_catalog, at_least
from etas_jax._laws import rupture
from etas_jax._laws.background import Background
from etas_jax._laws.sources import MAIN, SECOND
from etas_jax._likelihood.history import MOST_MAINSHOCKS, History
from etas_jax._likelihood.pieces import still_masks
from etas_jax._likelihood.prepare import prepare
from etas_jax._likelihood.window import Window
from etas_jax._magnitudes import default_max_magnitude, estimate_delta_m, lowest_step
from etas_jax._model.posterior import Posterior
from etas_jax._model.priors import Cut, bounds
from etas_jax._presets import FALLBACK_PRIORS, PRESETS
from etas_jax._presets.choices import Prior
from etas_jax._scenario import Scenario
from etas_jax._smoothing import first_background
from etas_jax._sphere import distance_km
from etas_jax._time import TimeLike, days_since, iso, parse_time, parse_window

if TYPE_CHECKING:
    from etas_jax._model.etas import ETAS

MAX_EVENTS = 5_000_000
_MAINSHOCK_ABOVE_MC = 1.5
_RIVAL_BELOW = 1.0
_FADE_PER_DECADE = 0.5


@dataclass(frozen=True, eq=False)
class Settled:
    """What the fitted events decide, kept for every later score and forecast.

    `min_magnitude` is where the continuous magnitude law starts. `mainshocks` are origin times, the largest first.
    """

    delta_m: float
    min_magnitude: float
    max_magnitude: float
    mainshocks: tuple[pd.Timestamp, ...]
    background: Background


@dataclass(frozen=True, eq=False)
class Problem:
    """A model on the window [start, end) of `events`, which are all its sources (see `sources_of`).

    `left_out` is a learned background's density at each of `events`, without that event's own kernel.
    """

    model: "ETAS"
    events: pd.DataFrame
    start: pd.Timestamp
    end: pd.Timestamp
    settled: Settled
    left_out: np.ndarray | None = None

    @classmethod
    def build(cls, model: "ETAS", catalog: pd.DataFrame, start: TimeLike | None, end: TimeLike) -> "Problem":
        """`start` defaults to the first event that can be scored."""
        catalog, end = as_catalog(catalog), parse_time(end, "end")
        start = model.choices.origin if start is None else start
        if start is not None:
            start, end = parse_window(start, end)
        events = sources_of(model, catalog, end)
        inside = events[model.region.contains(events["longitude"], events["latitude"])]
        if inside.empty:
            raise InputError(_why_empty(model, catalog, end))
        return cls(model, events, inside["time"].iloc[0] if start is None else start, end, settle(model, events))

    def moved(self, catalog: pd.DataFrame, start: TimeLike, end: TimeLike) -> "Problem":
        """The same settled model on another window."""
        start, end = parse_window(start, end)
        events = sources_of(self.model, as_catalog(catalog), end)
        return replace(self, events=events, start=start, end=end, left_out=None)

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
        return {name: Cut(prior, *bounds(name, prior, self.model._laws)) for name, prior in sampled.items()}

    @cached_property
    def posterior(self) -> Posterior:
        fixed = self.constants | {name: prior for name, prior in self.priors.items() if isinstance(prior, float)}
        ties = tuple((name, prior) for name, prior in self.priors.items() if isinstance(prior, str))
        numbers = {name: np.float64(value) for name, value in fixed.items()}
        cut = self.cut_priors
        return Posterior(self.window, tuple(cut.values()), numbers, tuple(cut), ties, self.model._laws)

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
            model.region, self.end, model._laws, flat, history.past, background, floor, days[masks], magnitude[masks]
        )


def sources_of(model: "ETAS", catalog: pd.DataFrame, end: pd.Timestamp) -> pd.DataFrame:
    """The events of a checked catalogue that can trigger: before `end`, and at or above `mc` and any `mc` column."""
    events = catalog[(catalog["time"] < end).to_numpy() & at_least(catalog["magnitude"], model.mc)]
    if model.choices.origin is not None:
        events = events[events["time"] >= parse_time(model.choices.origin)]
    if "mc" in events:
        events = events.assign(mc=pd.to_numeric(events["mc"], errors="coerce").astype(np.float64))
        if (missing := ~np.isfinite(events["mc"])).any():
            raise InputError(f"The catalogue's mc column has no number in {missing.sum()} row(s): fill it or drop it.")
        events = events[at_least(events["magnitude"], events["mc"].to_numpy())]
    if len(events) > MAX_EVENTS:
        raise InputError(f"{len(events):,} events are past the limit of {MAX_EVENTS:,}: raise mc or cut the catalogue.")
    return events.reset_index(drop=True)


def settle(model: "ETAS", events: pd.DataFrame) -> Settled:
    choices, mc = model.choices, model.mc
    inside = events[model.region.contains(events["longitude"], events["latitude"])]
    magnitudes = inside["magnitude"].to_numpy()
    step = choices.delta_m if not isinstance(choices.delta_m, str) else estimate_delta_m(magnitudes)
    return Settled(
        float(step),
        lowest_step(magnitudes, mc, step) - step / 2,
        model.max_magnitude or default_max_magnitude(magnitudes.max(initial=mc)),
        _mainshocks(model, inside) if any(name.endswith(MAIN) for name in model.parameters) else (),
        _background(model, inside),
    )


def _background(model: "ETAS", inside: pd.DataFrame) -> Background:
    if isinstance(choice := model.choices.background, xr.DataArray):
        return Background.from_map(model.region, choice)
    if choice == "uniform":
        return Background.uniform(model.region)
    return first_background(model.region, inside, before_largest=choice == "smoothed")


def influence(magnitude: np.ndarray, age: np.ndarray) -> np.ndarray:
    """A magnitude discounted for its age in days, to rank which event's aftershocks matter most now."""
    return magnitude - _FADE_PER_DECADE * np.log10(1 + age)


def _mainshocks(model: "ETAS", inside: pd.DataFrame) -> tuple[pd.Timestamp, ...]:
    """The event whose aftershocks matter most now, and the largest other one of about its size or more."""
    least = model.mc + _MAINSHOCK_ABOVE_MC
    large = inside[at_least(inside["magnitude"], least)].sort_values("magnitude", ascending=False, kind="stable")
    large = large.drop_duplicates("time")
    if not large.empty:
        age = -days_since(large["time"], inside["time"].iloc[-1])
        current = large.index[influence(large["magnitude"].to_numpy(), age).argmax()]
        rivals = large[at_least(large["magnitude"], large["magnitude"][current] - _RIVAL_BELOW)].drop(current)
        large = large[large.index.isin([current, *rivals.index[: MOST_MAINSHOCKS - 1]])]
    if not isinstance(model.choices.rupture, str):
        if large.empty:
            raise InputError(f"A rupture was given, but no event reaches magnitude {least:g}: leave it out.")
        trace = rupture.along_trace(np.array(model.choices.rupture), large["magnitude"].iloc[0])
        longitude, latitude, magnitude = large[["longitude", "latitude", "magnitude"]].iloc[0]
        if (gap := distance_km(trace.longitude, trace.latitude, longitude, latitude).min()) > rupture.reach_km(
            magnitude
        ):
            raise InputError(f"The rupture lies {gap:.0f} km from the largest event: give (longitude, latitude) pairs.")
    return tuple(large["time"])


def _why_empty(model: "ETAS", catalog: pd.DataFrame, end: pd.Timestamp) -> str:
    if catalog.empty:
        return "The catalogue is empty: give one that holds at least the mainshock."
    past = catalog[catalog["time"] < end]
    if past.empty:
        return f"The catalogue starts at {iso(catalog['time'].iloc[0])}, not before {iso(end)}: choose a later time."
    if model.choices.origin is not None and (past := past[past["time"] >= parse_time(model.choices.origin)]).empty:
        return f"No event lies between the origin, {model.choices.origin}, and {iso(end)}: choose a later end."
    inside = past[model.region.contains(past["longitude"], past["latitude"])]
    if not inside.empty:
        largest = inside["magnitude"].max()
        return f"No event in the region reaches mc = {model.mc:g} (the largest is {largest:g}): lower mc."
    if model.region.contains(past["latitude"], past["longitude"]).any():
        return "No event lies in the region, but some would with latitude and longitude swapped: check their order."
    return (
        f"No event lies in {model.region}, as they span longitudes {past['longitude'].min():g} to "
        f"{past['longitude'].max():g} and latitudes {past['latitude'].min():g} to {past['latitude'].max():g}: move it."
    )
